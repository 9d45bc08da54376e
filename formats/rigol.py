"""Reads one trace from the CSV that a Rigol DS1000Z saves."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.formats.files import read_text
from ringtrue.formats.numbers import DecimalMark, parse_row
from ringtrue.formats.table import split_cells

MAX_TRACE_BYTES = 200e6
_HEADER = re.compile(r'"?x"?\s*([,;\t]).*start.*increment', re.IGNORECASE)


@dataclass(frozen=True)
class Trace:
    volts: Array
    interval_s: float
    start_s: float


def read_rigol_trace(path: Path, channel: str | None = None) -> Trace:
    """The header is "X,CH1,...,Start,Increment"; the next line gives those two times."""
    lines = enumerate(read_text(path, MAX_TRACE_BYTES).split("\n"), 1)
    filled = [(number, line) for number, line in lines if line.strip(" ,;\t")]
    top = next((k for k, (_, line) in enumerate(filled[:20]) if _HEADER.match(line.strip())), None)
    if top is None or len(filled) < top + 3:
        raise InputError(f'{path}: not a Rigol trace, which starts with "X,CH1,Start,Increment"')
    delimiter = re.findall(r"[,;\t]", filled[top][1])[0]
    names = [name.strip().upper() for name in split_cells(filled[top][1], delimiter)]
    if "START" not in names or "INCREMENT" not in names:
        raise InputError(f"{path}, line {filled[top][0]}: no Start and Increment columns")
    channels = names[1 : names.index("START")]
    wanted = channel.upper() if channel else channels[0] if len(channels) == 1 else None
    if wanted not in channels:
        raise InputError(f"{path}: it holds {', '.join(channels)}; choose one with --channel")
    mark: DecimalMark = "point" if "." in filled[top + 1][1] else "comma"

    def cell(entry: tuple[int, str], column: int) -> float:
        place = f"{path}, line {entry[0]}"
        found = parse_row(
            split_cells(entry[1], delimiter)[column : column + 1], mark, place, column + 1
        )
        if len(found) == 0 or np.isnan(found[0]):
            raise InputError(f"{place}, column {column + 1}: a number is missing")
        return float(found[0])

    start_s, interval_s = (
        cell(filled[top + 1], names.index(name)) for name in ("START", "INCREMENT")
    )
    rows = filled[top + 2 :]
    first = cell(rows[0], 0)
    if cell(rows[-1], 0) - first != len(rows) - 1:
        raise InputError(f"{path}: the sample numbers have gaps or repeats")
    volts = np.array([cell(entry, names.index(wanted)) for entry in rows])
    return Trace(volts, interval_s, start_s + first * interval_s)
