"""What all clear rays share: the water's new speed, and the timing of each shot."""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.geometry import rms_radius
from ringtrue.calibration.basics.numerics import Array, FloatArray, Mask, spread_evenly
from ringtrue.calibration.correcting.reference import Reference
from ringtrue.calibration.verifying.rays import Rays, group_medians

# Derived from physics or statistics.
MAX_SLOWING = 0.06  # water from 10 to 37 °C is 5.3 %
AGREEMENT_WAVELENGTHS = 1 / 20  # a lag of this size costs an image about a tenth of its peak
_OUTLIER_SIGMAS = 4.5  # normal noise passes this in one ray of 150,000
_LENS_SPEED_RATIO = 0.68  # of silicone to water
_DELAY_CHANGE_SIGMAS = 4.5  # chance passes this in one scan of 150,000
_INNER_THIRD_SIGMAS = 0.43  # a third of a normal variable's values lie so near its middle
_EXCESS_SIGMAS = 1.28  # a normal variable's size is under so many sigmas
_EXCESS_QUANTILE = 0.8  # with this probability

# Tuned on simulated later scans, with and without a body.
_AGREEING_SHARE = 0.45  # over a third, since a small ring's outer rays have only a few lengths
_FREE_LINE_ADVANTAGE = 3.0  # in misfit; a line with one more unknown always fits a little better
_BANKS_IN_A_SHOT = 3  # that are assumed, since a layout seldom names them
_LEAST_BANK_SHARE = 0.25  # a bank's timing error, over a shot's
_UNEVEN_WATER = 3e-4  # of the speed, across the array or through a scan: about 0.15 K
_LENS_STEP_WAVELENGTHS = 0.6  # the usual step behind a lens, where no layout shows it
_STEADY_DELAY_WAVELENGTHS = 1e-3  # the prior of a common delay that has not changed

# These set the cost or the resolution.
_MAX_GUESSING_RAYS = 2000
_ROUNDS = 4

# Numerical guards.
_FREE_DELAY_WAVELENGTHS = 1e3  # a prior so wide that the common delay is free
_LEAST_SIGMA_M = 1e-9


@dataclass(frozen=True)
class WaterFit:
    slowing: float  # the reference's speed over this scan's, less 1
    slowing_sigma: float
    residual_m: FloatArray  # (P,) with each shot's own timing left in
    pair_variance_m2: float  # of each pair, beyond noise: mostly its bank's trigger
    shot_variance_m2: float
    common_delay_m: float = 0.0
    delay_is_free: bool = False  # rather than expected to be as in the reference
    facing_delay_m: float = 0.0  # the common delay and the lenses' part, for a ray along both axes


def first_guess(rays: Rays, outer: Mask, wavelength_m: float, delay_is_free: bool) -> WaterFit:
    """The line of lag against length that most of the (P,) outer rays agree on.

    Most of them may be in the body. The line goes through zero, unless the rays show a delay.
    """
    some = np.flatnonzero(outer)[spread_evenly(int(outer.sum()), _MAX_GUESSING_RAYS)]
    lag_m = rays.lag_m[some]
    length_m = rays.length_m[some]
    slowing = _densest_third(lag_m / length_m)
    delay_m = 0.0
    free_line = _consensus_line(lag_m, length_m, AGREEMENT_WAVELENGTHS * wavelength_m)
    steady_m, free_m = (
        np.quantile(np.abs(lag_m - slope * length_m - intercept_m), _AGREEING_SHARE)
        for slope, intercept_m in ((slowing, delay_m), free_line)
    )
    # Where no water could be so slow or so fast, the benefit of the doubt goes to the delay.
    advantage = _FREE_LINE_ADVANTAGE if abs(slowing) < MAX_SLOWING else 1 / _FREE_LINE_ADVANTAGE
    delay_is_free = delay_is_free or bool(advantage * free_m < steady_m)
    if delay_is_free:
        slowing, delay_m = free_line
    residual_m = rays.lag_m - slowing * rays.length_m - delay_m
    sigma_m = np.quantile(np.abs(residual_m[outer]), 1 / 3) / _INNER_THIRD_SIGMAS
    return WaterFit(slowing, np.inf, residual_m, float(sigma_m**2), 0.0, delay_m, delay_is_free)


