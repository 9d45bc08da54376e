"""Temperatures as people type them."""

import re

from ringtrue.common.errors import InputError

_WITH_UNIT = re.compile(r"\s*([-+]?\d+(?:[.,]\d*)?)\s*(?:°|deg)?\s*([cfk]?)\s*", re.IGNORECASE)


def from_fahrenheit(degrees: float) -> float:
    return (degrees - 32) / 1.8


def celsius(value: float | str) -> float:
    """From a number, which is in °C, or from text such as "68F" or "293.2 K"."""
    found = _WITH_UNIT.fullmatch(value) if isinstance(value, str) else None
    if found is None:
        try:
            return float(value)
        except (TypeError, ValueError):
            raise InputError(f"{value!r:.40} is not a temperature such as 22.5 or 68F") from None
    degrees = float(found[1].replace(",", "."))
    return {"c": degrees, "f": from_fahrenheit(degrees), "k": degrees - 273.15}[
        found[2].lower() or "c"
    ]
