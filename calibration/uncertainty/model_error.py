"""How wrong may a fit be, beyond what independent noise in its pairs explains?

Error that neighbouring paths share does not average down, and the fit takes much of it for a change
of shape. What it leaves in the residuals is a sample of what it took. So the residuals get opposite
signs in different parts of the fan, and are carried through the fit's sensitivity. What that moves
beyond chance is model error. docs/method.md has the equation.
"""

from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.association.local_minima import find_local_minima, undetectable_shift_m
from ringtrue.calibration.association.solution import Solution
from ringtrue.calibration.basics.numerics import TINY, FloatArray, Mask, rms, spread_evenly
from ringtrue.calibration.fitting.jacobian import TRANSMIT, end_slopes
from ringtrue.calibration.fitting.sensitivity import Sensitivity

# Tuned on simulated water shots with lenses, uneven faces and drift.
_ANGLE_PARTS = (1, 2, 3, 4, 5)  # half-cycles of the contrast, from the axis to the fan's edge
_CHANCE_RATIO = 1.0  # of the contrasts' variance to the formal one; noise alone gives about 0.7
_CHANCE_FACE_RATIO = 1.25  # the same, from one side of a face to the other
# Variance of what a fit absorbs, over that of the contrasts. These put the median of error over
# sigma near 1 on both simulated models, and hardly matter within a factor of two.
_HIDDEN_OVER_SEEN = 3.0
_HIDDEN_OVER_SMOOTH = 6.0
_HIDDEN_OVER_FACES = 0.7
_RIVAL_COST = 14.0  # squared sigmas; a place that is worse by more is ruled out
_RIVAL_SIGMAS = 4.5  # and one that is not lies within this many of the widened sigmas
_CHANCE_COARSE_RATIO = 1.2  # of the coarse contrasts' variance to the fine ones'
_DOUBTFUL = 1.5  # an element is named if the doubt widens its sigma so much

# These set the cost or the resolution.
_ENOUGH_PARTNERS = 80

# Numerical guards.
_LEAST_CONTRAST = 1e-9


@dataclass(frozen=True)
class Sigmas:
    position_m: FloatArray  # (N,) NaN for an element that was not located
    shared_m: float  # RMS, of the part that is not independent noise
    doubtful: Mask  # (N,) too few pairs to rule out another place

    @property
    def rms_m(self) -> float:
        return rms(self.position_m)

    def widened(self, error_m: FloatArray | float) -> "Sigmas":
        return replace(self, position_m=np.hypot(self.position_m, error_m))


def sigmas_of(solution: Solution, layout: Layout, centre_is_free: bool) -> Sigmas:
    """Of noise and model error. If the acoustic `centre_is_free`, a radial offset is no error."""
    sensitivity = solution.sensitivity
    elements = solution.elements
    assert sensitivity is not None
    positions_m = np.full_like(solution.positions_m, np.nan)
    positions_m[elements] = sensitivity.fit.positions_m
    formal_m2 = solution.formal_sigma_m[elements] ** 2
    normals = layout.normals_at(positions_m)[elements]
    fan_rad = layout.fan_rad(positions_m)
    fan_rad = fan_rad if len(elements) == len(fan_rad) else fan_rad[np.ix_(elements, elements)]

    shifts_m = _across_angles_m(sensitivity, fan_rad)
    free = normals if centre_is_free else None
    shared_m2 = _HIDDEN_OVER_SEEN * _excess_m2(
        _variance_m2(shifts_m, free), formal_m2, _CHANCE_RATIO
    )
    # The smoother an error is, the more of it is absorbed, and the more the coarse cuts exceed.
    coarse_m2, fine_m2 = (_variance_m2(shifts_m[k], free) for k in ([0, 2], [3, 4]))
    fine_ratio = max(float(np.nanmean(fine_m2 / formal_m2)), _CHANCE_RATIO)
    shared_m2 += _HIDDEN_OVER_SMOOTH * _excess_m2(
        coarse_m2, formal_m2, _CHANCE_COARSE_RATIO * fine_ratio
    )
    shared_m2 += _HIDDEN_OVER_FACES * _across_faces_m2(sensitivity, normals, solution.noise_m)

    sigma_m = solution.formal_sigma_m.copy()
    doubtful = np.zeros(len(positions_m), bool)
    doubt_m = _doubt_m(sensitivity, solution.noise_m)
    sigma_m[elements] = np.maximum(np.sqrt(formal_m2 + shared_m2), doubt_m)
    doubtful[elements] = doubt_m > _DOUBTFUL * np.sqrt(formal_m2 + shared_m2)
    return Sigmas(sigma_m, float(np.sqrt(np.nanmean(shared_m2))), doubtful)


