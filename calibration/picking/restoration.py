"""Turns a shot as it was stored into plain radio-frequency traces that the picker can take."""

from dataclasses import replace

import numpy as np
import scipy  # its fft loads on first use, which spares `solve` the wait

from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.picking.shot import Shot
from ringtrue.common.errors import InputError

# Derived from physics or statistics.
_SAMPLES_A_CYCLE = 4  # to which traces are restored
_ENOUGH_SAMPLES_A_CYCLE = 3  # then a band as wide as its centre frequency does not fold
_OVER_NYQUIST = 2.2  # twice the highest frequency, and a tenth more

# Tuned on simulated scans with interference, gain and clipping.
_LEAST_ROOM = 0.12  # of the centre frequency, between it and an edge of its Nyquist zone
_EDGE_TAPER = 0.1  # of the band
_SPARE_SAMPLES = 32  # so that the pick-up at the start does not wrap round to the end
_PADDING_SAMPLES = 8  # zeros in a row, which noise does not give
_QUIET_SAMPLES = 48  # of the stretch that fills the padding
_SPAN_QUANTILES = (0.1, 0.9)  # of the traces' ends
_QUIET_POWER = 0.3  # of the loudest stretch's


def restored(shot: Shot, trim: bool = True) -> Shot:
    """With baseband or bandpass samples put back at their frequency. To `trim` is for picking."""
    shot = _without_padding(shot) if trim else shot
    traces = shot.traces
    centre_hz = shot.centre_hz
    is_baseband = np.iscomplexobj(traces)
    if is_baseband and not centre_hz:
        raise InputError("complex traces need the centre frequency at which they were demodulated")
    if not centre_hz or not (
        is_baseband or centre_hz * shot.interval_s > 1 / _ENOUGH_SAMPLES_A_CYCLE
    ):
        return shot
    traces, factor = _at_their_frequency(traces, centre_hz * shot.interval_s)
    gain = shot.time_gain
    if gain is not None:
        gain = np.interp(np.arange(traces.shape[1]) / factor, np.arange(len(gain)), gain)
    return replace(
        shot, traces=traces, interval_s=shot.interval_s / factor, centre_hz=None, time_gain=gain
    )


def _at_their_frequency(traces: Array, cycles: float) -> tuple[Array, int]:
    """Real traces, and how many times more finely they are sampled. `cycles` is per old sample."""
    samples = traces.shape[1]
    factor = max(int(np.ceil(_SAMPLES_A_CYCLE * cycles)), 2)
    length = scipy.fft.next_fast_len(samples + _SPARE_SAMPLES)
    if is_baseband := np.iscomplexobj(traces):
        low = max(-0.5, -cycles)
        high = 0.5
        factor = max(factor, int(np.ceil(_OVER_NYQUIST * (cycles + high))))
    else:
        low = np.floor(2 * cycles) / 2
        high = low + 0.5
        if min(cycles - low, high - cycles) < _LEAST_ROOM * cycles:
            raise InputError(
                f"at {1 / cycles:.3g} real samples a cycle the pulse's band folds onto itself; "
                "4/3 will do, as will 2.3 and more, or I and Q as complex samples"
            )
    bins = np.arange(int(np.ceil(low * length)), int(np.ceil(high * length)))
    edge = np.minimum(bins / length - low, high - bins / length) / (_EDGE_TAPER * (high - low))
    taper = np.sin(np.pi / 2 * np.clip(edge, 0, 1)).astype(np.float32) ** 2
    centred = np.nan_to_num(traces.astype(np.complex64), posinf=0, neginf=0)
    centred *= np.isfinite(traces).all(1, keepdims=True)
    centred -= np.median(centred.real, 1, keepdims=True) + 1j * np.median(
        centred.imag, 1, keepdims=True
    )
    spectra = np.zeros((len(traces), factor * length), np.complex64)
    spectra[:, bins] = scipy.fft.fft(centred, length)[:, bins % length] * taper
    analytic = scipy.fft.ifft(spectra, overwrite_x=True)[:, : factor * samples]
    if is_baseband:
        analytic *= np.exp(2j * np.pi * cycles / factor * np.arange(factor * samples)).astype(
            np.complex64
        )
    return analytic.real * np.float32(factor if is_baseband else 2 * factor), factor


def _without_padding(shot: Shot) -> Shot:
    """Runs of zeros at either end become a quiet stretch of the same trace, over and over.

    Left as they are, they would pass for silence, and their edge for an arrival.
    """
    traces = shot.traces
    ends = (traces[:, :_PADDING_SAMPLES], traces[:, -_PADDING_SAMPLES:])
    rows = np.flatnonzero(~(ends[0].any(1) & ends[1].any(1)))
    rows = rows[traces[rows].any(1)]
    if len(rows) == 0:
        return shot
    padded = traces[rows]
    samples = traces.shape[1]
    index = np.arange(traces.shape[1])
    first = np.argmax(padded != 0, axis=1)[:, None]
    end = samples - np.argmax(padded[:, ::-1] != 0, axis=1)[:, None]
    # Where nearly all traces end together, that is the record's own length.
    together = np.ptp(np.quantile(end, _SPAN_QUANTILES)) < _PADDING_SAMPLES
    width = min(_QUIET_SAMPLES, int(np.median(end - first) if together else samples) // 8)
    if width == 0:
        return shot
    starts = index[: samples - width + 1 : width]
    inside = (starts >= first) & (starts + width <= end)
    with np.errstate(invalid="ignore", over="ignore"):
        power = padded[:, : len(starts) * width].reshape(len(rows), -1, width).var(2)
    ranked = np.argsort(np.where(inside, power, np.inf), axis=1)
    chosen = np.take_along_axis(ranked, inside.sum(1, keepdims=True) // 4, axis=1)
    to_and_fro = np.minimum(index % (2 * width), 2 * width - 1 - index % (2 * width))
    filling = np.take_along_axis(padded, starts[chosen] + to_and_fro, axis=1)
    # A trace with no noise is zero wherever there is no pulse, and has no quiet stretch to lend.
    quiet = np.take_along_axis(power, chosen, axis=1) < _QUIET_POWER * np.max(
        power * inside, axis=1, keepdims=True
    )
    lends = quiet & (inside.sum(1, keepdims=True) >= 4)
    traces = traces.copy()
    traces[rows] = np.where(lends & ((index < first) | (index >= end)), filling, padded)
    # What all the traces lack at their start is cut off, so that the pick-up comes first again.
    cut = int(first.min()) if lends.all() and len(rows) == traces.any(1).sum() else 0
    gain = None if shot.time_gain is None else shot.time_gain[cut:]
    start_s = shot.start_s + cut * shot.interval_s
    return replace(shot, traces=traces[:, cut:], start_s=start_s, time_gain=gain)
