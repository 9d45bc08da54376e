"""How alike are the delays, and how true to the layout are the elements? The data say.

Radius and delay trade against each other, the more so the narrower the fan. An array whose delays
are alike, or whose modules are true, is rewarded with smaller sigmas, but only as far as the data
can show that they are.

This is parametric empirical Bayes (Morris 1983): the spread of each prior is estimated from the
fit, and the fit is repeated with it.
"""

from dataclasses import replace

import numpy as np

from ringtrue.calibration.basics.geometry import pair_distances, rms_radius
from ringtrue.calibration.basics.numerics import (
    MEDIAN_TO_SIGMA,
    TINY,
    TINY_DOUBLE,
    Array,
    FloatArray,
    IndexArray,
    Mask,
    spread_evenly,
)
from ringtrue.calibration.fitting.model import Fit
from ringtrue.calibration.fitting.posterior import Posterior
from ringtrue.calibration.fitting.priors import Priors, Shape

# Derived from physics or statistics.
_LEAST_LEFT_BY_POSE = 0.25  # of the scatter: what a pose leaves of a flat module of two elements

# Tuned on simulated matrices with noise, gaps and outliers.
_ODD_SIGMAS = 4.0  # an element that is further from its peers gets a prior of its own
_MIN_CLASS = 6  # elements of one role, to give them their own spread
_BROKEN_TOLERANCES = 2.0  # a scatter so many times the stated tolerance refutes it
# An earlier result may serve as the layout, and must not be believed to the micrometre.
_TRUEST_LAYOUT_RADII = 1e-3
_LEAST_TRIGGER = 0.05  # of the noise
_NOTICEABLE = 0.05  # change of a variance
_TRIGGER_WEIGHT = 0.2  # how much a change counts towards another round: of the triggers' spread,
_WORST_ELEMENT_WEIGHT = 0.1  # of the prior that one element feels most,
_TOLERANCE_WEIGHT = 0.1  # and of the modules' tolerance
# So that a departure from the layout is never scaled up without limit.
_LEAST_OUTLINE_FROM_DATA = 0.05

# These set the cost or the resolution.
_ENOUGH_ELEMENTS = 256
_LARGE_QUANTILE = 0.9  # sets the upper end of the grid of spreads

# Numerical guards.
_LEAST_FREEDOM = 1e-9
_LEAST_DELAY_FROM_DATA = 1e-3  # the share of a delay's precision that the pairs give
_LEAST_VARIANCE = 1e-12  # in units of the noise
_LEAST_POSITION_FROM_DATA = 1e-6  # and that of a position's


def estimate_priors(fit: Fit, known: Posterior, priors: Priors, delays: bool) -> Priors | None:
    """The priors' spreads, estimated from a fit that used them. None if they hardly change."""
    estimated = priors
    change = 0.0
    if delays and priors.delay_spread_m is not None:
        spread_m = _delay_spread_m(fit, known, priors.delay_spread_m, priors.role)
        variance_m2 = known.variance_m2[:, fit.dimensions :]
        stiffer = np.abs(spread_m**-2 - priors.delay_spread_m**-2)[:, : variance_m2.shape[1]]
        for role in np.unique(priors.role):
            change = max(change, np.median((stiffer * variance_m2)[priors.role == role], 0).max())
        estimated = replace(estimated, delay_spread_m=spread_m)
    if priors.modules is not None and priors.module_sizes.max() > 1:
        estimated = replace(
            estimated, modules=_modules(fit, known, priors.modules, priors.tolerance_m)
        )
    if priors.outline is not None:
        estimated = replace(estimated, outline=_outline(fit, known, priors.outline, priors))
    if priors.bank is not None:
        # What the transmitters' delays hold is not there to be seen, nor is it counted.
        seen_m = np.sqrt(np.sum(fit.trigger_m**2) / max(known.free_triggers, _LEAST_FREEDOM))
        seen_m = max(seen_m * fit.scale_m / known.noise_m, _LEAST_TRIGGER * fit.scale_m)
        estimated = replace(estimated, trigger_spread_m=seen_m)
        change = max(change, _TRIGGER_WEIGHT * abs(np.log(seen_m / priors.trigger_spread_m)))
    variance_m2 = known.variance_m2[:, : fit.dimensions].max(1)
    for old, new in ((priors.modules, estimated.modules), (priors.outline, estimated.outline)):
        if old is not None and new is not None:
            stiffer = np.abs(new.spread_m**-2 - old.spread_m**-2)
            felt = stiffer * np.minimum(variance_m2, old.spread_m**2)
            change = max(change, np.median(felt), _WORST_ELEMENT_WEIGHT * felt.max())
    # The tolerance is reported, so it must settle even where the pairs hardly need it.
    if priors.modules and estimated.modules:
        change = max(
            change,
            _TOLERANCE_WEIGHT * abs(np.log(estimated.modules.typical_m / priors.modules.typical_m)),
        )
    return estimated if change > _NOTICEABLE else None


