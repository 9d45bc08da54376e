"""A strict SCPI parser: long and short forms, relative headers, and an error queue."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from random import Random
from typing import Any

from ringtrue.drivers.emulators.bench import Bench

Handler = Callable[[str, int], str | bytes | None]  # argument, and the header's numeric suffix

UNDEFINED_HEADER = (-113, "Undefined header")
SETTINGS_CONFLICT = (-221, "Settings conflict")
OUT_OF_RANGE = (-222, "Data out of range")
ILLEGAL_VALUE = (-224, "Illegal parameter value")
_QUEUE_DEPTH = 30


class CommandError(Exception):
    """Raised with a SCPI code and its text."""


def _mnemonic(word: str) -> str:
    short = re.sub("[a-z]", "", word)
    return f"(?:{re.escape(short)}|{re.escape(word.upper())})"


def header_pattern(header: str) -> re.Pattern[str]:
    """From the manuals' notation: capitals are the short form, [] is optional, # is a number."""
    pattern = re.sub(r"[A-Za-z_*]+", lambda word: _mnemonic(word[0]), header.replace("?", r"\?"))
    pattern = pattern.replace("[", "(?:").replace("]", ")?").replace("#", r"(\d*)")
    return re.compile(pattern)


@dataclass(frozen=True)
class Parser:
    """Turns a command's argument into a value. `examples` are arguments that it takes."""

    parse: Callable[[str], Any]
    examples: tuple[str, ...] = ()

    def __call__(self, text: str) -> Any:
        return self.parse(text)


def number(low: float, high: float, rounded: Callable[[float], float] = float) -> Parser:
    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            raise CommandError(*ILLEGAL_VALUE) from None
        if not (math.isfinite(value) and low <= value <= high):
            raise CommandError(*OUT_OF_RANGE)
        return rounded(value)

    return Parser(parse, tuple(map(str, (low, high, low + 0.3 * (high - low)))))


def choice(*words: str) -> Parser:
    """Parses to the short form."""

    def parse(text: str) -> str:
        for word in words:
            if re.fullmatch(_mnemonic(word), text.upper()):
                return re.sub("[a-z]", "", word)
        raise CommandError(*ILLEGAL_VALUE)

    return Parser(parse, words)


boolean = Parser(lambda text: int(choice("0", "1", "OFF", "ON")(text) in ("1", "ON")), ("0", "1"))


def block(data: bytes, digits: int) -> bytes:
    return f"#{digits}{len(data):0{digits}d}".encode() + data


class ScpiDevice:
    identity = ""
    suffixes = range(1, 5)
    no_error = '+0,"No error"'
    joins_commands = True

    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.errors: list[tuple[int, str]] = []
        self.values: dict[tuple[str, int], Any] = {}
        self._defaults: dict[str, Any] = {}
        self._parsers: dict[str, tuple[Parser, bool]] = {}  # and whether each channel has one
        self._handlers: list[tuple[re.Pattern[str], Handler]] = []
        self._found: dict[str, tuple[Handler, int]] = {}
        self.on("*IDN?", lambda *_: self.identity)
        self.on("*RST", lambda *_: self.reset())
        self.on("*CLS", lambda *_: self.errors.clear())
        self.on("*WAI", lambda *_: self.finish())
        self.on("*OPC?", lambda *_: self._report_complete())
        self.on("SYSTem:ERRor?", lambda *_: self._next_error())

    def on(self, header: str, handler: Handler) -> None:
        """A later handler for a header overrides an earlier one."""
        self._handlers.insert(0, (header_pattern(header), handler))

    def setting(self, name: str, header: str, default: Any, parse: Parser) -> None:
        self._defaults[name] = default
        self._parsers[name] = (parse, "#" in header)
        self.on(header, lambda text, suffix: self.put(name, parse(text), suffix))
        self.on(f"{header}?", lambda _, suffix: self.show(self.get(name, suffix)))

    def get(self, name: str, suffix: int = 1) -> Any:
        return self.values.get((name, suffix), self._defaults[name])

    def put(self, name: str, value: Any, suffix: int = 1) -> None:
        self.values[name, suffix] = value

    def show(self, value: Any) -> str:
        return f"{value:+.9E}" if isinstance(value, float) else str(value)

    def reset(self) -> None:
        self.values.clear()

    def leave_in_random_state(self, random: Random) -> None:
        """As its last user might have."""
        for name, (parse, is_by_channel) in self._parsers.items():
            for suffix in self.suffixes if is_by_channel and parse.examples else [1]:
                with suppress(CommandError, IndexError):
                    self.values[name, suffix] = parse(random.choice(parse.examples))

    def state(self, suffix: int) -> dict[str, Any]:
        """Every setting that is common, or is this channel's."""
        own = {name for name, (_, is_by_channel) in self._parsers.items() if is_by_channel}
        return {name: self.get(name, suffix if name in own else 1) for name in self._defaults}

    def finish(self) -> None:
        """Complete whatever is pending, as *OPC? and *WAI wait for."""

    def respond(self, line: str) -> bytes | None:
        """Carry out one line. The reply, if any, ends in a line feed."""
        replies, branch = [], ""
        for unit in line.split(";") if self.joins_commands else [line]:
            header, _, argument = unit.strip().partition(" ")
            if not header:
                continue
            header = header.upper()
            if not header.startswith("*"):
                header = header[1:] if header[0] == ":" and header[1:2] != "*" else branch + header
                branch = header[: header.rfind(":") + 1]
            try:
                handler, suffix = self._find(header)
                reply = handler(argument.strip(), suffix)
            except CommandError as error:
                full = len(self.errors) >= _QUEUE_DEPTH
                self.errors[_QUEUE_DEPTH - 1 if full else len(self.errors) :] = [
                    (-350, "Queue overflow") if full else error.args
                ]
                break
            if reply is not None:
                replies.append(reply.encode() if isinstance(reply, str) else reply)
        return b";".join(replies) + b"\n" if replies else None

    def _find(self, header: str) -> tuple[Handler, int]:
        if header not in self._found:
            for pattern, handler in self._handlers:
                if match := pattern.fullmatch(header):
                    suffix = int(next(filter(None, match.groups()), 1))
                    if suffix in self.suffixes:
                        self._found[header] = (handler, suffix)
                    break
        if header not in self._found:
            raise CommandError(*UNDEFINED_HEADER)
        return self._found[header]

    def _report_complete(self) -> str | None:
        self.finish()
        return "1"

    def _next_error(self) -> str:
        return '{:+d},"{}"'.format(*self.errors.pop(0)) if self.errors else self.no_error
