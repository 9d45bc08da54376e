"""Relay switches: the Keysight 34980A and Cytec."""

import time
from functools import lru_cache
from itertools import groupby
from typing import Protocol

from ringtrue.drivers.instruments.link import LineLink, Link, unexpected
from ringtrue.drivers.instruments.scpi import ScpiInstrument
from ringtrue.drivers.instruments.serial_sync import resynchronise


class Switch(Protocol):
    """Each call returns when the switch has confirmed it."""

    reads_all_at_once: bool  # or else `closed_among` costs an exchange for each relay

    @property
    def link(self) -> Link: ...

    def connect(self) -> str: ...

    def module_types(self, slots: list[str]) -> dict[str, str]:
        """As far as it can tell."""

    def closed_among(self, relays: tuple[str, ...]) -> set[str] | None:
        """None if it cannot be asked."""

    def open_all(self) -> None: ...

    def open_relays(self, relays: list[str]) -> None: ...

    def close_relays(self, relays: list[str]) -> None: ...


class Keysight34980a(ScpiInstrument):
    expected_identity = "34980A"
    reads_all_at_once = True

    def module_types(self, slots: list[str]) -> dict[str, str]:
        types = {}
        for slot in slots:
            fields = (reply := self.link.ask(f"SYST:CTYP? {slot}")).split(",")
            if len(fields) < 4:
                raise unexpected(self.link, f"SYST:CTYP? {slot}", reply)
            types[slot] = fields[1].strip('" ')  # it may end in the mode, as in "34934A-4x32"
        return types

    def closed_among(self, relays: tuple[str, ...]) -> set[str]:
        """The relays must be in ascending order."""
        states = (reply := self.link.ask(f"ROUT:CLOS? (@{_ranges(relays)})")).split(",")
        if len(states) != len(relays) or not {"0", "1"}.issuperset(states):
            raise unexpected(self.link, "ROUT:CLOS?", reply)
        return {relay for relay, state in zip(relays, states, strict=True) if state == "1"}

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


@lru_cache(maxsize=2)
def _ranges(relays: tuple[str, ...]) -> str:
    runs = (
        [relay for _, relay in run]
        for _, run in groupby(enumerate(relays), lambda each: int(each[1]) - each[0])
    )
    return ",".join(run[0] if len(run) == 1 else f"{run[0]}:{run[-1]}" for run in runs)


class Cytec:
    reads_all_at_once = False

    def __init__(self, link: LineLink) -> None:
        self.link = link

    def connect(self) -> str:
        # Echo off, verbose off, answerback on; the revision is the one reply that is no digit.
        setup = ["E 0 73", "V 0 73", "A 1 73"]
        return "Cytec " + resynchronise(self.link, setup, "N", lambda line: len(line) > 1)

    def module_types(self, slots: list[str]) -> dict[str, str]:
        return {}

    def closed_among(self, relays: tuple[str, ...]) -> None:
        """The layout of its status reply is not known."""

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
