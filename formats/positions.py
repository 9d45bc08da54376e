"""Reads nominal element positions."""

import json
import re
from contextlib import closing
from pathlib import Path

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.config.base import MAX_ELEMENTS
from ringtrue.formats.containers import Container, open_container
from ringtrue.formats.files import read_text
from ringtrue.formats.numbers import DecimalMark
from ringtrue.formats.table import TextTable, counts_up, read_table
from ringtrue.formats.units import METRES, unit_factor

MAX_RESULT_BYTES = 20e6
KNOWN_NAMES = (
    "positions_m",
    "transducerPositionsXY",
    "element_positions",
    "coordinates",
    "nominal_m",
)
_INDEX_NAME = re.compile(r"(element|index|channel|id|no|nr|number|#)\b", re.IGNORECASE)


def read_positions(
    path: Path,
    unit: str | None = None,
    variable: str | None = None,
    decimal: DecimalMark | None = None,
) -> Array:
    """(N, 2) metres from N × 2 or 2 × N. The unit is the option's, the header's, or metres."""
    container = open_container(path)
    if container is not None:
        with closing(container):
            return positions_in(container, _positions_name(container, variable), unit)
    if path.suffix.lower() == ".json":
        try:
            values = np.array(json.loads(read_text(path, MAX_RESULT_BYTES))["positions_m"], float)
        except (ValueError, TypeError, KeyError, RecursionError) as error:
            raise InputError(f"{path}: not a JSON object with positions_m ({error})") from error
        return _in_metres(values, unit, ["positions_m"], str(path))
    table = read_table(path, decimal)
    values, names = _coordinates(table, path)
    return _in_metres(values, unit, [" ".join(names), *table.titles], str(path))


def positions_in(container: Container, name: str, unit: str | None = None) -> Array:
    place = f"{container.path}: {name}"
    if np.prod(container.shapes[name], dtype=float) > 3 * MAX_ELEMENTS:
        raise InputError(f"{place} is too large to be the positions of {MAX_ELEMENTS} elements")
    return _in_metres(container.read(name).astype(float), unit, [name], place)


def _positions_name(container: Container, variable: str | None) -> str:
    known = [name for name in KNOWN_NAMES if name in container.shapes]
    if "positions_m" in known:  # an export of ours, which holds them under every name
        known = ["positions_m"]
    shaped = [
        n for n, s in container.shapes.items() if len(s) == 2 and min(s) in (2, 3) and max(s) > 3
    ]
    return container.choose(known or shaped, variable, "the positions", "--nominal-variable")


def _coordinates(table: TextTable, path: Path) -> tuple[Array, list[str]]:
    """The coordinates without any element numbers, and the names that they had."""
    rows, columns = (~np.asarray(table.blank.all(axis)) for axis in (1, 0))
    values = table.values[np.ix_(rows, columns)]
    names, kept = table.header, columns
    if values.shape[1] > len(values):
        values, names, kept = values.T, table.row_labels, rows
    names = [name for name, keep in zip(names, kept, strict=False) if keep]
    names += [""] * (values.shape[1] - len(names))
    first = values[:, 0]
    if values.shape[1] > 2 and _INDEX_NAME.match(names[0]) and counts_up(np.sort(first)):
        values = values[np.argsort(first)]
    # A header of column numbers, as pandas writes for unnamed columns.
    if (
        len(values) > 4
        and tuple(values[0][np.isfinite(values[0])]) == (0, 1)
        and (np.isnan(values[0, 0]) or np.nanmax(np.abs(values[1:, -1])) < 0.9)
    ):
        values = values[1:]
    x, y = ([k for k, name in enumerate(names) if _names_axis(name, axis)] for axis in "xy")
    if len(x) == len(y) == 1:
        units = {unit_factor(METRES, None, [names[k]], str(path), "--nominal-unit") for k in x + y}
        if len(units - {None}) > 1:
            raise InputError(f"{path}: {names[x[0]]} and {names[y[0]]} are in different units")
        return values[:, x + y], [names[k] for k in x + y]
    if values.shape[1] > 2 and counts_up(values[:, 0]):
        values, names = values[:, 1:], names[1:]
    if any(counts_up(column) for column in values.T):
        raise InputError(
            f"{path}: it needs a column of numbers for x and one for y, beside the element numbers"
        )
    return values, names


def _names_axis(name: str, axis: str) -> bool:
    return axis in re.findall(r"[a-z]+", name.lower())


def _in_metres(values: Array, unit: str | None, labels: list[str], place: str) -> Array:
    if values.ndim == 2 and values.shape[1] > len(values):
        values = values.T
    if values.ndim == 2 and values.shape[1] == 3 and np.ptp(values[:, 2]) == 0:
        values = values[:, :2]
    if values.ndim != 2 or values.shape[1] != 2:
        size = " × ".join(map(str, values.shape))
        raise InputError(
            f"{place}: positions must be N × 2 or 2 × N, or have columns named x and y; this is "
            f"{size}"
        )
    if not np.isfinite(values).all():
        raise InputError(
            f"{place}: element {np.argwhere(~np.isfinite(values))[0, 0]} has no position"
        )
    return values * (unit_factor(METRES, unit, labels, place, "--nominal-unit") or 1.0)
