"""A table with a row for each pair: who sent, who listened, and the time."""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.formats.tables.block import Lines, split_cells
from ringtrue.formats.tables.columns import Columns, words_of
from ringtrue.formats.tables.labels import side_named
from ringtrue.formats.tables.numbers import DecimalMark, is_missing

_WORDS = {  # the first kind that fits is taken
    "sigma": {"sigma", "std", "sd", "stdev", "error", "err", "uncertainty"},
    "stamp": {"timestamp", "stamp", "date", "datetime", "utc", "epoch"},
    "tof": {"tof", "toa", "arrival", "tt", "traveltime", "flight", "travel"},
    "distance": {"distance", "dist", "range"},
    "time": {"time", "t"},
}
_MIN_ROWS = 15


@dataclass(frozen=True)
class Times:
    """A matrix as a file gives it. A side with no labels is in the layout's order."""

    values: Array  # [transmitter, receiver]
    titles: list[str]  # where a unit may be stated, the most trusted first
    transmitters: list[str] | None = None
    receivers: list[str] | None = None
    sigmas: Array | None = None
    are_distances: bool = False


def pair_list(lines: Lines, decimal: DecimalMark | None) -> Times | None:
    needed = [{"tx", "rx", key} for key in ("tof", "time", "distance")]
    columns = Columns.find(lines, _meaning, *needed) or _unheaded(lines)
    if columns is None:
        return None
    measured = _measured_column(columns, decimal)
    numbers = columns.numbers([measured, "sigma"] if "sigma" in columns else [measured], decimal)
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
    (row, transmitters), (column, receivers) = sides
    Lines.check_shape(lines.path, len(transmitters), len(receivers))
    shape = (len(transmitters), len(receivers))
    values, sigmas = _combined(np.ravel_multi_index((row, column), shape), numbers, shape)
    titles = [columns.name(measured), *columns.titles]
    return Times(values, titles, transmitters, receivers, sigmas, measured == "distance")


def _measured_column(columns: Columns, decimal: DecimalMark | None) -> str:
    """A column called time that never falls is the log's clock."""
    if "tof" in columns:
        return "tof"
    if "time" in columns:
        texts = columns.texts("time")
        is_clock = all(":" in text for text in texts)
        if not is_clock:
            is_clock = bool(np.all(np.diff(columns.numbers(["time"], decimal)[:, 0]) >= 0))
        if not is_clock:
            return "time"
    if "distance" not in columns:
        raise InputError(
            f"{columns.path}: the column {columns.name('time')!r} never falls, so it looks like "
            "timestamps; call the column of times of flight tof"
        )
    return "distance"


def _combined(pair: Array, numbers: Array, shape: tuple[int, int]) -> tuple[Array, Array | None]:
    """The median of each pair's repeats, and its sigma if the file gives any."""
    there = ~np.isnan(numbers[:, 0]) & ~np.isin(numbers[:, 0], (0, -1))
    order = np.lexsort((numbers[there, 0], pair[there]))
    pair, numbers = pair[there][order], numbers[there][order]
    pairs, first, count = np.unique(pair, return_index=True, return_counts=True)
    values, sigmas = np.full((2, *shape), np.nan)
    values.flat[pairs] = (numbers[first + (count - 1) // 2, 0] + numbers[first + count // 2, 0]) / 2
    if numbers.shape[1] == 1 or not (known := numbers[:, 1] > 0).any():
        return values, None
    # A sigma of zero comes of one reading, or of rounding. It is not perfection.
    each = np.where(known, numbers[:, 1], np.median(numbers[known, 1]))
    sigmas.flat[pairs] = np.sqrt(np.add.reduceat(each**2, first)) / count
    return values, sigmas


def _meaning(name: str) -> str | None:
    words = set(words_of(name))
    if any(each.isdecimal() for each in name):
        return None  # tx0, tx1... head a matrix
    if key := next((key for key, known in _WORDS.items() if words & known), None):
        return key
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
