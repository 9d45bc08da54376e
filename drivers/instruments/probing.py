"""Fires a rig whose channel map is not yet known to be true, at a level that can harm nothing."""

from functools import partial

from ringtrue.common.errors import InputError
from ringtrue.config.rig import RigSettings
from ringtrue.drivers.instruments.digitizer import Record
from ringtrue.drivers.instruments.rig import InstrumentScanner
from ringtrue.drivers.scanner import Ring

HARMLESS_PEAK_V = 1.0  # a scope's most tender input, the 50 Ω one, takes 5 V RMS


class ProbingScanner(InstrumentScanner):
    """It takes each relay for an element of its own, and so joins any to any.

    The generator's own read-back is held to the harmless level before its output goes on.
    """

    def __init__(self, settings: RigSettings) -> None:
        if settings.max_voltage_v > HARMLESS_PEAK_V:
            raise InputError(f"an unproven channel map takes at most {HARMLESS_PEAK_V:g} V")
        switch = settings.switch
        self._count = len(switch.relays_in(switch.transmit))
        gap = [f"- x{self._count}"]
        receive = [each.model_copy(update={"relays": gap + each.relays}) for each in switch.receive]
        apart = switch.model_copy(update={"transmit": switch.transmit + gap, "receive": receive})
        super().__init__(settings.model_copy(update={"switch": apart, "thermometer": None}))

    def record(self, transmit: int, receive: dict[int, int]) -> dict[int, Record]:
        """From a place in the transmit list, and one in the list of each input; by input."""
        group = {channel: self._count + place for channel, place in receive.items()}
        records = self._with_retries(partial(self._record, transmit, group))
        return {channel: records[element] for channel, element in group.items()}

    def open(self) -> Ring:
        self._with_retries(self._set_up)
        return Ring(self._count, simulated=self._settings.simulated)
