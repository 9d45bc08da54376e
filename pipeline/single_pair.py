"""Records one pair, for a person to look at."""

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.geometry import on_circle
from ringtrue.calibration.picking.restoration import restored
from ringtrue.client.messages import Trace
from ringtrue.common.errors import InputError
from ringtrue.config.settings import Settings
from ringtrue.drivers.scanner import HardwareError, Ring, Scanner


def chosen_pair(layout: Layout, transmitter: int | None, receiver: int | None) -> tuple[int, int]:
    """By default, the first transmitter and the receiver that faces it best."""
    count = len(layout)
    if not all(k is None or 0 <= k < count for k in (transmitter, receiver)):
        raise InputError(f"the elements are numbered 0 to {count - 1}")
    if transmitter is None:
        transmitter = next(k for k in np.flatnonzero(layout.sends).tolist() if k != receiver)
    if receiver is None:
        places_m = layout.nominal_m
        places_m = on_circle(2 * np.pi * np.arange(count) / count) if places_m is None else places_m
        others = np.flatnonzero(layout.listens & (np.arange(count) != transmitter))
        receiver = int(others[layout.fan_rad(places_m)[transmitter, others].argmin()])
    if transmitter == receiver:
        raise InputError(
            "a trace needs two different elements: one must never be on the pulser and the "
            "digitizer"
        )
    if not layout.sends[transmitter]:
        raise InputError(f"element {transmitter} cannot transmit")
    return transmitter, receiver


def fire_pair(
    scanner: Scanner, ring: Ring, settings: Settings, transmitter: int, receiver: int
) -> Trace:
    shot = scanner.fire(transmitter, np.array([receiver])).checked(ring.elements)
    if receiver not in shot.receivers or not np.isfinite(shot.traces).all():
        raise HardwareError(f"the pair {transmitter} to {receiver} could not be recorded")
    shot, row = restored(shot, trim=False), shot.receivers.tolist().index(receiver)
    return Trace(
        transmitter=transmitter,
        receiver=receiver,
        samples=shot.traces[row].tolist(),
        unit="V" if settings.rig else "counts",
        interval_s=shot.interval_s,
        start_s=float(shot.starts_s[row]),
        blank_s=settings.calibration.blank_s,
        clipped=shot.clipped is not None and bool(shot.clipped[row]),
        temperature_c=shot.temperature_c,
        simulated=ring.simulated,
    )
