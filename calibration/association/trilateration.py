"""Which elements are stuck in a wrong place, and where do their pairs say that they are?"""

import numpy as np

from ringtrue.calibration.basics.geometry import neighbour_order, pair_distances, rms_radius
from ringtrue.calibration.basics.numerics import (
    MEDIAN_TO_SIGMA,
    Array,
    FloatArray,
    IndexArray,
    masked_median,
    spread_evenly,
)
from ringtrue.calibration.fitting.jacobian import TRANSMIT, end_slopes
from ringtrue.calibration.fitting.model import Fit, Ranges, delays_m

# Tuned on simulated matrices with noise, gaps and outliers.
_AGREEING_SHARE = 0.55  # of its pairs; a mirrored place can suit half of them
_WILD_RADII = 0.2  # a range that is further off costs no more

# These set the cost or the resolution.
_TRIAL_PLACES = {2: 48, 3: 128}

# Numerical guards.
_LEAST_SCALE_RADII = 1e-9  # for exact data
_DAMPING = 1e-3  # of one pair's weight


def misfit_elements(ranges: Ranges, fit: Fit) -> Array:
    """Elements that most of their own pairs contradict, as at a false minimum."""
    agreeing = fit.inliers(ranges)
    share = (agreeing.sum(0) + agreeing.sum(1)) / np.maximum(
        ranges.measured.sum(0) + ranges.measured.sum(1), 1
    )
    return np.flatnonzero(share < _AGREEING_SHARE)


def trilaterate(
    ranges: Ranges, unknowns: FloatArray, elements: IndexArray, anchors: IndexArray
) -> Array:
    """Unknowns with `elements` placed afresh by their ranges to `anchors`, which stay put."""
    unknowns = unknowns.copy()
    dimensions = ranges.dimensions
    unknowns[elements, dimensions:] = np.median(unknowns[anchors, dimensions:], axis=0)
    transmit_m, receive_m = delays_m(unknowns, dimensions)
    sent = np.ix_(elements, anchors)
    heard = np.ix_(anchors, elements)
    measured = np.hstack([ranges.measured[sent], ranges.measured[heard].T])  # (E, 2A)
    distance_m = np.hstack(
        [
            ranges.range_m[sent] - transmit_m[elements, None] - receive_m[anchors],
            ranges.range_m[heard].T - receive_m[elements, None] - transmit_m[anchors],
        ]
    )
    anchors_m = np.tile(unknowns[anchors, :dimensions], (2, 1))
    radius_m = rms_radius(anchors_m)
    trials_m = anchors_m[neighbour_order(anchors_m)]
    trials_m = trials_m[spread_evenly(len(trials_m), _TRIAL_PLACES[dimensions])]
    rough_m = distance_m.astype(np.float32)
    counted = measured.astype(np.float32)
    misfit_m = [
        np.einsum(
            "ea,ea->e",
            np.minimum(np.abs(rough_m - trial), np.float32(_WILD_RADII * radius_m)),
            counted,
        )
        for trial in pair_distances(trials_m, anchors_m).astype(np.float32)
    ]
    places_m = trials_m[np.argmin(misfit_m, axis=0)]
    for _ in range(7):
        path_m = places_m[:, :, None] - anchors_m.T  # (E, D, 2A)
        model_m, unit = end_slopes(path_m, TRANSMIT, dimensions, axis=1)
        residual_m = distance_m - model_m
        scale_m = MEDIAN_TO_SIGMA * np.nan_to_num(masked_median(np.abs(residual_m), measured))
        weight = measured / (
            1 + (residual_m / (2 * scale_m[:, None] + _LEAST_SCALE_RADII * radius_m)) ** 2
        )
        weighted = unit * weight[:, None, :]
        normal = weighted @ unit.transpose(0, 2, 1) + _DAMPING * np.eye(dimensions)
        places_m = places_m + np.linalg.solve(normal, weighted @ residual_m[:, :, None])[:, :, 0]
    unknowns[elements, :dimensions] = places_m
    return unknowns
