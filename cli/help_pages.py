"""Help pages with commands grouped by their users, and options by their subject."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

from ringtrue.cli.catalogue import COMMANDS, ENTRIES, ODD_ONES, SUBJECTS

Rows = list[tuple[str, str]]

_SHORT_HELP_WIDTH = 64
_UNITS = "Quantities take a unit, as in 10mm, 2ns or 6.25MHz. A bare number is in SI units."


def sections_of(command: Any, context: Any) -> dict[str, Rows]:
    """Each option under its first spelling alone. The others are those of earlier releases."""
    sections: dict[str, Rows] = {"Arguments": []}
    rows = {}
    for parameter in command.params:
        spelling, text = parameter.get_help_record(context)
        if parameter.param_type_name == "argument":
            sections["Arguments"].append((spelling.partition(" <")[0], text))
        else:
            name = parameter.opts[0]
            value = spelling.removeprefix(", ".join(sorted(parameter.opts, key=spelling.index)))
            rows[name] = (name + value, text)
    sections["Usual options"] = [rows.pop(name) for name in ENTRIES[command.name].usual.split()]
    for subject, names in SUBJECTS.items():
        own = [name for name in names.split() if (command.name, name) not in ODD_ONES]
        sections[subject] = [rows.pop(name) for name in own if name in rows]
    sections["Other options"] = list(rows.values())
    return {title: rows for title, rows in sections.items() if rows}


def examples_of(name: str) -> list[str]:
    return [f"ringtrue {name} {arguments}".rstrip() for arguments in ENTRIES[name].examples]


class CommandPage(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Examples"):
            for example in examples_of(self.name or ""):
                formatter.write(f"  {example}\n")
        sections = sections_of(self, ctx)
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows, col_max=27)
        spellings = " ".join(spelling for rows in sections.values() for spelling, _ in rows)
        if "LENGTH" in spellings or "RATE" in spellings:
            formatter.write_paragraph()
            formatter.write_text(_UNITS)


class FrontPage(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, ENTRIES))
        for title, names in COMMANDS.items():
            rows = [
                (name.ljust(width), self.commands[name].get_short_help_str(_SHORT_HELP_WIDTH))
                for name in names
            ]
            with formatter.section(title):
                formatter.write_dl(rows)
        formatter.write_paragraph()
        formatter.write_text("To begin, try `ringtrue samples`, and `ringtrue calibrate --help`.")
