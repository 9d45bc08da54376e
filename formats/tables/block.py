"""Finds the block of numbers in a text table, among its titles, header and index column."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.config.base import MAX_ELEMENTS
from ringtrue.formats.files import read_text
from ringtrue.formats.tables.numbers import (
    DecimalMark,
    find_decimal_mark,
    is_number,
    is_text,
    parse_row,
)
from ringtrue.formats.tables.workbook import is_workbook, sheet_text

MAX_TABLE_BYTES = 1e9
_MAX_ROWS = 3 * MAX_ELEMENTS  # room for titles and spacer rows
_MAX_COLUMNS = MAX_ELEMENTS + 16
_COMMENT = re.compile(r"\s*(#(?!n/a|nv\b|[a-z/0]+[!?])|%|//)", re.IGNORECASE)
_SAMPLE_LINES = 24
_OPEN_QUOTE = re.compile(r'(^|[,;\t| ])"([^"]|"")*$')
_MAX_CELL_LINES = 40
_LABEL_HEADINGS = ("tx", "rx", "transmitter", "receiver", "element", "label", "index", "id")


@dataclass(frozen=True)
class TextTable:
    values: Array  # (rows, columns), NaN for missing; without the header and any column of labels
    blank: Array  # (rows, columns) cells with nothing at all in them
    header: list[str]  # above the columns of `values`; empty if there is none
    row_labels: list[str]  # empty if the first column holds numbers
    corner: str  # the header's cell above the labels of the rows
    titles: list[str]  # all text above the numbers, nearest first


@dataclass(frozen=True)
class Lines:
    """The lines of a table that are not blank, each with its number in the file."""

    path: Path
    body: list[tuple[int, str]]
    comments: list[tuple[int, str]]  # without their marks
    delimiter: str

    @staticmethod
    def check_shape(path: Path, rows: int, columns: int) -> None:
        if rows > _MAX_ROWS or columns > _MAX_COLUMNS:
            raise InputError(f"{path}: the table is larger than {MAX_ELEMENTS} elements can fill")


def read_lines(
    path: Path,
    sheet: str | None = None,
    option: str = "--variable",
    limit_bytes: float = MAX_TABLE_BYTES,
) -> Lines:
    """Of a text file, or of a workbook's `sheet`, which the `option` chooses."""
    in_workbook = path.is_file() and path.stat().st_size > 0 and is_workbook(path)
    text = (
        sheet_text(path, sheet, option, limit_bytes)
        if in_workbook
        else read_text(path, limit_bytes)
    )
    if text.startswith("# Created by Octave") and re.findall("# type: (.*)", text) != ["matrix"]:
        raise InputError(f"{path}: this is in Octave's own text format; save it with -v7")
    if text.count("\n") > MAX_ELEMENTS**2 + _MAX_ROWS:
        raise InputError(f"{path}: more lines than {MAX_ELEMENTS} elements can fill")
    lines = [(k, line) for k, line in _numbered_lines(text) if line.strip(" \u00a0")]
    del text
    comments = [(k, _COMMENT.sub("", line, 1)) for k, line in lines if _COMMENT.match(line)]
    lines = [entry for entry in lines if not _COMMENT.match(entry[1])]
    delimiter = "\t" if in_workbook else _find_delimiter([line for _, line in _sample(lines)])
    return Lines(path, lines, comments, delimiter)


def _numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """A line break within a quoted cell, as spreadsheets write it, becomes a space."""
    lines, index = text.split("\n"), 0
    while index < len(lines):
        end = index + 1
        if lines[index].count('"') % 2 and _OPEN_QUOTE.search(lines[index]):
            ahead = range(end, min(end + _MAX_CELL_LINES, len(lines)))
            closed = (k for k in ahead if "".join(lines[index : k + 1]).count('"') % 2 == 0)
            end = end if _COMMENT.match(lines[index]) else next(closed, index) + 1
        yield index + 1, " ".join(lines[index:end])
        index = end


def with_labels_first(source: Lines) -> Lines:
    """Moves a last column of the rows' labels to the front."""
    rows = [split_cells(line, source.delimiter) for _, line in _sample(source.body)]
    rows = [cells for cells in rows if sum(map(is_number, cells[:-1])) > 1 or len(cells) > 8]
    if len(rows) < 4 or any(is_text(cells[0]) for cells in rows[1:]):
        return source
    width, lasts = len(rows[-1]), [cells[-1].strip() for cells in rows[1:]]
    head = next(
        c for _, line in source.body if len(c := split_cells(line, source.delimiter)) == width
    )
    names = {cell.strip().casefold() for cell in head[:-1]}
    named = all(
        is_text(each) and (each.casefold() in names or each[-1].isdecimal()) for each in lasts
    )
    headed = head[-1].strip().lower() in _LABEL_HEADINGS and all(map(str.isdecimal, lasts))
    if not (named or headed) or len(set(lasts)) < len(lasts):
        return source

    def turned(line: str) -> str:
        cells = split_cells(line, source.delimiter)
        cells = cells[-1:] + cells[:-1] if len(cells) == width else cells
        return source.delimiter.join('"' + cell.replace('"', '""') + '"' for cell in cells)

    return replace(source, body=[(k, turned(line)) for k, line in source.body])


