"""The rig's settings as commissioning has them so far."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from copy import deepcopy
from typing import Any

from ringtrue.common.errors import InputError
from ringtrue.config.rig import RigSettings
from ringtrue.config.settings import Settings
from ringtrue.config.switch import abridge_relays
from ringtrue.drivers.instruments.probing import ProbingScanner
from ringtrue.drivers.instruments.router import ChannelMap
from ringtrue.drivers.scanner import HardwareError, opened
from ringtrue.formats.settings_file import validated

HARMLESS_PEAK_V = 1.0  # a scope's most tender input, the 50 Ω one, takes 5 V RMS
LEAST_RANGE_V = 0.02  # scopes go down to 1 or 2 mV a division
_HIGHEST_VPP = 10.0
_LEVEL_SLACK = 1.05  # a generator rounds a few millivolts to two or three digits
_SAMPLES_PER_CYCLE = 10
# They stand in until they are found, so that the rest of the config can be checked at once.
_UNTUNED = {
    "digitizer": {"range_v": 1.0, "duration_s": 5e-4},
    "generator": {"frequency_hz": 1e6, "amplitude_vpp": 1e-6},
}
# Holds the rig's guard, and yields what to call once the scanner is closed.
Driving = Callable[[Settings], AbstractContextManager[Callable[[HardwareError | None], None]]]


class Trial:
    def __init__(self, tables: dict[str, Any], source: str, driving: Driving) -> None:
        self._source, self.driving = source, driving
        if not isinstance(tables.get("rig"), dict):
            raise InputError(f"{source} has no [rig]; only bench instruments can be commissioned")
        self.given, self._tables = tables["rig"], deepcopy(tables)
        rig = self._tables["rig"]
        for role, values in _UNTUNED.items():
            if isinstance(rig.get(role), dict):
                rig[role] = values | rig[role]
        rig.setdefault("max_voltage_v", 1e9)
        generator = self.rig.generator
        if generator.pulser_voltage_v:
            raise InputError(
                f"{source}: a pulser cannot be turned down to {HARMLESS_PEAK_V:g} V from here. For "
                "commissioning, join the generator's output straight to the switch, and leave out "
                "pulser_voltage_v"
            )
        self._max_voltage_v = self.rig.max_voltage_v
        harmless_v = min(HARMLESS_PEAK_V, self._max_voltage_v)
        harmless_vpp = min(harmless_v / generator.amplifier_gain, _HIGHEST_VPP)
        self.harmless_vpp = math.floor(harmless_vpp * 1e4) / 1e4
        self.usual_vpp = self.given["generator"].get("amplitude_vpp", self.harmless_vpp)
        self.usual_cycles = generator.cycles
        self.usual_start_s = self.rig.digitizer.start_s
        rig["digitizer"]["start_s"] = 0.0  # so that the record holds the drive
        rig["averages"], self.first_map = 1, self.channel_map

    @property
    def level_v(self) -> float:
        """The peak of the drive, by the declared gain."""
        return self.rig.generator.peak_v

    def drive_at(self, amplitude_vpp: float) -> None:
        """The generator must then report this level, or less, before its output goes on."""
        rig = self._tables["rig"]
        peak_v = self.rig.generator.peak_voltage_v(amplitude_vpp)
        rig["generator"]["amplitude_vpp"] = amplitude_vpp
        rig["max_voltage_v"] = min(_LEVEL_SLACK * peak_v, self._max_voltage_v)

    @property
    def settings(self) -> Settings:
        return validated(Settings, self._tables, self._source)

    @property
    def rig(self) -> RigSettings:
        rig = self.settings.rig
        assert rig is not None
        return rig

    @property
    def channel_map(self) -> ChannelMap:
        return ChannelMap(self.rig.switch)

    def tune(self, **values: float) -> None:
        """By the keys' own names. The number of points follows the frequency and the duration."""
        rig = self._tables["rig"]
        homes = {"averages": rig, "frequency_hz": rig["generator"], "cycles": rig["generator"]}
        for key, value in values.items():
            homes.get(key, rig["digitizer"])[key] = value
        cycles = rig["digitizer"]["duration_s"] * rig["generator"]["frequency_hz"]
        points = 500 * math.ceil(_SAMPLES_PER_CYCLE * cycles / 500)
        if rig["digitizer"]["model"] == "tektronix-mdo":  # it has only powers of ten
            points = 10 ** max(math.ceil(math.log10(points)), 3)
        rig["digitizer"]["points"] = min(points, 1_000_000)

    def rewire(self, transmit: list[str | None], receive: dict[int, list[str | None]]) -> None:
        switch = self._tables["rig"]["switch"]
        as_text = switch["model"] == "described"
        switch["transmit"] = abridge_relays(transmit, as_text)
        for bank in switch["receive"]:
            bank["relays"] = abridge_relays(receive[bank["channel"]], as_text)

    @contextmanager
    def probing(self) -> Iterator[ProbingScanner]:
        scanner = ProbingScanner(self.rig)
        with self.driving(self.settings) as closed, opened(scanner, closed):
            yield scanner
