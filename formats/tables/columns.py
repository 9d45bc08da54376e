"""Reads a table by the names in its header, whatever else its columns hold."""

import re
from collections.abc import Callable

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.formats.tables.block import Lines, split_cells
from ringtrue.formats.tables.numbers import (
    DecimalMark,
    find_decimal_mark,
    is_missing,
    is_number,
    is_text,
    parse_row,
)
from ringtrue.formats.tables.units import names_a_unit

_MAX_HEADER_LINE = 40
_BRACKETS = " ()[]"


def words_of(name: str) -> list[str]:
    """The name "ElementNo (mm)" has the words element, no and mm."""
    return re.findall(
        r"[^\W\d_]+|#", re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|[XYZ]\b)", " ", name).lower()
    )


def _is_unit_or_nothing(cell: str) -> bool:
    """As in a row of units under the header."""
    cell = cell.strip(_BRACKETS)
    return is_missing(cell) or names_a_unit(cell)


class Columns:
    """The rows under a header. `meaning` gives each header cell's key, or None to pass it over."""

    def __init__(
        self, source: Lines, header: tuple[int, str], meaning: Callable[[str], str | None]
    ) -> None:
        self.path, self._delimiter = source.path, source.delimiter
        self._header = [cell.strip() for cell in split_cells(header[1], source.delimiter)]
        self.titles = [line for k, line in sorted(source.body + source.comments) if k < header[0]]
        self.titles.reverse()
        rows = [(k, split_cells(line, self._delimiter)) for k, line in source.body if k > header[0]]
        self._rows = [(k, cells) for k, cells in rows if any(cell.strip() for cell in cells)]
        while self._rows and not any(map(is_number, self._rows[-1][1])):
            self._rows.pop()  # a closing remark
        if self._rows and all(map(_is_unit_or_nothing, self._rows[0][1])):
            for column, unit in enumerate(self._rows.pop(0)[1][: len(self._header)]):
                self._header[column] += f" ({unit.strip(_BRACKETS)})" if is_text(unit) else ""
        longer = [len(c) == len(self._header) + 1 and c[-1].strip() for _, c in self._rows[:9]]
        if all(longer) and '"' in header[1]:  # R leaves its row names without a heading
            self._header.insert(0, "")
        self._index: dict[str, list[int]] = {}
        for column, name in enumerate(self._header):
            if key := meaning(name):
                self._index.setdefault(key, []).append(column)

    @classmethod
    def find(
        cls, source: Lines, meaning: Callable[[str], str | None], *needed: set[str]
    ) -> "Columns | None":
        """Under the last line, of those above the numbers, that has one of the `needed` sets."""
        found = None
        for entry in sorted(source.body[:_MAX_HEADER_LINE] + source.comments[:_MAX_HEADER_LINE]):
            cells = split_cells(entry[1], source.delimiter)
            if any(keys <= set(map(meaning, cells[:200])) for keys in needed):
                found = entry
            elif entry not in source.comments and sum(map(is_number, cells[:200])) > 1:
                break
        return found and cls(source, found, meaning)

    def __contains__(self, key: str) -> bool:
        return key in self._index

    def name(self, key: str) -> str:
        return self._header[self._column(key)]

    def line(self, row: int) -> int:
        return self._rows[row][0]

    def texts(self, key: str) -> list[str]:
        column = self._column(key)
        return [cells[column].strip() if column < len(cells) else "" for _, cells in self._rows]

    def numbers(self, keys: list[str], decimal: DecimalMark | None) -> Array:
        """(rows, keys), NaN for missing."""
        for line, cells in self._rows:
            if any(cell.strip() for cell in cells[len(self._header) :]):
                raise InputError(
                    f"{self.path}, line {line}: {len(cells)} cells, where the header has "
                    f"{len(self._header)}"
                )
        texts = [self.texts(key) for key in keys]
        sample = [cell for column in texts for cell in column[:: 1 + len(column) // 400]]
        mark = decimal or find_decimal_mark(sample, self._delimiter, str(self.path))
        return np.column_stack(
            [self._parsed(key, each, mark) for key, each in zip(keys, texts, strict=True)]
        )

    def _parsed(self, key: str, cells: list[str], mark: DecimalMark) -> Array:
        try:
            return parse_row(cells, mark, "", 0)
        except InputError:  # once more, slowly, to name the place
            for (line, _), cell in zip(self._rows, cells, strict=True):
                parse_row([cell], mark, f"{self.path}, line {line}", self._column(key) + 1)
            raise

    def _column(self, key: str) -> int:
        """Of several with one meaning, the only one with numbers, or else the first with names."""
        numeric = [
            column
            for column in self._index[key]
            if any(column < len(cells) and is_number(cells[column]) for _, cells in self._rows[:9])
        ]
        first, *others = numeric or self._index[key][:1]
        if others:
            raise InputError(
                f"{self.path}: the columns {self._header[first]!r} and "
                f"{self._header[others[0]]!r} could each be {key}; rename one"
            )
        return first
