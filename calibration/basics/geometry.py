"""Distances, neighbours, rigid alignment, and measures of position error."""

import sys

import numpy as np
import scipy

from ringtrue.calibration.basics.numerics import TINY, Array, FloatArray, row_blocks

# Tuned on simulated rings, polygons, arcs and bowls.
_SAME_SHAPE_RADII = 0.04  # a median shift; layouts err by less, and designs differ by more

# These set the cost or the resolution.
# scipy's cdist gives the same distances faster, but on fewer it saves less than its import takes.
_WORTH_LOADING_DISTANCES = 8_000_000


def pair_distances(positions_m: FloatArray, others_m: FloatArray | None = None) -> Array:
    """(N, M) distances from (N, D) positions to (M, D) others, by default themselves."""
    others_m = positions_m if others_m is None else others_m
    if (
        "scipy.spatial" in sys.modules
        or len(positions_m) * len(others_m) >= _WORTH_LOADING_DISTANCES
    ):
        return scipy.spatial.distance.cdist(positions_m, others_m)
    columns = np.ascontiguousarray(positions_m.T)
    others = np.ascontiguousarray(others_m.T)
    distance_m = np.zeros((len(positions_m), len(others_m)))
    for rows in row_blocks(distance_m):
        squared = distance_m[rows]
        for own, other in zip(columns, others, strict=True):
            along = own[rows, None] - other
            along *= along
            squared += along
        np.sqrt(squared, out=squared)
    return distance_m


def off_axis_rad(positions_m: FloatArray, normals: FloatArray) -> FloatArray:
    """(N, N) angle between the normal of the row's element and its path to the column's."""
    cosine = pair_distances(positions_m)
    for rows in row_blocks(cosine):
        ahead_m = normals[rows] @ positions_m.T
        ahead_m -= np.sum(normals[rows] * positions_m[rows], axis=1, keepdims=True)
        np.clip(ahead_m / np.maximum(cosine[rows], TINY), -1, 1, out=cosine[rows])
    return np.arccos(cosine, dtype=np.float32)


def rms_radius(positions_m: FloatArray) -> float:
    """RMS distance from the centroid."""
    return float(np.sqrt(np.mean(np.sum((positions_m - positions_m.mean(0)) ** 2, axis=1))))


def on_circle(angles_rad: FloatArray) -> Array:
    """(N, 2) points of the unit circle."""
    return np.column_stack([np.cos(angles_rad), np.sin(angles_rad)])


def neighbour_order(positions_m: FloatArray) -> Array:
    """Indices along a path that keeps neighbours together: round a flat array, or by halves."""
    centred = positions_m - positions_m.mean(0)
    if centred.shape[1] == 2:
        return np.argsort(np.arctan2(centred[:, 1], centred[:, 0]))
    order = np.argsort(centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1])
    if len(order) <= 3:
        return order
    return np.concatenate(
        [half[neighbour_order(centred[half])] for half in np.array_split(order, 2)]
    )


def patches(positions_m: FloatArray, at_most: int) -> Array:
    """(N,) labels of compact patches with equally many elements."""
    count = len(positions_m)
    number = min(max(at_most, 1), count)
    if number in (1, count):
        return np.arange(count) % number
    if positions_m.shape[1] == 3:
        number = 2 ** int(np.log2(number))  # so that no patch straddles a cut between halves
    label = np.empty(count, int)
    label[neighbour_order(positions_m)] = np.arange(count) * number // count
    return label


def best_turn(centred_m: FloatArray, target_m: FloatArray) -> Array:
    """The (D, D) rotation or reflection that brings `centred_m @ turn` nearest to the target.

    This is the orthogonal Procrustes problem (Schönemann 1966).
    """
    left, _, right = np.linalg.svd(centred_m.T @ target_m)
    return left @ right


def align(positions_m: FloatArray, target_m: FloatArray, using: Array | None = None) -> Array:
    """Move positions onto the target by rotation, reflection and shift; never by scale.

    `using` is a mask of the elements that decide the motion.
    """
    chosen = slice(None) if using is None else using
    centre = positions_m[chosen].mean(0)
    target_centre = target_m[chosen].mean(0)
    turn = best_turn(positions_m[chosen] - centre, target_m[chosen] - target_centre)
    return (positions_m - centre) @ turn + target_centre


def rms_error_m(positions_m: FloatArray, truth_m: FloatArray) -> float:
    """RMS distance between two layouts after rigid alignment."""
    positions_m = np.asarray(positions_m, float)
    truth_m = np.asarray(truth_m, float)
    return float(np.sqrt(np.mean(np.sum((align(positions_m, truth_m) - truth_m) ** 2, axis=1))))


def paper_error_m2(positions_m: FloatArray, truth_m: FloatArray) -> float:
    """The paper's d(X, X^): the Frobenius distance of the centred Gram matrices, over n."""
    first, second = (np.asarray(x, float) - np.mean(x, axis=0) for x in (positions_m, truth_m))
    return float(np.linalg.norm(first @ first.T - second @ second.T) / len(first))


def same_shape(first_m: FloatArray, second_m: FloatArray) -> bool:
    """Whether two layouts can be of one array: most elements agree to a few percent of its size."""
    if first_m.shape != second_m.shape:
        return False
    apart_m = np.linalg.norm(align(first_m, second_m) - second_m, axis=1)
    return bool(np.median(apart_m) < _SAME_SHAPE_RADII * rms_radius(second_m))
