"""Checks a config as far as is possible without touching hardware, and sizes up its scan."""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration import plan_pairs
from ringtrue.calibration.array.layout import Layout
from ringtrue.client.keys import read_key_pair
from ringtrue.common.errors import InputError
from ringtrue.config.rig import RigSettings
from ringtrue.config.settings import Settings
from ringtrue.daemon.sockets import endpoints
from ringtrue.drivers.factory import build_scanner
from ringtrue.drivers.scanner import Ring
from ringtrue.pipeline.acquisition import configured_layout, layout_of

# Guesses, since no real instrument has been timed.
_ARM_AND_FIRE_S = 0.02
_READ_OVERHEAD_S = 0.01
_BYTES_PER_S = 1e6
_RELAY_S = 0.008


@dataclass(frozen=True)
class ScanSize:
    elements: int
    pairs: int
    shots: int
    duration_s: float | None  # for bench instruments


def preflight(settings: Settings) -> ScanSize | None:
    """Raises InputError for a config that cannot work. A plug-in's size is not yet known."""
    endpoints(settings)
    if settings.access.server_key_file:
        read_key_pair(settings.access.server_key_file, need_secret=True)
    given = configured_layout(settings)
    scanner = build_scanner(settings, given)
    if settings.rig is not None:
        from ringtrue.drivers.instruments.router import ChannelMap

        wiring = ChannelMap(settings.rig.switch).layout()
        ring = Ring(len(wiring), layout=wiring)
    elif settings.plugin is None and settings.replay is None:
        ring = scanner.open()
    else:
        return None  # a scan to replay may not have been written yet
    try:
        layout = layout_of(ring, given, settings)
        _check_wiring(layout, ring.layout or layout)
    except InputError as error:
        raise InputError(f"{settings.ring.nominal_file or '[ring]'}: {error}") from None
    plan = plan_pairs(len(layout), None, settings.plan.fan_deg, settings.plan.pairs, layout=layout)
    if settings.rig is None:
        return ScanSize(len(layout), int(plan.sum()), int(layout.sends.sum()), None)
    return _rig_scan_size(settings.rig, plan)


def _check_wiring(layout: Layout, wiring: Layout) -> None:
    one_role = layout.sends != layout.listens
    for verb, wanted, wired in (
        ("send", layout.sends, wiring.sends),
        ("listen", layout.listens, wiring.listens),
    ):
        if (lacking := wanted & one_role & ~wired).any():
            names = layout.named(np.flatnonzero(lacking))
            raise InputError(f"element {names} is to {verb}, but the scanner is not wired for that")
    if layout.needs_drawing and layout.nominal_m is None:
        raise InputError("where the senders do not listen, nominal_file must give a rough layout")


def _rig_scan_size(rig: RigSettings, plan: np.ndarray) -> ScanSize:
    from ringtrue.drivers.instruments.router import ChannelMap

    channel_map = ChannelMap(rig.switch)
    some = range(0, len(plan), max(1, len(plan) // 256))
    groups = [
        group for k in some for group in channel_map.groups(k, np.flatnonzero(plan[k]).tolist())
    ]
    routings, pairs = (
        round(count * len(plan) / len(some)) for count in (len(groups), sum(map(len, groups)))
    )
    switching_s = routings * (_RELAY_S + rig.switch.settle_s)
    if rig.switch.model == "cytec":
        switching_s += 2 * pairs * 120 / rig.switch.baud  # an opening and a closing, 12 bytes each
    reading_s = pairs * (_READ_OVERHEAD_S + 2 * rig.digitizer.points / _BYTES_PER_S)
    duration_s = switching_s + rig.averages * (routings * _ARM_AND_FIRE_S + reading_s)
    return ScanSize(len(plan), pairs, routings * rig.averages, duration_s)
