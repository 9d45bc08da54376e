"""Connects elements to the pulser and the digitizer, and never one element to both."""

from itertools import chain, zip_longest

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.checkpoint import pause
from ringtrue.config.rig import SwitchSettings, expand_relays
from ringtrue.drivers.instruments.link import InstrumentError
from ringtrue.drivers.instruments.switches import Switch
from ringtrue.drivers.scanner import HardwareError


class ChannelMap:
    """Which relay leads where."""

    def __init__(self, settings: SwitchSettings) -> None:
        self.transmit = expand_relays(settings.transmit)
        self.receive = {bank.channel: expand_relays(bank.relays) for bank in settings.receive}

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
        if transmitter in group.values():
            raise HardwareError(
                f"element {transmitter} must not be on the pulser and the digitizer at once"
            )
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
        closed = self._switch.closed_among(self._all)
        if closed is None:
            self._switch.open_relays(self._harmful)
            pause(self._settle_s)
        elif wrong := sorted(closed ^ wanted):
            state = "closed" if wrong[0] in closed else "open"
            raise InstrumentError(
                self._switch.link, f"relay {wrong[0]} is {state}, and must not be"
            )
        self._closed = wanted