def _delay_spread_m(
    fit: Fit, known: Posterior, spread_m: FloatArray, role: IndexArray
) -> FloatArray:
    """(N, 2) of mean delay and skew. Transmitters and receivers may each have their own."""
    estimated = spread_m.copy()
    # The fit weighs its prior against the robust scale, which is not quite the noise.
    to_true = known.noise_m / fit.scale_m
    for column in range(fit.unknowns.shape[1] - fit.dimensions):
        estimate_m = fit.unknowns[:, fit.dimensions + column]
        variance_m2 = known.variance_m2[:, fit.dimensions + column]
        among = role == 0 if column else np.ones(len(role), bool)
        if among.sum() < 2:
            continue
        estimate_m = estimate_m - np.average(estimate_m, weights=among * spread_m[:, column] ** -2)
        # Divide out the prior, to get what the pairs alone say about each element.
        prior_m2 = (to_true * spread_m[:, column]) ** 2
        prior_m2 -= 1 / np.sum(1 / prior_m2)  # as the mean is taken out
        from_data = np.maximum(1 - variance_m2 / prior_m2, _LEAST_DELAY_FROM_DATA)
        values_m = estimate_m / from_data
        errors_m2 = np.maximum(variance_m2, _LEAST_VARIANCE * fit.scale_m**2) / from_data
        for each in np.unique(role[among]):
            own = role == each
            peers = own if own.sum() >= _MIN_CLASS else among
            typical_m, odd = _typical_and_odd(values_m, errors_m2, peers)
            # One long cable must not be dragged to the crowd, nor widen the prior for all.
            widths_m = np.where(odd, np.hypot(3 * values_m, typical_m), typical_m)
            estimated[own, column] = widths_m[own] / to_true
    return estimated


def _typical_and_odd(value_m: FloatArray, error_m2: FloatArray, peers: Mask) -> tuple[float, Array]:
    """The spread of the `peers`, and which of all values lie far outside it."""
    away_m = value_m - np.median(value_m[peers])
    bulk_m = MEDIAN_TO_SIGMA * np.median(np.abs(away_m[peers]))
    odd = away_m**2 > _ODD_SIGMAS**2 * (bulk_m**2 + error_m2)
    usual = peers & ~odd
    centre_m = np.average(value_m[usual], weights=1 / (error_m2[usual] + bulk_m**2))
    return _expected_spread(value_m[usual] - centre_m, error_m2[usual]), odd


def _modules(fit: Fit, known: Posterior, shape: Shape, tolerance_m: float | None) -> Shape:
    """With the stated tolerance unless the data refute it, and with loose elements let go."""
    dimensions = fit.dimensions
    sizes = np.bincount(shape.group)[shape.group]
    # Along each element's own principal axes: what its pairs give, with its delays eliminated.
    own = np.linalg.inv(known.own_blocks)[:, :dimensions, :dimensions]
    variance, axes = np.linalg.eigh(own)
    from_data = np.maximum(
        1 - variance * (fit.scale_m / shape.spread_m[:, None]) ** 2, _LEAST_POSITION_FROM_DATA
    )
    away_m = fit.positions_m - shape.nearest_m(fit.positions_m)
    usual_m = MEDIAN_TO_SIGMA * np.median(np.linalg.norm(away_m[sizes > 1], axis=1)) + TINY
    away_m = np.einsum("na,nab->nb", shape.departure_m(fit.positions_m, usual_m), axes)
    left_by_pose = np.maximum(1 - (dimensions + 1) / 2 / sizes, _LEAST_LEFT_BY_POSE)[:, None]
    value_m = away_m / from_data / np.sqrt(left_by_pose)
    error_m2 = known.noise_m**2 * np.maximum(variance, _LEAST_VARIANCE) / from_data
    held = sizes > 1
    # The best measured axis shows the bulk; the others may be mostly noise.
    bulk_m = MEDIAN_TO_SIGMA * np.median(np.abs(value_m[held, 0]))
    sigmas = value_m / np.sqrt(error_m2 + max(bulk_m, tolerance_m or 0) ** 2)
    # Model error shows most along the poorly measured axes, and makes no element odd.
    sigmas /= np.maximum(MEDIAN_TO_SIGMA * np.median(np.abs(sigmas[held]), axis=0), 1)
    odd = np.linalg.norm(sigmas, axis=1) > _ODD_SIGMAS + 1
    usual = held & ~odd if (held & ~odd).any() else held
    typical_m = _expected_spread(value_m[usual].ravel(), error_m2[usual].ravel())
    if tolerance_m is not None:
        noise_m = np.sqrt(np.median(error_m2[held, 0]))
        refuted = bulk_m > _BROKEN_TOLERANCES * np.hypot(tolerance_m, noise_m)
        typical_m = max(typical_m, tolerance_m) if refuted else tolerance_m
    slack = np.where(odd, np.hypot(1, 3 * np.linalg.norm(value_m, axis=1) / typical_m), 1)
    return replace(shape, typical_m=typical_m * fit.scale_m / known.noise_m, slack=slack)


