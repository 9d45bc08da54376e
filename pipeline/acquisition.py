"""Fires a scanner, picks its shots as they come, and solves them."""

import logging
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ringtrue.calibration import Calibration, ScanPicker, calibrate, plan_pairs
from ringtrue.calibration.array.layout import Layout, layout_from_either
from ringtrue.calibration.basics.checkpoint import checkpoint
from ringtrue.calibration.basics.geometry import same_shape
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.correcting.reference import Reference
from ringtrue.calibration.picking.arrivals import Arrivals
from ringtrue.calibration.picking.credibility import likeliest
from ringtrue.calibration.verifying.identity import other_array
from ringtrue.common.errors import InputError
from ringtrue.config.settings import Settings
from ringtrue.drivers.plugin import PluginError
from ringtrue.drivers.scanner import HardwareError, Ring, Scanner, opened
from ringtrue.formats.files import text_encoding
from ringtrue.formats.layout import read_layout
from ringtrue.pipeline.sizing import Pilot, about_the_target

log = logging.getLogger(__name__)
_PICKING_THREADS = 2
_MAX_SHOTS_IN_HAND = 4
_OFTEN_CLIPPED = 0.25


@dataclass(frozen=True)
class Scan:
    ring: Ring
    layout: Layout
    arrivals: Arrivals
    warnings: list[str]
    failure: HardwareError | None = None  # that ended it early
    fired_share: float = 1.0


def configured_layout(settings: Settings) -> Layout | None:
    ring = settings.ring
    with text_encoding(ring.nominal_encoding):
        return (
            read_layout(Path(ring.nominal_file), ring.nominal_unit) if ring.nominal_file else None
        )


def layout_of(ring: Ring, given: Layout | None, settings: Settings) -> Layout:
    """The given layout, or else the scanner's own, with the roles that the scanner can serve."""
    own = ring.layout
    layout = (
        given or own or layout_from_either(None, ring.nominal_m) or Layout.undrawn(ring.elements)
    )
    if len(layout) != ring.elements:
        raise InputError(
            f"the scanner has {ring.elements} elements, but the nominal layout has {len(layout)}"
        )
    if own is not None:
        layout = layout.wired(own.sends, own.listens)
    return layout.with_sizes(**settings.ring.sizes_m)


def acquire(
    scanner: Scanner,
    settings: Settings,
    layout: Layout | None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
    waveform_path: Path | None = None,
    on_closed: Callable[[HardwareError | None], None] = lambda _: None,
    reference: Reference | None = None,
) -> Scan:
    """Fire the plan, picking each shot while the next is taken. The scanner always ends closed.

    If the hardware fails on the way, the scan holds what was recorded until then. With a
    `reference`, the scan is one to verify it by.
    """
    with opened(scanner, on_closed) as ring:
        if reference is None and ring.has_thermometer is False and not settings.water.given:
            source = ring.identities.get("scanner", "the scan").removeprefix("replay of ")
            raise InputError(
                f"{source} has no temperature readings: give the water's temperature or sound speed"
            )
        layout, how, wanted = layout_of(ring, layout, settings), settings.calibration, settings.plan
        if reference is None:
            picker = ScanPicker(len(layout), how.blank_s, onsets=how.picker == "threshold")
            plan = plan_pairs(len(layout), None, wanted.fan_deg, wanted.pairs, layout=layout)
        else:
            check_same_array(layout, reference.layout)
            picker = ScanPicker(len(layout), pulse=reference.pulse)
            is_recorded = ring.measured is not None
            plan = reference.plan(None if is_recorded else wanted.verify_pairs_per_element)
        plan, pilot = plan if ring.pairs is None else plan & ring.pairs, None
        if reference is None and wanted.has_target and ring.measured is None:
            pilot = Pilot(layout, plan, _transmitters(ring, layout), settings)
            plan = pilot.plan
        return _fire_plan(scanner, ring, layout, plan, picker, on_progress, waveform_path, pilot)


