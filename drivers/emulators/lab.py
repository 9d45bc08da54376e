"""A whole emulated rig, and the config that drives it."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from ringtrue.common.errors import InputError
from ringtrue.config.simulation import SimulationSettings
from ringtrue.config.switch import abridge_relays
from ringtrue.drivers.emulators.bench import REFERENCE_DRIVE_VPP, Bench, Electronics
from ringtrue.drivers.emulators.faults import Faults
from ringtrue.drivers.emulators.generator import GeneratorEmulator
from ringtrue.drivers.emulators.infiniivision import InfiniiVisionEmulator
from ringtrue.drivers.emulators.lan_protocols import HislipServer, Vxi11Server
from ringtrue.drivers.emulators.rigol import RigolEmulator
from ringtrue.drivers.emulators.scope import Scope
from ringtrue.drivers.emulators.servers import Device, TcpServer, TerminalServer
from ringtrue.drivers.emulators.siglent import SdgEmulator, SdsEmulator
from ringtrue.drivers.emulators.switches import (
    ArduinoEmulator,
    CytecEmulator,
    Keysight34970aEmulator,
    Keysight34980aEmulator,
    SelectorEmulator,
)
from ringtrue.drivers.emulators.tektronix import TektronixEmulator
from ringtrue.drivers.emulators.thermometers import FlukeEmulator, MultimeterEmulator
from ringtrue.formats.settings_file import toml_text
from ringtrue.formats.stored_layout import write_layout

CONFIG_MARK = "# Written by `ringtrue emulate`, and valid while that runs."
MAX_ELEMENTS = 900  # one slot of a 34980A, below its analog-bus channels
_LEAST_RANGE_V = 0.01
_LAN_SERVERS = {"socket": TcpServer, "vxi11": Vxi11Server, "hislip": HislipServer}
_SCOPES: dict[str, Callable[[Bench], Scope]] = {
    "infiniivision": InfiniiVisionEmulator,
    "tektronix-mdo": lambda bench: TektronixEmulator(bench, series_5=False),
    "tektronix-mso5": lambda bench: TektronixEmulator(bench, series_5=True),
    "ds1000z": RigolEmulator,
    "siglent-sds": SdsEmulator,
}
_GENERATORS = {"keysight": GeneratorEmulator, "siglent-sdg": SdgEmulator}
_ARDUINO = {"model": "described", "line_end": "\r", "reply": "OK", "open_all": "CLEAR"}
_ARDUINO |= {"identify": "ID", "identity": "MUX"}
# The emulator, the name of the relay from a bank to an element, and the config's keys.
_SWITCHES: dict[
    str, tuple[Callable[[Bench], Device], Callable[[int, int], str], dict[str, str]]
] = {
    "34980a": (
        Keysight34980aEmulator,
        lambda bank, k: f"{bank + 1}{k + 1:03d}",
        {"model": "34980a"},
    ),
    "cytec": (CytecEmulator, "{} {}".format, {"model": "cytec"}),
    "arduino": (
        ArduinoEmulator,
        lambda bank, k: f"{'TABCD'[bank]}{k}",
        _ARDUINO | {"close": "ON {relay}", "open": "OFF {relay}"},
    ),
    "selector": (
        SelectorEmulator,
        "{} {}".format,
        _ARDUINO | {"select_transmit": "TX {relay}", "select_receive": "RX {channel} {relay}"},
    ),
    "34970a": (
        Keysight34970aEmulator,
        lambda bank, k: f"{k // 8 + 1}{bank + 1}{k % 8 + 1}",
        {
            "model": "described",
            "close": "ROUT:CLOS (@{relay});*OPC?",
            "open": "ROUT:OPEN (@{relay});*OPC?",
            "open_all": "SYST:CPON ALL;*OPC?",
            "reply": "1",
            "read_back": "ROUT:CLOS? (@{relay})",
            "identify": "*IDN?",
            "identity": "34970A",
        },
    ),
}


class EmulatedLab:
    """Serves until closed. Digitizer input k reaches every element through bank k of the switch."""

    def __init__(
        self,
        simulation: SimulationSettings,
        scope: str = "infiniivision",
        switch: str = "34980a",
        thermometer: str = "fluke",
        channels: int = 3,
        fault_rate: float = 0.0,
        timeout_s: float = 1.0,
        link: str | None = None,
        files_in: Path | None = None,
        generator: str = "keysight",
        electronics: Electronics | None = None,
    ) -> None:
        """The layout and the serial ports' links go in a temporary folder within `files_in`."""
        if simulation.elements > (room := 24 if switch == "34970a" else MAX_ELEMENTS):
            raise InputError(f"the emulated switch has room for {room} elements")
        if not 1 <= channels <= (3 if scope == "ds1000z" or switch == "34970a" else 4):
            raise InputError(f"these emulators cannot give {channels} channels to signals")
        self.bench = bench = Bench(simulation, electronics)
        self.scope = _SCOPES[scope](bench)
        self._models = {"digitizer": scope, "generator": generator, "thermometer": thermometer}
        self._channels, self._timeout_s = channels, timeout_s
        switch_kind, self._relay, self._switch_keys = _SWITCHES[switch]
        everyone = range(simulation.elements)
        for k in everyone:
            bench.transmit_relays[self._relay(0, k)] = (simulation.tx_order or everyone)[k]
            for channel in range(1, channels + 1):
                element = (simulation.rx_order or everyone)[k]
                bench.receive_relays[self._relay(channel, k)] = (channel, element)

        devices: dict[str, Device] = {
            "digitizer": self.scope,
            "generator": _GENERATORS[generator](bench),
            "switch": switch_kind(bench),
        }
        if thermometer != "none":
            devices["thermometer"] = (
                FlukeEmulator(bench) if thermometer == "fluke" else MultimeterEmulator(bench)
            )
        self._folder = tempfile.TemporaryDirectory(prefix="ringtrue-emulate-", dir=files_in)
        self.servers: dict[str, TcpServer | TerminalServer] = {}
        for seed, (role, device) in enumerate(devices.items()):
            faults = Faults(fault_rate, late_s=1.5 * timeout_s + 0.06, seed=seed)
            faults.request_rate = fault_rate / 4
            faults.keeps_replies = role == "digitizer" and scope == "tektronix-mso5"
            if isinstance(device, CytecEmulator | ArduinoEmulator | FlukeEmulator):
                self.servers[role] = TerminalServer(device, faults, Path(self._folder.name) / role)
            else:
                usual = "vxi11" if isinstance(device, SdgEmulator) else "socket"
                self.servers[role] = _LAN_SERVERS[link or usual](device, faults)
        self.nominal_file = Path(self._folder.name) / "nominal.csv"
        write_layout(self.nominal_file, bench.tank.truth.layout)

    def rig_table(self) -> dict[str, Any]:
        """The config's [rig] table."""
        tank = self.bench.tank
        parts: dict[str, dict[str, Any]] = {
            role: {
                **({"model": self._models[role]} if role in self._models else {}),
                "port" if isinstance(server, TerminalServer) else "resource": server.address,
                "timeout_s": self._timeout_s,
            }
            for role, server in self.servers.items()
        }
        electronics = self.bench.electronics
        peak_v = REFERENCE_DRIVE_VPP * electronics.sensitivity * electronics.preamplifier_gain
        if electronics.preamplifier_gain != 1:
            parts["digitizer"]["preamplifier_gain"] = electronics.preamplifier_gain
        parts["digitizer"] |= {
            "trigger": "4" if self._models["digitizer"] == "ds1000z" else "external",
            "range_v": round(max(2 * tank.settings.full_scale * peak_v, _LEAST_RANGE_V), 6),
            "duration_s": round(tank.latest_echo_s(), 7),
            "points": 10_000 if self._models["digitizer"] == "tektronix-mdo" else 2500,
            "first_reply_s": 2 * self._timeout_s,
        }
        parts["generator"] |= {
            "frequency_hz": tank.settings.frequency_hz,
            "amplitude_vpp": REFERENCE_DRIVE_VPP,
        }
        runs = [self._relay_entries(bank) for bank in range(self._channels + 1)]
        parts["switch"] |= self._switch_keys | {
            "settle_s": 0.0,
            "transmit": runs[0],
            "receive": [{"channel": k, "relays": runs[k]} for k in range(1, len(runs))],
        }
        parts.get("thermometer", {})["interval_s"] = 0.0
        rig = {
            "simulated": True,
            "max_voltage_v": 50.0,
            "retries": 6,
            "retry_pause_s": 0.02,
            "serial_quiet_s": 0.03,
        }
        return rig | parts

    def config_text(self, tuned: bool = True) -> str:
        """If not `tuned`, it lacks all that `ringtrue commission` is there to find."""
        layout = self.bench.tank.truth.layout
        sizes_m = {key: getattr(layout, key) for key in ("element_height_m", "elevation_focus_m")}
        tables: dict[str, Any] = {
            "ring": {"nominal_file": str(self.nominal_file)}
            | {k: v for k, v in sizes_m.items() if v},
            "rig": self.rig_table(),
        }
        if not tuned:
            del tables["rig"]["max_voltage_v"]
            for key in ("range_v", "duration_s", "points"):
                del tables["rig"]["digitizer"][key]
            for key in ("frequency_hz", "amplitude_vpp"):
                del tables["rig"]["generator"][key]
        return f"{CONFIG_MARK}\n\n{toml_text(tables)}"

    def close(self) -> None:
        for server in self.servers.values():
            server.stop()
        self._folder.cleanup()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _relay_entries(self, bank: int) -> list[str]:
        relays = [self._relay(bank, k) for k in range(self.bench.tank.settings.elements)]
        if "select_transmit" in self._switch_keys:  # its commands name the bank
            relays = [relay.split()[-1] for relay in relays]
        return abridge_relays([*relays], self._switch_keys["model"] == "described")
