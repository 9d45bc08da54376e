"""What every link and instrument shares."""

import math
import time
from collections.abc import Callable
from typing import Protocol, runtime_checkable

from ringtrue.calibration.basics.checkpoint import checkpoint, pause
from ringtrue.drivers.scanner import HardwareError


class Link(Protocol):
    """A connection to one instrument."""

    name: str  # role and address, for messages
    timeout_s: float

    def open(self) -> None: ...

    def close(self) -> None: ...


class MessageLink(Link, Protocol):
    """Every exchange ends in a query, so nothing is sent without proof that it arrived."""

    def greet(self, query: str, is_answer: Callable[[str], bool], timeout_s: float | None) -> str:
        """The first exchange. It reads past any replies that outlived an earlier connection."""

    def ask(self, *lines: str) -> str:
        """Send the lines, and read the one line that the last of them asks for."""

    def ask_block(self, *lines: str, words: int | None = None) -> bytes:
        """The same, for a definite-length binary block.

        If its header gives the number of `words`, it counts those of two bytes, and not bytes.
        """

    def slow_down(self, gap_s: float) -> None:
        """From now on, leave this time between any two lines."""


@runtime_checkable
class LineLink(Link, Protocol):
    """A serial line, where replies can also come unasked."""

    def send(self, line: str) -> None: ...

    def read_line(self, deadline_s: float) -> str:
        """The next line that is not empty, by this time on the monotonic clock."""

    def discard_input(self, until_quiet: bool) -> str:
        """Drop what has arrived, or all that comes until the line is quiet, and return it."""


class InstrumentError(HardwareError):
    """One exchange went wrong. The link's state is unknown until it is opened again."""

    def __init__(self, link: Link, problem: str) -> None:
        super().__init__(f"{link.name}: {problem}")
        self.link = link


def unexpected(link: Link, asked: str, reply: str) -> InstrumentError:
    return InstrumentError(link, f"answered {asked} with {reply!r:.80}")


def numbers(
    link: Link, asked: str, reply: str, count: int = 1, separator: str = ","
) -> list[float]:
    """Exactly `count` finite numbers."""
    try:
        values = [float(field) for field in reply.split(separator)]
    except ValueError:
        values = []
    if len(values) != count or not all(map(math.isfinite, values)):
        raise unexpected(link, asked, reply)
    return values


def wait_until(link: Link, condition: Callable[[], bool], failure: str, poll_s: float) -> None:
    """Poll ever more slowly, with at least `poll_s` before each, for at most the link's timeout."""
    start_s = time.monotonic()
    pause(poll_s)
    while not condition():
        waited_s = time.monotonic() - start_s
        if waited_s > link.timeout_s:
            raise InstrumentError(link, f"{failure} within {link.timeout_s:g} s")
        checkpoint()
        pause(max(min(waited_s / 10, 0.02), poll_s))


def without_prompt(line: str, prompt: str) -> str:
    """A prompt has no line end, so it comes at the start of the next line."""
    line, prompt = line.strip(), prompt.strip()
    while prompt and line.startswith(prompt):
        line = line.removeprefix(prompt).strip()
    return line
