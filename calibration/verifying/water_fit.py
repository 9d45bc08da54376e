"""What all clear rays share: the water's new speed, and the timing of each shot."""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.geometry import rms_radius
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.verifying.rays import Rays, group_medians
from ringtrue.calibration.verifying.reference import Reference

_ROUNDS = 4
_BANKS_IN_A_SHOT = 3
_LEAST_BANK_SHARE = 0.25
_OUTLIER_SIGMAS = 4.5
_UNEVEN_WATER = 3e-4  # of the speed, across the array or through a scan: about 0.15 K
_LENS_STEP_WAVELENGTHS = 0.6
_LENS_SPEED_RATIO = 0.68  # of silicone to water
_STEADY_DELAY_WAVELENGTHS = 1e-3
_DELAY_CHANGE_SIGMAS = 4.5


@dataclass(frozen=True)
class WaterFit:
    slowing: float  # the reference's speed over this scan's, less 1
    slowing_sigma: float
    residual_m: Array  # (P,) with each shot's own timing left in
    pair_variance_m2: float  # of each pair, beyond noise: mostly its bank's trigger
    shot_variance_m2: float
    common_delay_m: float = 0.0


def first_guess(rays: Rays, outer: Array) -> WaterFit:
    """The slowing that most of the (P,) outer rays agree on, even if most are in the body."""
    slowings = np.sort((rays.lag_m / rays.length_m)[outer])
    run = max(len(slowings) // 3, 1)
    first = int(np.argmin(slowings[run:] - slowings[:-run]))
    slowing = float(np.median(slowings[first : first + run + 1]))
    residual_m = rays.lag_m - slowing * rays.length_m
    # A third of a normal variable's values lie within 0.43 sigma of its middle.
    sigma_m = np.quantile(np.abs(residual_m[outer]), 1 / 3) / 0.43
    return WaterFit(slowing, np.inf, residual_m, float(sigma_m**2), 0.0)


def fit_water(reference: Reference, rays: Rays, clear: Array, start: WaterFit) -> WaterFit:
    """Robust generalised least squares on the (P,) clear rays, with a random time for each shot."""
    design, prior_sigma = _design(reference, rays, start.slowing)
    count, fit = len(reference.layout), start
    for _ in range(_ROUNDS):
        residual_m = np.where(clear, fit.residual_m, np.nan)
        pair_m2, shot_m2 = _variances(rays, residual_m, count)
        agrees = shot_weights(rays, residual_m, pair_m2, count) > 0
        weight = np.where(agrees, 1 / (rays.variance_m2 + pair_m2 * sharing_a_bank(rays, clear)), 0)
        late_m = np.nan_to_num(group_medians(residual_m, rays.transmitter, count))[rays.transmitter]
        weight *= late_m**2 < _OUTLIER_SIGMAS**2 * (shot_m2 + pair_m2 + rays.variance_m2)
        columns = np.column_stack([design, np.nan_to_num(rays.lag_m)])
        weighted = columns * weight[:, None]
        by_shot = np.array([np.bincount(rays.transmitter, each, count) for each in weighted.T])
        shared = shot_m2 / (1 + shot_m2 * np.bincount(rays.transmitter, weight, count))
        normal = columns.T @ weighted - (by_shot * shared) @ by_shot.T
        terms, covariance = _solve(normal, prior_sigma)
        left_m, sigma = rays.lag_m - design @ terms, np.sqrt(covariance[0, 0])
        fit = WaterFit(terms[0], sigma, left_m, pair_m2, shot_m2, terms[1])
    return fit


def sharing_a_bank(rays: Rays, used: Array) -> Array:
    """(P,) roughly how many rays of its shot have one trigger error, which they cannot average."""
    return np.maximum(np.bincount(rays.transmitter, used) / _BANKS_IN_A_SHOT, 1)[rays.transmitter]


def shot_weights(rays: Rays, residual_m: Array, pair_m2: float, count: int) -> Array:
    """(P,) inverse variances; 0 for NaN, and for a ray that disagrees with the rest of its shot."""
    variance_m2 = rays.variance_m2 + pair_m2
    off_m = residual_m - group_medians(residual_m, rays.transmitter, count)[rays.transmitter]
    return np.where(off_m**2 < _OUTLIER_SIGMAS**2 * variance_m2, 1 / variance_m2, 0)


def _design(reference: Reference, rays: Rays, slowing: float) -> tuple[Array, Array]:
    """(P, T) lags of each term, and the (T,) sigma expected of it. The first is the slowing."""
    positions_m = reference.positions_m - np.nanmean(reference.positions_m, axis=0)
    radius_m = rms_radius(positions_m[np.isfinite(positions_m[:, 0])])
    middle = (positions_m[rays.transmitter] + positions_m[rays.receiver]) / (2 * radius_m)
    uneven = np.column_stack([rays.when, (rays.when**2 - 1 / 3) / 2, middle])
    # Behind a lens, the path in water is not the distance between the acoustic centres.
    normals = reference.layout.normals_at(reference.positions_m)
    cosines = [
        np.abs(np.sum(normals[end] * rays.direction, axis=1))
        for end in (rays.transmitter, rays.receiver)
    ]
    lens = sum(
        cosine + (1 - cosine**2) / np.sqrt(1 - _LENS_SPEED_RATIO**2 * (1 - cosine**2))
        for cosine in cosines
    )
    step_m, step_sigma_m = _lens_step_m(reference, normals)
    design = np.column_stack(
        [rays.length_m - step_m * lens, np.ones_like(lens), lens, uneven * rays.length_m[:, None]]
    )
    prior_sigma = [
        1,
        _STEADY_DELAY_WAVELENGTHS * reference.wavelength_m,
        abs(slowing) * step_sigma_m + 1e-9,
    ]
    return design, np.array(prior_sigma + [_UNEVEN_WATER] * uneven.shape[1])


def _lens_step_m(reference: Reference, normals: Array) -> tuple[float, float]:
    """How far the acoustic centres lie behind the faces, and its sigma. Only a drawing shows it."""
    unknown_m = _LENS_STEP_WAVELENGTHS * reference.wavelength_m + reference.position_sigma_m
    if (drawn_m := reference.layout.nominal_m) is None:
        return 0.0, unknown_m
    step_m = np.nanmedian(np.sum((drawn_m - reference.positions_m) * normals, axis=1))
    return max(float(step_m), 0.0), unknown_m / 10


def _solve(normal: Array, prior_sigma: Array) -> tuple[Array, Array]:
    """The second term, a delay common to all, is held near 0 unless the lags show otherwise."""

    def solved(sigma: Array) -> tuple[Array, Array]:
        scale = np.outer(sigma, sigma)
        covariance = scale * np.linalg.inv(scale * normal[:-1, :-1] + np.eye(len(sigma)))
        return covariance @ normal[:-1, -1], covariance

    free = solved(prior_sigma * np.where(np.arange(len(prior_sigma)) == 1, 1e3, 1))
    changed = free[0][1] ** 2 > _DELAY_CHANGE_SIGMAS**2 * (free[1][1, 1] + prior_sigma[1] ** 2)
    return free if changed else solved(prior_sigma)


def _variances(rays: Rays, residual_m: Array, count: int) -> tuple[float, float]:
    """Of a pair beyond its noise, and of a shot."""
    used = np.flatnonzero(np.isfinite(residual_m))
    used = used[
        np.lexsort(((rays.receiver - rays.transmitter)[used] % count, rays.transmitter[used]))
    ]
    # Two rays of one shot differ by their own errors alone. Far apart, they are in two banks.
    step = np.maximum(np.bincount(rays.transmitter[used])[rays.transmitter[used]] // 2, 1)
    partner = np.minimum(np.arange(len(used)) + step, len(used) - 1)
    paired = (rays.transmitter[used] == rays.transmitter[used[partner]]) & (used != used[partner])
    first, second = used[paired], used[partner[paired]]
    apart_m2 = (residual_m[first] - residual_m[second]) ** 2 / 2
    pair_m2 = _excess(apart_m2, (rays.variance_m2[first] + rays.variance_m2[second]) / 2)
    weight = shot_weights(rays, residual_m, pair_m2, count)
    total, sums_m = (
        np.bincount(rays.transmitter, weight * each, count)
        for each in (1, np.nan_to_num(residual_m))
    )
    fired = total > 0
    shot_m2 = _excess((sums_m[fired] / total[fired]) ** 2, 1 / total[fired])
    # Beside a large body a shot's clear rays lie in one bank, whose error passes for the shot's.
    return max(pair_m2, _LEAST_BANK_SHARE**2 * shot_m2), shot_m2


def _excess(squares: Array, variance: Array) -> float:
    """What must be added to the variances for normal values with these squares; robustly."""
    if len(squares) == 0:
        return 0.0
    # Not from the median, which would miss an error that half of the values are free of.
    excess = max(float(np.quantile(squares / 1.28**2 - variance, 0.8)), 0.0)
    for _ in range(4):
        weight = (squares < 4**2 * (variance + excess)) / (variance + excess) ** 2
        excess = max(float(np.sum(weight * (squares - variance)) / weight.sum()), 0.0)
    return excess
