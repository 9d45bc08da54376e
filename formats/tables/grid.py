"""A matrix in a text table: which lines are its rows and columns, and what are their labels?"""

from itertools import product
from pathlib import Path

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.pairs import is_one_way
from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.formats.tables.block import TextTable, are_labels
from ringtrue.formats.tables.labels import side_named, side_of
from ringtrue.formats.tables.pair_list import Times

_MAX_SPARE_LINES = 12


def grid(table: TextTable, path: Path, layout: Layout | None) -> Times:
    """Without its labels and stray blank lines, and with the transmitters in its rows."""
    values, blank = table.values, table.blank
    rows, columns = np.arange(len(values)), np.arange(values.shape[1])
    by_row = by_column = None
    if table.row_labels:
        rows = np.flatnonzero([bool(label.strip()) for label in table.row_labels])
    filled = np.flatnonzero(~np.all(blank, axis=1))
    top, left = filled[0], int(np.argmax(~np.all(blank, axis=0)))
    below = values[filled[min(1, len(filled) - 1)]]
    if not any(table.header[1:]) and (
        are_labels(values[top])
        or (not table.row_labels and are_labels(values[top, left + 1 :], below[left + 1 :]))
    ):
        rows, columns = rows[rows > top], np.flatnonzero(~blank[top])
        by_column = [f"{number:.15g}" for number in values[top]]
    if table.row_labels:
        by_row = [label.strip() for label in table.row_labels]
    elif are_labels(values[rows, left], values[rows, min(left + 1, values.shape[1] - 1)]):
        rows, columns = rows[~blank[rows, left]], columns[columns > left]
        by_row = [f"{number:.15g}" for number in values[:, left]]
    named = [int(k) for k in columns if table.header[k : k + 1] not in ([], [""])]
    if by_column is None and _names_every_column(table, named, columns):
        columns, by_column = np.array(named), table.header
    fixed = (by_row is not None, by_column is not None)
    titles = [*table.titles, " ".join(table.row_labels[:1])]
    transmitters = [by_row[k] for k in rows] if by_row else None
    receivers = [by_column[k] for k in columns] if by_column else None
    block = _block(table, rows, columns, fixed, layout, path)
    if (
        side_of(transmitters or []) == "rx"
        or side_of(receivers or []) == "tx"
        or (transmitters and side_named(table.corner) == "rx" and side_of(transmitters) != "tx")
    ):
        return Times(block.T, titles, receivers, transmitters)
    return Times(block, titles, transmitters, receivers)


def _block(
    table: TextTable,
    rows: Array,
    columns: Array,
    fixed: tuple[bool, bool],
    layout: Layout | None,
    path: Path,
) -> Array:
    """Where a side has no labels, its empty lines may be spacers."""
    values, blank, (rows_fixed, columns_fixed) = table.values, table.blank, fixed
    if all(fixed):
        return values[np.ix_(rows, columns)]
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
