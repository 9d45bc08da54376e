"""A switch whose commands the config describes, on a serial port or over VISA."""

import re
import time

from ringtrue.calibration.basics.checkpoint import pause
from ringtrue.config.switch import SwitchSettings
from ringtrue.drivers.instruments.link import (
    InstrumentError,
    LineLink,
    MessageLink,
    unexpected,
    without_prompt,
)
from ringtrue.drivers.instruments.serial_sync import resynchronise


class DescribedSwitch:
    reads_all_at_once = False

    def __init__(self, link: LineLink | MessageLink, settings: SwitchSettings) -> None:
        self.link, self._settings = link, settings
        self.can_open_all = settings.open_all is not None
        self._reply_is_owed = False

    def connect(self) -> str:
        link, settings = self.link, self._settings

        def is_identity(line: str) -> bool:
            return (settings.identity or "") in line

        if isinstance(link, LineLink) and settings.identify:
            return resynchronise(link, [], settings.identify, is_identity, settings.open_wait_s)
        link.open()
        pause(settings.open_wait_s)
        if isinstance(link, LineLink):
            link.send("")  # ends any half of a command that an earlier user left
            # All its replies are alike, so a late one can only be waited out.
            pause(link.timeout_s * self._reply_is_owed)
            link.discard_input(until_quiet=True)
        elif settings.identify and not is_identity(name := link.ask(settings.identify)):
            raise InstrumentError(link, f"it is not the described switch, but {name!r:.80}")
        elif settings.identify:
            return name
        return "a described switch, which was not asked its name"

    def module_types(self, slots: list[str]) -> dict[str, str]:
        return {}

    def closed_among(self, relays: tuple[str, ...]) -> set[str] | None:
        if self._settings.read_back is None:
            return None
        return set(filter(self._is_closed, relays))

    def open_all(self) -> None:
        settings = self._settings
        if settings.open_all is not None:
            self._command(settings.open_all)
            return
        for entries in (settings.transmit, *(bank.relays for bank in settings.receive)):
            self.open_relays(list(filter(None, settings.relays_in(entries))))

    def open_relays(self, relays: list[str]) -> None:
        self._move(self._settings.open, relays, closed=False)

    def close_relays(self, relays: list[str]) -> None:
        self._move(self._settings.close, relays, closed=True)

    def select(self, channel: int | None, relay: str) -> None:
        """Moves a digitizer input, or with None the pulser."""
        settings = self._settings
        template = settings.select_transmit if channel is None else settings.select_receive
        self._command(_filled(template, relay).replace("{channel}", str(channel)))

    def _move(self, template: str | None, relays: list[str], closed: bool) -> None:
        for relay in relays:
            self._command(_filled(template, relay))
            if self._settings.read_back and self._is_closed(relay) != closed:
                raise InstrumentError(self.link, f"relay {relay} did not move")

    def _is_closed(self, relay: str) -> bool:
        settings = self._settings
        answers = (settings.closed_reply.strip(), settings.open_reply.strip())
        expected = f"{answers[0]!r} or {answers[1]!r}"
        pattern = "|".join(map(re.escape, answers))
        return self._ask(_filled(settings.read_back, relay), pattern, expected) == answers[0]

    def _command(self, command: str) -> None:
        if (pattern := self._settings.reply_pattern) is not None:
            self._ask(command, pattern, f"a match of reply_pattern {pattern!r}")
        else:
            reply = (self._settings.reply or "").strip()
            self._ask(command, re.escape(reply), f"the reply {reply!r}")

    def _ask(self, command: str, pattern: str, expected: str) -> str:
        link, self._reply_is_owed = self.link, True
        if isinstance(link, LineLink):
            if unasked := link.discard_input(until_quiet=False):
                raise unexpected(link, "no command", unasked)
            link.send(command)
            deadline_s = time.monotonic() + link.timeout_s
            reply = link.read_line(deadline_s)
            if reply == command.strip():  # an echo
                reply = link.read_line(deadline_s)
        else:
            reply = without_prompt(link.ask(command), self._settings.prompt or "")
        if not re.fullmatch(pattern, reply):
            raise InstrumentError(
                link, f"answered {command} with {reply!r:.80}, where {expected} was expected"
            )
        self._reply_is_owed = False
        return reply


def _filled(template: str | None, relay: str) -> str:
    """Not `format`, so that any other braces stay as they are written."""
    assert template is not None
    return template.replace("{relay}", relay)
