"""Which element does each row and column of a table belong to? Its label says."""

import re
from dataclasses import replace

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.config.base import MAX_ELEMENTS
from ringtrue.formats.tables.columns import words_of

_SIDES = {
    "tx": ("tx", "t", "transmit", "transmitter", "sender", "source", "src", "emitter", "from"),
    "rx": ("rx", "r", "receive", "receiver", "listener", "sensor", "rcv", "to"),
}
_NUMBERED = re.compile(r"(\D*?)[ _#.-]*(\d{1,9})(?:\.0*)?")
_FEW_GAPS = 0.25  # of the numbers; with more, the numbering itself must skip


def side_named(text: str) -> str | None:
    """Either "tx" or "rx", by the first word that names one."""
    for word in words_of(text):
        for side, words in _SIDES.items():
            if word in words or (len(word) > 3 and word.removesuffix("s") in words):
                return side
    return None


def side_of(labels: list[str]) -> str | None:
    """The side that labels such as tx0, tx1... name."""
    numbered = _numbered(labels)
    return side_named(numbered[0]) if numbered else None


def place(
    transmitters: list[str], receivers: list[str], layout: Layout | None
) -> tuple[Array, Array, Layout]:
    """The element of each of these distinct labels, and the layout with the user's own labels.

    An element that is absent from one side alone was not asked to do that.
    """
    transmitters, receivers = _spelt_alike(
        transmitters, receivers, layout.labels or [] if layout else []
    )
    if layout is None:
        rows, columns, layout = _without_layout(transmitters, receivers)
    else:
        rows, columns, layout = _in_layout(transmitters, receivers, layout)
    sent, heard = (np.isin(np.arange(len(layout)), side) for side in (rows, columns))
    return rows, columns, layout.wired(sent, heard)


def _spelt_alike(*sides: list[str]) -> tuple[list[str], list[str]]:
    """The first two in the letter case of the last, unless case alone tells two labels apart."""
    if any(len({label.casefold() for label in side}) < len(side) for side in sides):
        return sides[0], sides[1]
    spelling = {label.casefold(): label for side in sides for label in side}
    first, second = ([spelling[label.casefold()] for label in side] for side in sides[:2])
    return first, second


def elements_numbered(numbers: Array, layout: Layout) -> Array:
    """Indices for the user's numbers: the layout's labels, or else counted from 0 or 1."""
    found, inverse = np.unique(numbers, return_inverse=True)
    labels = [f"{number:.15g}" for number in found]
    return _in_layout(labels, labels, layout)[0][inverse].reshape(np.shape(numbers))


def _numbered(labels: list[str]) -> tuple[str, list[int]] | None:
    """The prefix and the numbers, if all labels are one prefix and a number."""
    found = [match for label in labels if (match := _NUMBERED.fullmatch(label.strip()))]
    if not found or len(found) < len(labels) or len({match[1].lower() for match in found}) > 1:
        return None
    return found[0][1], [int(match[2]) for match in found]


def _is_run(numbers: list[int]) -> bool:
    return numbers[0] in (0, 1) and numbers == list(range(numbers[0], numbers[0] + len(numbers)))


def _without_layout(transmitters: list[str], receivers: list[str]) -> tuple[Array, Array, Layout]:
    by_row, by_column = _numbered(transmitters), _numbered(receivers)
    if by_row is None or by_column is None:
        _refuse_a_stray(transmitters, receivers)
        if not set(transmitters) & set(receivers) and len(transmitters) == len(receivers):
            receivers = transmitters  # headings that name nothing, such as A, B, C
        names = list(
            dict.fromkeys(max(receivers, transmitters, key=len) + transmitters + receivers)
        )
        index = {name: k for k, name in enumerate(names)}
        rows, columns = (
            np.array([index[name] for name in side]) for side in (transmitters, receivers)
        )
        return rows, columns, Layout(None, labels=names)
    (prefix, sent), (_, heard) = by_row, by_column
    if _is_run(sent) and _is_run(heard) and len(sent) == len(heard):
        heard = sent  # each was counted by its own program, perhaps one from 0 and one from 1
    numbers = sorted({*sent, *heard})
    whole = range(numbers[0], numbers[-1] + 1)
    if len(whole) <= min((1 + _FEW_GAPS) * len(numbers), MAX_ELEMENTS):
        numbers = list(whole)
    spelt = dict(zip(sent, transmitters, strict=True)) if prefix and not side_named(prefix) else {}
    names = [spelt.get(number, f"{prefix if spelt else ''}{number}").strip() for number in numbers]
    return (
        np.searchsorted(numbers, sent),
        np.searchsorted(numbers, heard),
        Layout(None, labels=names),
    )


def _refuse_a_stray(transmitters: list[str], receivers: list[str]) -> None:
    """A name on one side only, among numbers, is a slip and would become one more element."""
    labels = transmitters + receivers
    words = [label for label in labels if not label.isdecimal()]
    if 8 * len(words) < len(labels) and (strays := [w for w in words if words.count(w) == 1]):
        raise InputError(
            f"the label {strays[0]!r} is no number, as the others are; if it is an element's name, "
            "give a nominal layout with a column `element`"
        )


def _in_layout(
    transmitters: list[str], receivers: list[str], layout: Layout
) -> tuple[Array, Array, Layout]:
    index = {name: k for k, name in enumerate(layout.labels or [])}
    if all(label in index for label in transmitters + receivers):
        return (
            np.array([index[s] for s in transmitters]),
            np.array([index[s] for s in receivers]),
            layout,
        )
    by_row, by_column = _numbered(transmitters), _numbered(receivers)
    if by_row is not None and by_column is not None:
        sent, heard, own = by_row[1], by_column[1], _numbered(layout.labels or [])
        whole = _is_run(sent) and _is_run(heard)
        if whole and (len(sent), len(heard)) == layout.sides != (len(layout),) * 2:
            return np.flatnonzero(layout.sends), np.flatnonzero(layout.listens), layout
        if own is not None and {*sent, *heard} <= set(own[1]):
            places = {number: k for k, number in enumerate(own[1])}
            return np.array([places[n] for n in sent]), np.array([places[n] for n in heard]), layout
        if whole and len(sent) == len(heard) == len(layout):
            heard = sent
        if layout.labels is None or (whole and len(sent) == len(layout)):
            first = _first_number(sent + heard, len(layout))
            labels = layout.labels or ([str(k + 1) for k in range(len(layout))] if first else None)
            return np.array(sent) - first, np.array(heard) - first, replace(layout, labels=labels)
    if layout.labels is None:
        rows, columns, named = _without_layout(transmitters, receivers)
        if len(named) == len(layout):
            return rows, columns, replace(layout, labels=named.labels)
        raise InputError(
            f"it names {len(named)} elements and the nominal layout has {len(layout)}; give the "
            "layout a column `element` with the same names"
        )
    stranger = next(label for label in transmitters + receivers if label not in index)
    raise InputError(f"the nominal layout has no element {stranger!r}")


def _first_number(numbers: list[int], count: int) -> int:
    low, high = min(numbers), max(numbers)
    if high - min(low, 1) >= count:
        raise InputError(f"it numbers elements up to {high}, but the nominal layout has {count}")
    if low > 0 and high < count:
        raise InputError(
            f"its elements {low} to {high} may be counted from 0 or from 1; give the nominal "
            "layout a column `element`"
        )
    return min(low, 1)
