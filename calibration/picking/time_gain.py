"""Was a time gain applied? It makes oblique pulses seem late or early, so it must be undone."""

import numpy as np
import scipy

from ringtrue.calibration.basics.numerics import MEDIAN_TO_SIGMA, Array, FloatArray, Mask
from ringtrue.calibration.picking.packets import DETECTION_SNR, noise_power
from ringtrue.calibration.picking.shot import Shot

# Derived from physics or statistics.
_SIGNIFICANT_SIGMAS = 4.0  # chance passes this in three scans of 100,000
_MEDIAN_STEP_OF_NOISE = np.log(3)  # in log power, between independent points

# Tuned on simulated scans with interference, gain and clipping.
_LEAST_TRACES = 20  # to measure a rate
_LEAST_POINTS = 12  # of each of them
_LEAST_QUIET_SHARE = 0.5  # of each half of the stretch, for a trace to count
_START_OF_END = 0.35  # a stretch that starts earlier would hold the pick-up's tail
_NOISE_LIKE = 0.85  # of that step; a smoother signal is not noise
_STEADY_SHARE = 0.4  # of the rate, that each half must show

# Numerical guards.
_LARGEST_LOG_GAIN = 14.0  # 120 dB
_LEAST_GAIN = 1e-6  # of the largest


def gain_rate_hz(
    power: FloatArray, step_s: float, arrival_s: float, blank_s: float, lead_s: float
) -> float:
    """How fast the gain's logarithm rises, by the noise ahead of the arrivals; 0 if it does not.

    Sound through the housing, or a filter's skirt, also rises towards an arrival, but is smooth or
    does not keep to one rate. The digitizer's own noise is not amplified, so the rate errs low.
    """
    end_s = arrival_s - 2 * lead_s
    first = int(max(blank_s + lead_s, _START_OF_END * end_s) / step_s)
    power = power[:, first : max(int(end_s / step_s), 0)].astype(float)
    power = power[(power > 0).all(1)]
    if power.shape[1] < _LEAST_POINTS or len(power) < _LEAST_TRACES:
        return 0.0
    log_power = np.log(power)
    rough, _ = _rate(log_power, np.ones(power.shape, bool))
    levelled = power * np.exp(-2 * rough * np.arange(power.shape[1]))
    loud = levelled > DETECTION_SNR * noise_power(levelled)[:, None]
    quiet = ~scipy.ndimage.maximum_filter1d(loud, 2 * int(lead_s / step_s) + 1, axis=1)
    halves = np.array_split(np.arange(power.shape[1]), 2)
    usable = np.all([quiet[:, half].mean(1) > _LEAST_QUIET_SHARE for half in halves], axis=0)
    log_power = log_power[usable]
    quiet = quiet[usable]
    steps = np.abs(log_power[:, 2:] - log_power[:, :-2])[quiet[:, 2:] & quiet[:, :-2]]
    if len(quiet) < _LEAST_TRACES or np.median(steps) < _NOISE_LIKE * _MEDIAN_STEP_OF_NOISE:
        return 0.0
    rate, sigma = _rate(log_power, quiet)
    is_steady = all(
        _rate(log_power[:, half], quiet[:, half])[0] > _STEADY_SHARE * rate for half in halves
    )
    return rate / step_s if is_steady and rate > _SIGNIFICANT_SIGMAS * sigma else 0.0


def applied_gain(shot: Shot, found_rate_hz: float, unity_s: float) -> Array | None:
    """(samples,) the shot's own, or else the one that the survey found, which is 1 at `unity_s`."""
    if shot.time_gain is not None:
        return np.maximum(shot.time_gain, _LEAST_GAIN * shot.time_gain.max()).astype(np.float32)
    if not found_rate_hz:
        return None
    time_s = shot.starts_s.min() - unity_s + shot.interval_s * np.arange(shot.traces.shape[1])
    log_gain = np.clip(found_rate_hz * time_s, -_LARGEST_LOG_GAIN, _LARGEST_LOG_GAIN)
    return np.exp(log_gain, dtype=np.float32)


def gain_at(
    gain: FloatArray, time_s: FloatArray, interval_s: float, sigma_hz: float
) -> tuple[Array, Array]:
    """(P,) the gain at these times after the first sample, and how late it makes a pulse peak.

    That lag is the slope of the gain's logarithm times the pulse's variance in time.
    """
    at = time_s / interval_s
    index = np.arange(len(gain))
    slope_hz = np.interp(at, index, np.gradient(np.log(gain), interval_s))
    sigma_s = 1 / (2 * np.pi * sigma_hz)
    return np.interp(at, index, gain), np.clip(slope_hz * sigma_s, -0.5, 0.5) * sigma_s


def _rate(log_power: FloatArray, quiet: Mask) -> tuple[float, float]:
    """The median slope of the traces' log amplitudes at their quiet points, and its sigma."""
    point = np.arange(quiet.shape[1])
    offset = quiet * (point - (quiet @ point / quiet.sum(1))[:, None])
    slopes = np.sum(log_power * offset, axis=1) / (2 * np.sum(offset**2, axis=1))
    median = float(np.median(slopes))
    spread = MEDIAN_TO_SIGMA * float(np.median(np.abs(slopes - median)))
    return median, spread * float(np.sqrt(np.pi / 2 / len(slopes)))
