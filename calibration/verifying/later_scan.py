"""Picks a recorded scan so that it can be compared with its reference, whatever its drive."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.array.plans import spread_pairs
from ringtrue.calibration.basics.numerics import Array, Mask, spread_evenly
from ringtrue.calibration.correcting.reference import STORED_PAIRS_PER_ELEMENT, Reference
from ringtrue.calibration.correcting.scan_change import Drive
from ringtrue.calibration.picking.arrivals import Arrivals
from ringtrue.calibration.picking.pulse import Pulse
from ringtrue.calibration.picking.scan_picker import ScanPicker
from ringtrue.calibration.picking.shot import Shot
from ringtrue.calibration.verifying.drive import drive_ratio, redriven, shared_pulse

# These set the cost or the resolution.
_SURVEYED_SHOTS = 20


@dataclass(frozen=True)
class LaterScan:
    """A scan whose shots can be read again, in any order."""

    pairs: Mask  # (N, N) that it holds
    firing_order: list[int]
    shot: Callable[[int, Array], Shot]  # of a transmitter, with these receivers
    temperature_c: float | None = None  # by its own readings
    on_progress: Callable[[int, int], None] = lambda done, total: None


@dataclass(frozen=True)
class PickedScan:
    reference: Reference  # restated for the scan's drive
    arrivals: Arrivals
    drive: Drive | None = None  # if it is not the reference's
    is_comparable: bool = True  # not if its pulse lies outside the reference's band


def pick_like(reference: Reference, scan: LaterScan, most_pairs: int | None = None) -> PickedScan:
    """With the reference's pulse. If that does not suit, again with the scan's own."""
    most_pairs = min(STORED_PAIRS_PER_ELEMENT * len(scan.pairs), most_pairs or scan.pairs.size)
    plan = spread_pairs(reference.plan() & scan.pairs, most_pairs)
    transmitters = [each for each in scan.firing_order if plan[each].any()]
    picked = PickedScan(reference, _picked(scan, transmitters, plan, reference.pulse))
    measured = drive_ratio(reference, picked.arrivals)
    if measured is not None and measured[1]:
        return picked

    some = [transmitters[k] for k in spread_evenly(len(transmitters), _SURVEYED_SHOTS)]
    if (own := _picked(scan, some, scan.pairs & reference.plan(), None).pulse) is None:
        return picked
    pulse = shared_pulse(reference.pulse, own)
    arrivals = _picked(scan, transmitters, plan, pulse or own)
    if pulse is None:
        return PickedScan(reference, arrivals, is_comparable=False)
    measured = drive_ratio(reference, arrivals)
    is_coded = pulse.code is not None or reference.pulse.code is not None
    if measured is None or (measured[1] and not is_coded):
        return picked
    return PickedScan(redriven(reference, pulse, measured[0]), arrivals, Drive(pulse, measured[0]))


def _picked(scan: LaterScan, transmitters: list[int], plan: Mask, pulse: Pulse | None) -> Arrivals:
    picker = ScanPicker(len(plan), pulse=pulse)
    for done, transmitter in enumerate(transmitters):
        scan.on_progress(done, len(transmitters))
        picker.add(scan.shot(transmitter, np.flatnonzero(plan[transmitter])))
    return picker.finish()
