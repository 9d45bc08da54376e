"""Can the switch's modules join the relays as the config says, without a short?

Each relay joins a row to a column. A multiplexer's bank is one row, its common. The config gives
each relay a cable and an element, and no row or column can lead to two of those.
"""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from ringtrue.common.errors import InputError
from ringtrue.config.rig import RigSettings

_VOLT_HERTZ = 1e8  # no module of a 34980A takes more
Crossing = tuple[int, int, int]  # which matrix of the module, its row, and its column
Mode = Callable[[int], Crossing | None]  # from a channel's number; None if there is no such


@dataclass(frozen=True)
class _Module:
    modes: tuple[Mode, ...]
    max_voltage_v: float = float("inf")
    max_volt_hertz: float = _VOLT_HERTZ


@dataclass(frozen=True)
class _Use:
    relay: str
    channel: int
    cable: str
    element: str


def _independent(count: int) -> Mode:
    return lambda k: (k, 0, 0) if 1 <= k <= count else None


def _two_banks(size: int) -> Mode:
    return lambda k: ((k - 1) // size, 0, k) if 1 <= k <= 2 * size else None


def _two_matrices(columns: int) -> Mode:
    return lambda k: (
        (k // 500, k // 100, k % 100) if 100 < k < 900 and 0 < k % 100 <= columns else None
    )


def _one_wire_matrices(k: int) -> Crossing | None:
    matrix, row, column = k // 100, k // 10 % 10, k % 10
    return (matrix, row, column) if 0 < matrix < 5 and 0 < row < 5 and 0 < column < 9 else None


def _dense(rows: int, columns: int) -> Mode:
    """A 34934A's jumpers make as many such matrices as its 512 relays allow."""

    def crossing(k: int) -> Crossing | None:
        row, column = divmod(k - 101, 800 // rows)
        inside = 0 <= row < rows and column < 512 // rows
        return (column // columns, row + 1, column) if inside else None

    return crossing


_DENSE = {
    f"34934A-{rows}x{columns}": _dense(rows, columns)
    for rows, columns in ((4, 32), (4, 64), (4, 128), (8, 32), (8, 64), (16, 32))
}
_CYTEC_STEP = 10_000  # a Cytec's "module switch" is taken as one number
_MODULES = {
    "34921A": _Module((_two_banks(20),), 300),
    "34922A": _Module((_two_banks(35),), 300),
    "34923A": _Module((_two_banks(20), _two_banks(40)), 150),
    "34924A": _Module((_two_banks(35),), 150),
    "34925A": _Module((_two_banks(20), _two_banks(40)), 80, 1e7),
    "34931A": _Module((_two_matrices(8),), 300),
    "34932A": _Module((_two_matrices(16),), 300),
    "34933A": _Module((_two_matrices(8), _one_wire_matrices), 150),
    "34934A": _Module(tuple(_DENSE.values()), 100),
    **{name: _Module((mode,), 100) for name, mode in _DENSE.items()},
    "34937A": _Module((_independent(32),), 250),
    "34938A": _Module((_independent(20),), 250),
    "34939A": _Module((_independent(64),), 100),
    "multiplexer": _Module((lambda k: (k // _CYTEC_STEP, 0, k),), max_volt_hertz=float("inf")),
    "matrix": _Module((lambda k: (0, *divmod(k, _CYTEC_STEP)),), max_volt_hertz=float("inf")),
    "independent": _Module((lambda k: (k, 0, 0),), max_volt_hertz=float("inf")),
}
_USUAL = [name for name in _MODULES if name.startswith("349") and "34934A" not in name]
_UNUSABLE = {"0": "is empty"} | dict.fromkeys(
    ("34941A", "34942A"), "holds an RF multiplexer, which cannot open a channel"
)


def slots_used(rig: RigSettings) -> list[str]:
    return sorted(_uses(rig))


def check_wiring(rig: RigSettings, reported: dict[str, str] | None = None) -> list[str]:
    """Raises InputError for a certain short, and returns warnings of possible ones.

    `reported` holds the switch's own word for each slot, which outranks the config's.
    """
    warnings = []
    for slot, uses in _uses(rig).items():
        stated = rig.switch.modules.get(slot)
        kind = (reported or {}).get(slot, stated)
        if kind and kind not in _MODULES:
            kind = kind.partition("-")[0]  # a mode, such as "-1W", that has no entry of its own
        if kind and stated in _MODULES and stated.startswith(f"{kind}-"):
            kind = stated
        place = f"rig.switch: {'slot' if rig.switch.model == '34980a' else 'module'} {slot}"
        if kind in _UNUSABLE:
            raise InputError(f"{place} {_UNUSABLE[kind]}, but the config lists {uses[0].relay}")
        if stated not in (None, *_MODULES):
            raise InputError(f"{place}: {stated!r} is none of {', '.join(_MODULES)}")
        if kind in _MODULES:
            place, shorts = f"{place} ({kind})", _shorts(uses, [kind])
            _check_fit(place, _MODULES[kind], uses, rig)
        elif rig.switch.model == "cytec":
            shorts = _shorts(uses, ["multiplexer", "independent"])
        else:
            _check_drive(place, _Module(()), uses, rig)
            shorts = _shorts(uses, _USUAL) or _shorts(uses, ["34934A"])
        if shorts and all(shorts):
            raise InputError(f"{place}: {shorts[0]}")
        if short := next(filter(None, shorts), None):
            unknown = "mode" if kind else "type"
            warnings.append(
                f"{place}: with some {unknown}s of module, {short}; name its {unknown} in "
                "rig.switch.modules"
            )
    return warnings


def _uses(rig: RigSettings) -> dict[str, list[_Use]]:
    """By slot. A Cytec's modules that are called a matrix form one."""
    switch, probe = rig.switch, rig.thermometer
    if switch.model == "described":
        return {}
    cables = {"the pulser": switch.transmit}
    cables |= {f"digitizer input {bank.channel}": bank.relays for bank in switch.receive}
    joins = [
        (relay, cable, f"element {element}")
        for cable, entries in cables.items()
        for element, relay in enumerate(switch.relays_in(entries))
        if relay
    ]
    if probe and probe.channel and _host(probe.resource) == _host(switch.resource):
        if any(relay == str(probe.channel) for relay, *_ in joins):
            raise InputError(
                f"rig.thermometer.channel {probe.channel} is also an element's relay, so the "
                "multimeter would be joined to it"
            )
        joins.append((str(probe.channel), "the multimeter", "the thermometer's probe"))
    uses = defaultdict(list)
    matrix = [slot for slot, kind in switch.modules.items() if kind == "matrix"]
    for relay, cable, element in joins:
        if switch.model == "34980a":
            slot, channel = relay[0], int(relay[1:])
        else:
            *module, number = relay.split()
            slot = " ".join(module) or "0"
            channel = int(slot.split()[-1]) * _CYTEC_STEP + int(number)
        uses[matrix[0] if slot in matrix else slot].append(_Use(relay, channel, cable, element))
    return uses


def _host(resource: str | None) -> str:
    """One instrument has several names on a network."""
    found = re.match(r"TCPIP\d*::([^:,]+)", resource or "", re.IGNORECASE)
    return found[1].lower() if found else resource or ""


def _check_fit(place: str, module: _Module, uses: list[_Use], rig: RigSettings) -> None:
    for use in uses:
        if not any(mode(use.channel) for mode in module.modes):
            raise InputError(f"{place} has no relay {use.relay}")
    _check_drive(place, module, uses, rig)


def _check_drive(place: str, module: _Module, uses: list[_Use], rig: RigSettings) -> None:
    if all(use.cable == "the multimeter" for use in uses):
        return
    peak_v, frequency_hz = rig.generator.peak_v, rig.generator.frequency_hz
    if peak_v > module.max_voltage_v:
        raise InputError(
            f"{place} is rated for {module.max_voltage_v:g} V, but the drive can reach {peak_v:g} V"
        )
    if peak_v * frequency_hz > module.max_volt_hertz:
        raise InputError(
            f"{place} is rated for {module.max_volt_hertz:.0e} volt-hertz, which at "
            f"{frequency_hz / 1e6:g} MHz is {module.max_volt_hertz / frequency_hz:.3g} V, but the "
            f"drive can reach {peak_v:g} V"
        )


def _shorts(uses: list[_Use], kinds: list[str]) -> list[str | None]:
    """For each mode of these kinds that has all the channels: a short, or None."""
    found = []
    for mode in (mode for kind in kinds for mode in _MODULES[kind].modes):
        matrices = defaultdict(list)
        for use in uses:
            if (crossing := mode(use.channel)) is None:
                break
            matrices[crossing[0]].append((use, *crossing[1:]))
        else:
            found.append(next(filter(None, map(_short, matrices.values())), None))
    return found


def _short(matrix: list[tuple[_Use, int, int]]) -> str | None:
    """The cables may be on the rows or on the columns, but either way each line has one owner."""

    def clash(row_holds: str, column_holds: str) -> str | None:
        first: dict[tuple[str, int], _Use] = {}
        for use, row, column in matrix:
            for line, holds in ((("row", row), row_holds), (("column", column), column_holds)):
                other = first.setdefault(line, use)
                if getattr(other, holds) != getattr(use, holds):
                    name = line[0] if row else "common"
                    return (
                        f"relays {other.relay} and {use.relay} share a {name}, which joins "
                        f"{getattr(other, holds)} to {getattr(use, holds)}"
                        + (f", and so {other.cable} to {use.cable}" if holds == "element" else "")
                    )
        return None

    return clash("element", "cable") and clash("cable", "element")
