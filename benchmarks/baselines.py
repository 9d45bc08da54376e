"""The methods that the paper compares itself with. Each takes distances with NaN for missing."""

import cvxpy
import numpy as np
from gemelli.optspace import OptSpace
from scipy.sparse.csgraph import shortest_path

from ringtrue.calibration import classical_mds
from ringtrue.calibration.basics.numerics import Array


def _both_ways(distance_m: Array) -> Array:
    return np.where(
        np.isnan(distance_m + distance_m.T),
        np.fmax(distance_m, distance_m.T),
        (distance_m + distance_m.T) / 2,
    )


def mds_map(distance_m: Array) -> Array:
    """Shortest paths stand in for the missing distances."""
    known_m = np.abs(_both_ways(distance_m))
    paths_m = shortest_path(np.nan_to_num(known_m), method="J", directed=False)
    return classical_mds(np.where(np.isnan(known_m), paths_m, known_m) ** 2)


def svd_reconstruct(distance_m: Array) -> Array:
    """Missing entries count as zero, the rest are scaled up by 1/0.95, and rank 4 is kept."""
    left, singular, right = np.linalg.svd(np.nan_to_num(distance_m**2) / 0.95)
    return classical_mds((left[:, :4] * singular[:4]) @ right[:4])


def sdp(distance_m: Array) -> Array:
    """The centred, positive semidefinite Gram matrix that fits the squared distances best."""
    count, unit_m = len(distance_m), np.nanmax(distance_m)
    known = _both_ways(distance_m) / unit_m
    first, second = np.nonzero(np.triu(np.isfinite(known), 1))
    gram = cvxpy.Variable((count, count), PSD=True)
    fitted = cvxpy.diag(gram)[first] + cvxpy.diag(gram)[second] - 2 * gram[first, second]
    misfit = cvxpy.norm1(fitted - known[first, second] ** 2)
    cvxpy.Problem(cvxpy.Minimize(misfit), [cvxpy.sum(gram, axis=0) == 0]).solve(
        cvxpy.SCS, eps=1e-5, max_iters=5000
    )
    lengths = np.diag(gram.value)
    return unit_m * classical_mds(lengths[:, None] + lengths - 2 * gram.value)


def gemelli(distance_m: Array) -> Array:
    """Another implementation of OptSpace, then MDS."""
    unit_m = np.nanmax(distance_m)
    left, singular, right = OptSpace(n_components=4, max_iterations=50, tol=1e-8).solve(
        (distance_m / unit_m) ** 2
    )
    return unit_m * classical_mds(left @ singular @ right.T)
