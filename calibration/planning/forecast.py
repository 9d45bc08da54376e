"""The sigmas that a fit will have, from its normal equations at the nominal layout."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.pairs import locatable_elements
from ringtrue.calibration.array.plans import MIN_RECEIVERS, spread_pairs
from ringtrue.calibration.basics.geometry import pair_distances, rms_radius
from ringtrue.calibration.basics.numerics import FloatArray, Mask, rms
from ringtrue.calibration.fitting.gauss_newton import GaussNewton
from ringtrue.calibration.fitting.model import Ranges, evaluate
from ringtrue.calibration.fitting.priors import Priors
from ringtrue.calibration.uncertainty.focusing import focusing_variances, region_m

# Tuned on simulated scans whose sigmas were forecast.
USUAL_MODULE_TOLERANCE_M = 10e-6  # of a diced and machined module
_FREE_DELAY_RADII = 0.1  # a spread so wide that the delays are free
# The first fit takes pairs with a fifth of the loudest amplitude, and needs so many an element.
_LOUD = 0.2**2
_LOUD_PAIRS = 5

# These set the cost or the resolution.
_CLOSE_ENOUGH = 1.02  # the search ends when it has the count to within this factor

# Numerical guards.
_LEAST_SPREAD_M = 1e-12
_LEAST_SHARE = 1e-9


@dataclass(frozen=True)
class Noise:
    """All as path lengths."""

    pair_m: float  # of a pair of unit precision
    precision: FloatArray | float = 1.0  # (N, N); 0 for a pair that gives no time
    delay_spread_m: float | None = None  # of each delay; None leaves them free, as waveforms do


@dataclass(frozen=True)
class Forecast:
    plan: Mask  # (N, N)
    position_sigma_m: float
    focus_sigma_m: float
    unlocated: int  # elements with too few pairs, which the sigmas leave out


@dataclass(frozen=True)
class Target:
    position_sigma_m: float | None = None
    focus_sigma_m: float | None = None

    def excess(self, position_sigma_m: float, focus_sigma_m: float) -> float:
        """The larger of the two sigmas, each over its target."""
        return max(
            position_sigma_m / (self.position_sigma_m or np.inf),
            focus_sigma_m / (self.focus_sigma_m or np.inf),
        )


def forecast(layout: Layout, plan: Mask, noise: Noise) -> Forecast:
    """Of independent noise alone. Raises TooFewPairsError if the plan does not fix the array."""
    assert layout.nominal_m is not None
    precision = plan * noise.precision
    elements = locatable_elements(precision > 0, layout)
    nominal_m = layout.nominal_m[elements]
    dimensions = layout.dimensions
    precision = precision[np.ix_(elements, elements)]
    ranges = Ranges(pair_distances(nominal_m) * (precision > 0), precision, dimensions)
    two_way = (layout.sends & layout.listens)[elements]
    unknowns = np.pad(nominal_m, ((0, 0), (0, 1 + int(two_way.any()))))
    fit = replace(evaluate(ranges, unknowns), scale_m=noise.pair_m)

    priors = Priors.at_first(layout, elements, fit, nominal_m, own_delays=True)
    spread_m = noise.delay_spread_m
    spread_m = (
        _FREE_DELAY_RADII * rms_radius(nominal_m)
        if spread_m is None
        else spread_m + _LEAST_SPREAD_M
    )
    # The mean of two independent delays, and half their difference, each have half the variance.
    spreads_m = np.repeat(np.where(two_way, spread_m / np.sqrt(2), spread_m)[:, None], 2, axis=1)
    tolerance_m = layout.module_tolerance_m or USUAL_MODULE_TOLERANCE_M
    modules = priors.modules and replace(priors.modules, typical_m=tolerance_m)
    priors = replace(priors, delay_spread_m=spreads_m, modules=modules, bank=None)

    equations = GaussNewton(ranges).equations_at(fit, priors)
    live = np.array([ranges.measured.any(1), ranges.measured.any(0)])
    return Forecast(
        plan,
        noise.pair_m * rms(np.sqrt(equations.variances()[:, :dimensions].sum(1))),
        noise.pair_m * rms(np.sqrt(focusing_variances(equations, fit, region_m(nominal_m), live))),
        len(layout) - len(elements),
    )


def fewest_pairs(
    layout: Layout, wanted: Mask, noise: Noise, target: Target, fired: Mask | None = None
) -> Forecast:
    """The smallest even subset of the `wanted` pairs that reaches the target, or else all of them.

    Transmitters that have a row in the (N, N) mask `fired` keep that row.
    """

    def tried(count: int) -> tuple[float, Forecast]:
        plan = spread_pairs(wanted, count)
        if fired is not None:
            plan = np.where(fired.any(1, keepdims=True), fired, plan)
        found = forecast(layout, plan, noise)
        return target.excess(found.position_sigma_m, found.focus_sigma_m), found

    loud_share = float(np.mean(np.broadcast_to(noise.precision, wanted.shape)[wanted] > _LOUD))
    least = len(layout) * max(MIN_RECEIVERS, _LOUD_PAIRS / (loud_share + _LEAST_SHARE))
    return _least_count(tried, int(min(least, wanted.sum())), int(wanted.sum()))


def _least_count(tried: Callable[[int], tuple[float, Forecast]], low: int, high: int) -> Forecast:
    """False position on logarithms, where a sigma against the count is nearly a straight line."""
    high_excess, best = tried(high)
    if high_excess > 1 or low == high:
        return best
    low_excess, least = tried(low)
    if low_excess <= 1:
        return least
    while high > _CLOSE_ENOUGH * low + 1:
        share = np.log(low_excess) / np.log(low_excess / high_excess)
        step = np.sqrt(_CLOSE_ENOUGH)
        count = int(np.ceil(np.clip(low * (high / low) ** share, step * low, high / step - 1)))
        excess, found = tried(count)
        if excess <= 1:
            high = count
            high_excess = excess
            best = found
            if excess * step > 1:
                break
        else:
            low = count
            low_excess = excess
    return best
