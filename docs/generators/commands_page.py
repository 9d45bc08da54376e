"""The page of the commands, with what their help pages say."""

import inspect
from collections.abc import Iterator
from typing import Any

import typer

from ringtrue.cli.catalogue import COMMANDS
from ringtrue.cli.help_pages import examples_of, sections_of
from ringtrue.cli.main import _app

_INTRODUCTION = """\
# Commands

`ringtrue COMMAND --help` prints the same text. Quantities take a unit, as in `10mm`, `2ns` or
`6.25MHz`, and a bare number is in SI units. Each `--out` that you give writes a file.

| Exit code | Meaning |
|---|---|
| 0 | The command worked, and any result was accepted. |
| 1 | The daemon or the hardware failed. |
| 2 | An option or an input cannot be used. |
| 3 | A result is rejected, awaits confirmation or is no longer valid; or a scan was refused. |

Spellings from earlier releases still work, such as `--nominal` for `--layout`.
"""


def commands_page() -> str:
    commands: dict[str, Any] = typer.main.get_command(_app([])).commands  # type: ignore[attr-defined]
    lines = [_INTRODUCTION]
    for title, names in COMMANDS.items():
        lines += [f"## {title}", ""]
        for name in names:
            lines += _command(name, commands[name])
    return "\n".join(lines)


def _command(name: str, command: Any) -> Iterator[str]:
    yield from [f"### `{name}`", "", inspect.cleandoc(command.help), "", "```console"]
    yield from [f"$ {example}" for example in examples_of(name)]
    yield from ["```", ""]
    for title, rows in sections_of(command, typer.Context(command)).items():
        yield from [f"| {title} | |", "|---|---|"]
        for spelling, text in rows:
            option, _, value = spelling.partition(" ")
            yield f"| `{option}` {_as_cell(value.strip('<>'))} | {_as_cell(text)} |"
        yield ""


def _as_cell(text: str) -> str:
    return " ".join(text.replace("|", " or ").replace("<", "&lt;").split())