def check_same_array(layout: Layout, reference: Layout) -> None:
    if len(layout) != len(reference):
        raise other_array(f"it has {len(layout)} elements, not {len(reference)}")
    drawn_m, reference_m = layout.nominal_m, reference.nominal_m
    if drawn_m is None or reference_m is None:
        return
    # The reference's rows are in the order of its channels, which may not be the layout's.
    rewired = np.array_equal(np.unique(drawn_m, axis=0), np.unique(reference_m, axis=0))
    if not (rewired or same_shape(drawn_m, reference_m)):
        raise other_array("their layouts differ")


def _transmitters(ring: Ring, layout: Layout) -> list[int]:
    return [k for k in ring.firing_order or range(len(layout)) if layout.sends[k]]


def _fire_plan(
    scanner: Scanner,
    ring: Ring,
    layout: Layout,
    plan: Array,
    picker: ScanPicker,
    on_progress: Callable[[int, int], None],
    waveform_path: Path | None,
    pilot: Pilot | None,
) -> Scan:
    transmitters = _transmitters(ring, layout)
    picking: deque[Future[None]] = deque()
    delivered = at_full_scale = fired = 0
    failure = None
    with ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor(_PICKING_THREADS, "picker"))
        writer = None
        if waveform_path is not None:
            from ringtrue.formats.scans.writer import ScanWriter

            writer = ScanWriter(waveform_path, layout, ring.simulated)
            stack.callback(writer.close)
        for transmitter in transmitters:
            checkpoint()
            on_progress(fired, len(transmitters))
            try:
                shot = scanner.fire(transmitter, np.flatnonzero(plan[transmitter]))
            except HardwareError as error:
                if isinstance(error, PluginError) or not delivered:
                    raise
                failure = error
                break
            fired, shot = fired + 1, shot.checked(ring.elements)
            delivered += len(shot.receivers)
            at_full_scale += 0 if shot.clipped is None else int(shot.clipped.sum())
            if writer is not None:
                writer.add(shot)
            if pilot is not None and pilot.add(shot):
                pilot.thin_out()
            picking.append(pool.submit(picker.prepare(shot)))
            if len(picking) > _MAX_SHOTS_IN_HAND:
                picking.popleft().result()
        for work in picking:
            work.result()
    on_progress(fired, len(transmitters))
    arrivals = picker.finish()
    warnings = list(ring.notes)
    if failure is not None:
        warnings.append(
            f"the scan ended after {fired} of {len(transmitters)} transmitters: {failure}"
        )
    elif delivered < plan.sum():
        warnings.append(
            f"the scanner could not record {plan.sum() - delivered} of {plan.sum()} pairs"
        )
    packets = likeliest(arrivals)
    if packets.clipped.sum() > _OFTEN_CLIPPED * np.isfinite(packets.peak_s).sum():
        warnings.append("many arrivals are clipped: widen the digitizer's range or lower the drive")
    if at_full_scale:
        log.info("%d of %d traces reached full scale, pick-up included", at_full_scale, delivered)
    return Scan(ring, layout, arrivals, warnings, failure, fired / max(len(transmitters), 1))


def solve_scan(scan: Scan, settings: Settings) -> Calibration:
    calibration = calibrate(
        scan.arrivals,
        sound_speed_m_s=settings.water.sound_speed_m_s,
        temperature_c=settings.water.temperature_c,
        layout=scan.layout,
        settings=settings.calibration,
        limits=settings.limits,
    )
    simulated = bool(scan.ring.simulated)
    cause = [f"the scan was cut short: {scan.failure}"] if scan.failure else []
    return replace(
        calibration,
        reasons=calibration.reasons and cause + calibration.reasons,
        warnings=calibration.warnings + scan.warnings + about_the_target(calibration, settings),
        simulated=simulated,
        responses=calibration.responses and replace(calibration.responses, simulated=simulated),
    )
