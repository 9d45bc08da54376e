"""How large a configured scan is, and how long it takes. Touches no hardware."""

from dataclasses import dataclass

import numpy as np

from ringtrue.config.rig import RigSettings
from ringtrue.config.settings import Settings
from ringtrue.drivers.factory import build_scanner
from ringtrue.drivers.scanner import Ring

# Slowest and fastest, from rates that the scopehal project measured on real scopes.
_SHOTS_PER_S = {"ds1000z": (1.0, 4.0), "siglent-sds": (1.0, 8.0)}
_USUAL_SHOTS_PER_S = (3.0, 11.0)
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
    shots, settling_s = routings * rig.averages, routings * rig.switch.settle_s
    slowest, fastest = _SHOTS_PER_S.get(rig.digitizer.model, _USUAL_SHOTS_PER_S)
    warnings, source = check_wiring(rig), rig.generator
    if source.pulser_voltage_v and 2 * source.amplitude_vpp > _LOGIC_LEVEL_V:
        warnings.append(
            "rig.generator.amplitude_vpp: a pulser's trigger input of high impedance would see "
            f"{2 * source.amplitude_vpp:g} V"
        )
    durations_s = (settling_s + shots / fastest, settling_s + shots / slowest)
    return ScanSize(len(plan), pairs, shots, durations_s, tuple(warnings))
