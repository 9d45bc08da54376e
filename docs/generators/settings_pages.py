"""The pages of the settings, from their models."""

import json
from collections.abc import Iterator
from typing import Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from ringtrue.config.settings import Settings
from ringtrue.config.simulation import SimulationSettings

_INTRODUCTION = """\
# Settings

A config is TOML. Unknown keys and wrong types are errors, and paths count from the file's folder.
One of [`[simulation]`](simulator.md), `[replay]`, `[rig]` and `[plugin]` chooses the scanner. With
none, the ring is simulated. `ringtrue check --config FILE` validates a config, and
[config/examples](../config/examples) has commented ones. `solve` and `calibrate` take `[limits]`
and `[calibration]` from their `--config`.
"""
_SIMULATOR = """\
# The simulator's settings

The table `[simulation]` describes a simulated ring. `ringtrue serve` and `ringtrue emulate` take it
from their `--config`. In Python, `ringtrue.drivers.SimulationSettings` has the same keys.
"""


def _tables(model: type[BaseModel], header: str) -> Iterator[str]:
    rows, nested = [], []
    for key, field in model.model_fields.items():
        if key == "simulation":
            continue
        kinds = [field.annotation, *get_args(field.annotation)]
        tables = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        if tables:
            name = f"[{header.strip('[]')}.{key}]".replace("[.", "[")
            nested += _tables(
                tables[0], f"[{name}]" if get_origin(field.annotation) is list else name
            )
            continue
        choices = [
            f"`{json.dumps(each)}`"
            for kind in kinds
            if get_origin(kind) is Literal
            for each in get_args(kind)
        ]
        meaning = field.description or ""
        if choices:
            listed = ", ".join(choices)
            meaning += f" One of {listed}." if len(choices) > 1 else ""
        rows.append(f"| `{key}` | {_default(field)} | {meaning.replace('|', '&#124;')} |")
    if rows:
        yield from ["", f"## `{header}`", "", model.__doc__ or "", ""]
        yield from ["| Key | Default | Meaning |", "|---|---|---|", *rows]
    yield from nested


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    return "unset" if field.default is None else f"`{json.dumps(field.default)}`"


def settings_page() -> str:
    return _INTRODUCTION + "\n".join(_tables(Settings, "[]")) + "\n"


def simulator_page() -> str:
    return _SIMULATOR + "\n".join(_tables(SimulationSettings, "[simulation]")) + "\n"