def _densest_third(values: Array) -> float:
    """The median of the third of the values that lie closest together."""
    values = np.sort(values)
    run = max(len(values) // 3, 1)
    first = int(np.argmin(values[run:] - values[:-run]))
    return float(np.median(values[first : first + run + 1]))


def _consensus_line(
    lag_m: FloatArray, length_m: FloatArray, tolerance_m: float
) -> tuple[float, float]:
    """The slope and intercept that most rays agree with, by a Hough transform."""
    steps = int(2 * MAX_SLOWING * np.ptp(length_m) / tolerance_m) + 1
    slopes = sorted(np.linspace(-MAX_SLOWING, MAX_SLOWING, 2 * steps + 1), key=abs)
    slope = max(slopes, key=lambda each: densest(lag_m - each * length_m, tolerance_m).sum())
    agrees = densest(lag_m - slope * length_m, tolerance_m)
    # Least squares on those rays. Where they are all of one length, the slope stays as it is.
    spread_m = length_m[agrees] - length_m[agrees].mean()
    left_m = (lag_m - slope * length_m)[agrees]
    slope += spread_m @ left_m / (spread_m @ spread_m + (tolerance_m / MAX_SLOWING) ** 2)
    return float(slope), float(np.median((lag_m - slope * length_m)[agrees]))


def densest(values: Array, tolerance: float) -> Array:
    """A mask of the largest group of values that lie within the tolerance of their middle."""
    ordered = np.sort(values)
    counts = np.searchsorted(ordered, ordered + 2 * tolerance, "right") - np.arange(len(ordered))
    lowest = ordered[counts.argmax()]
    return (values >= lowest) & (values <= lowest + 2 * tolerance)


def fit_water(reference: Reference, rays: Rays, clear: Mask, start: WaterFit) -> WaterFit:
    """Robust generalised least squares on the (P,) clear rays, with a random time for each shot."""
    design, prior_sigma, step_m = _design(reference, rays, start)
    count = len(reference.layout)
    fit = start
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
        left_m = rays.lag_m - design @ terms
        sigma = np.sqrt(covariance[0, 0])
        facing_m = terms[1] + 2 * (terms[2] - terms[0] * step_m)
        fit = WaterFit(
            terms[0], sigma, left_m, pair_m2, shot_m2, terms[1], start.delay_is_free, facing_m
        )
    return fit


def sharing_a_bank(rays: Rays, used: Mask) -> Array:
    """(P,) roughly how many rays of its shot have one trigger error, which they cannot average."""
    return np.maximum(np.bincount(rays.transmitter, used) / _BANKS_IN_A_SHOT, 1)[rays.transmitter]


def shot_weights(rays: Rays, residual_m: FloatArray, pair_m2: float, count: int) -> Array:
    """(P,) inverse variances; 0 for NaN, and for a ray that disagrees with the rest of its shot."""
    variance_m2 = rays.variance_m2 + pair_m2
    off_m = residual_m - group_medians(residual_m, rays.transmitter, count)[rays.transmitter]
    return np.where(off_m**2 < _OUTLIER_SIGMAS**2 * variance_m2, 1 / variance_m2, 0)


def _design(reference: Reference, rays: Rays, start: WaterFit) -> tuple[Array, Array, float]:
    """(P, T) lags of each term, the (T,) sigma expected of it, and the step behind the lens.

    The terms are the slowing, a common delay, the lenses, and the water's drift and gradient.
    """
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
    delay = _FREE_DELAY_WAVELENGTHS if start.delay_is_free else _STEADY_DELAY_WAVELENGTHS
    prior_sigma = [
        1,
        delay * reference.wavelength_m,
        abs(start.slowing) * step_sigma_m + _LEAST_SIGMA_M,
    ]
    return design, np.array(prior_sigma + [_UNEVEN_WATER] * uneven.shape[1]), step_m


def _lens_step_m(reference: Reference, normals: FloatArray) -> tuple[float, float]:
    """How far the acoustic centres lie behind the faces, and its sigma. Only a drawing shows it."""
    unknown_m = _LENS_STEP_WAVELENGTHS * reference.wavelength_m + reference.position_sigma_m
    if (drawn_m := reference.layout.nominal_m) is None:
        return 0.0, unknown_m
    step_m = np.nanmedian(np.sum((drawn_m - reference.positions_m) * normals, axis=1))
    return max(float(step_m), 0.0), unknown_m / 10


def _solve(normal: Array, prior_sigma: FloatArray) -> tuple[Array, Array]:
    """The second term, a delay common to all, is held near 0 unless the lags show otherwise."""

    def solved(sigma: Array) -> tuple[Array, Array]:
        scale = np.outer(sigma, sigma)
        covariance = scale * np.linalg.inv(scale * normal[:-1, :-1] + np.eye(len(sigma)))
        return covariance @ normal[:-1, -1], covariance

    free = solved(prior_sigma * np.where(np.arange(len(prior_sigma)) == 1, 1e3, 1))
    changed = free[0][1] ** 2 > _DELAY_CHANGE_SIGMAS**2 * (free[1][1, 1] + prior_sigma[1] ** 2)
    return free if changed else solved(prior_sigma)


def _variances(rays: Rays, residual_m: FloatArray, count: int) -> tuple[float, float]:
    """Of a pair beyond its noise, and of a shot."""
    used = np.flatnonzero(np.isfinite(residual_m))
    used = used[
        np.lexsort(((rays.receiver - rays.transmitter)[used] % count, rays.transmitter[used]))
    ]
    # Two rays of one shot differ by their own errors alone. Far apart, they are in two banks.
    step = np.maximum(np.bincount(rays.transmitter[used])[rays.transmitter[used]] // 2, 1)
    partner = np.minimum(np.arange(len(used)) + step, len(used) - 1)
    paired = (rays.transmitter[used] == rays.transmitter[used[partner]]) & (used != used[partner])
    first = used[paired]
    second = used[partner[paired]]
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
    excess = max(float(np.quantile(squares / _EXCESS_SIGMAS**2 - variance, _EXCESS_QUANTILE)), 0.0)
    for _ in range(4):
        weight = (squares < 4**2 * (variance + excess)) / (variance + excess) ** 2
        excess = max(float(np.sum(weight * (squares - variance)) / weight.sum()), 0.0)
    return excess
