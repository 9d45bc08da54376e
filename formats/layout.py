"""Reads a layout: nominal positions, and what else a table says of each element."""

import json
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.geometry import on_circle
from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError, blaming
from ringtrue.common.wording import shape_text
from ringtrue.config.base import MAX_ELEMENTS
from ringtrue.formats.containers.container import Container
from ringtrue.formats.containers.opening import open_container
from ringtrue.formats.files import read_text
from ringtrue.formats.stored_layout import stored_layout
from ringtrue.formats.tables.block import (
    TextTable,
    counts_up,
    read_lines,
    table_in,
    without_text_columns,
)
from ringtrue.formats.tables.columns import Columns, words_of
from ringtrue.formats.tables.numbers import DecimalMark
from ringtrue.formats.tables.units import METRES, unit_factor

MAX_RESULT_BYTES = 20e6
_VERASONICS = "Trans.ElementPos"
_VERASONICS_SPEED_M_S = 1540.0
KNOWN_NAMES = (
    "positions_m",
    "transducerPositionsXY",
    "element_positions",
    "coordinates",
    "nominal_m",
    "probe.probe_geometry",  # zea
    "scan.probe_geometry",
    _VERASONICS,
)
_NUMBER_WORDS = {"index", "id", "no", "nr", "number", "num", "#"}
_NEEDED = ({"x", "y"}, {"x", "z"}, {"r", "angle"})
_POLAR_WORDS = {
    "r": {"r", "radius", "rho"},
    "angle": {"theta", "phi", "angle", "azimuth", "θ", "φ"},
}
_TEXT_KEYS = ("role", "module", "bank", "label", "element", "channel")


def read_layout(
    path: Path,
    unit: str | None = None,
    variable: str | None = None,
    decimal: DecimalMark | None = None,
) -> Layout:
    """The unit is the option's, the header's, or metres."""
    container, more = open_container(path), dict[str, Any]()
    if container is not None:
        with closing(container):
            positions_m = None if variable else _from_vectors(container, unit)
            if positions_m is None:
                positions_m = positions_in(container, _positions_name(container, variable), unit)
    elif path.suffix.lower() == ".json":
        positions_m, more = _from_result(path, unit)
    elif columns := Columns.find(
        lines := read_lines(path, variable, "--layout-variable"), _meaning, *_NEEDED
    ):
        positions_m, more = _from_columns(columns, unit, decimal)
    else:
        table = table_in(without_text_columns(lines), decimal)
        values, names = _coordinates(table, path)
        positions_m = _in_metres(values, unit, [" ".join(names), *table.titles], str(path))
    with blaming(path):
        return Layout(positions_m, **more)


def _from_result(path: Path, unit: str | None) -> tuple[Array, dict[str, Any]]:
    try:
        result = json.loads(read_text(path, MAX_RESULT_BYTES))
        values = np.array(result.get("positions_xyz_m") or result["positions_m"], float)
        more = {f"{key}s": result.get(f"element_{key}") for key in ("role", "module", "label")}
        more = {key: list(column) for key, column in more.items() if column}
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: not a JSON object with positions_m ({error})") from error
    return _in_metres(values, unit, ["positions_m"], str(path)), more


def _meaning(name: str) -> str | None:
    words = words_of(name)
    for axis in "xyz":
        if f"n{axis}" in words or (axis in words and {"n", "normal"} & set(words)):
            return f"n{axis}"
    if len(axes := set(words) & set("xyz")) == 1:
        return axes.pop()
    for key, names in _POLAR_WORDS.items():
        if names & set(words):
            return key
    subject = [word for word in words if word not in (*_NUMBER_WORDS, "name")]
    if len(subject) == 1 and subject[0] in _TEXT_KEYS:
        return subject[0]
    return "number" if words and not subject else None


