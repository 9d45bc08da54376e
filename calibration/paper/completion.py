"""OptSpace (Keshavan, Montanari and Oh): low-rank completion of a partly observed matrix."""

import numpy as np

from ringtrue.calibration.basics.checkpoint import checkpoint
from ringtrue.calibration.basics.numerics import Array, Mask

# Derived from physics or statistics.
RANK = 4  # of any matrix of squared distances in the plane; in space it is 5

# These set the cost or the resolution.
_SETTLED = 1e-5  # the relative change of the misfit in a sweep

# Numerical guards.
_ZERO_SINGULAR = 1e-24  # squared, over the matrix's sum of squares
_RIDGE = 1e-12
_EXACT_MISFIT = 1e-22  # of that sum


def trim(observed: Mask) -> Array:
    """Thin out, at random, rows and columns with over twice the average number of entries."""
    random = np.random.default_rng(0)
    kept = observed.copy()
    for lines in (kept, kept.T):
        limit = int(2 * observed.sum() / len(lines))
        for line in np.flatnonzero(lines.sum(1) > limit):
            lines[line, random.permutation(np.flatnonzero(lines[line]))[limit:]] = False
    return kept


def leading_subspace(matrix: Array, rank: int) -> Array:
    """(N, rank) leading right singular vectors, by subspace iteration."""
    basis = np.random.default_rng(0).standard_normal((matrix.shape[1], rank + 6))
    for _ in range(6):
        basis = np.linalg.qr(matrix.T @ np.linalg.qr(matrix @ basis)[0])[0]
    return basis @ np.linalg.svd(matrix @ basis, full_matrices=False)[2][:rank].T


def optspace(matrix: Array, rank: int = RANK, max_sweeps: int = 200) -> Array:
    """Complete a matrix that has NaN for missing: trim, project to `rank`, then descend.

    The descent minimises the misfit on the observed entries over the row and column subspaces.
    It takes exact steps in each in turn, because a ring's fourth singular value is tiny (zero on a
    circle) and plain gradient steps would take thousands of iterations to reach it.
    """
    observed = np.isfinite(matrix)
    mask = observed.astype(float)
    filled = np.where(observed, matrix, 0.0)
    right = leading_subspace(np.where(trim(observed), filled, 0.0), rank)
    total = float(np.vdot(filled, filled))
    misfit = total
    singular = np.ones(rank)
    for sweep in range(max_sweeps):
        checkpoint()
        # A direction no stronger than the misfit is held back. Left free, it hides in the
        # missing band, where it can grow without bound.
        entry_variance = misfit / mask.sum() if sweep else 0.0
        ridge = entry_variance * len(matrix) / (singular**2 + _ZERO_SINGULAR * total) + _RIDGE
        left = np.linalg.qr(_best_factor(filled, mask, right, ridge))[0]
        factor = _best_factor(filled.T, mask.T, left, ridge)
        right, singular, turn = np.linalg.svd(factor, full_matrices=False)
        completed = (left @ turn.T * singular) @ right.T
        error = (completed - filled) * mask
        last_misfit = misfit
        misfit = float(np.vdot(error, error))
        if misfit < _EXACT_MISFIT * total or (
            sweep > 3 and abs(last_misfit - misfit) < _SETTLED * misfit
        ):
            break
    return completed


def _best_factor(filled: Array, mask: Array, basis: Array, ridge: Array) -> Array:
    """(N, rank) coefficients that best fit each row's observed entries on `basis`."""
    rank = basis.shape[1]
    outer = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    gram = (mask @ outer).reshape(-1, rank, rank) + np.diag(ridge)
    return np.linalg.solve(gram, (filled @ basis)[:, :, None])[:, :, 0]
