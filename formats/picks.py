"""The picks file of a stored run: an NPZ that `ringtrue solve` and `ringtrue report` read."""

from contextlib import closing
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.judging.result import Evidence
from ringtrue.calibration.picking.shot import Shot
from ringtrue.common.errors import InputError
from ringtrue.formats.containers.container import Container
from ringtrue.formats.containers.opening import open_container
from ringtrue.formats.stored_layout import layout_arrays, stored_layout

PICKS_SCHEMA = 2
_ARRAYS = [field.name for field in fields(Evidence) if field.name not in ("examples", "layout")]
_EXAMPLE_PARTS = ("transmitter", "receivers", "traces", "interval_s", "start_s")


def write_picks(path: Path, evidence: Evidence, simulated: bool) -> None:
    arrays: dict[str, Any] = {name: getattr(evidence, name) for name in _ARRAYS}
    arrays |= layout_arrays(evidence.layout) | {"nominal_m": evidence.layout.nominal_m}
    if evidence.examples is not None:
        arrays |= {f"example_{part}": getattr(evidence.examples, part) for part in _EXAMPLE_PARTS}
    present = {name: values for name, values in arrays.items() if values is not None}
    np.savez(path, picks_schema=PICKS_SCHEMA, simulated=simulated, **present)


def read_picks(path: Path) -> Evidence:
    container = open_container(path)
    if container is None:
        raise InputError(f"{path}: not a picks file")
    with closing(container):
        layout = picks_layout(container)
        arrays: dict[str, Any] = {name: container.read(name) for name in container.shapes}
    examples = None
    if "example_traces" in arrays:
        transmitter, receivers, traces, interval_s, start_s = (
            arrays[f"example_{p}"] for p in _EXAMPLE_PARTS
        )
        examples = Shot(int(transmitter), receivers, traces, float(interval_s), start_s)
    present = {name: arrays[name] for name in _ARRAYS if name in arrays}
    return Evidence(**present, layout=layout, examples=examples)


def picks_layout(container: Container) -> Layout:
    """Format 1 has at most the nominal positions."""
    if container.read_number("picks_schema") not in range(1, PICKS_SCHEMA + 1):
        raise InputError(f"{container.path}: not a picks file of format 1 to {PICKS_SCHEMA}")
    if layout := stored_layout(container):
        return layout
    if "nominal_m" in container.shapes:
        return Layout(container.read("nominal_m"))
    return Layout.undrawn(container.shapes["tof_s"][0])
