"""The library's functions on arrays. Unlike those of `ringtrue.calibration`, they take paths."""

import inspect
from collections.abc import Callable
from functools import wraps
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from ringtrue import calibration

Returned = TypeVar("Returned")


def _taking_paths(function: Callable[..., Returned]) -> Callable[..., Returned]:
    @wraps(function)
    def loading(*positional: Any, **named: Any) -> Returned:
        given = inspect.signature(function).bind(*positional, **named).arguments
        if isinstance(given.get("nominal_m"), str | PathLike) and given.get("layout") is None:
            given["layout"] = given.pop("nominal_m")
        if isinstance(given.get("layout"), str | PathLike):
            from ringtrue.formats.layout import read_layout

            given["layout"] = read_layout(Path(given["layout"]))
        if isinstance(given.get("calibration"), str | PathLike):
            from ringtrue.pipeline.stored_calibration import stored_responses

            given["calibration"] = stored_responses(Path(given["calibration"]))
        return function(**given)

    return loading


calibrate_waveforms = _taking_paths(calibration.calibrate_waveforms)
correct_waveforms = _taking_paths(calibration.correct_waveforms)
solve = _taking_paths(calibration.solve)