def _from_columns(
    columns: Columns, unit: str | None, decimal: DecimalMark | None
) -> tuple[Array, dict[str, Any]]:
    place, is_polar = str(columns.path), "x" not in columns
    axes = [axis for axis in (["r", "angle", "z"] if is_polar else "xyz") if axis in columns]
    names = [columns.name(axis) for axis in axes]
    if (
        len({unit_factor(METRES, None, [name], place, "--layout-unit") for name in names} - {None})
        > 1
    ):
        raise InputError(f"{place}: {' and '.join(names)} are in different units")
    values = columns.numbers(axes, decimal)
    if axes[-1] == "z" and np.isnan(values[:, -1]).all():
        values = values[:, :-1]
    if np.isnan(values).any():
        row, axis = np.argwhere(np.isnan(values))[0]
        raise InputError(f"{place}, line {columns.line(row)}: {names[axis]} is missing")
    if is_polar:
        angle_rad = _in_radians(values[:, 1], names[1])
        values[:, :2] = values[:, :1] * on_circle(angle_rad)
    if axes == ["x", "z"]:
        values = np.insert(values, 1, 0, axis=1)
    more: dict[str, Any] = {
        f"{key}s": np.array(columns.texts(key))
        for key in ("role", "module", "bank")
        if key in columns
    }
    if given := [key for key in ("nx", "ny", "nz") if key in columns]:
        if len(given) < len(axes):
            raise InputError(f"{place}: normals need a column for each of {', '.join(axes)}")
        more["normals"] = np.zeros((len(values), 3))
        more["normals"][:, ["xyz".index(key[1]) for key in given]] = columns.numbers(given, decimal)
    naming = [key for key in ("label", "element", "channel", "number") if key in columns]
    if naming:
        more["labels"] = np.array([text.removeprefix("'") for text in columns.texts(naming[0])])
        # Numbers that run through every element say where each row belongs.
        texts = columns.texts("element" if "element" in columns else naming[0])
        numbers = np.array([float(text) if text.isdecimal() else -1 for text in texts])
        if counts_up(np.sort(numbers)):
            order = np.argsort(numbers)
            values, more = values[order], {key: column[order] for key, column in more.items()}
    return _in_metres(values, unit, [" ".join(names), *columns.titles], place), more


def _in_radians(angles: Array, name: str) -> Array:
    """With no unit stated, angles that go round an array pass 2π only in degrees."""
    words = " ".join(words_of(name))
    in_degrees = (
        "deg" in words or "°" in name or ("rad" not in words and np.abs(angles).max() > 6.3)
    )
    return np.radians(angles) if in_degrees else angles


def layout_in(container: Container, unit: str | None) -> Layout | None:
    """The one that a scan holds beside its waveforms."""
    named = [name for name in KNOWN_NAMES if name in container.shapes]
    if (layout := stored_layout(container)) or not named:
        return layout
    if named[0] == _VERASONICS and not np.ptp(container.read(_VERASONICS), axis=0).any():
        return None  # a script that does no beamforming may give all elements one place
    positions_m = positions_in(container, named[0], unit)
    with blaming(f"{container.path}: {named[0]}"):
        return Layout(positions_m)


def positions_in(container: Container, name: str, unit: str | None = None) -> Array:
    place = f"{container.path}: {name}"
    if np.prod(container.shapes[name], dtype=float) > 5 * MAX_ELEMENTS:
        raise InputError(f"{place} is too large to be the positions of {MAX_ELEMENTS} elements")
    values = container.read(name).astype(float)
    if not name.endswith(_VERASONICS) or values.ndim != 2:
        return _in_metres(values, unit, [name], place)
    # Its columns are x, y and z, and then two angles.
    stated = container.texts.get(name.replace("ElementPos", "units"), "")
    if stated.startswith("wavelength") and unit is None:
        megahertz = container.read_number(name.replace("ElementPos", "frequency"))
        if not megahertz:
            raise InputError(f"{place} is in wavelengths, and Trans.frequency is missing")
        speed_m_s = container.read_number("Resource.Parameters.speedOfSound")
        wavelength_m = (speed_m_s or _VERASONICS_SPEED_M_S) / (1e6 * megahertz)
        return wavelength_m * _in_metres(values[:, :3], None, [], place)
    if not stated and unit is None:
        raise InputError(f"{place} has no Trans.units beside it; give --layout-unit")
    return _in_metres(values[:, :3], unit, [f"({stated})"], place)


