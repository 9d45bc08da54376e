"""Connects elements to the pulser and the digitizer, and never one element to both."""

from itertools import chain, zip_longest

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.checkpoint import pause
from ringtrue.config.switch import SwitchSettings
from ringtrue.drivers.instruments.described_switch import DescribedSwitch
from ringtrue.drivers.instruments.link import InstrumentError
from ringtrue.drivers.instruments.switches import Switch
from ringtrue.drivers.scanner import HardwareError


class ChannelMap:
    """Which relay leads where."""

    def __init__(self, settings: SwitchSettings) -> None:
        self.transmit = settings.relays_in(settings.transmit)
        self.receive = {bank.channel: settings.relays_in(bank.relays) for bank in settings.receive}

    def relays(self) -> tuple[str, ...]:
        return tuple(sorted(filter(None, chain(self.transmit, *self.receive.values()))))

    def layout(self) -> Layout:
        """The role that each element's relays allow."""
        sends = np.array([relay is not None for relay in self.transmit])
        listens = np.array([any(relays) for relays in zip(*self.receive.values(), strict=True)])
        return Layout.undrawn(len(sends)).wired(sends, listens)

    def groups(self, transmitter: int, receivers: list[int]) -> list[dict[int, int]]:
        """The shots that cover these receivers, each as {digitizer channel: element}."""
        if self.transmit[transmitter] is None:
            return []
        queues: dict[int, list[int]] = {channel: [] for channel in self.receive}
        for receiver in receivers:
            reaching = [channel for channel, relays in self.receive.items() if relays[receiver]]
            if reaching and receiver != transmitter:
                min((queues[channel] for channel in reaching), key=len).append(receiver)
        return [
            {channel: each for channel, each in zip(queues, row, strict=True) if each is not None}
            for row in zip_longest(*queues.values())
        ]


class Router:
    def __init__(self, switch: Switch, channel_map: ChannelMap, settle_s: float) -> None:
        self._switch, self._map, self._settle_s = switch, channel_map, settle_s
        self._closed: set[str] | None = None  # None while the relays' state is in doubt
        self._all = channel_map.relays()
        self._harmful: list[str] = []  # each would alone join the pulser to the digitizer

    def open_all(self) -> None:
        self._closed = None
        self._switch.open_all()
        self._closed = set()

    def route(self, transmitter: int, group: dict[int, int]) -> None:
        """Break before make, in separate commands: the order within one list is not defined."""
        _refuse_both_sides(transmitter, group)
        if self._closed is None:
            self.open_all()
        relays = [
            self._map.transmit[transmitter],
            *(self._map.receive[c][e] for c, e in group.items()),
        ]
        wanted, closed, self._closed = set(filter(None, relays)), self._closed or set(), None
        if closed - wanted:
            self._switch.open_relays(sorted(closed - wanted))
            if self._map.transmit[transmitter] not in closed:
                pause(self._settle_s)  # the new transmitter may just have been listening
        if wanted - closed:
            self._switch.close_relays(sorted(wanted - closed))
            pause(self._settle_s)
        self._closed = wanted
        crossings = [each[transmitter] for each in self._map.receive.values()]
        crossings += [self._map.transmit[element] for element in group.values()]
        self._harmful = list(filter(None, crossings))

    def confirm(self) -> None:
        """Before each burst: a command that was given up may have arrived since."""
        wanted, self._closed = self._closed or set(), None
        at_stake = tuple(sorted([*wanted, *self._harmful]))
        closed = self._switch.closed_among(
            self._all if self._switch.reads_all_at_once else at_stake
        )
        if closed is None:
            self._switch.open_relays(self._harmful)
            pause(self._settle_s)
        elif wrong := sorted(closed ^ wanted):
            state = "closed" if wrong[0] in closed else "open"
            raise InstrumentError(
                self._switch.link, f"relay {wrong[0]} is {state}, and must not be"
            )
        self._closed = wanted


class SelectorRouter:
    """For a switch on which choosing an element drops the last one. It cannot break before it
    makes, so the order of the moves keeps each element off one side or the other.
    """

    def __init__(self, switch: DescribedSwitch, channel_map: ChannelMap, settle_s: float) -> None:
        self._switch, self._map, self._settle_s = switch, channel_map, settle_s
        self._transmitter: int | None = None
        self._receivers: dict[int, int] | None = None  # by input; None while the state is in doubt

    def open_all(self) -> None:
        """A selector that cannot be opened is parked instead."""
        self._transmitter, self._receivers = None, None
        if self._switch.can_open_all:
            self._switch.open_all()
            self._receivers = {}
            return
        first = next(k for k, name in enumerate(self._map.transmit) if name)
        parked = {channel: self._clear_of(channel, first) for channel in self._map.receive}
        self._select(None, parked)
        self._select(first, {})
        self._transmitter, self._receivers = first, parked

    def route(self, transmitter: int, group: dict[int, int]) -> None:
        _refuse_both_sides(transmitter, group)
        if self._receivers is None:
            self.open_all()
        before, receivers, self._receivers = self._transmitter, self._receivers or {}, None
        aside = {
            channel: self._clear_of(channel, before, transmitter)
            for channel, element in receivers.items()
            if element == transmitter
        }
        self._select(None, aside)
        receivers |= aside
        self._select(None if transmitter == before else transmitter, {})
        self._select(None, {c: k for c, k in group.items() if receivers.get(c) != k})
        self._transmitter, self._receivers = transmitter, receivers | group

    def confirm(self) -> None:
        """Before each burst: a command that was given up may have moved any selector since."""
        receivers, self._receivers = self._receivers or {}, None
        for channel in self._map.receive.keys() - receivers.keys():
            receivers[channel] = self._clear_of(channel, self._transmitter)
        self._select(self._transmitter, receivers)
        self._receivers = receivers

    def _clear_of(self, channel: int, *taken: int | None) -> int:
        names = self._map.receive[channel]
        return next(k for k in reversed(range(len(names))) if names[k] and k not in taken)

    def _select(self, transmitter: int | None, receivers: dict[int, int]) -> None:
        for channel, element in receivers.items():
            self._switch.select(channel, self._map.receive[channel][element] or "")
        if transmitter is not None:
            self._switch.select(None, self._map.transmit[transmitter] or "")
        if receivers or transmitter is not None:
            pause(self._settle_s)


def router_for(switch: Switch, settings: SwitchSettings) -> Router | SelectorRouter:
    if settings.is_selector:
        assert isinstance(switch, DescribedSwitch)
        return SelectorRouter(switch, ChannelMap(settings), settings.settle_s)
    return Router(switch, ChannelMap(settings), settings.settle_s)


def _refuse_both_sides(transmitter: int, group: dict[int, int]) -> None:
    if transmitter in group.values():
        raise HardwareError(
            f"element {transmitter} must not be on the pulser and the digitizer at once"
        )
