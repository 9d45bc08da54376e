"""Which pairs a matrix holds, and whether they can fix a ring at all."""

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.config.base import MAX_ELEMENTS, MIN_ELEMENTS

_MIN_PARTNERS = 3  # two distances leave an element a mirror image


class TooFewPairsError(InputError):
    """The measured pairs cannot determine the ring."""


def checked_tof(tof_s: Array) -> Array:
    """A float copy with NaN on the diagonal, or an error that says what is wrong."""
    tof_s = np.asarray(tof_s)
    if tof_s.dtype.kind not in "fiu":
        raise InputError(f"the time-of-flight matrix must hold real numbers, not {tof_s.dtype}")
    if tof_s.ndim != 2 or tof_s.shape[0] != tof_s.shape[1]:
        shape = " × ".join(map(str, tof_s.shape)) or "a single number"
        raise InputError(f"the time-of-flight matrix must be square, but is {shape}")
    check_element_count(len(tof_s))
    tof_s = tof_s.astype(float)
    if np.isinf(tof_s).any():
        transmitter, receiver = np.argwhere(np.isinf(tof_s))[0]
        raise InputError(
            f"the time from element {transmitter} to element {receiver} is infinite; "
            "mark a missing pair with NaN"
        )
    np.fill_diagonal(tof_s, np.nan)
    return tof_s


def check_element_count(count: int) -> None:
    if not MIN_ELEMENTS <= count <= MAX_ELEMENTS:
        raise InputError(f"a ring needs {MIN_ELEMENTS} to {MAX_ELEMENTS} elements, not {count}")


def checked_nominal(nominal_m: Array | None, count: int) -> Array | None:
    if nominal_m is None:
        return None
    nominal_m = np.asarray(nominal_m, float)
    if nominal_m.shape != (count, 2):
        shape = " × ".join(map(str, nominal_m.shape))
        raise InputError(f"the data have {count} elements, but the nominal positions are {shape}")
    if not np.isfinite(nominal_m).all():
        element = np.argwhere(~np.isfinite(nominal_m))[0, 0]
        raise InputError(f"the nominal position of element {element} is missing or infinite")
    if np.linalg.matrix_rank(nominal_m - nominal_m.mean(0)) < 2:
        raise InputError("the nominal positions lie on one line or point, not round a ring")
    return nominal_m


def is_mirrored(matrix: Array) -> bool:
    """Whether one triangle is a copy of the other, and so no second measurement."""
    difference = matrix - matrix.T
    twice = np.count_nonzero(np.isfinite(difference))
    return bool(twice and not np.any(np.abs(difference) > 0))


def is_one_way(measured: Array) -> bool:
    """Whether only one triangle was measured, so that silence in one direction means nothing."""
    return not (np.triu(measured).any() and np.tril(measured).any())


def locatable_elements(measured: Array) -> Array:
    """Indices of the elements with enough partners, checked to form one rigid ring."""
    linked = measured | measured.T
    alive = np.ones(len(linked), bool)
    partners = linked.sum(1)
    while (lost := alive & (partners < _MIN_PARTNERS)).any():
        alive &= ~lost
        partners -= linked[lost].sum(0)
    elements = np.flatnonzero(alive)
    links, unknowns = int(partners[alive].sum()) // 2, 2 * len(elements) - 2
    if len(elements) < MIN_ELEMENTS - 2 or links <= unknowns:
        raise TooFewPairsError(
            f"too few pairs: {linked.sum() // 2} are measured, and {len(linked)} elements need "
            f"more than {2 * len(linked) - 2}, with at least {_MIN_PARTNERS} at each element"
        )
    reached = frontier = np.arange(len(linked)) == elements[0]
    while frontier.any():
        frontier = linked[frontier].any(0) & alive & ~reached
        reached = reached | frontier
    if (apart := alive & ~reached).any():
        raise TooFewPairsError(
            f"the ring is in disconnected parts: no chain of measured pairs links element "
            f"{elements[0]} to element {np.argmax(apart)}"
        )
    return elements
