"""The part that all SCPI instruments have in common."""

import re

from ringtrue.drivers.instruments.link import InstrumentError, MessageLink, numbers, unexpected


class ScpiInstrument:
    expected_identity = "."  # a pattern, so that commands never go to the wrong instrument

    def __init__(self, link: MessageLink) -> None:
        self.link = link

    def connect(self, timeout_s: float | None = None) -> str:
        """Open the link and prove it, since opening succeeds even where nothing listens."""
        self.link.open()
        identity = self.link.ask("*IDN?", timeout_s=timeout_s)
        if identity.count(",") < 3 or not re.search(
            self.expected_identity, identity, re.IGNORECASE
        ):
            raise InstrumentError(
                self.link, f"it is not the configured model, but {identity!r:.80}"
            )
        return identity

    def check_errors(self, *lines_before: str) -> None:
        reply = self.link.ask(*lines_before, ":SYST:ERR?")
        if not re.match(r"[+-]?0\s*,", reply):
            raise InstrumentError(self.link, f"it reports {reply:.120}")

    def ask_number(self, *lines: str) -> float:
        return numbers(self.link, lines[-1], self.link.ask(*lines))[0]

    def expect(self, answer: str, *lines: str) -> None:
        """Send lines whose last must be answered thus."""
        reply = self.link.ask(*lines)
        if reply.upper().removeprefix("+") != answer:
            raise unexpected(self.link, lines[-1], reply)
