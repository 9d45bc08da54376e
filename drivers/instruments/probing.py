"""Fires a rig whose channel map is not yet known to be true."""

from functools import partial

from ringtrue.config.rig import RigSettings
from ringtrue.drivers.instruments.digitizer import Record
from ringtrue.drivers.instruments.rig import InstrumentScanner
from ringtrue.drivers.scanner import Ring


class ProbingScanner(InstrumentScanner):
    """It takes each relay for an element of its own, and so joins any to any.

    The generator's own read-back is held to the configured level before its output goes on.
    """

    def __init__(self, settings: RigSettings) -> None:
        switch = settings.switch
        self._count = len(switch.relays_in(switch.transmit))
        gap = [f"- x{self._count}"]
        receive = [each.model_copy(update={"relays": gap + each.relays}) for each in switch.receive]
        apart = switch.model_copy(update={"transmit": switch.transmit + gap, "receive": receive})
        super().__init__(settings.model_copy(update={"switch": apart, "thermometer": None}))

    def least_vpp(self) -> float:
        """The generator's lowest level. Only its name is asked."""
        self._with_retries(partial(self._connect, "generator"))
        return self._parts.generator.least_vpp

    def record(self, transmit: int, receive: dict[int, int]) -> dict[int, Record]:
        """From a place in the transmit list, and one in the list of each input; by input."""
        group = {channel: self._count + place for channel, place in receive.items()}
        return self._with_retries(partial(self._record, transmit, group))

    def open(self) -> Ring:
        """The instruments are set up by the first record."""
        return Ring(self._count, simulated=self._settings.simulated)
