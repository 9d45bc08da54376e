"""Reads a time-of-flight matrix."""

from contextlib import closing
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.pairs import checked_tof, is_one_way
from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError, blaming
from ringtrue.common.wording import shape_text
from ringtrue.config.base import MAX_ELEMENTS
from ringtrue.formats.containers import Container, open_container
from ringtrue.formats.numbers import DecimalMark
from ringtrue.formats.picks import picks_layout
from ringtrue.formats.table import TextTable, counts_up, read_lines, table_in
from ringtrue.formats.units import SECONDS, unit_factor

_MAX_SPARE_LINES = 12


@dataclass(frozen=True)
class TofFile:
    tof_s: Array  # (N, N), NaN for missing
    layout: Layout
    # A stored run's picks also hold these:
    tof_sigma_s: Array | None = None
    simulated: bool = False


def read_tof(
    path: Path,
    unit: str | None = None,
    variable: str | None = None,
    decimal: DecimalMark | None = None,
    layout: Layout | None = None,
) -> TofFile:
    """Blank, NaN, 0 and -1 are missing. The unit is the option's, the header's, or seconds."""
    container = open_container(path)
    stored: dict[str, Array] = {}
    if container is None:
        table = table_in(read_lines(path), decimal)
        values, labels = (
            _block_from(table, path, layout),
            [*table.titles, " ".join(table.row_labels[:1])],
        )
    else:
        with closing(container):
            name = _matrix_name(container, variable, layout)
            values, labels = container.read(name), [name]
            if name == "tof_s" and "picks_schema" in container.shapes:
                extras = container.shapes.keys() & {"tof_sigma_s", "simulated"}
                layout = layout or picks_layout(container)
                stored = {extra: container.read(extra) for extra in extras}
    factor = unit_factor(SECONDS, unit, labels, str(path), "--unit")
    with blaming(path):
        values, layout = checked_tof(values, layout)
    values *= factor or 1.0
    simulated = bool(stored.get("simulated", False))
    return TofFile(values, layout, stored.get("tof_sigma_s"), simulated)


def _matrix_name(container: Container, variable: str | None, layout: Layout | None) -> str:
    shapes, sides = container.shapes, layout and layout.sides
    if variable is None and "picks_schema" in shapes:
        variable = "tof_s"
    fitting = [n for n, s in shapes.items() if s == sides or (len(s) == 2 and s[0] == s[1] > 3)]
    oblong = [name for name, s in shapes.items() if len(s) > 1 and min(s) > 3]
    name = container.choose(fitting or oblong, variable, "the time-of-flight matrix", "--variable")
    shape = shapes[name]
    if len(shape) != 2 or max(shape) > MAX_ELEMENTS:
        hint = "; for waveforms use `ringtrue calibrate`" if len(shape) == 3 else ""
        raise InputError(
            f"{container.path}: {name} is {shape_text(shape)}, which is no matrix of 8 to "
            f"{MAX_ELEMENTS} elements{hint}"
        )
    return name


def _block_from(table: TextTable, path: Path, layout: Layout | None) -> Array:
    """The matrix without its row and column of element numbers, and without stray blank lines."""
    values, blank = table.values, table.blank
    rows, columns = np.arange(len(values)), np.arange(values.shape[1])
    rows_fixed, columns_fixed = False, False
    if table.row_labels:
        rows, rows_fixed = np.flatnonzero([bool(label.strip()) for label in table.row_labels]), True
    top, left = int(np.argmax(~blank.all(1))), int(np.argmax(~blank.all(0)))
    if counts_up(values[top, left + 1 :]) or counts_up(values[top]):
        rows, columns, columns_fixed = rows[rows > top], np.flatnonzero(~blank[top]), True
    if counts_up(values[rows, left]):
        rows, rows_fixed = rows[~blank[rows, left]], True
        columns = columns[columns > left]
    named = [int(k) for k in columns if table.header[k : k + 1] not in ([], [""])]
    if not columns_fixed and _names_every_column(table, named, columns):
        columns, columns_fixed = np.array(named), True
    # Labels may number the rows out of order, and then position in the file means nothing.
    _check_label_order(table, path)
    if layout is not None and (len(rows), len(columns)) == layout.sides:
        return values[np.ix_(rows, columns)]
    if len(rows) == len(columns) and (rows_fixed or columns_fixed or not blank[rows].all(1).any()):
        return values[np.ix_(rows, columns)]
    inner = blank[np.ix_(rows, columns)]
    row_choices = [rows] if rows_fixed else [rows[k] for k in _choices(inner)]
    column_choices = [columns] if columns_fixed else [columns[k] for k in _choices(inner.T)]
    if layout is not None and not (layout.sends & layout.listens).all():
        # Such a matrix has no symmetry to go by, so only its size can say which lines are spacers.
        for r, c in product(row_choices, column_choices):
            if (len(r), len(c)) == layout.sides:
                return values[np.ix_(r, c)]
    squares = [(r, c) for r, c in product(row_choices, column_choices) if len(r) == len(c)]
    if not squares:
        return values[
            np.ix_(
                min(row_choices, key=len),
                columns[: np.flatnonzero(~inner.all(0)).max(initial=-1) + 1],
            )
        ]
    return _likeliest(values, squares, (len(rows), len(columns)), path)


