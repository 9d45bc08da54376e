"""Does each element transmit and receive at one place?

If its transmit centre lies beside its receive centre, the fit finds the point between them, and
i->j differs from j->i by that step along the path. Warming water and a current also make the two
directions differ, so each explanation is fitted, and the step is named only if it does far better.
"""

import numpy as np

from ringtrue.calibration.basics.choices import Choice
from ringtrue.calibration.basics.geometry import neighbour_order, pair_distances
from ringtrue.calibration.basics.numerics import TINY_DOUBLE, Array, FloatArray, rms, spread_evenly

# Tuned on simulated scans, both sound and faulty.
_LEAST_LINKS = 5  # for each element; it has two unknowns here
_KEPT_SHARE = 0.95  # the others may be stray picks
_FAR_BETTER = 3.0  # a ratio of variances

# These set the cost or the resolution.
_ELEMENTS = 64

# Numerical guards.
_ROUNDING = 1e-7  # of the longest path, in single precision
_RIDGE = 1e-9


def split_centres(
    range_m: FloatArray, positions_m: FloatArray, normals: FloatArray
) -> tuple[Choice, float] | None:
    """The test, and the RMS step. None unless a flat array has enough (N, N) ranges both ways."""
    located = np.flatnonzero(np.isfinite(positions_m[:, 0]))
    if positions_m.shape[1] != 2:
        return None
    some = located[neighbour_order(positions_m[located])[spread_evenly(len(located), _ELEMENTS)]]
    one_way_m = range_m[np.ix_(some, some)]
    first, second = np.nonzero(np.triu(np.isfinite(one_way_m - one_way_m.T), 1))
    if len(first) < _LEAST_LINKS * len(some):
        return None
    seen_m = (one_way_m - one_way_m.T)[first, second]
    arm_m = positions_m[some] - positions_m[some].mean(0)
    faces = normals[some] @ [[0, 1], [-1, 0]]
    length_m = pair_distances(arm_m)[first, second]
    unit = (arm_m[first] - arm_m[second]) / length_m[:, None]
    own = np.eye(len(some))
    steps = sum(own[end] * np.sum(unit * faces[end], axis=1)[:, None] for end in (first, second))
    turn_m2 = arm_m[first, 0] * arm_m[second, 1] - arm_m[first, 1] * arm_m[second, 0]
    # Each element's delays may differ by direction, and the water may have warmed.
    always = np.column_stack([own[first] - own[second], (some[first] - some[second]) * length_m])
    # Water that turns as a whole, or in a vortex about a drain.
    currents = turn_m2, np.sign(turn_m2) * np.arcsin(length_m / length_m.max())
    moving_m2 = min(_trimmed_fit(np.column_stack([each, always]), seen_m)[0] for each in currents)

    best_m2 = np.inf
    step_m = 0.0
    for pattern in (steps.sum(1, keepdims=True), steps):  # one step for all, or one for each
        variance_m2, terms = _trimmed_fit(np.column_stack([pattern, always]), seen_m)
        if _FAR_BETTER * variance_m2 < best_m2:
            best_m2 = variance_m2
            step_m = rms(terms[: pattern.shape[1]])
    hypothesis = "the transmit centres lie beside the receive centres"
    statistic = "misfit of the two directions without that, over with it"
    floor_m2 = (_ROUNDING * length_m.max()) ** 2  # so that rounding decides nothing
    return Choice.if_over(
        hypothesis, statistic, moving_m2 / (best_m2 + floor_m2), _FAR_BETTER
    ), step_m


def _trimmed_fit(design: Array, values_m: FloatArray) -> tuple[float, Array]:
    """Least trimmed squares: the variance that is left, and the terms."""
    scale = np.linalg.norm(design, axis=0) + TINY_DOUBLE
    design = design / scale
    kept = np.ones(len(values_m), bool)
    for _ in range(3):
        normal = design[kept].T @ design[kept] + _RIDGE * np.eye(design.shape[1])
        terms = np.linalg.solve(normal, design[kept].T @ values_m[kept])
        squares_m2 = (values_m - design @ terms) ** 2
        kept = squares_m2 <= np.quantile(squares_m2, _KEPT_SHARE)
    return float(squares_m2[kept].sum() / (kept.sum() - design.shape[1])), terms / scale
