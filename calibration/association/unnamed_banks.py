"""Do runs of receivers share a trigger error in each shot, though the layout names no banks?

Sound takes as long one way as the other, so whatever is in the water or the elements cancels
between i->j and j->i. A trigger error does not. Each way to cut the receivers into equal runs is a
one-way random-effects model of that difference, and their likelihoods are compared.
"""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.choices import Choice
from ringtrue.calibration.basics.geometry import neighbour_order
from ringtrue.calibration.basics.numerics import (
    TINY_DOUBLE,
    Array,
    FloatArray,
    IndexArray,
    row_and_column_means,
    spread_evenly,
)
from ringtrue.calibration.fitting.model import Fit, Ranges

# Derived from physics or statistics.
_LEAST_LOG_LIKELIHOOD = 25.0  # seven sigmas, since many cuts are tried
_LEAST_ERROR = 0.3  # of the noise; a smaller one adds under a tenth to a pair's variance

# Tuned on simulated matrices with noise, gaps and outliers.
_CLIPPED_QUANTILE = 0.9  # larger differences are cut down to this one
_AS_GOOD = 0.9  # of the best gain in likelihood

# These set the cost or the resolution.
_ENOUGH_SHOTS = 96
# Of a digitizer's banks, which are the ones that are tried.
_USUAL_SIZES = (4, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 512)

# Numerical guards.
_GAIN_ROUNDING = 1e-9
_LEAST_WITHIN_SHARE = 1e-12  # of the squares, for exact data


@dataclass(frozen=True)
class Banks:
    choice: Choice
    bank: IndexArray  # of each fitted element
    error_m: float  # RMS


def find_banks(ranges: Ranges, fit: Fit, elements: IndexArray) -> Banks | None:
    """The likeliest banks of the fitted `elements`. None if too few pairs go both ways to tell."""
    shots = spread_evenly(len(elements), _ENOUGH_SHOTS)
    weight = np.minimum(np.minimum(ranges.precision[shots], ranges.precision.T[shots]), 1)
    if np.count_nonzero(weight) < 4 * len(shots):
        return None
    one_way_m = np.where(weight > 0, fit.residual_m[shots] - fit.residual_m[:, shots].T, 0)
    # Outliers count, since a fit may discard a whole bank, but wild ones must not decide.
    largest_m = np.quantile(np.abs(one_way_m[weight > 0]), _CLIPPED_QUANTILE)
    one_way_m = np.clip(one_way_m, -largest_m, largest_m)
    # A bank is a run of channels, or of neighbours if the cables are in another order.
    count = elements.max() + 1
    orders = (elements, elements[np.argsort(neighbour_order(fit.positions_m))])
    sizes = {*_USUAL_SIZES, *(-(-count // banks) for banks in range(2, 9))}
    cuts = [
        order // size for order in orders for size in sorted(sizes) if 4 <= size <= count / 2 + 1
    ]
    shot, receiver = np.nonzero(weight)

    def fitted(values_m: FloatArray, some: list[Array]) -> list[tuple[float, float]]:
        pairs = values_m[shot, receiver], weight[shot, receiver]
        return [_random_effects(*pairs, shot * count + cut[receiver]) for cut in some]

    # Any banks show in short runs too, which is a quick first test.
    gain = max(fitted(one_way_m, [order // 8 for order in orders]))[0]
    if gain < _LEAST_LOG_LIKELIHOOD / 4:
        return Banks(_choice(gain, False), np.zeros_like(elements), 0.0)
    fits = fitted(_less_smooth_errors(one_way_m, weight, fit, shots, elements), cuts)
    # A cut into halves of the true banks does about as well, so the coarsest good one is taken.
    good = [
        k for k, (gain, _) in enumerate(fits) if gain >= _AS_GOOD * max(fits)[0] - _GAIN_ROUNDING
    ]
    best = min(good, key=lambda k: cuts[k].max(), default=0)
    gain, error_m = fits[best]
    is_adopted = gain >= _LEAST_LOG_LIKELIHOOD and error_m >= _LEAST_ERROR * fit.scale_m
    return Banks(_choice(gain, is_adopted), np.unique(cuts[best], return_inverse=True)[1], error_m)


def _choice(gain: float, is_adopted: bool) -> Choice:
    hypothesis = "runs of receivers share a trigger error"
    return Choice(hypothesis, "gain in log likelihood", gain, _LEAST_LOG_LIKELIHOOD, is_adopted)


def _less_smooth_errors(
    one_way_m: FloatArray, weight: FloatArray, fit: Fit, shots: Array, elements: IndexArray
) -> Array:
    """(S, E) without what wrong skews, warming water or turning water would add."""
    arm_m = fit.positions_m - fit.positions_m.mean(0)
    distance_m = fit.distance_m[shots]
    turn_m2 = np.outer(arm_m[shots, 0], arm_m[:, 1]) - np.outer(arm_m[shots, 1], arm_m[:, 0])
    miss = turn_m2 / distance_m / np.abs(arm_m).max()
    warming = (elements[shots, None] - elements) * distance_m
    patterns = [one_way_m, warming, *(miss**power for power in (1, 3, 5)), np.sign(miss)]
    for k, pattern in enumerate(patterns):
        by_row, by_column = row_and_column_means(pattern, weight)
        patterns[k] = pattern - by_row[:, None] - by_column
    columns = np.stack([each[weight > 0] for each in patterns], axis=1)
    columns /= np.abs(columns).max(0) + TINY_DOUBLE
    weighted = columns * np.sqrt(weight[weight > 0])[:, None]
    amounts = np.linalg.lstsq(weighted[:, 1:], weighted[:, 0], rcond=None)[0]
    one_way_m[weight > 0] = (columns[:, 0] - columns[:, 1:] @ amounts) * np.abs(
        patterns[0][weight > 0]
    ).max()
    return one_way_m


def _random_effects(values: Array, weight: FloatArray, cell: IndexArray) -> tuple[float, float]:
    """The log-likelihood that an offset for each cell gains, and the offsets' RMS."""
    totals = np.bincount(cell, weight)
    sums = np.bincount(cell, weight * values)
    sums = sums[totals > 0]
    totals = totals[totals > 0]
    squares = weight @ values**2 + TINY_DOUBLE
    between = np.sum(sums**2 / totals)
    spare = len(values) - len(totals)
    if spare < len(totals) / 4:
        return 0.0, 0.0
    within = max(squares - between, _LEAST_WITHIN_SHARE * squares) / spare
    shared = max(between - len(totals) * within, 0) / totals.sum()
    of_cell = within + totals * shared
    with_offsets = spare * (np.log(within) + 1) + np.sum(
        np.log(of_cell) + sums**2 / totals / of_cell
    )
    without = len(values) * (np.log(squares / len(values)) + 1)
    return float(without - with_offsets) / 2, float(np.sqrt(shared))
