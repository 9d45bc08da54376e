"""Builds a rig's instruments, each on its link, from the settings."""

from dataclasses import dataclass
from typing import Any

from ringtrue.config.rig import DigitizerSettings, GeneratorSettings, RigSettings
from ringtrue.drivers.instruments.described_switch import DescribedSwitch
from ringtrue.drivers.instruments.digitizer import Digitizer
from ringtrue.drivers.instruments.generator import Generator
from ringtrue.drivers.instruments.infiniivision import InfiniiVision
from ringtrue.drivers.instruments.link import Link
from ringtrue.drivers.instruments.plugin_instrument import PluginInstrument
from ringtrue.drivers.instruments.rigol import RigolDs1000z
from ringtrue.drivers.instruments.serial_link import SerialLink
from ringtrue.drivers.instruments.siglent_sdg import SiglentSdg
from ringtrue.drivers.instruments.siglent_sds import SiglentSds
from ringtrue.drivers.instruments.switches import Cytec, Keysight34980a, Switch
from ringtrue.drivers.instruments.tektronix import Tektronix
from ringtrue.drivers.instruments.thermometers import Fluke1502, ScpiThermometer, Thermometer
from ringtrue.drivers.instruments.visa_link import VisaLink

_DRIVERS: dict[str, Any] = {
    "infiniivision": InfiniiVision,
    "tektronix-mdo": Tektronix,
    "tektronix-mso5": Tektronix,
    "ds1000z": RigolDs1000z,
    "siglent-sds": SiglentSds,
    "keysight": Generator,
    "siglent-sdg": SiglentSdg,
}


@dataclass(frozen=True)
class Parts:
    generator: Generator
    switch: Switch
    digitizer: Digitizer
    thermometer: Thermometer | None

    @property
    def links(self) -> dict[str, Link]:
        parts = {
            role: getattr(self, role)
            for role in ("generator", "switch", "digitizer", "thermometer")
        }
        return {role: part.link for role, part in parts.items() if part is not None}

    def connect(self, role: str) -> str:
        """Open one instrument and return its identity."""
        if role == "digitizer":
            return self.digitizer.connect(self.digitizer.settings.first_reply_s)
        return getattr(self, role).connect()


def build_parts(rig: RigSettings) -> Parts:
    def visa(role: str, resource: str | None, timeout_s: float, **how: Any) -> VisaLink:
        return VisaLink(role, resource or "", timeout_s, rig.visa_library, **how)

    def serial(role: str, port: str | None, baud: int, timeout_s: float, **how: Any) -> SerialLink:
        return SerialLink(role, port or "", baud, timeout_s, rig.serial_quiet_s, **how)

    def driver(role: str, own: DigitizerSettings | GeneratorSettings, *more: float) -> Any:
        if own.model == "plugin":
            return PluginInstrument(role, own, *more)
        kind = _DRIVERS[own.model]
        return kind(visa(role, own.resource, own.timeout_s, gap_s=kind.gap_s), own, *more)

    relays, probe = rig.switch, rig.thermometer
    switch: Switch
    if relays.model == "described":
        switch = DescribedSwitch(
            serial(
                "switch",
                relays.port,
                relays.baud,
                relays.timeout_s,
                line_end=relays.line_end,
                prompt=relays.prompt or "",
                flow_control=relays.flow_control,
            )
            if relays.port
            else visa("switch", relays.resource, relays.timeout_s, line_end=relays.line_end),
            relays,
        )
    elif relays.model == "cytec":
        switch = Cytec(serial("switch", relays.port, relays.baud, relays.timeout_s))
    else:
        switch = Keysight34980a(visa("switch", relays.resource, relays.timeout_s))
    thermometer: Thermometer | None = None
    if probe is not None and probe.model == "fluke":
        thermometer = Fluke1502(serial("thermometer", probe.port, probe.baud, probe.timeout_s))
    elif probe is not None:
        thermometer = ScpiThermometer(visa("thermometer", probe.resource, probe.timeout_s), probe)
    generator = driver("generator", rig.generator, rig.max_voltage_v)
    scope = rig.digitizer.model_copy(update={"bandwidth_limit": rig.limits_bandwidth})
    return Parts(generator, switch, driver("digitizer", scope), thermometer)
