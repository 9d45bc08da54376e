"""How large a configured scan is, and how long it takes. Touches no hardware."""

from dataclasses import dataclass

import numpy as np

from ringtrue.config.rig import RigSettings
from ringtrue.config.settings import Settings
from ringtrue.drivers.factory import build_scanner
from ringtrue.drivers.scanner import Ring

# Slowest and fastest, as the scopehal project measured them with four inputs and with one. It has
# none for an MDO or a DS1000Z, so those get the range of their makers' other scopes or wider.
_SHOTS_PER_S = {
    "infiniivision": (2.5, 3.3),
    "tektronix-mso5": (5.2, 10.8),
    "ds1000z": (1.0, 3.3),
    "siglent-sds": (1.0, 8.2),
}
_ANY_SHOTS_PER_S = (1.0, 10.8)
_LOGIC_LEVEL_V = 5.0


@dataclass(frozen=True)
class ScanSize:
    elements: int
    pairs: int
    shots: int
    durations_s: tuple[float, float] | None = None  # shortest and longest, for bench instruments
    warnings: tuple[str, ...] = ()


def known_ring(settings: Settings) -> Ring | None:
    """A plug-in is known only once it is opened, and a scan to replay may not be written yet."""
    if settings.rig is not None:
        from ringtrue.drivers.instruments.router import ChannelMap

        wiring = ChannelMap(settings.rig.switch).layout()
        return Ring(len(wiring), layout=wiring)
    return build_scanner(settings).open() if settings.is_simulated else None


def rig_scan_size(rig: RigSettings, plan: np.ndarray) -> ScanSize:
    from ringtrue.drivers.instruments.router import ChannelMap
    from ringtrue.drivers.instruments.wiring import check_wiring

    channel_map = ChannelMap(rig.switch)
    some = range(0, len(plan), max(1, len(plan) // 256))
    groups = [
        group for k in some for group in channel_map.groups(k, np.flatnonzero(plan[k]).tolist())
    ]
    routings, pairs = (
        round(count * len(plan) / len(some)) for count in (len(groups), sum(map(len, groups)))
    )
    warnings, source = check_wiring(rig), rig.generator
    if source.pulser_voltage_v and 2 * source.amplitude_vpp > _LOGIC_LEVEL_V:
        warnings.append(
            "rig.generator.amplitude_vpp: a pulser's trigger input of high impedance would see "
            f"{2 * source.amplitude_vpp:g} V"
        )
    shots = routings * rig.averages
    return ScanSize(
        len(plan), pairs, shots, durations_s(rig, routings, rig.averages), tuple(warnings)
    )


def durations_s(rig: RigSettings, routings: int, averages: int = 1) -> tuple[float, float]:
    """The shortest and the longest time for so many settings of the relays."""
    slowest, fastest = _SHOTS_PER_S.get(rig.digitizer.model, _ANY_SHOTS_PER_S)
    settling_s, shots = routings * rig.switch.settle_s, routings * averages
    return settling_s + shots / fastest, settling_s + shots / slowest