def _outline(fit: Fit, known: Posterior, shape: Shape, priors: Priors) -> Shape:
    """Transmitters and receivers may have been drawn with different care."""
    sizes = priors.module_sizes
    to_true = known.noise_m / fit.scale_m
    # Where the pairs say little, elements stay as drawn, which is no sign of a true layout.
    prior_m2 = (to_true * shape.spread_m[:, None]) ** 2 / sizes[:, None]
    from_data = np.clip(
        1 - known.variance_m2[:, : fit.dimensions] / prior_m2, _LEAST_OUTLINE_FROM_DATA, 1
    )
    # Each role is first held to its own layout, so that the better one then sets the frame.
    for group in (np.unique(priors.role, return_inverse=True)[1], shape.group):
        away_m = fit.positions_m - replace(shape, group=group).nearest_m(fit.positions_m)
        spread_m = np.full(len(sizes), _TRUEST_LAYOUT_RADII * rms_radius(fit.positions_m))
        together = sizes.astype(float)
        for each in np.unique(priors.role):
            own = priors.role == each
            peers = own | (own.sum() < _MIN_CLASS)
            by_axis_m = MEDIAN_TO_SIGMA * np.median(np.abs(away_m[peers]), axis=0)
            seen_m = np.sqrt(np.mean(by_axis_m**2) / from_data[peers].mean())
            spread_m[own] = np.maximum(spread_m[own], seen_m)
            unnamed = _erring_together(away_m[peers] / spread_m[own][0], shape.nominal_m[peers])
            together[own] = np.maximum(together[own], unnamed)
        sigmas = np.linalg.norm(away_m, axis=1) / spread_m
        spread_m *= np.sqrt(together) * np.where(sigmas > _ODD_SIGMAS, 3 * sigmas, 1) / to_true
        shape = replace(shape, typical_m=float(spread_m.min()), slack=spread_m / spread_m.min())
    return shape


def _erring_together(away: Array, nominal_m: FloatArray) -> float:
    """How many neighbours share a departure from the layout, as in modules that it does not name.

    Their errors are correlated, so together they count as one measurement of the array's shape.
    """
    away = np.clip(away, -_ODD_SIGMAS, _ODD_SIGMAS)
    some = spread_evenly(len(away), _ENOUGH_ELEMENTS)
    nearest = np.argsort(pair_distances(nominal_m[some], nominal_m), axis=1)[
        :, : len(away) // 4 + 1
    ]
    products = np.einsum("sd,skd->sk", away[some], away[nearest])
    own = products[:, 0].sum() + TINY_DOUBLE
    others = products[:, 1:]
    beyond_chance = np.cumsum(others.sum(0)) - np.sqrt(2 * np.cumsum(np.sum(others**2, axis=0)))
    return float(1 + beyond_chance.max(initial=0) / own)


def _expected_spread(value_m: FloatArray, error_m2: FloatArray) -> float:
    """Posterior mean of the spread of values seen with known errors, under a flat prior."""
    low_m = 1e-3 * np.sqrt(error_m2.min())
    high_m = 3 * np.sqrt(
        np.median(value_m**2 + error_m2) + np.quantile(value_m**2, _LARGE_QUANTILE)
    )
    spread_m = np.geomspace(low_m, max(high_m, 2 * low_m), 400)
    total_m2 = spread_m[:, None] ** 2 + error_m2
    log_mass = np.log(spread_m) - 0.5 * np.sum(np.log(total_m2) + value_m**2 / total_m2, axis=1)
    return float(np.average(spread_m, weights=np.exp(log_mass - log_mass.max())))
