"""Array aliases and the few statistics that several steps share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ringtrue.common.errors import InputError

# Derived from physics or statistics.
MAJORITY = 0.5  # a share over this is most
MEDIAN_TO_SIGMA = 1.4826  # sigma of a normal variable over the median of its magnitude

# Numerical guards.
TINY = 1e-30  # keeps a divisor from 0, even in single precision; any real value swamps it
TINY_DOUBLE = 1e-300  # the same in double precision, for values that may be very small

FloatArray = NDArray[np.floating[Any]]
ComplexArray = NDArray[np.complexfloating[Any, Any]]
IndexArray = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Array = NDArray[Any]  # where several kinds serve, as for a digitizer's samples


def as_numbers(values: ArrayLike, what: str, kinds: str = "fiu") -> Array:
    """A user's list or array, with NaN where it is masked or None."""
    if isinstance(values, list | tuple) and any(isinstance(v, np.ma.MaskedArray) for v in values):
        values = [as_numbers(each, what, kinds) for each in values]
    try:
        numbers = np.asanyarray(values)
        numbers = numbers.astype(float) if numbers.dtype == object else numbers
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, in rows of equal length") from None
    if numbers.dtype.kind not in kinds:
        raise InputError(f"{what} must hold real numbers, not {numbers.dtype}")
    if np.ma.is_masked(numbers):
        return np.ma.filled(numbers.astype(np.result_type(numbers, np.float32)), np.nan)
    return np.asarray(numbers)


def spread_evenly(count: int, at_most: int) -> Array:
    """Up to `at_most` indices that cover range(count) evenly."""
    return np.linspace(0, count, min(count, at_most), endpoint=False).astype(int)


def row_blocks(matrix: Array) -> list[slice]:
    """Runs of rows that fit the cache, where several passes cost little more than one."""
    rows = max(1, 32_768 // max(matrix.shape[1], 1))
    return [slice(first, first + rows) for first in range(0, len(matrix), rows)]


def group_sums(values: Array, group: IndexArray) -> Array:
    """(G, ...) sums of (N, ...) values over groups numbered from 0."""
    sums = np.zeros((group.max() + 1, *values.shape[1:]))
    np.add.at(sums, group, values)
    return sums


def rms(values: Array) -> float:
    """Over all that are not NaN."""
    return float(np.sqrt(np.nanmean(np.square(values))))


def phasor(angle_rad: FloatArray) -> Array:
    """exp(i × angle) in single precision, several times faster than the complex exponential."""
    angle_rad = angle_rad.astype(np.float32, copy=False)
    return np.cos(angle_rad) + np.complex64(1j) * np.sin(angle_rad)


def masked_median(values: Array, valid: Mask, axis: int = -1) -> Array:
    """Median over the valid entries along an axis; NaN where there are none."""
    ordered = np.sort(np.where(valid, values, np.nan), axis=axis)
    count = valid.sum(axis=axis, keepdims=True)
    low = np.take_along_axis(ordered, np.maximum(count - 1, 0) // 2, axis=axis)
    high = np.take_along_axis(ordered, np.minimum(count // 2, ordered.shape[axis] - 1), axis=axis)
    return (0.5 * (low + high)).squeeze(axis)


def median_polish(values: Array, valid: Mask, rounds: int = 3) -> tuple[Array, Array]:
    """Tukey's robust terms with values[i, j] ≈ row[i] + column[j]; NaN without data."""
    column = np.zeros(values.shape[1], values.dtype)
    for _ in range(rounds):
        row = masked_median(values - column, valid, axis=1)
        column = masked_median(values - row[:, None], valid, axis=0)
    return row, column


def row_and_column_means(values: Array, weight: FloatArray) -> tuple[Array, Array]:
    """Weighted least-squares terms with values[i, j] ≈ row[i] + column[j]; 0 without data."""
    weighted = np.where(weight > 0, values * weight, 0)
    weight = weight.astype(float)
    row_sums = weighted.sum(1)
    column_sums = weighted.sum(0)
    row_weights, column_weights = (np.maximum(weight.sum(axis), TINY) for axis in (1, 0))
    column = np.zeros(len(column_sums))
    for _ in range(30):
        row = (row_sums - weight @ column) / row_weights
        column = (column_sums - row @ weight) / column_weights
    return row, column


def agreement(first: Array, second: Array) -> Array:
    """Like a product, but of the smaller with itself: one wild value beside noise is noise."""
    return np.sign(first * second) * np.minimum(first**2, second**2)
