"""Turns a table's cells into numbers, whichever way they are spelled."""

import re
from typing import Literal

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError

DecimalMark = Literal["point", "comma"]

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--", "—"}
_NUMBER = re.compile(r"[+-]?(?:(?:\d[\d.,]*|[.,]\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?)", re.ASCII)
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_SPACED = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")


def tidy(cell: str) -> str:
    cell = cell.replace("\u00a0", " ").replace("\u202f", " ").strip().lower()
    return _SPACED.sub("", cell.replace("−", "-").replace("–", "-"))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(tidy(cell)))


def is_missing(cell: str) -> bool:
    return tidy(cell) in _MISSING


def is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def find_decimal_mark(
    cells: list[str], delimiter: str, place: str, option: str = "--decimal"
) -> DecimalMark:
    """From a sample of cells. Only "1,234" and its like can be read two ways."""
    with_comma = [tidy(cell) for cell in cells if "," in cell and is_number(cell)]
    if not with_comma:
        return "point"
    if any(not _GROUPED[","].fullmatch(number) for number in with_comma):
        return "comma"
    if any("." in cell and is_number(cell) for cell in cells):
        return "point"
    if delimiter == ";":
        return "comma"
    advice = f"say which with {option} comma or {option} point" if option else "save it with points"
    raise InputError(
        f"{place}: {with_comma[0]!r} may have a decimal comma or a thousands separator; {advice}"
    )


def parse_row(cells: list[str], mark: DecimalMark, place: str, first_column: int) -> Array:
    """The row's numbers, NaN for missing. `place` names its line."""
    try:
        if mark == "point" and "_" not in "".join(cells):
            return np.array([cell or "nan" for cell in cells], float)
    except ValueError:
        pass
    values = np.empty(len(cells))
    for index, cell in enumerate(cells):
        try:
            values[index] = _parse(tidy(cell), mark)
        except ValueError as error:
            raise InputError(
                f"{place}, column {first_column + index}: {cell.strip()!r:.40} {error}"
            ) from None
    return values


def _parse(cell: str, mark: DecimalMark) -> float:
    if cell in _MISSING:
        return np.nan
    if not _NUMBER.fullmatch(cell):
        raise ValueError("is not a number")
    decimal, grouping = (".", ",") if mark == "point" else (",", ".")
    if cell.count(decimal) > 1 or (grouping in cell and not _GROUPED[grouping].fullmatch(cell)):
        raise ValueError(f"is not a number with a decimal {mark}, as the others are")
    return float(cell.replace(grouping, "").replace(",", ".").replace("d", "e"))
