"""Reads times of flight: a matrix, or a list of pairs."""

from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.pairs import checked_tof
from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError, blaming
from ringtrue.common.wording import shape_text
from ringtrue.config.base import MAX_ELEMENTS
from ringtrue.formats.containers.container import Container
from ringtrue.formats.containers.opening import open_container
from ringtrue.formats.picks import picks_layout
from ringtrue.formats.tables.block import read_lines, table_in, with_labels_first
from ringtrue.formats.tables.grid import grid
from ringtrue.formats.tables.labels import place
from ringtrue.formats.tables.numbers import DecimalMark
from ringtrue.formats.tables.pair_list import Times, pair_list
from ringtrue.formats.tables.units import METRES, seconds_per_unit, unit_factor


@dataclass(frozen=True)
class TofFile:
    """Times of flight as they were read."""

    tof_s: Array  # (N, N) [transmitter, receiver], NaN for missing
    layout: Layout  # with the file's own labels
    tof_sigma_s: Array | None = None
    simulated: bool = False
    notes: list[str] = field(default_factory=list)  # on how it was read


def read_tof(
    path: Path,
    unit: str | None = None,
    variable: str | None = None,
    decimal: DecimalMark | None = None,
    layout: Layout | None = None,
    sample_rate_hz: float | None = None,
    speed_m_s: float = 1.0,
) -> TofFile:
    """Blank, NaN, 0 and -1 are missing. The unit is the option's, the header's, or seconds.

    Distances are turned into times at this sound speed.
    """
    container, simulated = open_container(path), False
    if container is None:
        lines = read_lines(path, variable)
        times = pair_list(lines, decimal) or grid(
            table_in(with_labels_first(lines), decimal), path, layout
        )
    else:
        with closing(container):
            name, sigmas = _matrix_name(container, variable, layout), None
            if name == "tof_s" and "picks_schema" in container.shapes:
                layout, sigmas = layout or picks_layout(container), container.read("tof_sigma_s")
                simulated = bool(container.read_number("simulated"))
            times = Times(container.read(name), [name], sigmas=sigmas)
    if not times.are_distances:
        factor = seconds_per_unit(unit, sample_rate_hz, times.titles, str(path))
    elif unit not in (None, "s") or sample_rate_hz:
        raise InputError(f"{path}: it holds distances, so --unit and --sample-rate do not apply")
    else:
        factor = (unit_factor(METRES, None, times.titles, str(path), "its header") or 1) / speed_m_s
    with blaming(path):
        values, sigmas, layout = _by_label(times, layout)
        values, layout, notes = checked_tof(values, layout)
    values *= factor
    return TofFile(values, layout, None if sigmas is None else sigmas * factor, simulated, notes)


def _by_label(times: Times, layout: Layout | None) -> tuple[Array, Array | None, Layout | None]:
    transmitters, receivers = times.transmitters, times.receivers
    rows, columns = times.values.shape
    if rows == columns and not (layout and layout.sides != (len(layout),) * 2):
        transmitters, receivers = transmitters or receivers, receivers or transmitters
    if not (transmitters and receivers):
        return times.values, times.sigmas, layout
    for side in (transmitters, receivers):
        label, count = Counter(side).most_common(1)[0]
        if count > 1:
            raise InputError(f"the label {label!r} stands {count} times on one side")
    row, column, layout = place(transmitters, receivers, layout)
    if len(set(row)) < len(row) or len(set(column)) < len(column):
        raise InputError("two labels on one side name the same element")
    placed = np.full((1 if times.sigmas is None else 2, len(layout), len(layout)), np.nan)
    placed[:, row[:, None], column] = [
        each for each in (times.values, times.sigmas) if each is not None
    ]
    if np.any(placed[0, ~layout.sends] > 0) or np.any(placed[0, :, ~layout.listens] > 0):
        raise InputError("it has times for elements whose role in the nominal layout allows none")
    return placed[0], None if times.sigmas is None else placed[1], layout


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
