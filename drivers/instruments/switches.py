"""Relay switches: the Keysight 34980A and Cytec."""

import time
from typing import Protocol

from ringtrue.drivers.instruments.link import LineLink, Link, unexpected
from ringtrue.drivers.instruments.scpi import ScpiInstrument
from ringtrue.drivers.instruments.serial_sync import resynchronise


class Switch(Protocol):
    """Each call returns when the switch has confirmed it."""

    @property
    def link(self) -> Link: ...

    def connect(self) -> str: ...

    def open_all(self) -> None: ...

    def open_relays(self, relays: list[str]) -> None: ...

    def close_relays(self, relays: list[str]) -> None: ...


class Keysight34980a(ScpiInstrument):
    expected_identity = "34980A"

    def open_all(self) -> None:
        self.expect("1", "*CLS", "ROUT:OPEN:ALL", "*OPC?")
        self.check_errors()

    def open_relays(self, relays: list[str]) -> None:
        self._move("OPEN", relays, "0")

    def close_relays(self, relays: list[str]) -> None:
        self._move("CLOS", relays, "1")

    def _move(self, verb: str, relays: list[str], state: str) -> None:
        channels = f"(@{','.join(relays)})"
        self.expect("1", f"ROUT:{verb} {channels}", "*OPC?")
        self.expect(",".join([state] * len(relays)), f"ROUT:CLOS? {channels}")


class Cytec:
    def __init__(self, link: LineLink) -> None:
        self.link = link

    def connect(self) -> str:
        # Echo off, verbose off, answerback on; the revision is the one reply that is no digit.
        setup = ["E 0 73", "V 0 73", "A 1 73"]
        return "Cytec " + resynchronise(self.link, setup, "N", lambda line: len(line) > 1)

    def open_all(self) -> None:
        self._command("C", ("0", "1"))

    def open_relays(self, relays: list[str]) -> None:
        for relay in relays:
            self._command(f"U{relay}", ("0",))

    def close_relays(self, relays: list[str]) -> None:
        for relay in relays:
            self._command(f"L{relay}", ("1",))

    def _command(self, command: str, answers: tuple[str, ...]) -> None:
        if unasked := self.link.discard_input(until_quiet=False):
            raise unexpected(self.link, "no command", unasked)
        self.link.send(command)
        reply = self.link.read_line(time.monotonic() + self.link.timeout_s)
        if reply not in answers:
            raise unexpected(self.link, command, reply)
