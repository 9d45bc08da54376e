"""The page of the library, from its signatures and its docstrings, which are in NumPy's style."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from importlib import import_module
from typing import Any

_PACKAGES = {
    "ringtrue": "Wherever a function takes a layout or a calibration, the path of its file will "
    "do. Input that cannot be used raises `InputError`. `ringtrue.__version__` is the version.",
    "ringtrue.calibration": "The steps of the method, on arrays alone. It also has the classes and "
    "the functions on arrays of `ringtrue`, which here take no paths.",
    "ringtrue.client": "The daemon's client. [The protocol](protocol.md) describes its messages.",
    "ringtrue.drivers": "What a [plug-in](plugins.md) needs, and the simulated ring.",
}
_SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)


def api_page() -> str:
    lines = [
        "# The library",
        "",
        "Programs that use these names keep working in later releases.",
        "",
    ]
    shown: set[str] = set()
    for name, about in _PACKAGES.items():
        package = import_module(name)
        lines += [f"## `{name}`", "", about, ""]
        members = {each: getattr(package, each) for each in package.__all__ if each not in shown}
        for member in sorted(members, key=lambda each: (each[0].isupper(), each)):
            lines += _member(member, members[member])
        shown |= set(members)
    return "\n".join(lines)


def _member(name: str, thing: Any) -> Iterator[str]:
    yield from [f"### `{name}`", ""]
    if inspect.isfunction(thing):
        yield from ["```py", _call(name, thing), "```", ""]
    if not callable(thing):
        yield from [f"The constant `{thing!r}`.", ""]
        return
    yield from _docstring(inspect.cleandoc(thing.__doc__ or ""))
    if inspect.isclass(thing):
        own = [base for base in thing.__mro__ if base.__module__.startswith("ringtrue")]
        methods = {key: each for base in own for key, each in vars(base).items()}
        for key, method in sorted(methods.items()):
            if inspect.isfunction(method) and not key.startswith("_") and method.__doc__:
                yield f"- `{_call(key, method, 200)}`: {' '.join(method.__doc__.split())}"
        yield ""


def _call(name: str, function: Any, width: int = 88) -> str:
    """With no annotations, since the text says what each argument is."""
    signature = inspect.signature(function)
    parameters = [
        each.replace(annotation=each.empty)
        for each in signature.parameters.values()
        if each.name != "self"
    ]
    text = f"{name}{inspect.Signature(parameters)}".replace("'", '"')
    return textwrap.fill(text, width, subsequent_indent="    ")


def _docstring(text: str) -> Iterator[str]:
    if re.match(r"\w+\(", text):  # a dataclass's own
        return
    summary, *rest = _SECTION.split(text)
    yield from [summary.strip(), ""]
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        if title == "Examples":
            yield from ["```pycon", body.strip().replace("  # doctest: +SKIP", ""), "```", ""]
            continue
        entries, _, after = body.strip().partition("\n\n")
        yield from [f"| {title} | |", "|---|---|"]
        for entry in re.split(r"\n(?=\S)", entries):
            head, _, meaning = entry.partition("\n")
            name, _, kind = head.partition(" : ")
            said = " ".join(filter(None, (kind and f"*{kind.rstrip('.')}.*", *meaning.split())))
            yield f"| `{name}` | {said} |"
        yield from ["", after, ""] if after else [""]
