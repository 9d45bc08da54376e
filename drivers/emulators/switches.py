"""A Keysight 34980A and 34970A, a Cytec switch, and two home-made multiplexers."""

import re
from collections import defaultdict
from functools import lru_cache

from ringtrue.drivers.emulators.bench import Bench
from ringtrue.drivers.emulators.scpi import (
    ILLEGAL_VALUE,
    OUT_OF_RANGE,
    UNDEFINED_HEADER,
    CommandError,
    ScpiDevice,
)

_ARMATURE_S = 0.004


class Keysight34980aEmulator(ScpiDevice):
    """Its relays latch, so neither *RST nor a lost connection opens them."""

    identity = "Agilent Technologies,34980A,EMULATED,2.51-2.43-2.07-1.05"

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        # A 70-channel multiplexer with its commons joined; past that size, no real module.
        kind = "34922A" if bench.tank.settings.elements <= 70 else "EMULATED"
        self.modules: dict[str, str] = defaultdict(lambda: kind)
        self._list = lru_cache(maxsize=8)(self._relays_in)
        self.on(
            "SYSTem:CTYPe?", lambda slot, _: f'"Agilent Technologies,{self.modules[slot]},0,1.0"'
        )
        self.on("ROUTe:CLOSe", lambda text, _: self._move(bench.closed | {*self._list(text)}))
        self.on("ROUTe:OPEN", lambda text, _: self._move(bench.closed - {*self._list(text)}))
        self.on("ROUTe:OPEN:ALL", lambda *_: self._move(set()))
        self.on(
            "ROUTe:CLOSe?",
            lambda text, _: ",".join(["01"[r in bench.closed] for r in self._list(text)]),
        )

    def finish(self) -> None:
        self.bench.settled_at_s = 0.0

    def _move(self, closed: set[str]) -> None:
        self.bench.set_relays(closed, _ARMATURE_S)

    def _relays_in(self, text: str) -> list[str]:
        if not re.fullmatch(r"\(@\d{3,4}([,:]\d{3,4})*\)", text):
            raise CommandError(*ILLEGAL_VALUE)
        spans = [[int(end) for end in part.split(":")] for part in text[2:-1].split(",")]
        relays = [str(relay) for span in spans for relay in range(span[0], span[-1] + 1)]
        if not all(map(self.bench.has_relay, relays)):
            raise CommandError(*OUT_OF_RANGE)
        return relays


class Keysight34970aEmulator(Keysight34980aEmulator):
    """With a 34904A matrix in each slot. It has no command to open all relays but a reset."""

    identity = "HEWLETT-PACKARD,34970A,0,13-2-2"

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.modules = defaultdict(lambda: "34904A")
        self.on("ROUTe:OPEN:ALL", self._refuse)
        self.on("SYSTem:CPON", lambda *_: self._move(set()))

    def _refuse(self, *_: object) -> None:
        raise CommandError(*UNDEFINED_HEADER)


class ArduinoEmulator:
    """A sketch that takes ON, OFF and GET with a relay's name, CLEAR and ID."""

    def __init__(self, bench: Bench) -> None:
        self.bench = bench

    def respond(self, line: str) -> bytes:
        return f"{self.answer(*line.split())}\r\n".encode()

    def answer(self, command: str, *arguments: str) -> str:
        relay, closed = " ".join(arguments), self.bench.closed
        if command == "ID":
            return "EMULATED MUX 1.0"
        if command == "CLEAR":
            return self.move(set())
        if command not in ("ON", "OFF", "GET") or not self.bench.has_relay(relay):
            return "ERR"
        if command == "GET":
            return str(int(relay in closed))
        return self.move(closed | {relay} if command == "ON" else closed - {relay})

    def move(self, closed: set[str]) -> str:
        self.bench.set_relays(closed, 0.0)
        return "OK"


class SelectorEmulator(ArduinoEmulator):
    """A sketch that takes "TX element" and "RX input element". Each drops the last choice."""

    def answer(self, command: str, *arguments: str) -> str:
        if command not in ("TX", "RX"):
            return super().answer(command)
        relay = " ".join(("0", *arguments) if command == "TX" else arguments)
        if not self.bench.has_relay(relay):
            return "ERR"
        others = {each for each in self.bench.closed if each.split()[0] != relay.split()[0]}
        return self.move(others | {relay})


class CytecEmulator:
    """Starts with echo on and answerback off, and pads its replies with a NUL."""

    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self._modes = {"A": 0, "E": 1, "V": 1}

    def respond(self, line: str) -> bytes | None:
        reply = f"{line}\r" if self._modes["E"] else ""
        command, arguments = line[:1].upper(), line[1:].split()
        if command == "N":
            reply += "EMULATED CXAR 1.0\r"
        code = self._carry_out(command, arguments)
        if self._modes["A"]:
            reply += f"\0{code}\r"
        return reply.encode() or None

    def _carry_out(self, command: str, arguments: list[str]) -> int:
        closed = self.bench.closed
        if command not in "LUXCNAEV":
            return 2
        if not all(map(str.isdecimal, arguments)) or len(arguments) != (
            0 if command in "CN" else 2
        ):
            return 3
        if command in self._modes:
            if arguments[1] != "73":
                return 5
            self._modes[command] = int(arguments[0])
            return 0
        relay = " ".join(arguments)
        if command in "LUX" and not self.bench.has_relay(relay):
            return 4
        moves = {
            "L": closed | {relay},
            "U": closed - {relay},
            "X": {relay},
            "C": set(),
            "N": closed,
        }
        self.bench.set_relays(moves[command], 0.0)
        return int(command in "LX")
