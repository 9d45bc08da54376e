"""How far can each pair's phase be trusted? By how loud it is, and by how well its like fit."""

import numpy as np

from ringtrue.calibration.basics.numerics import (
    MEDIAN_TO_SIGMA,
    TINY,
    TINY_DOUBLE,
    Array,
    FloatArray,
    Mask,
)

# Tuned on simulated water shots with lenses, uneven faces and drift.
_CHANCE_MISFIT = 1.5  # a ratio of two variances that noise can give
_MAX_PRECISION = 50  # times that of a typical pair
_BAND_RAD = np.radians(5)  # of the bands in which coherence is measured
_USUAL_FLOOR = 0.3  # of the median variance, where too few pairs show it

# Numerical guards.
_LEAST_COHERENCE = 1e-3  # not zero, so that such pairs keep a residual


def by_loudness(variance_m2: FloatArray, lobe: Mask, floor_m2: float = 0.0) -> Array:
    """(N, N) precisions, 1 for a typical pair of the main lobe."""
    typical_m2 = np.nanmedian(variance_m2[lobe])
    precision = np.nan_to_num((typical_m2 + floor_m2) / (variance_m2 + floor_m2), nan=1.0)
    return np.minimum(precision, _MAX_PRECISION)


def by_fit(
    residual_m: FloatArray, variance_m2: FloatArray, fan_rad: FloatArray, lobe: Mask
) -> Array:
    """The same, once there are residuals to go by."""
    floor_m2 = _variance_floor_m2(residual_m[lobe], variance_m2[lobe])
    precision = by_loudness(variance_m2, lobe, floor_m2)
    return precision / _misfit_by_angle(residual_m * np.sqrt(precision), fan_rad, lobe)


def by_coherence(
    turn_rad: FloatArray, precision: FloatArray, fan_rad: FloatArray, wrapping: Mask
) -> Array:
    """(N, N) a factor for the pairs whose phases may have wrapped round, by their angle.

    Such pairs pull a fit towards the truth by the mean cosine of their residual phases. A lens can
    delay the widest angles by half a turn. There the mean is negative, and they would push it away.
    """
    known = wrapping & np.isfinite(turn_rad)
    factor = np.ones(turn_rad.shape, np.float32)
    band = (fan_rad[known] / _BAND_RAD).astype(np.intp)
    weight = precision[known]
    coherence = np.bincount(band, weight * np.cos(turn_rad[known]))
    coherence = coherence / (np.bincount(band, weight) + TINY_DOUBLE)
    factor[known] = np.maximum(coherence, _LEAST_COHERENCE)[band]
    return factor


def _variance_floor_m2(residual_m: FloatArray, variance_m2: FloatArray) -> float:
    """The part of the scatter that a louder pulse does not reduce, such as trigger jitter."""
    known = np.flatnonzero(np.isfinite(variance_m2))
    known = known[:: max(1, len(known) // 50_000)]
    groups = np.array_split(known[np.argsort(variance_m2[known])], 6)
    if len(groups[-1]) < 30:
        return float(_USUAL_FLOOR * np.nanmedian(variance_m2))
    predicted = np.array([np.median(variance_m2[group]) for group in groups])
    seen = np.array([(MEDIAN_TO_SIGMA * np.median(np.abs(residual_m[g]))) ** 2 for g in groups])
    design = np.column_stack([predicted, np.full(6, predicted[3])]) / (seen[:, None] + TINY_DOUBLE)
    slope, floor = np.linalg.lstsq(design, np.ones(6), rcond=None)[0]
    return float(predicted[3] * np.clip(floor / max(slope, TINY), 0, 100))


def _misfit_by_angle(residual_m: FloatArray, fan_rad: FloatArray, lobe: Mask) -> Array:
    """(N, N) how many times more the pairs at each angle scatter than the main lobe's do.

    Loudness says only how much noise there is. A lens or an uneven face spoils loud pairs too.
    """
    known = np.isfinite(residual_m)
    step = max(1, int(known.sum()) // 50_000)
    sizes_m = np.abs(residual_m[known][::step])
    angles_rad = fan_rad[known][::step]
    bands = np.array_split(np.argsort(angles_rad), int(np.clip(len(sizes_m) // 150, 1, 12)))
    usual_m = np.median(np.abs(residual_m[lobe & known][::step])) + TINY
    ratios = np.array([np.median(sizes_m[band]) / usual_m for band in bands])
    excess = 1 + np.maximum(ratios**2 - _CHANCE_MISFIT, 0)
    middles_rad = [np.median(angles_rad[band]) for band in bands]
    return np.interp(np.nan_to_num(fan_rad), middles_rad, excess).astype(np.float32)
