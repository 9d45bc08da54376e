"""Was a time gain applied? It makes oblique pulses seem late or early, so it must be undone."""

from dataclasses import replace

import numpy as np

from ringtrue.calibration.basics.numerics import MEDIAN_TO_SIGMA, Array
from ringtrue.calibration.picking.packets import DETECTION_SNR, Packets, noise_power
from ringtrue.calibration.picking.shot import Shot

_LARGEST_LOG_GAIN = 14.0  # 120 dB
_LEAST_TRACES = 20
_LEAST_POINTS = 12
_SIGNIFICANT_SIGMAS = 4.0
_MEDIAN_STEP_OF_NOISE = np.log(3)  # in log power, between independent points
_START_OF_END = 0.35  # a stretch that starts earlier would hold the pick-up's tail


def gain_rate_hz(
    power: Array, step_s: float, packets: Packets, blank_s: float, lead_s: float
) -> float:
    """How fast the gain's logarithm rises, by the noise ahead of the arrivals; 0 if it does not.

    Sound through the housing, or a filter's skirt, also rises towards an arrival, but is smooth or
    does not keep to one rate. The digitizer's own noise is not amplified, so the rate errs low.
    """
    end_s = np.median(packets.time_s[packets.found]) - 2 * lead_s
    first = int(max(blank_s + lead_s, _START_OF_END * end_s) / step_s)
    power = power[:, first : max(int(end_s / step_s), 0)].astype(float) + 1e-300
    if power.shape[1] < _LEAST_POINTS:
        return 0.0
    rough, _ = _rate(power)
    levelled = power * np.exp(-2 * rough * np.arange(power.shape[1]))
    quiet = power[levelled.max(1) < DETECTION_SNR * noise_power(levelled)]
    steps = np.abs(np.log(quiet[:, 2:] / quiet[:, :-2]))
    if len(quiet) < _LEAST_TRACES or np.median(steps) < 0.85 * _MEDIAN_STEP_OF_NOISE:
        return 0.0
    rate, sigma = _rate(quiet)
    is_steady = all(_rate(half)[0] > 0.4 * rate for half in np.array_split(quiet, 2, axis=1))
    return rate / step_s if is_steady and rate > _SIGNIFICANT_SIGMAS * sigma else 0.0


def applied_gain(shot: Shot, found_rate_hz: float) -> Array | None:
    """(samples,) the shot's own, or else the one that the survey found."""
    if shot.time_gain is not None:
        return np.maximum(shot.time_gain, 1e-6 * shot.time_gain.max()).astype(np.float32)
    if not found_rate_hz:
        return None
    time_s = shot.starts_s.min() + shot.interval_s * np.arange(shot.traces.shape[1])
    return np.exp(np.minimum(found_rate_hz * time_s, _LARGEST_LOG_GAIN), dtype=np.float32)


def before_gain(packets: Packets, gain: Array, interval_s: float, sigma_hz: float) -> Packets:
    """A rising gain also makes a pulse peak later, by its slope times the pulse's variance."""
    at, index = packets.time_s / interval_s, np.arange(len(gain))
    squared = np.interp(at, index, gain) ** 2
    slope_hz = np.interp(at, index, np.gradient(np.log(gain), interval_s))
    sigma_s = 1 / (2 * np.pi * sigma_hz)
    return replace(
        packets,
        time_s=packets.time_s - np.clip(slope_hz * sigma_s, -0.5, 0.5) * sigma_s,
        power=packets.power / squared,
        noise_power=packets.noise_power / squared,
    )


def _rate(power: Array) -> tuple[float, float]:
    """The median slope of the traces' log amplitudes, per point, and its sigma."""
    offset = np.arange(power.shape[1]) - (power.shape[1] - 1) / 2
    slopes = np.log(power) @ offset / (2 * offset @ offset)
    median = float(np.median(slopes))
    spread = MEDIAN_TO_SIGMA * float(np.median(np.abs(slopes - median)))
    return median, spread * float(np.sqrt(np.pi / 2 / len(slopes)))
