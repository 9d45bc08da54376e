"""Finds what noise and stray picks cannot cause: errors that neighbouring paths share."""

import numpy as np

from ringtrue.calibration.basics.geometry import neighbour_order
from ringtrue.calibration.basics.numerics import (
    MAJORITY,
    Array,
    FloatArray,
    IndexArray,
    Mask,
    agreement,
    masked_median,
    spread_evenly,
)

# Derived from physics or statistics.
_SIGNIFICANT_SIGMAS = 4.0  # chance passes this in three results of 100,000

# Tuned on simulated scans, both sound and faulty.
_MIN_BLOCK_VALUES = 12  # for a bundle's median to count
_FINE_ENOUGH_ELEMENTS = 200  # with more, the bundles are narrower than any object that matters

# These set the cost or the resolution.
_MAX_BLOCKS = 80

# Numerical guards.
_LEAST_FILL = 1e-9


def shared_error_m(residual_m: FloatArray, valid: Mask, positions_m: FloatArray) -> float:
    """RMS of the part of (N, N) residuals that neighbouring paths share; 0 if it could be chance.

    An object or a temperature gradient bends whole bundles of paths, the same in both directions.
    It shows here even where the robust fit has set those paths aside as outliers.
    """
    order = _ring_order(positions_m)
    among_bundles_m = _among_bundles_m(_block_medians(residual_m, valid, order))
    if len(order) > _FINE_ENOUGH_ELEMENTS:
        return among_bundles_m
    return max(
        among_bundles_m, _among_paths_m(np.where(valid, residual_m, np.nan)[np.ix_(order, order)])
    )


def reciprocal_error_m(residual_m: FloatArray, used: Mask, precision: FloatArray) -> float:
    """RMS of what i->j and j->i share, for picks whose noise is known to be independent."""
    both = np.triu(used & used.T)
    weight = np.minimum(np.minimum(precision[both], precision.T[both]), 1)
    products_m2 = weight * residual_m[both] * residual_m.T[both]
    return _significant_root(products_m2.sum(), np.sum(products_m2**2), weight.sum())


def _significant_root(total: float, chance_variance: float, count: float) -> float:
    significant = total > _SIGNIFICANT_SIGMAS * np.sqrt(chance_variance)
    return float(np.sqrt(total / count)) if significant else 0.0


def _among_bundles_m(blocks: Array) -> float:
    if not np.isfinite(blocks).any():
        return 0.0
    blocks = blocks - np.nanmedian(blocks)
    # Only bundles with no element in common, since an element has errors of its own.
    found_m = 0.0
    apart = np.triu(np.ones(blocks.shape, bool), 2)
    for shift in ((1, 1), (1, -1)):
        products = agreement(blocks, np.roll(blocks, shift, axis=(0, 1)))[apart]
        products = products[np.isfinite(products)]
        shared_m = _significant_root(products.sum(), np.sum(products**2), len(products))
        found_m = max(found_m, shared_m)
    return found_m


def _among_paths_m(residual_m: FloatArray) -> float:
    """For a small ring, where an object is narrower than a bundle.

    Cycle skips all fall one way and so agree by chance, but no more between adjacent paths than
    between distant ones at the same angle.
    """
    count = len(residual_m)
    reverse_m = residual_m.T
    agreed_m = np.sign(residual_m) * np.sqrt(np.maximum(agreement(residual_m, reverse_m), 0))
    link_m = np.where(np.isnan(agreed_m), np.fmax(residual_m, reverse_m), agreed_m)
    shifts = (1, count // 4, count // 3, count // 2)
    near, *far = (
        agreement(link_m, np.roll(link_m, (k, k), axis=(0, 1)))[np.triu_indices(count, 1)]
        for k in shifts
    )
    near = near[np.isfinite(near)]
    distant = np.concatenate(far)
    distant = distant[np.isfinite(distant)]
    if len(distant) == 0:
        return 0.0
    share = len(near) / len(distant)
    chance_variance = np.sum(near**2) + share**2 * np.sum(distant**2)
    return _significant_root(near.sum() - share * distant.sum(), chance_variance, len(near))


def shadow_fraction(shadowed: Mask, central: Mask, positions_m: FloatArray) -> float:
    """The share of bundles of central paths in which most arrivals are faint or absent."""
    blocks = _block_medians(shadowed.astype(np.float32), central, _ring_order(positions_m))
    judged = blocks[np.isfinite(blocks)]
    return float(np.mean(judged > MAJORITY)) if len(judged) else 0.0


def _ring_order(positions_m: FloatArray) -> Array:
    located = np.flatnonzero(np.isfinite(positions_m[:, 0]))
    return located[neighbour_order(positions_m[located])]


def _block_medians(values: Array, valid: Mask, order: IndexArray) -> Array:
    """Medians over bundles of paths between two arcs of the ring, both directions together."""
    # Pairs crowd into the fan, so the fill there is about twice the average.
    per_link = min(4 * valid.mean(), 2.0 if (valid & valid.T).any() else 1.0) + _LEAST_FILL
    arc = max(int(np.ceil(np.sqrt(15 / per_link))), len(order) // _MAX_BLOCKS)
    size = min(arc, len(order))
    arcs = len(order) // size
    chosen = order[spread_evenly(len(order), arcs * size)]

    def bundled(matrix: Array) -> Array:
        one_way = matrix[np.ix_(chosen, chosen)].reshape(arcs, size, arcs, size).swapaxes(1, 2)
        flat = one_way.reshape(arcs, arcs, -1)
        return np.concatenate([flat, flat.swapaxes(0, 1)], axis=2)

    counted = bundled(valid)
    medians = masked_median(bundled(values), counted)
    return np.where(counted.sum(2) >= _MIN_BLOCK_VALUES, medians, np.nan)
