"""Finds a steady drift of the water during a scan that has no temperature readings."""

import numpy as np

from ringtrue.calibration.basics.geometry import pair_distances
from ringtrue.calibration.basics.numerics import Array, row_and_column_means
from ringtrue.calibration.timing.phase_lock import Refinement

_SIGNIFICANT_SIGMAS = 5.0


def speed_drift(refined: Refinement, firing_order: list[int]) -> Array | None:
    """(N,) sound speed at each transmitter's shot over the mean; None if no drift shows.

    i->j and j->i cross the same water at different times, so their difference shows the drift
    whatever the positions. Ignored, half a kelvin would bend the ring by tens of micrometres.
    """
    solution = refined.solution
    when = np.zeros(len(solution.used))
    when[firing_order] = np.linspace(-0.5, 0.5, len(firing_order))
    both = solution.used & solution.used.T
    weight = both * np.minimum(np.minimum(refined.precision, refined.precision.T), 1)

    def beyond_delays(difference_m: Array) -> Array:
        rows_m, columns_m = row_and_column_means(difference_m, weight)
        return np.where(both, difference_m - rows_m[:, None] - columns_m, 0)

    seen_m = beyond_delays(refined.range_m - refined.range_m.T)
    pattern_m = beyond_delays((when - when[:, None]) * pair_distances(solution.positions_m))
    leverage_m2 = np.sum(weight * pattern_m**2)
    if both.sum() < 6 * len(both) or leverage_m2 == 0:
        return None
    drift = np.sum(weight * seen_m * pattern_m) / leverage_m2
    # Each difference stands in the matrix twice.
    variance = 2 * np.sum(weight * (seen_m - drift * pattern_m) ** 2) / both.sum() / leverage_m2
    return 1 + drift * when if drift**2 > _SIGNIFICANT_SIGMAS**2 * variance + 1e-12 else None
