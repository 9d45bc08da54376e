"""Do runs of receivers share an error in each shot, though the layout names no banks?

Sound takes as long one way as the other, so whatever is in the water or the elements cancels
between i->j and j->i. A trigger error does not.
"""

import numpy as np

from ringtrue.calibration.basics.geometry import neighbour_order
from ringtrue.calibration.basics.numerics import MEDIAN_TO_SIGMA, Array, agreement, median_polish
from ringtrue.calibration.fitting.model import OUTLIER_SIGMAS, Fit, Ranges

_SIGNIFICANT_SIGMAS = 6.0
_ENOUGH_SHOTS = 128


def unnamed_trigger_m(ranges: Ranges, fit: Fit) -> float:
    """Its RMS, or 0 if it could be chance. Outliers count: a fit may discard a whole bank."""
    rows = slice(None, None, max(1, len(fit.unknowns) // _ENOUGH_SHOTS))
    both = ranges.measured[rows] & ranges.measured.T[rows]
    one_way_m = fit.residual_m[rows] - fit.residual_m.T[rows]
    if both.sum() < 8 * len(both):
        return 0.0
    # Skews that the fit has got wrong would make whole rows and columns agree.
    by_row_m, by_column_m = median_polish(one_way_m, both, rounds=2)
    one_way_m -= by_row_m[:, None] + by_column_m
    # A bank is a run of channels, or of neighbours if the cables are in another order.
    orders = (np.arange(len(fit.unknowns)), neighbour_order(fit.positions_m))
    return max(_along_rows_m(one_way_m[:, order], both[:, order]) for order in orders)


def _along_rows_m(one_way_m: Array, both: Array) -> float:
    values_m, same_shot = one_way_m[both], np.diff(np.nonzero(both)[0]) == 0
    shared_m2 = agreement(values_m[1:], values_m[:-1])[same_shot]
    widespread = np.sign(shared_m2).sum() > _SIGNIFICANT_SIGMAS * np.sqrt(len(shared_m2))
    # Outliers that come in runs. Cycle skips agree by chance, but as often with distant pairs.
    large_m2 = (OUTLIER_SIGMAS * MEDIAN_TO_SIGMA * np.median(np.abs(values_m))) ** 2
    distant_m2 = agreement(values_m, np.random.default_rng(0).permutation(values_m))
    near, distant = np.sum(shared_m2 > large_m2), np.sum(distant_m2 > large_m2)
    if not (widespread or near - distant > _SIGNIFICANT_SIGMAS * np.sqrt(near + distant)):
        return 0.0
    largest_m2 = np.quantile(np.abs(shared_m2), 0.97)
    return float(np.sqrt(max(np.clip(shared_m2, -largest_m2, largest_m2).mean(), 0) / 2))
