"""How lengths and lists of elements are written in messages, at every layer."""

import re
import textwrap
from collections.abc import Sequence

COLUMNS = 80
_BEFORE_A_UNIT = re.compile(r"(?<=\d) (?=(?:[µmn]?[ms]|°C|K|dB|ppm|[kM]?Hz|RMS)\b|%)")
_FREQUENCY_UNITS = (("MHz", 1e6), ("kHz", 1e3), ("Hz", 1))
_LENGTH_UNITS = (("km", 1e3), ("m", 1), ("mm", 1e-3), ("µm", 1e-6))


def length_text(length_m: float, digits: int = 3) -> str:
    unit, size_m = next((u, s) for u, s in _LENGTH_UNITS if abs(length_m) >= s or u == "µm")
    return f"{float(f'{length_m / size_m:.{digits}g}'):g} {unit}"


def frequency_text(frequency_hz: float) -> str:
    unit, size_hz = next((u, s) for u, s in _FREQUENCY_UNITS if frequency_hz >= s or u == "Hz")
    return f"{float(f'{frequency_hz / size_hz:.2g}'):g} {unit}"


def list_text(elements: Sequence[object], at_most: int = 12) -> str:
    more = f" and {len(elements) - at_most} more" if len(elements) > at_most else ""
    return ", ".join(map(str, elements[:at_most])) + more


def shape_text(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape)) or "a single number"


def plain(text: str) -> str:
    """One line that cannot steer the terminal, whoever wrote it."""
    return "".join(each if each.isprintable() else " " for each in text)


def with_units_attached(text: str) -> str:
    """So that a browser breaks no line between a number and its sign or unit."""
    return _BEFORE_A_UNIT.sub("\xa0", text).replace("± ", "±\xa0")


def wrapped(text: str, first: str = "", indent: str = "") -> list[str]:
    """Lines that fit the terminal. A path, a long word, or a number with its unit stays whole."""
    lines = textwrap.wrap(
        _BEFORE_A_UNIT.sub("\0", plain(text)),
        COLUMNS,
        initial_indent=first,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [line.replace("\0", " ") for line in lines] or [first.rstrip()]


def table_lines(rows: list[list[str]]) -> list[str]:
    """Aligned columns. The last one wraps, on lines of its own if the others leave no room."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for *cells, last in rows:
        first = plain(
            "".join(cell.ljust(width + 2) for cell, width in zip(cells, widths, strict=False))
        )
        if len(first) > COLUMNS // 2 and len(first) + len(last) > COLUMNS:
            lines += [first.rstrip(), *wrapped(last, " " * 4, " " * 4)]
        else:
            lines += wrapped(last, first, " " * len(first))
    return lines


def duration_text(seconds: float) -> str:
    for unit, size_s in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:.0f} {unit}"
    return f"{seconds:.0f} s"
