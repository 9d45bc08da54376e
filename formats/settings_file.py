"""Reads the TOML config."""

import difflib
import glob
import json
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from ringtrue.common.errors import InputError
from ringtrue.config import endpoints
from ringtrue.config.settings import Settings
from ringtrue.formats.files import read_text

Model = TypeVar("Model", bound=BaseModel)

MAX_CONFIG_BYTES = 2e6
_PATH_KEYS = (
    ("service", "state_dir"),
    ("access", "server_key_file"),
    ("ring", "nominal_file"),
    ("replay", "file"),
    ("replay", "time_gain_file"),
    ("replay", "channel_map_file"),
    ("replay", "firing_order_file"),
)


def load_settings(path: Path | None) -> Settings:
    """The settings in a file, whose paths count from its own folder; without one, the defaults."""
    return Settings() if path is None else validated(Settings, read_tables(path), str(path))


def read_tables(path: Path) -> dict[str, Any]:
    """A config as it is written, but with absolute paths."""
    try:
        tables = tomllib.loads(read_text(path, MAX_CONFIG_BYTES))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from error
    folder = path.absolute().parent
    for name, key in _PATH_KEYS:
        table = tables.get(name)
        if isinstance(table, dict) and isinstance(table.get(key), str):
            named = Path(table[key]).expanduser()
            is_pattern = (
                key == "file" and glob.has_magic(table[key]) and not (folder / named).exists()
            )
            table[key] = str((glob.escape(str(folder)) if is_pattern else folder) / named)
    service = tables.get("service")
    if isinstance(service, dict) and isinstance(names := service.get("export_files"), list):
        home = endpoints.export_folder(folder)
        service["export_files"] = [
            str(home / Path(name).expanduser()) if isinstance(name, str) else name for name in names
        ]
    return tables


def toml_text(tables: dict[str, Any]) -> str:
    return "\n".join(_toml_lines(tables, "")).lstrip("\n") + "\n"


def _toml_lines(table: dict[str, Any], prefix: str) -> list[str]:
    """For numbers, text and lists of them, JSON's spelling is also TOML's."""
    lines, nested = [], []
    for key, value in table.items():
        key = key if re.fullmatch(r"[\w-]+", key, re.ASCII) else json.dumps(key, ensure_ascii=False)
        if isinstance(value, dict):
            nested += ["", f"[{prefix}{key}]", *_toml_lines(value, f"{prefix}{key}.")]
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            for entry in value:
                nested += ["", f"[[{prefix}{key}]]", *_toml_lines(entry, f"{prefix}{key}.")]
        else:
            lines.append(f"{key} = {json.dumps(value, ensure_ascii=False, default=str)}")
    return lines + nested


def state_dir_named_in(path: Path) -> Path | None:
    """As far as it can be told from a config that is otherwise broken."""
    with suppress(InputError):
        line = r"""^\s*(?:service\.)?state_dir\s*=\s*["']([^"'\n]+)"""
        if found := re.search(line, read_text(path, MAX_CONFIG_BYTES), re.MULTILINE):
            return path.absolute().parent / Path(found[1]).expanduser()
    return None


def validated(model: type[Model], values: dict[str, Any], source: str) -> Model:
    """The model, or one line that says what is wrong and where."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problems = [_describe(model, dict(problem)) for problem in error.errors()]
        more = f"; and {len(problems) - 3} more" if len(problems) > 3 else ""
        raise InputError(f"{source}: {'; '.join(problems[:3])}{more}") from error


def _describe(model: type[BaseModel], problem: dict[str, Any]) -> str:
    place = ".".join(map(str, problem["loc"]))
    if problem["type"] == "extra_forbidden":
        *tables, key = problem["loc"]
        close = difflib.get_close_matches(str(key), _keys_under(model, tables), n=1)
        return f"unknown key {place}" + (f" (did you mean {close[0]}?)" if close else "")
    if problem["type"] == "missing":
        return f"{place} is required"
    message = problem["msg"].removeprefix("Value error, ")
    if not isinstance(problem["input"], dict | list):
        message += f", not {problem['input']!r:.60}"
    return f"{place}: {message}" if place else message


def _keys_under(model: Any, tables: list[str | int]) -> list[str]:
    for name in tables:
        if isinstance(name, str):
            annotation = model.model_fields[name].annotation
            model = (get_args(annotation) or [annotation])[0]
    return list(model.model_fields)
