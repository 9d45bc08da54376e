"""Reads one trace: any table of time and volts, or the CSV that a Rigol DS1000Z saves."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.formats.containers.opening import open_container
from ringtrue.formats.tables.block import Lines, read_lines, split_cells
from ringtrue.formats.tables.numbers import find_decimal_mark, is_number, parse_row
from ringtrue.formats.tables.units import SECONDS, unit_factor

MAX_TRACE_BYTES = 200e6
_HEADING_LINES = 200


@dataclass(frozen=True)
class Trace:
    volts: Array
    interval_s: float
    start_s: float


@dataclass(frozen=True)
class _Table:
    values: Array  # (samples, columns)
    names: list[str]  # of the columns, with any units that stand under them
    clock: tuple[float, float] | None = None  # a Rigol's start and increment


def read_trace(
    path: Path, channel: str | None = None, unit: str | None = None, rate_hz: float | None = None
) -> Trace:
    """Time is the first column that rises evenly, in the header's unit or else in seconds."""
    table = _read_table(path)
    values, names = table.values, table.names
    clock = next((k for k, column in enumerate(values.T) if _rises_evenly(column)), None)
    if table.clock is not None and clock != 0:
        raise InputError(f"{path}: the sample numbers have gaps or repeats")
    if (clock is None or values.shape[1] == 1) and rate_hz is None:
        raise InputError(f"{path}: no column rises in even steps, as time does; give --sample-rate")
    signals = [k for k in range(values.shape[1]) if k != clock and not _rises_evenly(values[:, k])]
    signals = signals if table.clock is None else list(range(1, values.shape[1]))
    short = {k: (names[k].split() or [str(n)])[0] for n, k in enumerate(signals, 1)}
    chosen = [k for k in signals if channel is None or channel.upper() == short[k].upper()]
    if len(chosen) != 1:
        held = ", ".join(short.values()) or "no signal"
        raise InputError(f"{path}: it holds {held}; choose one with --channel")
    volts = values[:, chosen[0]]
    if clock is None:
        assert rate_hz is not None
        return Trace(volts, 1 / rate_hz, 0.0)
    first, step = values[0, clock], np.ptp(values[:, clock]) / (len(values) - 1)
    if table.clock is not None:
        return Trace(volts, table.clock[1], table.clock[0] + first * table.clock[1])
    factor = unit_factor(SECONDS, unit, [names[clock]], str(path), "--unit")
    if rate_hz is not None:
        return Trace(volts, 1 / rate_hz, first / step / rate_hz)
    if factor is None and step > 1e-3:
        raise InputError(
            f"{path}: its samples would be {step:.3g} s apart; give --unit or --sample-rate"
        )
    return Trace(volts, step * (factor or 1), first * (factor or 1))


def _rises_evenly(column: Array) -> bool:
    """To within the rounding of a time that was printed with few digits."""
    even = np.linspace(column[0], column[-1], len(column))
    return len(column) > 2 and bool(np.abs(column - even).max() < 0.6 * (even[1] - even[0]))


def _read_table(path: Path) -> _Table:
    if (container := open_container(path)) is not None:
        with closing(container):
            shapes = container.shapes
            long = [
                n
                for n, s in shapes.items()
                if 1 <= len(s) <= 2 and max(s) > 2 and np.prod(s) <= 9 * max(s)
            ]
            parts = [np.atleast_2d(container.read(name)) for name in long]
        parts = [part if len(part) > part.shape[1] else part.T for part in parts]
        if len({len(part) for part in parts}) != 1:
            raise InputError(f"{path}: it holds no one table of time and volts")
        names = [
            n if p.shape[1] == 1 else "" for n, p in zip(long, parts, strict=True) for _ in p.T
        ]
        return _Table(np.hstack(parts).astype(float), names)
    return _from_text(read_lines(path, limit_bytes=MAX_TRACE_BYTES))


def _from_text(lines: Lines) -> _Table:
    """The columns that hold numbers at the end, from where they begin to."""
    path, delimiter = lines.path, lines.delimiter
    rows = [(k, split_cells(line, delimiter)) for k, line in lines.body if line.strip(" ,;\t")]
    while rows and not any(map(is_number, rows[-1][1])):
        rows.pop()
    columns = [k for k, cell in enumerate(rows[-1][1]) if is_number(cell)] if rows else []
    if len(rows) < 3:
        raise InputError(f"{path}: no table of time and volts was found")

    def chosen(cells: list[str]) -> list[str]:
        return [cells[k].strip() if k < len(cells) else "" for k in columns]

    numeric = [all(map(is_number, chosen(cells))) for _, cells in rows[:_HEADING_LINES]]
    top = next((k for k in range(len(numeric)) if all(numeric[k : k + 3])), 0)
    heading = [cells for _, cells in rows[max(top - 2, 0) : top]]
    heading = heading or [split_cells(line, delimiter) for _, line in lines.comments[-1:]]
    heading = [cells for cells in heading if all(chosen(cells))]
    mark = find_decimal_mark(
        [c for _, cells in rows[top:][:400] for c in cells], delimiter, str(path), ""
    )
    try:
        values = parse_row([c for _, cells in rows[top:] for c in chosen(cells)], mark, "", 0)
    except InputError:
        values = np.array([np.nan])
    for line, cells in rows[top:] if not np.isfinite(values).all() else ():
        for column, cell in zip(columns, chosen(cells), strict=True):
            if not np.isfinite(parse_row([cell], mark, f"{path}, line {line}", column + 1)[0]):
                raise InputError(f"{path}, line {line}, column {column + 1}: a number is missing")
    names = [
        " ".join(f"({w})" if k else w for k, w in enumerate(words))
        for words in zip(*map(chosen, heading), strict=True)
    ]
    clock, upper = None, [cell.strip().upper() for cell in heading[0]] if heading else []
    if len(heading) == 2 and {"START", "INCREMENT"} <= set(upper):
        cells = [[*heading[1], "", ""][upper.index(name)] for name in ("START", "INCREMENT")]
        mark = "point" if "." in "".join(cells) else "comma"
        start_s, interval_s = parse_row(
            cells, mark, f"{path}, line {rows[top - 1][0]}", upper.index("START") + 1
        )
        if not np.isfinite(start_s + interval_s):
            raise InputError(f"{path}, line {rows[top - 1][0]}: Start or Increment is missing")
        clock = (float(start_s), float(interval_s))
    return _Table(values.reshape(-1, len(columns)), names or [""] * len(columns), clock)
