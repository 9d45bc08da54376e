"""Units, as options and as headers spell them."""

import re

from ringtrue.common.errors import InputError

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}

_PREFIXES = {"": "", "milli": "m", "micro": "u", "nano": "n", "centi": "c"}
_SPELLED_OUT = re.compile(r"(milli|micro|nano|centi|m|u|n|)(?:(sec)(?:ond)?s?|(met)(?:er|re)s?)")
_WORD = re.compile(r"[a-z]+")


def unit_factor(
    factors: dict[str, float], given: str | None, labels: list[str], place: str, option: str
) -> float | None:
    """The SI factor that the option or the labels state, or None if neither does.

    `labels` run from the most trusted, such as a column header, to the least.
    """
    for label in labels:
        stated = _units_in(label, factors)
        if stated and given and given not in stated:
            raise InputError(
                f"{place}: the file says {' or '.join(stated)}, but {option} says {given}"
                + ("; give --sample-rate in its place" if stated == ["samples"] else "")
            )
        if len(stated) > 1 and not given:
            raise InputError(
                f"{place}: the header names both {' and '.join(stated)}; say which with {option}"
            )
        if stated:
            return factors[given or stated[0]]
    return factors[given] if given else None


def names_a_unit(cell: str) -> bool:
    """Whether a cell holds a unit of time, length or angle, and no more."""
    others = re.fullmatch(r"samples|deg(rees?)?|°|rad(ians?)?", cell.lower())
    return bool(others or (cell.isalpha() and _units_in(f"({cell})", SECONDS | METRES)))


def _units_in(label: str, factors: dict[str, float]) -> list[str]:
    text = label.lower().replace("µ", "u").replace("μ", "u").replace("\ufffd", "u")
    # A speed, or a quantity such as "radius 110 mm", says nothing about the table's numbers.
    text = re.sub(r"m\s*/\s*s\b|\bm_s\b|\b\d[\d.,]*\s*[a-z]+\b(\s*/\s*s\b)?|['’]s\b", " ", text)
    found = set()
    for word in _WORD.findall(text):
        if spelled := _SPELLED_OUT.fullmatch(word):
            word = _PREFIXES.get(spelled[1], spelled[1]) + ("s" if spelled[2] else "m")
        # A lone letter is a unit only where a unit stands: "(m)", "x_m", "in s"; not in "S1".
        lone = len(word) == 1 and not spelled
        if word in factors and (not lone or re.search(rf"([(\[_/:]|\bin) ?{word}\b", text)):
            found.add(word)
    return sorted(found)


def seconds_per_unit(
    unit: str | None, rate_hz: float | None, labels: list[str], place: str
) -> float:
    """Of times that may also be counted in samples. With nothing stated, they are seconds."""
    if rate_hz is not None and not 0 < rate_hz < float("inf"):
        raise InputError(f"the sample rate must be a positive number of Hz, not {rate_hz:g}")
    in_samples = -1.0
    factor = unit_factor(SECONDS | {"samples": in_samples}, unit, labels, place, "--unit")
    if rate_hz is not None and factor in (None, in_samples):
        return 1 / rate_hz
    if factor == in_samples:
        raise InputError(f"{place}: its times are in samples; give --sample-rate in Hz")
    if rate_hz is not None:
        raise InputError(f"{place}: --sample-rate is for times in samples, and these have a unit")
    return factor or 1.0
