"""MkDocs hooks that keep the site whole with no network: source files as pages, and formulas."""

import re
from html import unescape
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, InclusionLevel

_ROOT = Path(__file__).parents[2]
_SOURCE_LINK = re.compile(r"\]\(\.\./([^)#]+)\)")
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Any, config: Any) -> Any:
    """Each file or folder of the project that a page links to becomes a page."""
    pages = [each.content_string for each in files.documentation_pages()]
    for name in {name for page in pages for name in _SOURCE_LINK.findall(page)}:
        page = File.generated(
            config, f"source/{name}.md", content=_listing(name), inclusion=InclusionLevel.NOT_IN_NAV
        )
        files.append(page)
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _SOURCE_LINK.sub(r"](source/\1.md)", markdown)


def on_page_content(html: str, **_: Any) -> str:
    """Browsers draw MathML by themselves."""
    return _FORMULA.sub(
        lambda found: convert(
            unescape(found[2]), display="block" if found[1] == "div" else "inline"
        ),
        html,
    )


def _listing(name: str) -> str:
    place = _ROOT / name
    paths = sorted(place.glob("[!_]*.*")) if place.is_dir() else [place]
    parts = [f"# {name}\n"]
    for path in filter(Path.is_file, paths):
        text = path.read_text(encoding="utf-8")
        parts.append(f'````{path.suffix[1:]} title="{path.name}"\n{text}````\n')
    return "\n".join(parts)