def _names_every_column(table: TextTable, named: list[int], columns: Array) -> bool:
    """A title in a spreadsheet's first cell also looks like a header, of one column."""
    return len(named) > 1 and bool(table.blank[:, np.setdiff1d(columns, named)].all())


def _check_label_order(table: TextTable, path: Path) -> None:
    for labels in (table.row_labels, table.header):
        digits = ["".join(filter(str.isdecimal, label)) for label in labels if label.strip()]
        if digits and all(digits) and np.any(np.diff([int(each[:9]) for each in digits]) < 0):
            raise InputError(
                f"{path}: its labels are not in rising order; sort rows and columns by element"
            )


def _choices(blank: Array) -> list[Array]:
    """The ways to read empty lines: each may be a spacer, or an element that measured nothing."""
    filled = np.flatnonzero(~blank.all(1))
    if len(filled) == 0:
        return [filled]
    first, last = filled[0], filled[-1] + 1
    insides = [np.arange(first, last)] + ([filled] if len(filled) < last - first else [])
    # A triangle can have as many empty lines at one end as its beam leaves out.
    befores = {
        *range(min(first, _MAX_SPARE_LINES)),
        *range(max(first - _MAX_SPARE_LINES, 0), first + 1),
    }
    spare = len(blank) - last
    afters = {
        *range(min(spare, _MAX_SPARE_LINES)),
        *range(max(spare - _MAX_SPARE_LINES, 0), spare + 1),
    }
    return [
        np.concatenate([np.arange(first - before, first), inside, np.arange(last, last + after)])
        for before, inside, after in product(sorted(befores), insides, sorted(afters))
    ]


def _likeliest(
    values: Array, squares: list[tuple[Array, Array]], whole: tuple[int, int], path: Path
) -> Array:
    """The reading in which i->j agrees with j->i. A triangle has no such check."""

    def asymmetry(rows: Array, columns: Array) -> float:
        some = np.arange(0, len(rows), max(1, len(rows) // 100))
        part = values[np.ix_(rows[some], columns[some])]
        difference = np.abs(part - part.T)[~np.eye(len(part), dtype=bool)]
        known = np.isfinite(difference)
        return float(np.median(difference[known])) if known.sum() > len(part) else np.inf

    largest = max(squares, key=lambda square: len(square[0]))
    as_written = (len(largest[0]),) * 2 == whole
    matrix = values[np.ix_(*largest)]
    measured = np.nan_to_num(matrix) > 0
    if is_one_way(np.triu(measured, 3) | np.tril(measured, -3)):
        same_size = [square for square in squares if len(square[0]) == len(largest[0])]
        if as_written or len(same_size) == 1:
            return matrix
        # A delimiter that ends every line adds one empty column, and no rows.
        if whole[1] == whole[0] + 1 == len(matrix) + 1:
            return values[np.ix_(*min(same_size, key=lambda square: square[1][0]))]
        raise InputError(
            f"{path}: its empty rows may be spacers or elements with no times; "
            "delete the spacers, or write NaN in the empty cells"
        )
    scores = [asymmetry(*square) for square in squares]
    good = [
        square for square, score in zip(squares, scores, strict=True) if score <= 1.5 * min(scores)
    ]
    if as_written and any(square is largest for square in good):
        return matrix
    return values[np.ix_(*min(good, key=lambda square: len(square[0])))]
