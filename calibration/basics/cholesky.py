"""Solves and inverts positive definite matrices, by LAPACK where that repays its import.

scipy's LAPACK is about 1.5 times as fast as what numpy offers. Loading it takes a quarter of a
second, which is more than it saves on a small matrix, unless most of scipy is loaded already.
"""

import sys
from typing import Any

import numpy as np
import scipy

from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.basics.threads import one_blas_thread

# These set the cost or the resolution.
_WORTH_LOADING_ROWS = 700
_SMALLEST_HALF = 24  # rows; under this, numpy's general inverse is as fast


def solve(matrix: Array, vector: Array) -> Array:
    """By LU where rounding has left the matrix not quite positive definite."""
    if (lapack := _lapack(len(matrix))) is not None:
        with one_blas_thread():  # again, now that scipy's is loaded
            _, solution, failed = lapack.dposv(matrix.T, vector)
        if not failed:
            return solution
    return np.linalg.solve(matrix, vector)


def inverse(matrix: Array) -> Array:
    """Raises LinAlgError unless the matrix is positive definite."""
    if (lapack := _lapack(len(matrix))) is None:
        root = _inverse_root(matrix)
        return root.T @ root
    with one_blas_thread():
        root, failed = lapack.dpotrf(matrix.T)
        if failed:
            raise np.linalg.LinAlgError("not positive definite")
        upper = lapack.dpotri(root, overwrite_c=True)[0]
    return upper.T + np.triu(upper, 1)


def _lapack(rows: int) -> Any:
    is_cheap = "scipy.fft" in sys.modules or "scipy.linalg" in sys.modules
    return scipy.linalg.lapack if is_cheap or rows >= _WORTH_LOADING_ROWS else None


def _inverse_root(matrix: Array) -> Array:
    """The inverse of the Cholesky factor, by halves. numpy's own gains nothing from a triangle."""
    half = len(matrix) // 2
    if half < _SMALLEST_HALF:
        return np.linalg.inv(np.linalg.cholesky(matrix))
    root = np.zeros_like(matrix)
    first = root[:half, :half] = _inverse_root(matrix[:half, :half])
    below = matrix[half:, :half] @ first.T
    second = root[half:, half:] = _inverse_root(matrix[half:, half:] - below @ below.T)
    root[half:, :half] = -second @ (below @ first)
    return root
