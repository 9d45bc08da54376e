"""An instrument plug-in: a home-made pulser that takes one command a line, and answers OK."""

from typing import Any

import serial

from ringtrue.drivers import HardwareError


class SerialPulser:
    def __init__(self, settings: Any, port: str) -> None:
        self._settings = settings  # the table [rig.generator]
        self._port = serial.Serial(timeout=settings.timeout_s, write_timeout=settings.timeout_s)
        self._port.port = port  # given this way, it is not yet opened

    def connect(self) -> str:
        try:
            self._port.open()
        except serial.SerialException as error:
            raise HardwareError(str(error)) from error
        return f"home-made pulser on {self._port.port}"

    def close(self) -> None:
        self._port.close()

    def configure(self) -> None:
        settings = self._settings
        self._tell(f"BURST {settings.frequency_hz:.0f} {settings.cycles} {settings.amplitude_vpp}")

    def output_on(self) -> None:
        self._tell("HV ON")

    def output_off(self) -> None:
        self._tell("HV OFF")

    def fire(self) -> None:
        self._tell("FIRE")

    def _tell(self, command: str) -> None:
        self._port.reset_input_buffer()
        self._port.write(f"{command}\n".encode())
        if (reply := self._port.readline().strip()) != b"OK":
            raise HardwareError(f"it answered {command} with {reply!r}")
