"""A whole layout as ringtrue writes it: among the arrays of a stored run, or as a table."""

import csv
import json
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError, blaming
from ringtrue.formats.containers.container import Container
from ringtrue.formats.files import writing_output

_NAME = "layout_json"


def layout_values(layout: Layout) -> dict[str, Any]:
    """Its arguments as JSON. None is left out, so that an older release can read most layouts."""
    values = {each.name: getattr(layout, each.name) for each in fields(layout)}
    return {
        name: value.tolist() if isinstance(value, np.ndarray) else value
        for name, value in values.items()
        if value is not None or name == "positions_m"
    }


def layout_arrays(layout: Layout) -> dict[str, Array]:
    """UTF-8 bytes, since text has no one form across NPZ, MAT and HDF5."""
    return {_NAME: np.frombuffer(json.dumps(layout_values(layout)).encode(), np.uint8)}


def stored_layout(container: Container) -> Layout | None:
    if _NAME not in container.shapes:
        return None
    stored = {_NAME: container.read(_NAME)}
    with blaming(container.path):
        return layout_from(stored)


def layout_from(stored: Mapping[str, Array]) -> Layout | None:
    if _NAME not in stored:
        return None
    try:
        return Layout(**json.loads(stored[_NAME].tobytes()))
    except (ValueError, TypeError) as error:
        raise InputError(f"its {_NAME} is damaged ({error})") from error


def write_layout(path: Path, layout: Layout) -> None:
    assert layout.positions_m is not None
    columns = dict(zip(("x_m", "y_m", "z_m"), layout.positions_m.T, strict=False))
    if layout.normals is not None:
        columns |= dict(zip(("nx", "ny", "nz"), layout.normals.T, strict=False))
    texts = {"role": layout.roles, "module": layout.modules, "bank": layout.banks}
    columns |= {name: each for name, each in (texts | {"element": layout.labels}).items() if each}
    with writing_output(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])
