"""A Keysight 33511B with a second channel, which also takes the 33220A's commands."""

import time
from typing import Any

from ringtrue.drivers.emulators.bench import REFERENCE_DRIVE_VPP, Bench
from ringtrue.drivers.emulators.scpi import (
    SETTINGS_CONFLICT,
    CommandError,
    Parser,
    ScpiDevice,
    boolean,
    choice,
    number,
)

_UNWAITED_BURST_S = 0.005
_SETTINGS: tuple[tuple[str, str, Any, Parser], ...] = (
    ("shape", "[SOURce#:]FUNCtion", "SIN", choice("SINusoid", "SQUare", "RAMP", "PULSe")),
    ("frequency", "[SOURce#:]FREQuency", 1e3, number(1e-6, 20e6)),
    ("vpp", "[SOURce#:]VOLTage", 0.1, number(0.001, 10)),
    ("unit", "[SOURce#:]VOLTage:UNIT", "VPP", choice("VPP", "VRMS", "DBM")),
    ("offset", "[SOURce#:]VOLTage:OFFSet", 0.0, number(-5, 5)),
    ("high", "[SOURce#:]VOLTage:HIGH", 0.05, number(-5, 5)),
    ("low", "[SOURce#:]VOLTage:LOW", -0.05, number(-5, 5)),
    ("width", "[SOURce#:]FUNCtion:PULSe:WIDTh", 1e-4, number(1.6e-8, 1e3)),
    ("burst", "[SOURce#:]BURSt:STATe", 0, boolean),
    ("mode", "[SOURce#:]BURSt:MODE", "TRIG", choice("TRIGgered", "GATed")),
    ("cycles", "[SOURce#:]BURSt:NCYCles", 1.0, number(1, 1e8)),
    ("phase", "[SOURce#:]BURSt:PHASe", 0.0, number(-360, 360)),
    ("source", "TRIGger#:SOURce", "IMM", choice("IMMediate", "EXTernal", "BUS")),
    ("delay", "TRIGger#:DELay", 0.0, number(0, 1e-4)),
    ("count", "TRIGger#:COUNt", 1.0, number(1, 1e6)),
    ("combined", "[SOURce#:]COMBine:FEED", "NONE", choice("NONE", "CH2")),
    ("summed", "[SOURce#:]SUM:STATe", 0, boolean),
    ("load", "OUTPut#:LOAD", 50.0, number(1, 10_000)),
    ("sync", "OUTPut:SYNC", 1, boolean),
    ("polarity", "OUTPut#:POLarity", "NORM", choice("NORMal", "INVerted")),
    ("sync_source", "OUTPut:SYNC:SOURce", "CH1", choice("CH1", "CH2")),
    ("trigger_out", "OUTPut:TRIGger", 0, boolean),
)


class GeneratorEmulator(ScpiDevice):
    identity = "Agilent Technologies,33511B,EMULATED,3.05-1.19-2.00-52-00"
    suffixes = range(1, 3)

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self._burst_ends_s = 0.0
        self.overloads_to_come = 0
        self.shorted_elements: set[int] = set()
        bench.is_firing, bench.level_vpp = self._is_firing, self._level_vpp
        self._defaults |= {name: default for name, _, default, _ in _SETTINGS}
        self.take_commands()

    def take_commands(self) -> None:
        for each in _SETTINGS:
            self.setting(*each)
        self.on("OUTPut#", self.switch_output)
        self.on("OUTPut#?", lambda *_: str(int(self.bench.output_on)))
        self.on("[SOURce#:]APPLy:SINusoid", lambda *_: self._apply())
        self.on("*TRG", lambda *_: self.trigger())

    def reset(self) -> None:
        super().reset()
        self.bench.output_on = False

    def put(self, name: str, value: Any, suffix: int = 1) -> None:
        now = {each: self.get(each) for each in ("shape", "width", "frequency")} | {name: value}
        if now["shape"] == "PULS" and now["width"] * now["frequency"] >= 1:
            raise CommandError(*SETTINGS_CONFLICT)
        super().put(name, value, suffix)

    def finish(self) -> None:
        self._burst_ends_s = 0.0

    def _runs_freely(self) -> bool:
        return not self.get("burst") or self.get("source") == "IMM"

    def _is_firing(self) -> bool:
        return self.bench.output_on and (
            self._runs_freely() or time.monotonic() < self._burst_ends_s
        )

    def switch_output(self, text: str, channel: int) -> None:
        if channel == 1:
            self._set_output(bool(boolean(text)))
        else:
            self.put("output", boolean(text), channel)

    def _set_output(self, on: bool) -> None:
        self.bench.output_on = on
        if on and self._runs_freely():
            self.bench.violations.append("the output went on while the generator ran freely")

    def _apply(self) -> None:
        self.put("source", "IMM")
        self._set_output(True)

    def trigger(self) -> None:
        if self.get("source") != "BUS" or not self.get("burst"):
            raise CommandError(-211, "Trigger ignored")
        self._burst_ends_s = time.monotonic() + _UNWAITED_BURST_S
        if self.overloads_to_come or self.shorted_elements & set(self.bench.transmitters):
            self.overloads_to_come = max(self.overloads_to_come - 1, 0)
            self.bench.output_on = False
            self.errors.append((501, "Output overload; output disabled"))
        if self.get("sync") and self.get("sync_source") == "CH1":
            is_sine = self.get("shape") != "PULS"
            burst = (self.get("frequency"), int(self.get("cycles"))) if is_sine else None
            self.bench.fire(self._level_vpp() * self.bench.output_on, burst, self.get("delay"))

    def _level_vpp(self) -> float:
        """A logic pulse stands for an external pulser, which has a level of its own."""
        if self.get("shape") == "PULS":
            return REFERENCE_DRIVE_VPP
        return self.get("vpp") + (0 if self.get("combined") == "NONE" else self.get("vpp", 2))
