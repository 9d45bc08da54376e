"""A table with a row for each pair: who sent, who listened, and the time."""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.formats.tables.block import Lines, split_cells
from ringtrue.formats.tables.columns import Columns, words_of
from ringtrue.formats.tables.labels import side_named
from ringtrue.formats.tables.numbers import DecimalMark, is_missing

_TIME_WORDS = {"tof", "time", "t", "toa", "arrival", "tt", "traveltime", "flight"}
_SIGMA_WORDS = {"sigma", "std", "sd", "error", "err", "uncertainty"}
_MIN_ROWS = 15


@dataclass(frozen=True)
class Times:
    """A matrix as a file gives it. A side with no labels is in the layout's order."""

    values: Array  # [sender, listener]
    titles: list[str]  # where a unit may be stated, the most trusted first
    senders: list[str] | None = None
    listeners: list[str] | None = None
    sigmas: Array | None = None


def pair_list(lines: Lines, decimal: DecimalMark | None) -> Times | None:
    columns = Columns.find(lines, _meaning, {"tx", "rx", "time"}) or _unheaded(lines)
    if columns is None:
        return None
    numbers = columns.numbers(["time", "sigma"] if "sigma" in columns else ["time"], decimal)
    sides = []
    for key in ("tx", "rx"):
        texts = columns.texts(key)
        if lacking := set(filter(is_missing, set(texts))):
            line = columns.line(min(map(texts.index, lacking)))
            raise InputError(f"{lines.path}, line {line}: {columns.name(key)} is missing")
        index: dict[str, int] = {}
        sides.append(
            (np.array([index.setdefault(text, len(index)) for text in texts]), list(index))
        )
    (row, senders), (column, listeners) = sides
    Lines.check_shape(lines.path, len(senders), len(listeners))
    _, first, count = np.unique(
        row * len(listeners) + column, return_index=True, return_counts=True
    )
    if (count > 1).any():
        k = first[count.argmax()]
        raise InputError(
            f"{lines.path}, line {columns.line(k)}: the pair {senders[row[k]]} to "
            f"{listeners[column[k]]} is listed {count.max()} times; keep one time for each pair"
        )
    matrices = np.full((numbers.shape[1], len(senders), len(listeners)), np.nan)
    matrices[:, row, column] = numbers.T
    return Times(
        matrices[0], [columns.name("time"), *columns.titles], senders, listeners, *matrices[1:]
    )


def _meaning(name: str) -> str | None:
    words = set(words_of(name))
    if any(each.isdecimal() for each in name):
        return None  # tx0, tx1... head a matrix
    if words & _SIGMA_WORDS:
        return "sigma"
    if words & _TIME_WORDS:
        return "time"
    return None if words & {"x", "y", "z"} else side_named(name)


def _unheaded(lines: Lines) -> Columns | None:
    """Three columns, of which the first two are whole numbers that repeat."""
    rows = [split_cells(line, lines.delimiter) for _, line in lines.body[:2000]]
    numbered = all(len(row) == 3 and (row[0] + row[1]).replace(" ", "").isdecimal() for row in rows)
    if len(rows) < _MIN_ROWS or not numbered or len({row[0] for row in rows}) == len(rows):
        return None
    return Columns(
        lines, (lines.body[0][0] - 1, lines.delimiter.join(["tx", "rx", "tof"])), _meaning
    )
