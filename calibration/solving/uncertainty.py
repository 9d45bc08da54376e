"""How sure a fit is: the noise that its residuals show, and the spread of its delays."""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.numerics import MEDIAN_TO_SIGMA, Array
from ringtrue.calibration.solving.descent import Fit, Ranges, delay_prior, pair_weights
from ringtrue.calibration.solving.normal_equations import MEAN_DELAY, SKEW, NormalEquations

_ODD_DELAY_SIGMAS = 4.0
_POOLED_LINKS = 4


@dataclass(frozen=True)
class Posterior:
    """The linearised uncertainty of a fit."""

    variance_m2: Array  # (N, C)
    noise_m: float  # of a pair of unit precision
    free_unknowns: float  # how many unknowns the pairs, not the prior, determine

    @property
    def position_sigma_m(self) -> Array:
        return np.sqrt(self.variance_m2[:, :2].sum(1))


def posterior(ranges: Ranges, fit: Fit, spread_m: Array | None) -> Posterior:
    """Variances of all unknowns, scaled by the noise seen in the residuals."""
    count, components = fit.unknowns.shape
    prior = delay_prior(ranges, fit, spread_m)
    weight = pair_weights(ranges, fit, forgiving=False)
    unit = NormalEquations(fit.positions_m, fit.distance_m, weight, prior, components).variances()
    free = np.array([2.0 * count - 3, 0.0, 0.0])  # positions, mean delays, skews
    for part, (a, stiffness) in enumerate(((MEAN_DELAY, prior.mean_delay), (SKEW, prior.skew)), 1):
        if a < components:
            free[part] = np.sum(np.clip(1 - stiffness * unit[:, a], 0, 1))
    noise_m = _noise_m(ranges, fit, free[0] + free[1], free[2])
    return Posterior(unit * noise_m**2, noise_m, float(free.sum()))


def _noise_m(ranges: Ranges, fit: Fit, free_symmetric: float, free_skews: float) -> float:
    """Noise per pair, judged on the mean of i->j and j->i.

    Positions rest on that mean alone, so an error that both directions share counts twice.
    """
    weight = np.where(fit.inliers(ranges), ranges.precision, 0).astype(np.float32)
    force = np.multiply(weight, fit.residual_m / fit.scale_m, dtype=np.float32)
    both = weight + weight.T
    links = np.count_nonzero(both) / 2
    pairs = np.count_nonzero(weight)
    pooled = np.sum(force**2 / np.maximum(weight, 1e-30), dtype=np.float64)
    pooled /= max(pairs - free_symmetric - free_skews, 0.5)
    force = force + force.T
    misfit = np.sum(force**2 / np.maximum(both, 1e-30), dtype=np.float64) / 2
    # Skews use up two-way differences first, and links only where those run out.
    one_way_share = 2 - pairs / max(links, 1)
    spare = max(links - free_symmetric - one_way_share * free_skews, 0)
    # A small ring has few links to spare, so it leans on all its residuals.
    variance = (misfit + _POOLED_LINKS * pooled) / (spare + _POOLED_LINKS)
    return fit.scale_m * float(np.sqrt(max(variance, 1e-6)))


def learn_delay_spread(fit: Fit, known: Posterior, spread_m: Array) -> Array:
    """(N, 2) prior spreads of mean delay and skew, as the fit made with `spread_m` shows them.

    Radius and delay trade against each other, the more so the narrower the fan. A ring whose delays
    are alike is rewarded with smaller sigmas, but only as far as the data can show that they are.
    """
    learnt = spread_m.copy()
    # The fit weighs its prior against the robust scale, which is not quite the noise.
    to_true = known.noise_m / fit.scale_m
    skew_m = 0.0
    for a in reversed(range(MEAN_DELAY, fit.unknowns.shape[1])):
        column = a - MEAN_DELAY
        estimate_m = fit.unknowns[:, a]
        estimate_m = estimate_m - np.average(estimate_m, weights=spread_m[:, column] ** -2)
        # Divide out the prior, to get what the pairs alone say about each element.
        prior_m2 = (to_true * spread_m[:, column]) ** 2
        prior_m2 -= 1 / np.sum(1 / prior_m2)  # as the mean is taken out
        from_data = np.maximum(1 - known.variance_m2[:, a] / prior_m2, 1e-3)
        value_m = estimate_m / from_data
        error_m2 = np.maximum(known.variance_m2[:, a], 1e-12 * fit.scale_m**2) / from_data
        bulk_m = MEDIAN_TO_SIGMA * np.median(np.abs(value_m - np.median(value_m)))
        odd = (value_m - np.median(value_m)) ** 2 > _ODD_DELAY_SIGMAS**2 * (bulk_m**2 + error_m2)
        centre_m = np.average(value_m[~odd], weights=1 / (error_m2[~odd] + bulk_m**2))
        typical_m = _expected_spread(value_m[~odd] - centre_m, error_m2[~odd])
        # A narrow fan hardly shows the mean delays' spread, but always the skews', and where
        # transmit and receive delays are independent the two are equal.
        if np.median(error_m2) > 9 * max(typical_m, skew_m) ** 2:
            typical_m = max(typical_m, 0.9 * skew_m)
        else:
            skew_m = typical_m
        # One long cable must not be dragged to the crowd, nor widen the prior for all.
        learnt[:, column] = np.where(odd, np.hypot(3 * value_m, typical_m), typical_m) / to_true
    return learnt


def _expected_spread(value_m: Array, error_m2: Array) -> float:
    """Posterior mean of the spread of values seen with known errors, under a flat prior."""
    low_m = 1e-3 * np.sqrt(error_m2.min())
    high_m = 3 * np.sqrt(np.median(value_m**2 + error_m2) + np.quantile(value_m**2, 0.9))
    spread_m = np.geomspace(low_m, high_m, 400)
    total_m2 = spread_m[:, None] ** 2 + error_m2
    log_mass = np.log(spread_m) - 0.5 * np.sum(np.log(total_m2) + value_m**2 / total_m2, axis=1)
    return float(np.average(spread_m, weights=np.exp(log_mass - log_mass.max())))
