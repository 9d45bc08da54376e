"""Quantities as people type them, such as 10mm, 2ns and 6.25MHz."""

import re
from collections.abc import Callable
from contextlib import suppress

from ringtrue.common.errors import InputError

_WITH_UNIT = re.compile(r"\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(\S+)\s*")


def _parser(name: str, example: str, exponents: dict[str, int]) -> Callable[[str | float], float]:
    """`exponents` are each unit's power of ten. A bare number is in SI units."""

    def parse(text: str | float) -> float:
        with suppress(ValueError):
            return float(text)
        if found := _WITH_UNIT.fullmatch(str(text)):
            with suppress(ValueError, KeyError):
                exponent = exponents[re.sub("[µμ]", "u", found[2]).lower()]
                # Dividing keeps 10mm the very same number as 0.01.
                return float(found[1]) * 10 ** max(exponent, 0) / 10 ** max(-exponent, 0)
        raise InputError(f"{text!r:.40} is not a {name} such as {example}")

    return parse


metres = _parser("length", "10mm or 0.01", {"m": 0, "cm": -2, "mm": -3, "um": -6, "nm": -9})
seconds = _parser("time", "2ns or 2e-9", {"s": 0, "ms": -3, "us": -6, "ns": -9, "ps": -12})
hertz = _parser(
    "frequency",
    "6.25MHz or 6.25e6",
    {"hz": 0, "khz": 3, "mhz": 6, "ghz": 9, "ks/s": 3, "ms/s": 6, "gs/s": 9},
)
metres_a_second = _parser("speed", "1490 or 1.49mm/us", {"m/s": 0, "km/s": 3, "mm/us": 3})
volts = _parser("voltage", "0.15mV or 1.5e-4", {"v": 0, "mv": -3, "uv": -6})
degrees = _parser("angle", "60 or 60deg", {"deg": 0, "°": 0})