def _across_angles_m(sensitivity: Sensitivity, fan_rad: FloatArray) -> FloatArray:
    """(K, E, D) half the disagreement between inner and outer angles, cut ever more finely."""
    ranges = sensitivity.ranges
    dimensions = sensitivity.fit.dimensions
    angles, weights = (each.ravel()[ranges.sample] for each in (fan_rad, sensitivity.weight))
    step = np.minimum(fan_rad * np.float32(256 / np.pi), 255).astype(np.uint8)
    totals = np.bincount(np.minimum(angles * (256 / np.pi), 255).astype(int), weights, 256)
    share = (np.cumsum(totals) - totals / 2) / totals.sum()
    residual_m = sensitivity.fit.residual_m.astype(np.float32)
    contrasts = (np.sqrt(2) * np.cos(np.pi * k * share) for k in _ANGLE_PARTS)
    return np.array(
        [
            sensitivity.shift(each.astype(np.float32)[step] * residual_m)[:, :dimensions]
            for each in contrasts
        ]
    )


def _across_faces_m2(sensitivity: Sensitivity, normals: FloatArray, noise_m: float) -> FloatArray:
    """(E,) what each element's own pairs disagree by, from one side of its fan to the other.

    This is error of its own, as from an uneven face, so the other elements stand still.
    """
    fit = sensitivity.fit
    dimensions = sensitivity.fit.dimensions
    some = spread_evenly(
        len(normals), _ENOUGH_PARTNERS * len(normals) ** 2 // (sensitivity.ranges.count + 1)
    )
    weight = sensitivity.weight[:, some] + sensitivity.weight[some].T
    force_m = (sensitivity.weight[:, some] * fit.residual_m[:, some]) + (
        sensitivity.weight[some] * fit.residual_m[some]
    ).T
    # Both directions count together, so the skew drops out.
    components = min(fit.unknowns.shape[1], dimensions + 1)
    slopes = end_slopes(fit.positions_m[:, None] - fit.positions_m[some], TRANSMIT, components)[1]
    unit = slopes[:, :, :dimensions]
    total = weight.sum(1, keepdims=True) + TINY
    sideways = unit - np.sum(weight[:, :, None] * unit, axis=1, keepdims=True) / total[:, :, None]
    axes = np.linalg.svd(normals[:, None])[2][:, 1:]  # (E, D - 1, D) across each face
    contrasts = (sideways @ axes.mT).mT
    contrasts /= (
        np.sqrt(np.sum(weight[:, None] * contrasts**2, axis=2, keepdims=True) / total[:, None])
        + _LEAST_CONTRAST
    )
    share = total[:, 0] / (sensitivity.weight.sum(0) + sensitivity.weight.sum(1) + TINY)
    size = slopes.shape[2]
    response = (
        np.linalg.inv(sensitivity.equations.own_blocks)[:, :dimensions, :size]
        / share[:, None, None]
    )
    pulls = (slopes @ response.mT)[:, None] * contrasts[..., None]  # (E, D - 1, partners, D)
    seen_m2 = np.sum(np.einsum("ekpd,ep->ekd", pulls, force_m) ** 2, axis=(1, 2))
    chance_m2 = noise_m**2 * np.einsum("ekpd,ekpd,ep->e", pulls, pulls, weight)
    return _excess_m2(seen_m2, chance_m2 + TINY, _CHANCE_FACE_RATIO) / (dimensions - 1)


def _variance_m2(shifts_m: FloatArray, normals: FloatArray | None) -> FloatArray:
    """(E,) from (K, E, D). With normals, a common step counts no more than the rest does."""
    if normals is None:
        return np.mean(np.sum(shifts_m**2, axis=2), axis=0)
    step_m = np.mean(np.sum(shifts_m * normals, axis=2), axis=1)
    rest_m2 = _variance_m2(shifts_m - step_m[:, None, None] * normals, None)
    return rest_m2 + min(np.mean(step_m**2), 0.5 * rest_m2.mean())


def _excess_m2(seen_m2: FloatArray, formal_m2: FloatArray, chance_ratio: float) -> FloatArray:
    """Each element's own share of a few contrasts is rough, so it is drawn towards the array's."""
    ratio = float(np.nanmean(seen_m2 / formal_m2)) + TINY
    return max(ratio - chance_ratio, 0) * (formal_m2 + seen_m2 / ratio) / 2


def _doubt_m(sensitivity: Sensitivity, noise_m: float) -> FloatArray:
    """(E,) the least sigma that covers every other place that an element's pairs would allow."""
    fit = sensitivity.fit
    reach_m = undetectable_shift_m(sensitivity, noise_m)
    minima = find_local_minima(sensitivity.ranges, fit, sensitivity.equations.penalty, noise_m)
    away_m = minima.unknowns[:, :, : fit.dimensions] - fit.positions_m[minima.elements, None]
    allowed_m = np.linalg.norm(away_m, axis=2) * (minima.extra_cost < _RIVAL_COST)
    reach_m[minima.elements] = np.maximum(reach_m[minima.elements], allowed_m.max(1, initial=0))
    return reach_m / _RIVAL_SIGMAS
