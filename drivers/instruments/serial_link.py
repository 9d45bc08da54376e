"""A serial connection, in lines."""

import errno
import grp
import os
import re
import termios
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import serial

from ringtrue.calibration.basics.checkpoint import checkpoint
from ringtrue.drivers.instruments.link import InstrumentError, without_prompt

_READ_SLICE_S = 0.02
_LINE = re.compile(rb"\s*(\S[^\r\n]*)[\r\n]")
# An unplugged adapter raises any of these, and termios.error is no OSError.
_PORT_ERRORS = (serial.SerialException, OSError, termios.error, ValueError)


class SerialLink:
    def __init__(
        self,
        role: str,
        port: str,
        baud: int,
        timeout_s: float,
        quiet_s: float,
        line_end: str = "\r",
        prompt: str = "",
        flow_control: str = "none",
    ) -> None:
        """A `prompt` is text that the instrument prints when it waits for a command."""
        self._prompt, self._flow_control = prompt.strip(), flow_control
        self.name, self.timeout_s = f"{role} ({port})", timeout_s
        self._path, self._baud, self._quiet_s = port, baud, quiet_s
        self._port: serial.Serial | None = None
        self._pending, self._line_end = b"", line_end

    def open(self) -> None:
        self.close()
        try:
            self._port = serial.Serial(
                self._path,
                self._baud,
                timeout=_READ_SLICE_S,
                write_timeout=self.timeout_s,
                exclusive=True,
                xonxoff=self._flow_control == "xon-xoff",
                rtscts=self._flow_control == "rts-cts",
            )
        except _PORT_ERRORS as error:
            raise InstrumentError(self, explain_open_error(self._path, error)) from error

    def close(self) -> None:
        port, self._port, self._pending = self._port, None, b""
        if port is not None:
            with suppress(*_PORT_ERRORS):
                port.close()

    def send(self, line: str) -> None:
        checkpoint()
        with self._using() as port:
            port.write((line + self._line_end).encode("ascii"))

    def read_line(self, deadline_s: float) -> str:
        while not (line := without_prompt(self._next_line(deadline_s), self._prompt)):
            continue
        return line

    def _next_line(self, deadline_s: float) -> str:
        while not (line := _LINE.match(self._pending)):
            if time.monotonic() > deadline_s:
                raise InstrumentError(
                    self, "no answer in time; check the cable, power and baud rate"
                )
            self._pending += self._read(wait=True)
        self._pending = self._pending[line.end() :]
        return line[1].decode("ascii", "replace").strip()

    def discard_input(self, until_quiet: bool) -> str:
        dropped, self._pending = self._pending + self._read(wait=False), b""
        start_s = heard_s = time.monotonic()
        while until_quiet and time.monotonic() < heard_s + self._quiet_s:
            if data := self._read(wait=True):
                dropped, heard_s = dropped + data, time.monotonic()
            if heard_s > start_s + self.timeout_s:
                raise InstrumentError(self, "it does not stop talking; check the baud rate")
        text = without_prompt(dropped.decode("ascii", "replace"), self._prompt)
        if text and self._prompt.startswith(text):  # the rest of the prompt is on its way
            self._pending, text = dropped, ""
        return text

    def _read(self, wait: bool) -> bytes:
        checkpoint()
        with self._using() as port:
            return port.read(max(port.in_waiting, int(wait))).replace(b"\0", b"")

    @contextmanager
    def _using(self) -> Iterator[serial.Serial]:
        if self._port is None:
            raise InstrumentError(self, "not connected")
        try:
            yield self._port
        except _PORT_ERRORS as error:
            self.close()
            raise InstrumentError(self, f"the port was lost ({error})") from error


def explain_open_error(path: str, error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code in (errno.EAGAIN, errno.EBUSY):
        return "the port is held by another program"
    if code == errno.ENOENT:
        return "there is no such port; is the adapter plugged in?"
    if code in (errno.EACCES, errno.EPERM):
        with suppress(OSError, KeyError):
            group = grp.getgrgid(os.stat(path).st_gid).gr_name
            return (
                f"permission denied: the port belongs to group {group}; add the service to that "
                "group"
            )
    return f"cannot open the port ({error})"
