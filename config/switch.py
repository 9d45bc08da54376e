"""Settings of the relay switch, and which relay leads to which element."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ringtrue.config.base import MAX_ELEMENTS, MIN_ELEMENTS, Table
from ringtrue.config.links import PORT, RESOURCE, Timeout, check_address

# A name is put into commands, so it has nothing that could end one or make a list or a range.
_RELAY_FORMS = {
    "34980a": r"[1-8]\d{3}",
    "cytec": r"\d{1,4}( \d{1,4}){0,2}",
    "described": r"\w+([ .!/-]\w+)*",
}
_ANALOG_BUS = re.compile(r"\d9[12][1-4]")
_LEAST_SELECTOR_PLACES = 3  # one of them is always clear of the old and the new transmitter
Line = Annotated[str, Field(pattern=r"^[ -~]{1,200}$")]


def expand_relays(entries: list[str], as_text: bool = False) -> list[str | None]:
    """One relay per element: "1101..1116" is a run, "-" is no relay, and "- x16" is 16 of those.

    With `as_text`, a name stays as it is written, and a run such as "A01..A16" keeps its zeros.
    """
    relays: list[str | None] = []
    for entry in entries:
        if gap := re.fullmatch(r"-(?: x(\d{1,4}))?", entry, re.ASCII):
            relays += [None] * int(gap[1] or 1)
        elif as_text and ".." not in entry:
            relays.append(entry)
        elif as_text and (run := re.fullmatch(r"(.*\D|)(\d{1,4})\.\.\1?(\d{1,4})", entry, re.A)):
            width = min(len(run[2]), len(run[3]))
            relays += [f"{run[1]}{k:0{width}}" for k in _run(run[2], run[3])]
        elif run := re.fullmatch(r"((?:\d{1,4} ){0,2})(\d{1,4})(?:\.\.(\d{1,4}))?", entry, re.A):
            prefix = "".join(f"{int(number)} " for number in run[1].split())
            relays += [f"{prefix}{k}" for k in _run(run[2], run[3] or run[2])]
        else:
            raise ValueError(f'{entry!r} is not a relay, a run such as "1101..1116", or "-"')
    return relays


def _run(first: str, last: str) -> range:
    step = 1 if int(last) >= int(first) else -1
    return range(int(first), int(last) + step, step)


def abridge_relays(relays: list[str | None], as_text: bool = False) -> list[str]:
    """The entries that `expand_relays` turns into these relays, with runs joined."""
    entries: list[str] = []
    start = 0
    for index, relay in enumerate(relays):
        number = re.search(r"\d{1,4}$", relay or "")
        joined = f"{relays[start]}..{number[0]}" if number else f"- x{index + 1 - start}"
        try:
            continues = index > 0 and expand_relays([joined], as_text) == relays[start : index + 1]
        except ValueError:
            continues = False
        if continues:
            entries[-1] = joined
        else:
            start = index
            entries.append(relay or "-")
    return entries


class ReceiveBank(Table):
    """The relays that lead to one input of the digitizer."""

    channel: int = Field(ge=1, le=8, description="The digitizer's input.")
    relays: list[str] = Field(description='One per element, with `"-"` for those it cannot reach.')


class SwitchSettings(Table):
    """The relay switch, and which relay leads to which element."""

    model: Literal["34980a", "cytec", "described"] = Field(
        description="Its command set. The keys from `line_end` on describe any other."
    )
    resource: str | None = Field(None, description=RESOURCE)
    port: str | None = Field(None, description=PORT)
    baud: int = Field(9600, gt=0, description="Of the serial port.")
    settle_s: float = Field(0.005, ge=0, le=5, description="Wait after the relays report closed.")
    transmit: list[str] = Field(
        description='The relay from the pulser to each element; `"1101..1116"` is a run.'
    )
    receive: list[ReceiveBank] = Field(min_length=1, description="One table per digitizer input.")
    modules: dict[str, str] = Field(
        {},
        description='Types by slot, as in `{ 1 = "34932A", 2 = "34934A-4x128" }`, so that the map '
        "can be checked with no instrument. A Cytec's modules are `multiplexer`, `matrix` or "
        "`independent`.",
    )
    timeout_s: Timeout = 3.0
    line_end: Literal["\n", "\r", "\r\n"] = Field("\n", description="What ends each command.")
    close: Line | None = Field(None, description="The command that closes `{relay}`.")
    open: Line | None = Field(None, description="The command that opens `{relay}`.")
    open_all: Line | None = Field(None, description="The command that opens every relay.")
    select_transmit: Line | None = Field(
        None, description="In place of `close` and `open`: moves the pulser to `{relay}`."
    )
    select_receive: Line | None = Field(
        None, description="Likewise moves digitizer input `{channel}` to `{relay}`."
    )
    reply: Line | None = Field(None, description="Its answer to each command, once it has moved.")
    reply_pattern: Line | None = Field(
        None, description="In place of `reply`: a regular expression for the whole answer."
    )
    prompt: Line | None = Field(None, description="What it prints when it waits for a command.")
    flow_control: Literal["none", "xon-xoff", "rts-cts"] = Field(
        "none", description="Of the serial port. A 34970A is shipped with `xon-xoff`."
    )
    read_back: Line | None = Field(None, description="A query for the state of `{relay}`.")
    closed_reply: Line = Field("1", description="The answer to that query for a closed relay.")
    open_reply: Line = Field("0", description="The answer to that query for an open relay.")
    identify: Line | None = Field(None, description="A query for its name.")
    identity: Line | None = Field(None, description="Text that the answer must contain.")
    open_wait_s: float = Field(
        0.0, ge=0, le=30, description="Wait after the link is opened. An Arduino needs 2 s."
    )

    @property
    def is_selector(self) -> bool:
        return self.select_transmit is not None

    def relays_in(self, entries: list[str]) -> list[str | None]:
        return expand_relays(entries, self.model == "described")

    @model_validator(mode="after")
    def _has_its_commands(self) -> Self:
        fields = type(self).model_fields
        own_keys = list(fields)[list(fields).index("line_end") :]
        given = [key for key in own_keys if getattr(self, key) != fields[key].default]
        if self.model != "described":
            check_address(self.model, self.port, self.resource, serial=self.model == "cytec")
            if given:
                raise ValueError(f'`{given[0]}` is only for model = "described"')
            return self
        if bool(self.port) == bool(self.resource):
            raise ValueError("a described switch needs either `port` or `resource`")
        if self.modules:
            raise ValueError("`modules` cannot be checked for a described switch; leave it out")
        self._check_replies()
        moves = {"close", "open", "select_transmit", "select_receive"}.intersection(given)
        if moves not in ({"close", "open"}, {"select_transmit", "select_receive"}):
            raise ValueError("give `close` and `open`, or `select_transmit` and `select_receive`")
        if self.is_selector and self.read_back:
            raise ValueError("a selector takes no `read_back`; it is set again before each burst")
        for key in sorted(moves | {"read_back"}.intersection(given)):
            wanted = {"{relay}"}
            known = wanted | ({"{channel}"} if key == "select_receive" else set())
            wanted = known if len(self.receive) > 1 else wanted
            if not wanted <= set(re.findall(r"\{\w+\}", getattr(self, key))) <= known:
                raise ValueError(f"`{key}` must hold {' and '.join(sorted(wanted))}, and no other")
        return self

    def _check_replies(self) -> None:
        if self.reply is None and self.reply_pattern is None:
            raise ValueError("`reply` is required: nothing else shows that the switch has moved")
        if self.reply is not None and self.reply_pattern is not None:
            raise ValueError("give `reply` or `reply_pattern`, not both")
        try:
            pattern = re.compile(self.reply_pattern or re.escape(self.reply or ""))
        except re.error as error:
            raise ValueError(f"`reply_pattern` is no regular expression: {error}") from None
        if pattern.fullmatch("ERROR"):
            raise ValueError("`reply_pattern` would take an error for a success")
        if self.flow_control != "none" and not self.port:
            raise ValueError("`flow_control` is only for a serial `port`")
        if self.closed_reply == self.open_reply:
            raise ValueError("`closed_reply` and `open_reply` must differ")
        if bool(self.identify) != bool(self.identity):
            raise ValueError("`identify` and `identity` only work together")
        if self.identity and self.identity in (self.reply or self.reply_pattern or ""):
            raise ValueError("`identity` must not be part of `reply`")

    @model_validator(mode="after")
    def _is_wired_safely(self) -> Self:
        cables = [self.relays_in(self.transmit)]
        if not MIN_ELEMENTS <= (count := len(cables[0])) <= MAX_ELEMENTS:
            raise ValueError(
                f"transmit lists {count} elements, not {MIN_ELEMENTS} to {MAX_ELEMENTS}"
            )
        if len({bank.channel for bank in self.receive}) < len(self.receive):
            raise ValueError("two receive tables name the same channel")
        for bank in self.receive:
            cables.append(self.relays_in(bank.relays))
            if len(cables[-1]) != count:
                raise ValueError(
                    f"receive channel {bank.channel} lists {len(cables[-1])} elements, "
                    f"but transmit lists {count}"
                )
        named = [list(filter(None, cable)) for cable in cables]
        if self.is_selector and min(map(len, named)) < _LEAST_SELECTOR_PLACES:
            raise ValueError(f"each selector must reach {_LEAST_SELECTOR_PLACES} elements or more")
        # Each selector has names of its own.
        for relays in named if self.is_selector else [[k for cable in named for k in cable]]:
            self._check_names(relays)
        return self

    def _check_names(self, relays: list[str]) -> None:
        seen: set[str] = set()
        for relay in relays:
            if not re.fullmatch(_RELAY_FORMS[self.model], relay, re.ASCII):
                raise ValueError(f"{relay!r} is not a relay of a {self.model} switch")
            if self.model == "34980a" and _ANALOG_BUS.fullmatch(relay):
                raise ValueError(f"relay {relay} leads to the internal DMM; keep pulses off it")
            # Most firmware reads "a07" as it does "A7".
            if (plain := re.sub(r"\d+", lambda found: str(int(found[0])), relay.upper())) in seen:
                raise ValueError(
                    f"relay {relay} is listed twice, which could short the pulser to the scope"
                )
            seen.add(plain)
        if self.model == "cytec" and len({relay.count(" ") for relay in seen}) > 1:
            raise ValueError(
                "write every relay with the same number of parts, so none has two names"
            )
