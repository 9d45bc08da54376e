"""Finds what noise and stray picks cannot cause: errors that neighbouring paths share."""

import numpy as np

from ringtrue.calibration.arrays import Array, masked_median, spread_evenly
from ringtrue.calibration.geometry import ring_angles

_MIN_BLOCK_VALUES = 12
_MAX_BLOCKS = 80
_SIGNIFICANT_SIGMAS = 4.0


def shared_error_m(residual_m: Array, valid: Array, positions_m: Array) -> float:
    """RMS of the part of (N, N) residuals that neighbouring paths share; 0 if it could be chance.

    An object or a temperature gradient bends whole bundles of paths, the same in both directions.
    It shows here even where the robust fit has set those paths aside as outliers.
    """
    blocks = _block_medians(residual_m, valid, positions_m)
    if not np.isfinite(blocks).any():
        return 0.0
    blocks -= np.nanmedian(blocks)
    agreements = []
    for shift in ((1, 1), (1, 0), (0, 1)):
        other = np.roll(blocks, shift, axis=(0, 1))
        # The smaller of the two, so that one wild block beside noise counts as noise.
        agreements.append(np.sign(blocks * other) * np.minimum(blocks**2, other**2))
    above_diagonal = np.triu(np.ones(blocks.shape, bool), 2)
    products = np.stack(agreements)[:, above_diagonal]
    products = products[np.isfinite(products)]
    if len(products) < 10:
        return 0.0
    # Were the signs random, the sum would have this spread.
    significant = products.sum() > _SIGNIFICANT_SIGMAS * np.sqrt(np.sum(products**2))
    return float(np.sqrt(products.mean())) if significant else 0.0


def shadow_fraction(shadowed: Array, central: Array, positions_m: Array) -> float:
    """The share of bundles of central paths in which most arrivals are faint or absent."""
    blocks = _block_medians(shadowed.astype(np.float32), central, positions_m)
    judged = blocks[np.isfinite(blocks)]
    return float(np.mean(judged > 0.5)) if len(judged) else 0.0


def _block_medians(values: Array, valid: Array, positions_m: Array) -> Array:
    """Medians over bundles of paths between two arcs of the ring, both directions together."""
    located = np.flatnonzero(np.isfinite(positions_m[:, 0]))
    order = located[np.argsort(ring_angles(positions_m[located]))]
    # Pairs crowd into the fan, so the fill there is about twice the average.
    per_link = min(4 * valid.mean(), 2.0 if (valid & valid.T).any() else 1.0) + 1e-9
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
