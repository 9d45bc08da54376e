"""The part that all SCPI instruments have in common."""

import re

from ringtrue.drivers.instruments.link import InstrumentError, MessageLink, numbers, unexpected

_ANY_IDENTITY = re.compile(r"[A-Za-z][ -~]*(,[ -~]*){3}")


class IfFitted(str):
    """A setting that some models lack, so that its refusal is no fault."""


class ScpiInstrument:
    expected_identity = "."  # a pattern, so that commands never go to the wrong instrument
    gap_s = 0.0  # that it needs between two lines

    def __init__(self, link: MessageLink) -> None:
        self.link, self.identity = link, ""
        self._taken: set[str] = set()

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
        """One at a time, each with its own deadline. A retry goes on from where this failed."""
        self.error_after("*CLS")
        for line in settings:
            if line not in self._taken:
                if (error := self.error_after(line)) and not isinstance(line, IfFitted):
                    raise InstrumentError(self.link, f"it refuses {line}: {error:.120}")
                self._taken.add(line)
        self._taken.clear()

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
