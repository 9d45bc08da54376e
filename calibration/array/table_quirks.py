"""Two ways in which other programs write a matrix of times: with markers, and with rolled rows."""

import numpy as np

from ringtrue.calibration.basics.numerics import Array, FloatArray, IndexArray, spread_evenly

# Derived from physics or statistics.
_OVER_RANGE = 1e20  # instruments write 9.91E+37 for "not a number", and 9.9E+37 for an overflow

# Tuned on tables with slips of units and markers.
_MIN_REPEATS = 3  # a value that stands less often is a wrong pick, and no marker
_SPANS_AWAY = 3.0  # from the real times; a wrong pick lies within one record
_FAR_FLATTER = 4.0  # a ratio of two scatters
_USUAL_QUANTILES = (0.05, 0.95)  # the span of the real times

# These set the cost or the resolution.
_MOST_MARKERS = 3
_SAMPLED_ROWS = 64
_SAMPLED_VALUES = 300_000


def without_markers(tof_s: FloatArray) -> list[str]:
    """Sets NaN, in place, for a value that stands many times far from all others. Returns notes."""
    notes = []
    with np.errstate(invalid="ignore"):
        over_range = np.isfinite(tof_s) & (np.abs(tof_s) > _OVER_RANGE)
    if over_range.any():
        notes.append(_marker_note(tof_s[over_range][0], int(over_range.sum())))
        tof_s[over_range] = np.nan
    for _ in range(_MOST_MARKERS):
        some_s = tof_s[:: 1 + tof_s.size // _SAMPLED_VALUES]
        values_s, counts = np.unique(some_s[np.isfinite(some_s)], return_counts=True)
        for end, rest_s in ((-1, values_s[:-1]), (0, values_s[1:])):
            if len(rest_s) < _MIN_REPEATS or counts[end] < _MIN_REPEATS:
                continue
            low_s, high_s = np.quantile(rest_s, _USUAL_QUANTILES)
            is_high = values_s[end] > high_s + max(_SPANS_AWAY * (high_s - low_s), abs(high_s))
            if is_high or values_s[end] < min(low_s - (high_s - low_s), 0):
                marked = tof_s == values_s[end]
                notes.append(_marker_note(values_s[end], int(marked.sum())))
                tof_s[marked] = np.nan
                break
        else:
            break
    return notes


def _marker_note(value: float, count: int) -> str:
    return f"{value:.9G} stands in {count:,} places, and was taken as a marker for a missing time"


def unrolled(tof_s: FloatArray) -> tuple[Array, list[str]]:
    """Of a ring's square table, whose column k may be the element k places from the transmitter.

    Such a table has nearly one time down each column, where a plain one has it along each diagonal.
    Which way round it runs, and from where, shows in i->j against j->i.
    """
    count = len(tof_s)
    rows = spread_evenly(count, _SAMPLED_ROWS)[:, None]
    columns = np.arange(count)
    as_given = tof_s[rows, columns]
    diagonals = min(_scatter_s(tof_s[rows, (columns + sign * rows) % count]) for sign in (1, -1))
    if not _FAR_FLATTER * _scatter_s(as_given) < diagonals:
        return tof_s, []

    def column_of(transmitter: IndexArray, receiver: IndexArray, step: int, first: int) -> Array:
        return step * (receiver - transmitter - first) % count

    def one_way_misfit_s(order: tuple[int, int]) -> float:
        there = tof_s[rows, column_of(rows, columns, *order)]
        back = tof_s[columns, column_of(columns, rows, *order)]
        apart_s = np.abs(there - back)[np.isfinite(there - back) & (rows != columns)]
        return float(np.mean(apart_s)) if len(apart_s) > np.isfinite(there).sum() / 2 else np.inf

    longest = int(np.argmax(np.sum(np.nan_to_num(as_given - np.nanmin(as_given)), axis=0)))
    reach = max(count // 16, 2)
    orders = [
        (step, (count // 2 - step * longest + shift) % count)
        for step in (1, -1)
        for shift in range(-reach, reach + 1)
    ]
    step, first = min(orders, key=one_way_misfit_s)
    if one_way_misfit_s((step, first)) > diagonals / _FAR_FLATTER:
        return tof_s, []
    note = (
        "the table was read as a sliding aperture: in the row of transmitter t, column k is "
        f"element t {f'+ {first} ' if first else ''}{'+' if step > 0 else '−'} k, modulo {count}"
    )
    everyone = columns[:, None]
    return tof_s[everyone, column_of(everyone, columns, step, first)], [note]


def _scatter_s(table_s: FloatArray) -> float:
    """How far a time typically lies from the one a quarter of the ring above it."""
    steps_s = np.abs(table_s - np.roll(table_s, len(table_s) // 4, axis=0))
    steps_s = steps_s[np.isfinite(steps_s)]
    return float(np.median(steps_s)) if len(steps_s) else np.inf
