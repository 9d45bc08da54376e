"""Which place's distances does each row and each column of a matrix of ranges match?

This needs no fit, so it serves where the two sides are wired differently and no layout fits.
"""

import numpy as np
import scipy

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.checkpoint import checkpoint
from ringtrue.calibration.basics.geometry import neighbour_order, pair_distances, rms_radius
from ringtrue.calibration.basics.numerics import Array, FloatArray, masked_median, spread_evenly

# Tuned on simulated arrays with crossed cables.
_WILD_RADII = 0.1  # a pair that is further off costs no more
_PLAINLY_OFF = 0.05  # of the ranges' spread: some 3 mm in a ring of 110, where a layout errs by 0.5
_SPREAD_QUANTILES = (0.05, 0.95)
_BETTER_MISFIT = 0.9  # of the best so far
_LONG_QUANTILE = 0.9  # of the ranges
_GOOD_OVER_BEST = 1.5  # a row's misfit over that of the best rows,
_BEST_QUANTILE = 0.25  # which are this share of them
_STAYING_COST = 0.8  # of a channel's misfit in its present place

# These set the cost or the resolution.
_PARTNERS = 32

# Numerical guards.
_TIE_BREAK = 1e-3  # in favour of the present place

Orders = tuple[Array, Array]  # (N,) the place of each transmit channel, and of each receive channel


def looks_miswired(range_m: FloatArray, layout: Layout) -> bool:
    """Whether two or more channels plainly contradict the layout, or else the other direction."""
    some = spread_evenly(len(range_m), 3 * _PARTNERS)
    views_m = [range_m[:, some], range_m[some].T]  # each transmitter's pairs, and each receiver's
    known = [np.isfinite(each) for each in views_m]
    if not all(each.any() for each in known):
        return False
    spread_m = np.ptp(np.quantile(views_m[0][known[0]], _SPREAD_QUANTILES))
    if layout.nominal_m is None:
        lags_m: list[FloatArray] = [views_m[0] - views_m[1]]
    else:
        drawn_m = pair_distances(layout.nominal_m, layout.nominal_m[some])
        lags_m = [each - drawn_m for each in views_m]
    odd = 0
    for lag_m in lags_m:
        valid = np.isfinite(lag_m)
        off_m = np.abs(lag_m - masked_median(lag_m, valid)[:, None])
        odd += int(np.sum(masked_median(off_m, valid) > _PLAINLY_OFF * spread_m))
    return bool(odd >= 2)


def match_channels(
    range_m: FloatArray, places_m: FloatArray, layout: Layout, any_order: bool
) -> Orders:
    """From (N, N) ranges with NaN. Unless in `any_order`, most channels are taken to be right."""
    matcher = _Matcher(range_m, places_m, layout)
    own = np.arange(len(layout))
    starts = [((own, own), 0), ((own, own), 1)]
    if any_order and not layout.needs_nominal and layout.sides == (len(layout),) * 2:
        starts.append((matcher.round_the_ring(), 0))
    best = (own, own)
    for orders, first_side in starts:
        orders = matcher.settled(orders, first_side)
        best = (
            orders if matcher.misfit_m(orders) < _BETTER_MISFIT * matcher.misfit_m(best) else best
        )
    return best


class _Matcher:
    def __init__(self, range_m: FloatArray, places_m: FloatArray, layout: Layout) -> None:
        self._range_m = range_m.astype(np.float32)
        self._places_m = places_m
        self._distance_m = pair_distances(places_m).astype(np.float32)
        self._sides = (layout.sends, layout.listens)
        self._wild_m = _WILD_RADII * rms_radius(places_m)
        # The longest paths are as long in any order.
        known = np.isfinite(range_m)
        longest_m = np.quantile(range_m[known], _LONG_QUANTILE)
        self._delay_m = longest_m - np.quantile(self._distance_m[known], _LONG_QUANTILE)

    def misfit_m(self, orders: Orders) -> float:
        lag_m = self._lag_m(orders)
        return float(np.nanmean(np.minimum(np.abs(lag_m - np.nanmedian(lag_m)), self._wild_m)))

    def settled(self, start: Orders, first_side: int) -> Orders:
        """Assigns each side in turn while the other stands still."""
        orders = list(start)
        delay_m = self._delay_m
        for turn in range(6):
            side = (first_side + turn) % 2
            range_m = (self._range_m.T if side else self._range_m) - np.float32(delay_m)
            before = orders[side]
            orders[side] = self._assigned(range_m, orders[side], orders[1 - side], side)
            delay_m = np.nanmedian(self._lag_m((orders[0], orders[1])))
            if turn and np.array_equal(before, orders[side]):
                break
        return orders[0], orders[1]

    def round_the_ring(self) -> Orders:
        """A ring's centred squared ranges are of rank two, and their factors give the order."""
        squared_m2 = np.nan_to_num(self._range_m - self._delay_m, nan=0.0) ** 2
        squared_m2 -= squared_m2.mean(0) + squared_m2.mean(1, keepdims=True) - squared_m2.mean()
        left, _, right = scipy.sparse.linalg.svds(-squared_m2, 2, random_state=0)
        ring = neighbour_order(self._places_m)
        tx, rx = (np.argsort(neighbour_order(each)) for each in (left, right.T))
        shifts = len(ring) // 16 * np.linspace(-1, 1, 9)
        trials = [(ring[tx], ring[(rx + int(shift)) % len(ring)]) for shift in shifts]
        return min(trials, key=self.misfit_m)

    def _lag_m(self, orders: Orders) -> FloatArray:
        return self._range_m - self._distance_m[np.ix_(*orders)]

    def _assigned(self, range_m: FloatArray, own: Array, others: Array, side: int) -> Array:
        """The rows' places, given the columns'. Only rows that fit badly may change."""
        checkpoint()
        known = np.isfinite(range_m)
        lag_m = np.minimum(np.abs(range_m - self._distance_m[np.ix_(own, others)]), self._wild_m)
        present_m = np.nansum(lag_m, axis=1) / np.maximum(known.sum(1), 1)
        good_m = min(
            _GOOD_OVER_BEST * np.quantile(present_m[known.any(1)], _BEST_QUANTILE),
            self._wild_m / 10,
        )
        free = np.flatnonzero(self._sides[side] & ((present_m > good_m) | ~known.any(1)))
        cost_m = np.zeros((len(free),) * 2, np.float32)
        count = np.zeros(len(free))
        for column in spread_evenly(len(others), int(_PARTNERS / known.mean())):
            rows = np.flatnonzero(known[free, column])
            off_m = range_m[free[rows], column, None] - self._distance_m[others[column], own[free]]
            cost_m[rows] += np.minimum(np.abs(off_m), self._wild_m)
            count[rows] += 1
        cost_m /= np.maximum(count, 1)[:, None]
        # A channel stays unless another place is clearly better.
        np.fill_diagonal(cost_m, _STAYING_COST * cost_m.diagonal() - _TIE_BREAK * self._wild_m)
        assigned = own.copy()
        assigned[free] = own[free[scipy.optimize.linear_sum_assignment(cost_m)[1]]]
        return assigned
