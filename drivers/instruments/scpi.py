"""The part that all SCPI instruments have in common."""

import math
import re

from ringtrue.drivers.instruments.link import InstrumentError, MessageLink, numbers, unexpected

_ANY_IDENTITY = re.compile(r"[A-Za-z][ -~]*(,[ -~]*){3}")


class IfFitted(str):
    """A setting that some models lack, so that its refusal is no fault."""


class ScpiInstrument:
    expected_identity = "."  # a pattern, so that commands never go to the wrong instrument
    gap_s = 0.0  # that it needs between two lines
    not_read_back = r"(?!)"  # a pattern of settings that it adjusts, or that are checked otherwise

    def __init__(self, link: MessageLink) -> None:
        self.link, self.identity = link, ""
        self._taken: dict[str, bool] = {}  # False for one that the model lacks
        self._confirmed: set[str] = set()

    def connect(self, timeout_s: float | None = None) -> str:
        """Open the link and prove it, since opening succeeds even where nothing listens."""
        self.link.open()
        self.identity = self.link.greet(
            "*IDN?", lambda line: bool(_ANY_IDENTITY.fullmatch(line)), timeout_s
        )
        if not re.search(self.expected_identity, self.identity, re.IGNORECASE):
            raise InstrumentError(
                self.link, f"it is not the configured model, but {self.identity!r:.80}"
            )
        return self.identity

    def apply(self, *settings: str) -> None:
        """One at a time, each with its own deadline. A retry goes on from where this failed.

        All are read back at the end, since one may be dropped with no error, or undone by another.
        """
        self.error_after("*CLS")
        for line in settings:
            if line not in self._taken:
                if (error := self.error_after(line)) and not isinstance(line, IfFitted):
                    raise InstrumentError(self.link, f"it refuses {line}: {error:.120}")
                self._taken[line] = not error
        problem = None
        for line in settings:
            header, _, value = line.partition(" ")
            is_wanted = value and self._taken[line] and not re.search(self.not_read_back, header)
            if is_wanted and line not in self._confirmed:
                if not _agrees(reply := self.link.ask(f"{header}?"), value):
                    problem = f"it took {line} as {reply!r:.40}"
                    break
                self._confirmed.add(line)
        self._taken.clear()
        self._confirmed.clear()
        if problem:
            raise InstrumentError(self.link, problem)

    def error_after(self, *lines: str) -> str | None:
        reply = self.link.ask(*lines, ":SYST:ERR?")
        if not (code := re.match(r"[+-]?(\d+)\s*,", reply)):
            raise unexpected(self.link, ":SYST:ERR?", reply)
        return reply if int(code[1]) else None

    def check_errors(self, *lines_before: str) -> None:
        if error := self.error_after(*lines_before):
            raise InstrumentError(self.link, f"it reports {error:.160}")

    def ask_number(self, *lines: str) -> float:
        return numbers(self.link, lines[-1], self.link.ask(*lines))[0]

    def expect(self, answer: str, *lines: str) -> None:
        """Send lines whose last must be answered thus."""
        reply = self.link.ask(*lines)
        if reply.upper().removeprefix("+") != answer:
            raise unexpected(self.link, lines[-1], reply)


def _agrees(reply: str, value: str) -> bool:
    """A word may come back in its long or its short form, and a switch as a word or a number."""
    switches = {"ON": "1", "OFF": "0"}
    seen, wanted = (
        switches.get(each, each) for each in (reply.upper(), value.upper().split(",")[-1])
    )
    if wanted == "FUL":  # a bandwidth, which comes back as the model's own in hertz
        return True
    try:
        return math.isclose(float(seen), float(wanted), rel_tol=1e-3, abs_tol=1e-11)
    except ValueError:
        return seen.startswith(wanted) or (len(seen) > 1 and wanted.startswith(seen))