def _from_vectors(container: Container, unit: str | None) -> Array | None:
    """From one vector for each axis, where no array holds them all."""
    shapes, by_axis = container.shapes, dict[str | None, list[str]]()
    if any(name in shapes for name in KNOWN_NAMES) or _position_arrays(container):
        return None
    for name, shape in shapes.items():
        if 3 < max(shape, default=0) == np.prod(shape) <= MAX_ELEMENTS:
            by_axis.setdefault(_meaning(name.split(".")[-1]), []).append(name)
    axes = [axis for axis in "xyz" if axis in by_axis]
    if len(axes) < 2 or axes[0] != "x":
        return None
    names = [container.choose(by_axis[axis], None, axis, "a file of its own") for axis in axes]
    vectors = [container.read(name).astype(float).ravel() for name in names]
    if len(set(map(len, vectors))) > 1:
        raise InputError(f"{container.path}: {' and '.join(names)} differ in length")
    if axes == ["x", "z"]:
        vectors.insert(1, 0 * vectors[0])
    return _in_metres(np.column_stack(vectors), unit, [" ".join(names)], str(container.path))


def _position_arrays(container: Container) -> list[str]:
    shapes = container.shapes.items()
    return [name for name, s in shapes if len(s) == 2 and min(s) in (2, 3) and max(s) > 3]


def _positions_name(container: Container, variable: str | None) -> str:
    known = [name for name in KNOWN_NAMES if name in container.shapes]
    if "positions_m" in known:  # an export of ours, which holds them under every name
        known = ["positions_xyz_m" if "positions_xyz_m" in container.shapes else "positions_m"]
    shaped = _position_arrays(container)
    return container.choose(known or shaped, variable, "the positions", "--layout-variable")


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
    numbered = _meaning(names[0]) in ("element", "channel", "number")
    if values.shape[1] > 2 and numbered and counts_up(np.sort(first)):
        values = values[np.argsort(first)]
    # A header of column numbers, as pandas writes for unnamed columns.
    if (
        len(values) > 4
        and tuple(values[0][np.isfinite(values[0])]) in ((0, 1), (0, 1, 2))
        and (np.isnan(values[0, 0]) or np.nanmax(np.abs(values[1:, -1])) < 0.9)
    ):
        values = values[1:]
    keys = [_meaning(name) for name in names]
    if keys.count("x") == keys.count("y") == 1:  # a row for each axis
        chosen = [keys.index(axis) for axis in "xyz" if axis in keys]
        return values[:, chosen], [names[k] for k in chosen]
    if values.shape[1] > 2 and counts_up(values[:, 0]):
        values, names = values[:, 1:], names[1:]
    if any(counts_up(column) for column in values.T):
        raise InputError(
            f"{path}: it needs a column of numbers for x and one for y, beside the element numbers"
        )
    return values, names


def _in_metres(values: Array, unit: str | None, labels: list[str], place: str) -> Array:
    if values.ndim == 2 and values.shape[1] > len(values):
        values = values.T
    if values.ndim != 2 or values.shape[1] not in (2, 3):
        raise InputError(
            f"{place}: positions must be N × 2 or 2 × N, N × 3 or 3 × N, or have columns named x "
            f"and y; this is {shape_text(values.shape)}"
        )
    if not np.isfinite(values).all():
        raise InputError(
            f"{place}: element {np.argwhere(~np.isfinite(values))[0, 0]} has no position"
        )
    return values * (unit_factor(METRES, unit, labels, place, "--layout-unit") or 1.0)
