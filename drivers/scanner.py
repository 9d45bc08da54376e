"""What the calibration asks of any ring: simulated, recorded or real."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from typing import Protocol

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.picking.shot import Shot


class HardwareError(RuntimeError):
    """The rig cannot go on. The message names the instrument."""


@dataclass(frozen=True)
class Ring:
    """What a scanner knows of its ring before it fires."""

    elements: int
    nominal_m: Array | None = None  # (N, 2) or (N, 3)
    simulated: bool = False
    identities: dict[str, str] = field(default_factory=dict)  # role -> maker, model, serial
    layout: Layout | None = None  # in place of nominal_m, if it knows more than positions
    firing_order: list[int] | None = None  # if it has a say in that
    pairs: Array | None = None  # (N, N) the only ones that it can record
    notes: list[str] = field(default_factory=list)  # for the result's warnings; it may add more
    has_thermometer: bool | None = None  # if it knows whether its shots will bring readings
    measured: datetime | None = None  # of shots that were recorded earlier; with a time zone


class Scanner(Protocol):
    """Constructing a scanner touches no hardware. A run calls open, fire..., then always close."""

    def open(self) -> Ring:
        """Take hold of the instruments, make them safe, and set them up."""

    def fire(self, transmitter: int, receivers: Array) -> Shot:
        """Fire one element and record the given ones. Leave out a receiver that fails."""

    def close(self) -> None:
        """Make the rig safe and let go of it, even if `open` failed or was never called."""


@contextmanager
def opened(scanner: Scanner, on_closed: Callable[[HardwareError | None], None]) -> Iterator[Ring]:
    """Opens the scanner and always closes it. A failure to close spoils nothing that was recorded,
    so it is not raised, but given to `on_closed`.
    """
    try:
        yield scanner.open()
    finally:
        try:
            scanner.close()
        except HardwareError as error:
            on_closed(error)
        else:
            on_closed(None)
