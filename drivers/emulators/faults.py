"""Faults that an emulator's requests and replies can suffer."""

import random
import time
from collections.abc import Callable
from typing import Literal, get_args

ReplyFault = Literal[
    "late", "lost", "garbled", "cut", "hang_up", "fragmented", "unterminated", "trickle"
]
# Delayed on the network, where a reset discards it; stuck in the instrument, where nothing does;
# or carried out at once, and later again.
RequestFault = Literal["delayed", "stuck", "repeated"]
Fault = ReplyFault | RequestFault


class Faults:
    """Spoils a share of one instrument's exchanges at random, and any that are planned."""

    def __init__(self, rate: float = 0.0, late_s: float = 1.0, seed: int = 0) -> None:
        self.rate, self.late_s = rate, late_s
        self.silent = False  # as if switched off
        self.injected = 0
        self.request_rate = 0.0
        self.setting_s = 0.0  # that it takes over each line that is no query
        self.keeps_replies = False  # a late one goes to the next connection
        self.one_line_a_write = False  # of lines that come together, it loses all but the first
        self._random = random.Random(seed)
        self._planned: list[tuple[str, Fault]] = []

    def plan(self, command: str, fault: Fault, times: int = 1) -> None:
        """Spoil the next exchanges with lines that contain `command`."""
        self._planned += [(command.upper(), fault)] * times

    def request_fault(self, line: str) -> Fault | None:
        return self._choose(line, get_args(RequestFault), self.request_rate * ("?" not in line))

    def deliver(self, line: str, reply: bytes, send: Callable[[bytes], object]) -> bool:
        """Send the reply, or what is left of it. False means that the connection must drop."""
        fault = self._choose(line, get_args(ReplyFault), self.rate)
        if fault == "late":
            time.sleep(self.late_s)
        if fault in ("fragmented", "trickle"):
            size = max(1, len(reply) // 5) if fault == "fragmented" else 1
            for start in range(0, len(reply), size):
                send(reply[start : start + size])
                time.sleep(0.001 if fault == "fragmented" else 0.02)
        elif fault == "garbled":
            send(b"\xff?" + reply[-1:])
        elif fault == "cut":
            send(reply[: len(reply) // 2])
        elif fault == "unterminated":
            send(reply[:-1])
        elif fault not in ("lost", "hang_up"):
            send(reply)
        return fault != "hang_up"

    def _choose(self, line: str, kinds: tuple[Fault, ...], rate: float) -> Fault | None:
        for entry in self._planned:
            if entry[0] in line.upper() and entry[1] in kinds:
                self._planned.remove(entry)
                self.injected += 1
                return entry[1]
        if not rate or self._random.random() >= rate:
            return None
        self.injected += 1
        return self._random.choice([kind for kind in kinds if kind != "trickle"])
