"""The delay that every face adds at each angle, as a lens does.

Which oblique pairs are loud enough to be timed differs from element to element. Left in, this delay
would so pull on each by a different amount, and a narrow beam magnifies that many times.
"""

import numpy as np

from ringtrue.calibration.basics.numerics import TINY, FloatArray

# Tuned on simulated water shots with lenses, uneven faces and drift.
_SHRINKING_PAIRS = 2.0  # a band of n pairs is shrunk towards 0, by n / (n + this)

# These set the cost or the resolution.
_BAND_RAD = np.radians(2)
_BANDS = 46  # to 90°


def angle_curve_m(residual_m: FloatArray, weight: FloatArray, angle_rad: FloatArray) -> FloatArray:
    """(N, N) f(transmit angle) + f(receive angle) that best suits the residuals."""
    band = np.minimum(np.nan_to_num(angle_rad) / _BAND_RAD, _BANDS - 1).astype(np.int16)
    known = (weight > 0) & np.isfinite(residual_m)
    cell = (band * _BANDS + band.T)[known]
    weight = weight[known]
    pairs, totals, sums_m = (
        np.bincount(cell, each, _BANDS**2).reshape(_BANDS, _BANDS)
        for each in (None, weight, weight * residual_m[known])
    )
    pairs, totals, sums_m = (each + each.T for each in (pairs, totals, sums_m))
    own = totals.sum(1) * (1 + _SHRINKING_PAIRS / np.maximum(pairs.sum(1), 1)) + TINY
    curve_m = np.linalg.solve(totals + np.diag(own), sums_m.sum(1))
    return curve_m[band] + curve_m[band.T]
