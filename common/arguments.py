"""Checks the arguments of a public function by its annotations, before they fail deep inside."""

import inspect
from collections.abc import Callable
from functools import cache, wraps
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar, Union, get_args, get_origin

from ringtrue.common.errors import InputError

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_CHECKED_ELSEWHERE = ("layout", "calibration", "reference")  # with errors that say more
_NAMES = {"float": "a number", "int": "a number", "str": "text", "PathLike": "a path"}


def checking_arguments(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Arrays are left to the function, which knows their shapes."""
    signature = cache(lambda: inspect.signature(function))

    @wraps(function)
    def checked(*positional: Arguments.args, **named: Arguments.kwargs) -> Returned:
        for name, value in signature().bind(*positional, **named).arguments.items():
            if name not in _CHECKED_ELSEWHERE:
                check_argument(name, value, signature().parameters[name].annotation)
        return function(*positional, **named)

    return checked


def check_argument(name: str, value: Any, annotation: Any) -> None:
    is_union = get_origin(annotation) in (Union, UnionType)
    kinds = [
        get_origin(each) or each for each in (get_args(annotation) if is_union else [annotation])
    ]
    if not all(map(_is_checked, kinds)) or any(_suits(value, kind) for kind in kinds):
        return
    names = [
        _NAMES.get(kind.__name__, f"a {kind.__name__}") for kind in kinds if kind is not NoneType
    ]
    if "a path" in names:
        names.remove("text")
    given = repr(value)[:40] if isinstance(value, str | None) else f"a {type(value).__name__}"
    raise InputError(f"{name} must be {' or '.join(dict.fromkeys(names))}, not {given}")


def _is_checked(kind: Any) -> bool:
    if not isinstance(kind, type):
        return False
    return kind is NoneType or kind.__name__ in _NAMES or kind.__module__.startswith("ringtrue")


def _suits(value: Any, kind: type) -> bool:
    if kind in (float, int):  # numpy's scalars too, and the 1 × 1 arrays of a MAT file
        return hasattr(value, "__float__") and getattr(value, "size", 1) == 1
    return isinstance(value, kind)
