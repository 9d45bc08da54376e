"""Joins the shots of one transmitter into one, and averages the pairs that they repeat."""

from dataclasses import replace

import numpy as np
import scipy

from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.picking.restoration import restored
from ringtrue.calibration.picking.shot import Shot

_SAME = 1e-4  # of a sample, over a whole record


def merged(shots: list[Shot], interval_s: float, samples: int) -> Shot:
    """On this sampling. Each trace keeps the earliest start that its pair was recorded with."""
    if len(shots) == 1 and _has_sampling(shots[0], interval_s, samples):
        return shots[0]
    receivers = np.unique(np.concatenate([shot.receivers for shot in shots]))
    rows = [np.searchsorted(receivers, shot.receivers) for shot in shots]
    is_there = [np.isfinite(shot.traces).all(1) & shot.traces.any(1) for shot in shots]
    starts_s = np.full(len(receivers), np.inf)
    for shot, row, there in zip(shots, rows, is_there, strict=True):
        np.minimum.at(starts_s, row[there], shot.starts_s[there])
    starts_s[np.isinf(starts_s)] = min(shot.starts_s.min(initial=np.inf) for shot in shots)
    lags_s = [
        (shot.starts_s - starts_s[row])[there]
        for shot, row, there in zip(shots, rows, is_there, strict=True)
    ]
    start_together = bool(np.all(np.concatenate(lags_s) < _SAME * interval_s))
    as_they_are = start_together and all(_has_sampling(shot, interval_s, samples) for shot in shots)
    if not as_they_are:
        # Only plain radio-frequency samples can be interpolated.
        finest_s, shots = (
            min(shot.interval_s for shot in shots),
            [restored(shot, trim=False) for shot in shots],
        )
        finer = round(finest_s / min(shot.interval_s for shot in shots))
        interval_s, samples = interval_s / finer, samples * finer

    total = np.zeros((len(receivers), samples), np.result_type(shots[0].traces, np.float32))
    count = np.zeros(total.shape, np.float32)
    for shot, row, there, lag_s in zip(shots, rows, is_there, lags_s, strict=True):
        traces, covered = shot.traces[there], np.ones(samples, bool)
        if not as_they_are:
            traces, covered = _interpolated(traces, shot.interval_s, lag_s, interval_s, samples)
        total[row[there]] += traces * covered
        count[row[there]] += covered
    readings_c = [shot.temperature_c for shot in shots if shot.temperature_c is not None]
    first, gain = shots[0], shots[0].time_gain
    if gain is not None:
        gain = np.interp(
            interval_s * np.arange(samples), first.interval_s * np.arange(len(gain)), gain
        )
    return replace(
        first,
        receivers=receivers,
        traces=total / np.maximum(count, 1),
        interval_s=interval_s,
        start_s=starts_s,
        temperature_c=float(np.mean(readings_c)) if readings_c else None,
        time_gain=gain,
    )


def _has_sampling(shot: Shot, interval_s: float, samples: int) -> bool:
    drift = abs(shot.interval_s / interval_s - 1) * samples
    return shot.traces.shape[1] == samples and drift < _SAME


def _interpolated(
    traces: Array, own_interval_s: float, lag_s: Array, interval_s: float, samples: int
) -> tuple[Array, Array]:
    """(R, samples) band-limited values, and where there are any. `lag_s` is (R,)."""
    length, step = traces.shape[1], interval_s / own_interval_s
    at = step * np.arange(samples) - lag_s[:, None] / own_interval_s
    if len(traces) == 0:
        return at, at > 0
    centred = traces - np.median(traces, axis=1, keepdims=True)
    spectra = scipy.fft.rfft(np.hstack([centred, centred[:, ::-1]]))  # mirrored, so no end rings
    spectra[:, [0, -1]] /= 2
    spectra = spectra * np.exp(1j * np.pi / length * np.outer(at[:, 0], np.arange(length + 1)))
    values = scipy.signal.czt(spectra, samples, np.exp(1j * np.pi * step / length)).real / length
    return values.astype(np.float32), (at > -_SAME) & (at < length - 1 + _SAME)


def are_alike(first: Array, second: Array) -> bool:
    """Whether two (R, samples) shots heard the same, as repeats do. The pick-up is passed over."""
    late = slice(first.shape[1] // 4, min(first.shape[1], second.shape[1]))
    one, other = (
        np.nan_to_num(each[:, late] - each.mean(1, keepdims=True)) for each in (first, second)
    )
    return bool(np.vdot(one, other).real > 0.5 * np.linalg.norm(one) * np.linalg.norm(other))
