"""A whole emulated rig, and the config that drives it."""

import json
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from ringtrue.common.errors import InputError
from ringtrue.config.simulation import SimulationSettings
from ringtrue.drivers.emulators.bench import REFERENCE_DRIVE_VPP, VOLTS_PER_DRIVE_VOLT, Bench
from ringtrue.drivers.emulators.faults import Faults
from ringtrue.drivers.emulators.generator import GeneratorEmulator
from ringtrue.drivers.emulators.infiniivision import InfiniiVisionEmulator
from ringtrue.drivers.emulators.lan_protocols import HislipServer, Vxi11Server
from ringtrue.drivers.emulators.rigol import RigolEmulator
from ringtrue.drivers.emulators.scope import Scope
from ringtrue.drivers.emulators.servers import Device, TcpServer, TerminalServer
from ringtrue.drivers.emulators.switches import CytecEmulator, Keysight34980aEmulator
from ringtrue.drivers.emulators.tektronix import TektronixEmulator
from ringtrue.drivers.emulators.thermometers import FlukeEmulator, MultimeterEmulator
from ringtrue.formats.stored_layout import write_layout

CONFIG_MARK = "# Written by `ringtrue emulate`, and valid while that runs."
MAX_ELEMENTS = 900  # one slot of a 34980A, below its analog-bus channels
_LAN_SERVERS = {"socket": TcpServer, "vxi11": Vxi11Server, "hislip": HislipServer}
_SCOPES: dict[str, Callable[[Bench], Scope]] = {
    "infiniivision": InfiniiVisionEmulator,
    "tektronix-mdo": lambda bench: TektronixEmulator(bench, series_5=False),
    "tektronix-mso5": lambda bench: TektronixEmulator(bench, series_5=True),
    "ds1000z": RigolEmulator,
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
        link: str = "socket",
        files_in: Path | None = None,
    ) -> None:
        """The layout and the serial ports' links go in a temporary folder within `files_in`."""
        if simulation.elements > MAX_ELEMENTS:
            raise InputError(f"the emulated switch has room for {MAX_ELEMENTS} elements")
        if not 1 <= channels <= (3 if scope == "ds1000z" else 4):
            raise InputError(f"an emulated {scope} cannot give {channels} channels to signals")
        self.bench = bench = Bench(simulation)
        self.scope = _SCOPES[scope](bench)
        self._models = {"digitizer": scope, "switch": switch, "thermometer": thermometer}
        self._channels, self._timeout_s = channels, timeout_s
        for element in range(simulation.elements):
            bench.transmit_relays[self._relay(0, element)] = element
            for channel in range(1, channels + 1):
                bench.receive_relays[self._relay(channel, element)] = (channel, element)

        devices: dict[str, Device] = {
            "digitizer": self.scope,
            "generator": GeneratorEmulator(bench),
            "switch": CytecEmulator(bench) if switch == "cytec" else Keysight34980aEmulator(bench),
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
            if isinstance(device, CytecEmulator | FlukeEmulator):
                self.servers[role] = TerminalServer(device, faults, Path(self._folder.name) / role)
            else:
                self.servers[role] = _LAN_SERVERS[link](device, faults)
        self.nominal_file = Path(self._folder.name) / "nominal.csv"
        write_layout(self.nominal_file, bench.tank.truth.layout)

    def rig_table(self) -> dict[str, Any]:
        """The config's [rig] table."""
        tank = self.bench.tank
        last = tank.settings.elements - 1
        parts: dict[str, dict[str, Any]] = {
            role: {
                **({"model": self._models[role]} if role in self._models else {}),
                "port" if isinstance(server, TerminalServer) else "resource": server.address,
                "timeout_s": self._timeout_s,
            }
            for role, server in self.servers.items()
        }
        peak_v = REFERENCE_DRIVE_VPP * VOLTS_PER_DRIVE_VOLT
        parts["digitizer"] |= {
            "trigger": "4" if self._models["digitizer"] == "ds1000z" else "external",
            "range_v": round(2 * tank.settings.full_scale * peak_v, 6),
            "duration_s": round(tank.latest_echo_s(), 7),
            "points": 10_000 if self._models["digitizer"] == "tektronix-mdo" else 2500,
            "first_reply_s": 2 * self._timeout_s,
        }
        parts["generator"] |= {
            "frequency_hz": tank.settings.frequency_hz,
            "amplitude_vpp": REFERENCE_DRIVE_VPP,
        }
        runs = [
            [f"{self._relay(k, 0)}..{self._relay(k, last).split()[-1]}"]
            for k in range(self._channels + 1)
        ]
        parts["switch"] |= {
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

    def config_text(self) -> str:
        layout = self.bench.tank.truth.layout
        sizes_m = {key: getattr(layout, key) for key in ("element_height_m", "elevation_focus_m")}
        tables: dict[str, Any] = {
            "ring": {"nominal_file": str(self.nominal_file)}
            | {k: v for k, v in sizes_m.items() if v},
            "rig": self.rig_table(),
        }
        return "\n".join([CONFIG_MARK, *_toml_lines(tables, "")]) + "\n"

    def close(self) -> None:
        for server in self.servers.values():
            server.stop()
        self._folder.cleanup()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _relay(self, bank: int, element: int) -> str:
        return (
            f"{bank} {element}"
            if self._models["switch"] == "cytec"
            else f"{bank + 1}{element + 1:03d}"
        )


def _toml_lines(table: dict[str, Any], prefix: str) -> list[str]:
    """For numbers, text and lists of them, JSON's spelling is also TOML's."""
    lines, nested = [], []
    for key, value in table.items():
        if isinstance(value, dict):
            nested += ["", f"[{prefix}{key}]", *_toml_lines(value, f"{prefix}{key}.")]
        elif isinstance(value, list) and isinstance(value[0], dict):
            for entry in value:
                nested += ["", f"[[{prefix}{key}]]", *_toml_lines(entry, "")]
        else:
            lines.append(f"{key} = {json.dumps(value, ensure_ascii=False)}")
    return lines + nested