def without_text_columns(source: Lines) -> Lines:
    """Drops each column, other than the first, in which the last rows hold only text."""
    rows = [split_cells(line, source.delimiter) for _, line in source.body[-_SAMPLE_LINES // 3 :]]
    width = max(map(len, rows), default=0)
    rows = [cells for cells in rows if len(cells) == width and any(map(is_number, cells))]
    dropped = {k for k in range(1, width) if rows and all(is_text(cells[k]) for cells in rows)}
    if not dropped:
        return source

    def narrowed(line: str) -> str:
        if len(cells := split_cells(line, source.delimiter)) != width:
            return line
        kept = (cell for k, cell in enumerate(cells) if k not in dropped)
        return source.delimiter.join('"' + cell.replace('"', '""') + '"' for cell in kept)

    return replace(source, body=[(k, narrowed(line)) for k, line in source.body])


def table_in(source: Lines, decimal: DecimalMark | None = None, bounded: bool = True) -> TextTable:
    """If `bounded`, it may have no more rows or columns than an array has elements."""
    path, lines, delimiter = source.path, source.body, source.delimiter
    comments = [line for _, line in source.comments]
    if bounded:
        Lines.check_shape(path, len(lines), max((len(line) for _, line in lines), default=0) // 64)

    def cells_of(entry: tuple[int, str]) -> list[str]:
        cells = split_cells(entry[1], delimiter)
        if bounded and len(cells) > _MAX_COLUMNS:
            raise InputError(
                f"{path}, line {entry[0]}: more columns than {MAX_ELEMENTS} elements need"
            )
        return cells

    heading = _count_heading(lines, delimiter)
    titles = [line for _, line in lines[:heading] if line.strip(delimiter + " ")]
    body = lines[heading:]
    while body and _is_footer(cells_of(body[-1])):
        body.pop()
    sample = [cells_of(entry) for entry in _sample(body)]
    if not any(is_number(cell) for cells in sample for cell in cells):
        raise InputError(f"{path}: no table of numbers was found")
    firsts = [cells[0] for cells in sample if any(cell.strip() for cell in cells)]
    skip = int(sum(map(is_text, firsts)) > len(firsts) / 2)
    mark = decimal or find_decimal_mark(
        [c for cells in sample for c in cells[:400]], delimiter, str(path)
    )

    # Named columns of text, such as a status, are no part of the numbers.
    wordy = [k for k in _text_columns(sample) if k >= skip] if titles else []
    rows, blanks, labels = [], [], []
    for entry in body:
        cells = cells_of(entry)
        for k in wordy:
            cells[k : k + 1] = [""] * len(cells[k : k + 1])
        labels += cells[:skip]
        rows.append(parse_row(cells[skip:], mark, f"{path}, line {entry[0]}", skip + 1))
        blank = np.isnan(rows[-1])
        blank[blank] = [not cells[skip + k].strip() for k in np.flatnonzero(blank)]
        blanks.append(blank)
    values, blank = _stack(rows, blanks, [number for number, _ in body], path)
    header = _header(titles[-1:] or comments[-1:], delimiter, skip, values.shape[1])
    header = ["" if k + skip in wordy else name for k, name in enumerate(header)]
    corner = split_cells(titles[-1], delimiter)[0].strip() if titles and header else ""
    return TextTable(values, blank, header, labels, corner, titles[::-1] + comments[::-1])


def _text_columns(rows: list[list[str]]) -> list[int]:
    texts = Counter(k for cells in rows for k, cell in enumerate(cells) if is_text(cell))
    return [k for k, count in texts.items() if count > len(rows) / 2]


def counts_up(values: Array) -> bool:
    """Whether these are 0, 1, 2... or 1, 2, 3..., blanks aside: element numbers, not data."""
    numbers = values[np.isfinite(values)]
    return len(numbers) >= 4 and numbers[0] in (0, 1) and bool(np.all(np.diff(numbers) == 1))


def are_labels(values: Array, beside: Array | None = None) -> bool:
    """Whether these are element numbers, in any order and with any gaps, rather than times.

    Times can be whole numbers too, but then they are much like those `beside` them.
    """
    numbers = values[np.isfinite(values)]
    if counts_up(numbers):
        return True
    whole = len(numbers) >= 4 and bool(np.all((numbers >= 0) & (numbers == np.round(numbers))))
    if not whole or len(np.unique(numbers)) < len(numbers):
        return False
    if np.ptp(numbers) < 1.3 * len(numbers):
        return True
    steps = np.diff(numbers)
    ordered = bool(np.all(steps > 0) or np.all(steps < 0))
    if beside is None or not (both := np.isfinite(values + beside) & (beside > 0)).any():
        return ordered
    alike = np.median(np.abs(values - beside)[both] / beside[both]) < 0.2
    return bool(np.any(beside[both] != np.round(beside[both])) or (ordered and not alike))


def _sample(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    some = lines[:: 1 + len(lines) // _MAX_ROWS]
    filled = [entry for entry in some if re.search(r"\d", entry[1])]
    return filled[:: max(1, len(filled) // _SAMPLE_LINES)]


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # where "x (mm) y (mm)" is two names
        line = re.sub(r" +(?=[(\[])", "", line.replace("\t", " ")).strip() or '""'
    if '"' in line:
        with suppress(csv.Error):
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(None if delimiter == " " else delimiter)


def _find_delimiter(lines: list[str]) -> str:
    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in lines]
    for delimiter in ";\t|":
        if (
            sum(delimiter in line.strip() or line.count(delimiter) > 1 for line in unquoted)
            > len(lines) / 2
        ):
            return delimiter
    # "1,5 2,5" has decimal commas; "1, 5" and "1,5,2" have commas between cells.
    spaced = sum(bool(re.search(r"[\dn] +[-+−\dn]", line, re.IGNORECASE)) for line in unquoted)
    listed = sum(bool(re.search(r", |,$|^,|,[^ ]*,", line)) for line in unquoted)
    with_comma = sum("," in line for line in unquoted)
    half = len(lines) / 2
    return "," if with_comma > half and (spaced <= half or listed > half) else " "


def _count_heading(lines: list[tuple[int, str]], delimiter: str) -> int:
    """How many lines at the top are titles and header."""
    sample = [split_cells(line, delimiter) for _, line in _sample(lines)]
    width = int(np.median([len(cells) for cells in sample])) if sample else 0
    labelled = sum(is_text(cells[0]) for cells in sample[-2:]) == 2
    heading = 0
    for index, (_, line) in enumerate(lines):
        cells = split_cells(line, delimiter)
        if _is_heading(cells, width, labelled):
            heading = index + 1
        elif any(cell.strip() for cell in cells):
            break
    return heading


def _is_heading(cells: list[str], width: int, labelled: bool) -> bool:
    """Whether a row is words rather than data, which may be data with a typing error."""
    texts, numbers = sum(map(is_text, cells[:200])), sum(map(is_number, cells[:200]))
    if texts == 1 and is_text(cells[0]) and _are_element_numbers(cells[1:]):
        return True
    if labelled and texts == 1 and is_text(cells[0]) and len(cells) > 1:
        # Unless it is the label of an element with no times, such as "Tx0" and then blanks.
        return numbers < 2 and (
            len(cells) < width or not re.fullmatch(r"\D{0,12}\d{1,4}", cells[0])
        )
    return texts > 0 and (
        texts > numbers or len(cells) < width or (numbers == 1 and is_text(cells[0]) and width > 3)
    )


def _are_element_numbers(cells: list[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    return all(map(str.isdecimal, filled)) and are_labels(
        np.array([int(c[:9]) for c in filled], float)
    )


def _is_footer(cells: list[str]) -> bool:
    """A closing remark. A label followed by blanks is instead an element with no times."""
    return (
        is_text(cells[0])
        and (len(cells) == 1 or " " in cells[0].strip() or any(map(is_text, cells[1:])))
        and sum(map(is_number, cells)) < sum(map(is_text, cells))
        and not re.search(r"\d$", cells[0])
    )


def _stack(
    rows: list[Array], blanks: list[Array], numbers: list[int], path: Path
) -> tuple[Array, Array]:
    """One array of rows that are equally long, but for blanks at their ends, or form a triangle."""
    lengths = np.array([len(row) for row in rows])
    filled = np.array([np.flatnonzero(~blank).max(initial=-1) + 1 for blank in blanks])
    width = int(np.median(lengths[filled > 0]))
    if filled[0] == width - 1 and lengths[0] < width and are_labels(rows[0]):
        # A row of element numbers with no corner cell above the index column.
        rows[0], blanks[0] = np.append(np.nan, rows[0]), np.append(True, blanks[0])
        lengths[0] += 1
    odd = np.flatnonzero((filled > width) | ((lengths < min(width, filled.max())) & (filled > 0)))
    if len(rows) > 2 and np.all(np.diff(lengths) == 1) and lengths[0] == 1:
        width = int(lengths[-1])
        if rows[0][0] > 0:
            raise InputError(
                f"{path}: a triangle of short rows must include its diagonal, as 0 or NaN"
            )
    elif len(odd):
        raise InputError(
            f"{path}, line {numbers[odd[0]]}: {lengths[odd[0]]} cells, where the other lines have "
            f"{width}"
        )
    values, blank = np.full((len(rows), width), np.nan), np.ones((len(rows), width), bool)
    for index, (row, empty) in enumerate(zip(rows, blanks, strict=True)):
        values[index, : len(row)], blank[index, : len(row)] = row[:width], empty[:width]
    return values, blank


def _header(candidates: list[str], delimiter: str, skip: int, width: int) -> list[str]:
    for line in candidates:
        cells = split_cells(line, delimiter)
        cells = [cell.strip() for cell in cells]
        if len(cells) >= width + skip or len(cells) == width:
            return cells[skip if len(cells) > width else 0 :][:width]
        if len(cells) == width - 1 > 1:
            return ["", *cells]
    return []
