"""Which pairs a matrix holds, and whether they can fix the array at all."""

import numpy as np
from numpy.typing import ArrayLike

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.table_quirks import unrolled, without_markers
from ringtrue.calibration.basics.numerics import Array, Mask, as_numbers
from ringtrue.common.errors import InputError
from ringtrue.common.wording import shape_text
from ringtrue.config.base import MIN_ELEMENTS

_MATRIX = "the time-of-flight matrix"


class TooFewPairsError(InputError):
    """The measured pairs cannot determine the array."""


def checked_tof(tof_s: ArrayLike, layout: Layout | None) -> tuple[Array, Layout, list[str]]:
    """(N, N) floats with NaN on the diagonal, their layout, and notes on how they were read."""
    tof_s = as_numbers(tof_s, _MATRIX)
    if tof_s.ndim != 2 or (layout is None and tof_s.shape[0] != tof_s.shape[1]):
        advice = "; other shapes need a layout with each element's role" if tof_s.ndim == 2 else ""
        raise InputError(f"{_MATRIX} must be square, but is {shape_text(tof_s.shape)}{advice}")
    layout = layout or Layout.undrawn(len(tof_s))
    tof_s = layout.square(tof_s.astype(float, copy=False), _MATRIX)
    tof_s[(tof_s == 0) | (tof_s == -1)] = np.nan  # as other programs mark a missing pair
    notes = without_markers(tof_s)
    if (layout.sends & layout.listens).all() and not np.isinf(tof_s).any():
        tof_s, rolled = unrolled(tof_s)
        notes += rolled
    np.fill_diagonal(tof_s, np.nan)
    if np.isinf(tof_s).any():
        transmitter, receiver = (layout.names[k] for k in np.argwhere(np.isinf(tof_s))[0])
        raise InputError(
            f"the time from element {transmitter} to element {receiver} is infinite; "
            "mark a missing pair with NaN"
        )
    return tof_s, layout, notes


def is_mirrored(matrix: Array) -> bool:
    """Whether one triangle is a copy of the other, and so no second measurement."""
    difference = matrix - matrix.T
    twice = np.count_nonzero(np.isfinite(difference))
    return bool(twice and not np.any(np.abs(difference) > 0))


def upper_triangle(matrix: Array) -> Array:
    """Of a mirrored matrix: each value once, with NaN on and below the diagonal."""
    return np.where(np.tri(len(matrix), dtype=bool), np.nan, np.fmax(matrix, matrix.T))


def is_one_way(measured: Mask) -> bool:
    """Whether no pair was measured both ways, so that silence in one direction means nothing."""
    return not (measured & measured.T).any()


def expected_pairs(measured: Mask, layout: Layout) -> Array:
    """(N, N) pairs whose absence says something about their elements."""
    if is_one_way(measured):
        return measured
    return (measured | measured.T) & layout.sends[:, None] & layout.listens


def locatable_elements(measured: Mask, layout: Layout) -> Array:
    """Indices of the elements with enough partners, checked to form one rigid whole."""
    dimensions = layout.dimensions
    linked = measured | measured.T
    enough = dimensions + 1  # one fewer leaves an element a mirror image
    alive = np.ones(len(linked), bool)
    partners = linked.sum(1)
    while (lost := alive & (partners < enough)).any():
        alive &= ~lost
        partners -= linked[lost].sum(0)
    elements = np.flatnonzero(alive)
    links = int(partners[alive].sum()) // 2

    def unknowns(count: int) -> int:
        return dimensions * count - dimensions * enough // 2 + 1  # with one delay

    if len(elements) < MIN_ELEMENTS - 2 or links <= unknowns(len(elements)):
        raise TooFewPairsError(
            f"too few pairs: {linked.sum() // 2} are measured, and {len(linked)} elements need "
            f"more than {unknowns(len(linked))}, with at least {enough} at each element"
        )
    if layout.needs_nominal:  # the fit then starts as drawn, so a module may be the only link
        module = layout.module_index
        linked = linked | (module[:, None] == module) & (module >= 0)
    reached = frontier = np.arange(len(linked)) == elements[0]
    while frontier.any():
        frontier = linked[frontier].any(0) & alive & ~reached
        reached = reached | frontier
    if (apart := alive & ~reached).any():
        raise TooFewPairsError(
            "the array is in disconnected parts: no chain of measured pairs links element "
            f"{layout.names[elements[0]]} to element {layout.named(np.flatnonzero(apart), 6)}"
        )
    return elements
