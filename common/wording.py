"""How lengths and lists of elements are written in messages, at every layer."""

from collections.abc import Sequence

_LENGTH_UNITS = (("km", 1e3), ("m", 1), ("mm", 1e-3), ("µm", 1e-6))


def length_text(length_m: float, digits: int = 3) -> str:
    unit, size_m = next((u, s) for u, s in _LENGTH_UNITS if abs(length_m) >= s or u == "µm")
    return f"{float(f'{length_m / size_m:.{digits}g}'):g} {unit}"


def list_text(elements: Sequence[object], at_most: int = 12) -> str:
    more = f" and {len(elements) - at_most} more" if len(elements) > at_most else ""
    return ", ".join(map(str, elements[:at_most])) + more


def shape_text(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape)) or "a single number"
