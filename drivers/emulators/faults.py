"""Faults that an emulator's replies can suffer."""

import random
import time
from collections.abc import Callable
from typing import Literal, get_args

Fault = Literal[
    "late", "lost", "garbled", "cut", "hang_up", "fragmented", "unterminated", "trickle"
]
_RANDOM_FAULTS = tuple(fault for fault in get_args(Fault) if fault != "trickle")


class Faults:
    """Spoils a share of one instrument's replies at random, and any that are planned."""

    def __init__(self, rate: float = 0.0, late_s: float = 1.0, seed: int = 0) -> None:
        self.rate, self.late_s = rate, late_s
        self.silent = False  # as if switched off
        self.injected = 0
        self._random = random.Random(seed)
        self._planned: list[tuple[str, Fault]] = []

    def plan(self, command: str, fault: Fault, times: int = 1) -> None:
        """Spoil the next replies to lines that contain `command`."""
        self._planned += [(command.upper(), fault)] * times

    def deliver(self, line: str, reply: bytes, send: Callable[[bytes], object]) -> bool:
        """Send the reply, or what is left of it. False means that the connection must drop."""
        fault = self._choose(line)
        self.injected += fault is not None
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

    def _choose(self, line: str) -> Fault | None:
        for entry in self._planned:
            if entry[0] in line.upper():
                self._planned.remove(entry)
                return entry[1]
        return self._random.choice(_RANDOM_FAULTS) if self._random.random() < self.rate else None
