"""Reads one trace: any table of time and volts, or the CSV that a Rigol DS1000Z saves."""

import re
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.formats.clock import Clock, clock_of_column, is_time_axis, stated_clock
from ringtrue.formats.containers.opening import open_container
from ringtrue.formats.tables.block import Lines, read_lines, split_cells
from ringtrue.formats.tables.numbers import DecimalMark, find_decimal_mark, is_number, parse_row
from ringtrue.formats.tables.units import SECONDS, unit_factor

MAX_TRACE_BYTES = 200e6
_HEADING_LINES = 200


@dataclass(frozen=True)
class Trace:
    volts: Array
    interval_s: float
    start_s: float
    over_range: int = 0  # samples


@dataclass(frozen=True)
class _Table:
    values: Array  # (samples, columns)
    names: list[str]  # of the columns, with any units that stand under them
    clock: tuple[float, float] | None = None  # a Rigol's start and increment
    stated: Clock = field(default_factory=Clock)  # beside the arrays of a binary file


def read_trace(
    path: Path, channel: str | None = None, unit: str | None = None, rate_hz: float | None = None
) -> Trace:
    """Time is the first column that rises steadily, in the header's unit or else in seconds."""
    table = _read_table(path)
    values, names = table.values, table.names
    times = [k for k, column in enumerate(values.T) if is_time_axis(column)]
    times = times[:1] if table.clock else times
    if table.clock is not None and (times != [0] or np.ptp(np.diff(values[:, 0]))):
        raise InputError(f"{path}: the sample numbers have gaps or repeats")
    signals = [k for k in range(values.shape[1]) if k not in times]
    volts = _chosen(path, table, signals, channel)
    over_range, limit = int(np.isinf(volts).sum()), np.abs(volts[np.isfinite(volts)]).max(initial=0)
    volts = np.clip(volts, -limit, limit)
    if table.clock is not None:
        return Trace(volts, table.clock[1], table.clock[0] + values[0, 0] * table.clock[1])
    clock = table.stated
    if times:
        factor = unit_factor(SECONDS, unit, [names[times[0]]], str(path), "--unit")
        clock = clock_of_column(values[:, times[0]], factor)
        if rate_hz is None and clock.problem.endswith("apart"):
            raise InputError(f"{path}: {clock.problem}; give --unit or --sample-rate")
    elif clock.interval_s is None:
        clock = replace(clock, problem="no column rises in even steps, as time does")
    clock = clock.under(rate_hz, None, path)
    return Trace(volts, clock.interval_s or 0.0, float(np.mean(clock.start_s or 0.0)), over_range)


def _chosen(path: Path, table: _Table, signals: list[int], channel: str | None) -> Array:
    """In volts. "B", "Channel B" and "CHB" all name one channel."""
    titles = {
        k: re.sub(r"\s*[(\[].*", "", table.names[k]) or str(n) for n, k in enumerate(signals, 1)
    }

    def spellings(title: str) -> list[str]:
        own = re.sub(r"^(channel|chan|ch|c)[ _]*(?=\w$)", "", title.casefold())
        return [title.casefold(), own, title.casefold().split()[0]]

    if not signals:
        raise InputError(f"{path}: it holds no single trace; for a scan use `ringtrue calibrate`")
    chosen = signals
    for kind in range(3) if channel else ():
        asked = spellings(channel or "")[kind % 2]
        if len(chosen := [k for k in signals if spellings(titles[k])[kind] == asked]) == 1:
            break
    if len(chosen) != 1:
        held = ", ".join(titles.values())
        raise InputError(f"{path}: it holds {held}; choose one with --channel")
    factor = 1e-3 if re.search(r"[(\[]mV[)\]]", table.names[chosen[0]]) else 1.0
    return factor * table.values[:, chosen[0]]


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
            stated = stated_clock(container, long[0], max(shapes[long[0]])) if long else Clock()
        parts = [part if len(part) > part.shape[1] else part.T for part in parts]
        if len({len(part) for part in parts}) != 1:
            raise InputError(f"{path}: it holds no one table of time and volts")
        names = [
            n if p.shape[1] == 1 else "" for n, p in zip(long, parts, strict=True) for _ in p.T
        ]
        return _Table(np.hstack(parts).astype(float), names, stated=stated)
    return _from_text(read_lines(path, limit_bytes=MAX_TRACE_BYTES))


def _from_text(lines: Lines) -> _Table:
    """The columns that hold numbers at the end, from where they begin to."""
    path, delimiter = lines.path, lines.delimiter
    rows = [
        (k, split_cells(line, delimiter)) for k, line in _spelt_out(lines) if line.strip(" ,;\t")
    ]
    while rows and not any(map(is_number, rows[-1][1])):
        rows.pop()
    columns = [k for k, cell in enumerate(rows[-1][1]) if is_number(cell)] if rows else []
    if len(rows) < 3:
        raise InputError(f"{path}: no table of time and volts was found")
    numeric = [all(map(is_number, _cells(cells, columns))) for _, cells in rows[:_HEADING_LINES]]
    top = next((k for k in range(len(numeric)) if all(numeric[k : k + 3])), 0)
    heading = [cells for _, cells in rows[max(top - 2, 0) : top]]
    heading = heading or [split_cells(line, delimiter) for _, line in lines.comments[-1:]]
    heading = [cells for cells in heading if all(_cells(cells, columns))]
    names = [
        " ".join(f"({w})" if k else w for k, w in enumerate(words))
        for words in zip(*(_cells(cells, columns) for cells in heading), strict=True)
    ]
    return _Table(
        _numbers(lines, rows[top:], columns),
        names or [""] * len(columns),
        _rigol_clock(heading, f"{path}, line {rows[top - 1][0]}"),
    )


def _cells(row: list[str], columns: list[int]) -> list[str]:
    return [row[k].strip() if k < len(row) else "" for k in columns]


def _numbers(lines: Lines, rows: list[tuple[int, list[str]]], columns: list[int]) -> Array:
    """(rows, columns). All cells are parsed at once, and one by one only to place an error."""
    sample = [cell for _, row in rows[:400] for cell in row]
    mark = find_decimal_mark(sample, lines.delimiter, str(lines.path), "")
    try:
        values = parse_row([cell for _, row in rows for cell in _cells(row, columns)], mark, "", 0)
    except InputError:
        values = np.array([np.nan])
    for line, row in rows if np.isnan(values).any() else ():
        place = f"{lines.path}, line {line}"
        for column, cell in zip(columns, _cells(row, columns), strict=True):
            if np.isnan(parse_row([cell], mark, place, column + 1)[0]):
                raise InputError(f"{place}, column {column + 1}: a number is missing")
    return values.reshape(-1, len(columns))


def _rigol_clock(heading: list[list[str]], place: str) -> tuple[float, float] | None:
    """The numbers that stand under the words Start and Increment."""
    names = [cell.strip().upper() for cell in heading[0]] if len(heading) == 2 else []
    if not {"START", "INCREMENT"} <= set(names):
        return None
    cells = _cells(heading[1], [names.index("START"), names.index("INCREMENT")])
    mark: DecimalMark = "point" if "." in "".join(cells) else "comma"
    start_s, interval_s = parse_row(cells, mark, place, names.index("START") + 1)
    if not np.isfinite(start_s + interval_s):
        raise InputError(f"{place}: Start or Increment is missing")
    return float(start_s), float(interval_s)


def _spelt_out(lines: Lines) -> list[tuple[int, str]]:
    """PicoScope writes ∞ for a sample over the range."""
    return [(k, line.replace("∞", "inf")) for k, line in lines.body]
