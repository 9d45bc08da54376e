"""Fills a page's template, and writes it whole."""

from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from ringtrue.common.wording import with_units_attached
from ringtrue.formats.files import writing_output


def rendered(template: str, **values: Any) -> str:
    loader = jinja2.FunctionLoader(
        lambda name: files(__package__).joinpath(name).read_text("utf-8")
    )
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["unbroken"] = with_units_attached
    return environment.get_template(template).render(**values)


def write_page(path: Path, template: str, **values: Any) -> None:
    page = rendered(template, **values)
    with writing_output(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")
