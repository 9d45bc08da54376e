"""What changed between two calibrations of one ring: its scale, single elements, or delays."""

from dataclasses import dataclass

import numpy as np
import scipy

from ringtrue.calibration.basics.geometry import align, rms_radius
from ringtrue.calibration.basics.numerics import MEDIAN_TO_SIGMA, FloatArray
from ringtrue.common.errors import InputError

# Derived from physics or statistics.
_FALSE_ALARM_RATE = 0.001  # of naming any element of an unchanged array, in each of the two tests
_MEDIAN_EFFICIENCY = 0.37  # a median absolute deviation of n values has 0.37 n degrees of freedom

# Tuned on simulated scans, both sound and faulty.
_LEAST_DELAY_CHANGE_S = 5e-9  # a smaller change is not reported
_STILL_OVER_MEDIAN = 1.5  # so that most elements always decide the alignment

# Numerical guards.
_LEAST_SIGMA_RADII = 1e-9  # for exact data
_LEAST_SIGMA_S = 1e-15


@dataclass(frozen=True)
class Change:
    shift_m: FloatArray  # (N,) after rigid motion and scale are taken out; NaN if dead in either
    shift_sigmas: FloatArray  # (N,)
    threshold_sigmas: float
    moved: list[int]
    scale_ppm: float
    scale_changed: bool
    radius_m: float


@dataclass(frozen=True)
class DelayChange:
    own_s: (
        FloatArray  # (2, N) in sending and in listening, beside the common change; NaN if unknown
    )
    changed: list[int]
    common_s: float
    common_changed: bool


def compare(
    before_m: FloatArray, before_sigma_m: FloatArray, after_m: FloatArray, after_sigma_m: FloatArray
) -> Change:
    """Compare two (N, D) layouts with their (N,) sigmas, NaN for dead elements."""
    if len(before_m) != len(after_m):
        raise InputError(f"one result has {len(before_m)} elements and the other {len(after_m)}")
    if before_m.shape != after_m.shape:
        raise InputError("one result is of a flat array and the other is not")
    sigma_m = np.hypot(before_sigma_m, after_sigma_m)
    both = still = np.isfinite(sigma_m)
    if both.sum() < 4:
        raise InputError("the two results have too few measured elements in common")
    radius_m = rms_radius(before_m[both])
    sigma_m = np.maximum(sigma_m, _LEAST_SIGMA_RADII * radius_m)
    # Among N elements some pass one sigma by chance, so the bar rises with N.
    threshold = float(np.sqrt(2 * np.log(both.sum() / _FALSE_ALARM_RATE)))
    for _ in range(8):
        scale = rms_radius(after_m[still]) / rms_radius(before_m[still])
        shift_m = np.linalg.norm(align(after_m / scale, before_m, still) - before_m, axis=1)
        sigmas = shift_m / sigma_m
        # Movers are left out of the alignment, or they would drag the rest along.
        still = sigmas <= max(threshold, _STILL_OVER_MEDIAN * np.median(sigmas[both]))
    # A change of radius trades against the delays, so it averages down only as fast as this.
    scale_sigma = 2 * np.sqrt(np.mean(sigma_m[still] ** 2) / still.sum()) / radius_m
    return Change(
        shift_m=np.where(both, shift_m, np.nan),
        shift_sigmas=sigmas,
        threshold_sigmas=threshold,
        moved=np.flatnonzero(sigmas > threshold).tolist(),
        scale_ppm=1e6 * (scale - 1),
        scale_changed=bool(abs(scale - 1) > 3 * scale_sigma),
        radius_m=radius_m,
    )


def compare_delays(
    change_s: FloatArray, position_sigma_s: FloatArray, gain: FloatArray
) -> DelayChange:
    """From each side's (2, N) change and gain, NaN where unknown, and the (N,) sigmas as times.

    A result has no sigmas for its delays, so the other elements' scatter serves, in a t-test. A
    delay is read from envelopes, whose timing noise is inversely proportional to the gain.
    """
    known = np.isfinite(change_s) & np.isfinite(position_sigma_s)
    if not known.any(1).all():
        return DelayChange(np.full_like(change_s, np.nan), [], 0.0, False)
    middle_s = np.nanmedian(change_s, axis=1, keepdims=True)
    own_s = change_s - middle_s
    typical_s = max(float(np.nanmedian(position_sigma_s)), _LEAST_SIGMA_S)
    noisier = np.maximum(position_sigma_s / typical_s, 1) / np.nan_to_num(gain, nan=1.0)
    scatter_s = MEDIAN_TO_SIGMA * np.nanmedian(np.abs(own_s) / noisier, axis=1, keepdims=True)
    sigma_s = np.maximum(scatter_s * noisier, position_sigma_s)
    freedom = _MEDIAN_EFFICIENCY * known.sum(1, keepdims=True)
    threshold = -scipy.special.stdtrit(freedom, _FALSE_ALARM_RATE / (2 * known.sum()))
    changed = np.abs(own_s) > np.maximum(threshold * sigma_s, _LEAST_DELAY_CHANGE_S)
    common_s = float(middle_s.sum())
    common_sigma_s = max(scatter_s.max(), 2 * typical_s)
    return DelayChange(
        own_s,
        np.flatnonzero(changed.any(0)).tolist(),
        common_s,
        bool(abs(common_s) > max(4 * common_sigma_s, _LEAST_DELAY_CHANGE_S)),
    )
