"""Writes docs/settings.md from the settings models. A test keeps the two in step."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel

from ringtrue.config.settings import Settings

_INTRODUCTION = """\
# Settings

A config is TOML. Unknown keys and wrong types are errors, and paths count from the file's folder.
One of `[simulation]`, `[replay]`, `[rig]` and `[plugin]` chooses the scanner; with none, the ring
is simulated. `ringtrue check --config FILE` validates a config, and
[config/examples](../config/examples) has commented ones. `solve` and `calibrate` take `[limits]`
and `[calibration]` from their `--config`.

To change this page, edit the models in `config/` and run `.venv/bin/python docs/settings_page.py`.
"""


def _tables(model: type[BaseModel], header: str) -> Iterator[str]:
    rows, nested = [], []
    for key, field in model.model_fields.items():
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
        meaning = (
            f"{field.description} One of {', '.join(choices)}." if choices else field.description
        )
        default = (
            "required"
            if field.is_required()
            else ""
            if field.default is None
            else f"`{json.dumps(field.default)}`"
        )
        rows.append(f"| `{key}` | {default} | {meaning} |")
    if rows:
        yield from ["", f"## `{header}`", "", model.__doc__ or "", ""]
        yield from ["| Key | Default | Meaning |", "|---|---|---|", *rows]
    yield from nested


def page() -> str:
    return _INTRODUCTION + "\n".join(_tables(Settings, "[]")) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("settings.md").write_text(page(), encoding="utf-8")
