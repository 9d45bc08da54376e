"""Checks a config as far as is possible without touching hardware, and sizes up its scan."""

from dataclasses import replace

import numpy as np

from ringtrue.calibration import plan_pairs
from ringtrue.calibration.array.layout import Layout
from ringtrue.client.keys import read_key_pair
from ringtrue.common.errors import InputError
from ringtrue.config.settings import Settings
from ringtrue.daemon.exporter import check_export_files
from ringtrue.daemon.sockets import endpoints
from ringtrue.drivers.factory import build_scanner
from ringtrue.pipeline.acquisition import configured_layout, layout_of
from ringtrue.pipeline.feasibility import check_rig, check_targets
from ringtrue.pipeline.scan_size import ScanSize, known_ring, rig_scan_size


def preflight(settings: Settings) -> ScanSize | None:
    """Raises InputError for a config that cannot work. A plug-in's size is not yet known."""
    endpoints(settings)
    if settings.access.server_key_file:
        read_key_pair(settings.access.server_key_file, need_secret=True)
    check_export_files(settings)
    given = configured_layout(settings)
    build_scanner(settings, given)
    if (ring := known_ring(settings)) is None:
        return None
    try:
        layout = layout_of(ring, given, settings)
        _check_roles(layout, ring.layout or layout)
    except InputError as error:
        raise InputError(f"{settings.ring.nominal_file or '[ring]'}: {error}") from None
    check_targets(settings.plan, layout)
    plan = plan_pairs(len(layout), None, settings.plan.fan_deg, settings.plan.pairs, layout=layout)
    if settings.rig is None:
        return ScanSize(len(layout), int(plan.sum()), int(layout.sends.sum()))
    warnings = check_rig(settings, layout, plan)
    size = rig_scan_size(settings.rig, plan)
    return replace(size, warnings=(*size.warnings, *warnings))


def _check_roles(layout: Layout, wiring: Layout) -> None:
    one_role = layout.sends != layout.listens
    for verb, wanted, wired in (
        ("transmit", layout.sends, wiring.sends),
        ("receive", layout.listens, wiring.listens),
    ):
        if (lacking := wanted & one_role & ~wired).any():
            names = layout.named(np.flatnonzero(lacking))
            raise InputError(f"element {names} is to {verb}, but the scanner is not wired for that")
    if layout.needs_nominal and layout.nominal_m is None:
        raise InputError(
            "where the transmitters do not receive, nominal_file must give a rough layout"
        )
