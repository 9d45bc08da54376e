"""Water thermometers: the Fluke 1502A and 1504, and SCPI multimeters."""

import re
import time
from typing import Protocol

from ringtrue.config.rig import ThermometerSettings
from ringtrue.drivers.instruments.link import (
    InstrumentError,
    LineLink,
    Link,
    MessageLink,
    unexpected,
)
from ringtrue.drivers.instruments.scpi import ScpiInstrument
from ringtrue.drivers.instruments.serial_sync import resynchronise

_FLUKE_READING = re.compile(r"t:\s*(-?\d+\.\d+)\s+([CFKO])\b", re.IGNORECASE)


class Thermometer(Protocol):
    @property
    def link(self) -> Link: ...

    def connect(self) -> str: ...

    def read_c(self) -> float: ...


class Fluke1502:
    def __init__(self, link: LineLink) -> None:
        self.link = link

    def connect(self) -> str:
        # No periodic readings, no echo. The display's unit is left as the lab has it.
        return resynchronise(
            self.link, ["SA=0", "DU=H"], "*IDN?", lambda line: line.count(",") >= 2
        )

    def read_c(self) -> float:
        self.link.discard_input(until_quiet=False)
        self.link.send("T")
        reply = self.link.read_line(time.monotonic() + self.link.timeout_s)
        if not (reading := _FLUKE_READING.match(reply)):
            raise unexpected(self.link, "T", reply)
        value, unit = float(reading[1]), reading[2].upper()
        if unit == "O":
            raise InstrumentError(self.link, "it shows ohms; set it to a unit of temperature")
        return _in_water(
            self.link, {"C": value, "F": (value - 32) / 1.8, "K": value - 273.15}[unit]
        )


class ScpiThermometer(ScpiInstrument):
    def __init__(self, link: MessageLink, settings: ThermometerSettings) -> None:
        super().__init__(link)
        # The probe is always named, since the default is a thermocouple.
        self._channel = f",(@{settings.channel})" if settings.channel else ""
        self._query = f"MEAS:TEMP? {settings.probe}{self._channel}"

    def connect(self, timeout_s: float | None = None) -> str:
        identity = super().connect(timeout_s)
        # A channel takes a unit only once it measures temperature.
        self.ask_number("*CLS", self._query)
        self.check_errors(f"UNIT:TEMP C{self._channel}")
        return identity

    def read_c(self) -> float:
        return _in_water(self.link, self.ask_number(self._query))


def _in_water(link: Link, temperature_c: float) -> float:
    """An overload reads as 9.9e37, which is a valid number."""
    if not 0 <= temperature_c <= 95:
        raise InstrumentError(link, f"it reads {temperature_c:g} °C; check the probe")
    return temperature_c
