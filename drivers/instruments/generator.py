"""Keysight 33500B and 33220A generators, firing one burst for each bus trigger."""

import re

from ringtrue.config.rig import GeneratorSettings
from ringtrue.drivers.instruments.link import InstrumentError, Link, MessageLink
from ringtrue.drivers.instruments.scpi import IfFitted, ScpiInstrument

LEAST_VPP = 0.002  # of a 33500B and of an SDG


class OverloadError(InstrumentError):
    """The generator switched its own output off."""


def check_level(
    link: Link, settings: GeneratorSettings, amplitude_vpp: float, max_voltage_v: float
) -> None:
    """Of the level that a generator reports, before its output goes on."""
    peak_v = settings.peak_voltage_v(amplitude_vpp)
    if not peak_v <= max_voltage_v * (1 + 1e-6):
        raise InstrumentError(
            link, f"it is set to reach {peak_v:g} V, above max_voltage_v = {max_voltage_v:g}"
        )


class Generator(ScpiInstrument):
    expected_identity = r"^(KEYSIGHT|AGILENT)[^,]*,\s*33\d\d\d"
    reports_level = True

    def __init__(
        self, link: MessageLink, settings: GeneratorSettings, max_voltage_v: float
    ) -> None:
        super().__init__(link)
        self._settings, self._max_voltage_v = settings, max_voltage_v
        if settings.pulser_voltage_v:
            self.not_read_back = "VOLT:OFFS"  # the pulse's two levels move it

    @property
    def least_vpp(self) -> float:
        """The lowest level that it can be set to, once it is connected."""
        return 0.01 if re.search(r",\s*332\d\d", self.identity) else LEAST_VPP

    def output_off(self) -> None:
        self.expect("0", "OUTP 0", "OUTP?")

    def configure(self) -> None:
        """With the output off. APPLy is never used: it would set the output running freely."""
        settings = self._settings
        if settings.pulser_voltage_v is None:
            cycles = settings.cycles
            shape = [
                "FUNC SIN",
                f"FREQ {settings.frequency_hz:.9g}",
                "VOLT:OFFS 0",
                f"VOLT {settings.amplitude_vpp:.6g}",
            ]
        else:
            cycles = 1
            timing = [
                f"FREQ {0.1 / settings.pulse_width_s:.9g}",
                f"FUNC:PULS:WIDT {settings.pulse_width_s:.6g}",
            ]
            # The width must fit in the period at every step.
            width_first = self.ask_number("FREQ?") * settings.pulse_width_s < 0.1
            shape = [
                *(timing[::-1] if width_first else timing),
                "FUNC PULS",
                "VOLT:OFFS 0",
                f"VOLT:HIGH {settings.amplitude_vpp:.6g}",
                "VOLT:LOW 0",
            ]
        self.apply(
            IfFitted("OUTP2 0"),  # a bus trigger fires both channels
            *map(IfFitted, ("OUTP:POL NORM", "OUTP:SYNC:SOUR CH1", "OUTP:SYNC:POL NORM")),
            *map(IfFitted, ("COMB:FEED NONE", "SUM:STAT 0", "TRIG:DEL 0", "TRIG:COUN 1")),
            "OUTP:LOAD 50",
            "VOLT:UNIT VPP",
            *shape,
            "BURS:MODE TRIG",
            f"BURS:NCYC {cycles}",
            "BURS:PHAS 0",
            "TRIG:SOUR BUS",
            "BURS:STAT 1",
            "OUTP:SYNC 1",
        )

    def output_on(self) -> None:
        """Only once the instrument itself says that it will wait for triggers, at a safe level."""
        self.expect("BUS", "TRIG:SOUR?")
        self.expect("1", "BURS:STAT?")
        self.check_level(self.ask_number("VOLT?"))
        self.expect("1", "OUTP 1", "OUTP?")

    def check_level(self, amplitude_vpp: float) -> None:
        check_level(self.link, self._settings, amplitude_vpp, self._max_voltage_v)

    def fire(self) -> None:
        """Returns when the burst is over."""
        self.expect("1", "*TRG", "*OPC?")
        if self.ask_number("OUTP?") != 1:
            why = self.error_after() or "no error is queued"
            raise OverloadError(self.link, f"it switched its output off ({why:.120})")
