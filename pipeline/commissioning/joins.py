"""Which receive relay is on the same element as each transmit relay?

With both closed, the drive itself reaches the digitizer. A few transmit relays are measured against
every receive relay, which shows how loud a join is and how loud crosstalk is. The others are then
tried in the likeliest order, until one is as loud as a join.
"""

from collections.abc import Callable

import numpy as np

from ringtrue.calibration.basics.numerics import spread_evenly
from ringtrue.drivers.instruments.router import ChannelMap
from ringtrue.pipeline.commissioning.level import DriveMeter

_SURVEYED = 3  # transmit relays, of which one or two may be dead
_STANDS_OUT = 4.0  # over the next loudest relay
_NOISE_SIGMAS = 8.0
_LEAST_SHARE = 0.05  # of the drive: an element of a few ohms on a source of 50 Ω
_LIKE_A_JOIN = 0.5  # elements differ in their load
Joins = dict[int, dict[int, int]]  # by input: a place in the transmit list -> one in the input's


class JoinSearch:
    def __init__(self, wiring: ChannelMap, meter: DriveMeter) -> None:
        self.joins: Joins = {channel: {} for channel in wiring.receive}
        self._wiring, self._meter = wiring, meter
        self._transmitters = [k for k, name in enumerate(wiring.transmit) if name]
        self._free = {
            c: [k for k, name in enumerate(names) if name] for c, names in wiring.receive.items()
        }
        self._shares: dict[tuple[int, int], dict[int, float]] = {}  # by transmit place and input
        self._join_share = np.inf

    def survey(self) -> bool:
        """Whether the drive was seen. It tries the same relays at every level."""
        shared = [k for k in self._transmitters if self._claims(k)] or self._transmitters
        surveyed = [shared[k] for k in spread_evenly(len(shared), _SURVEYED)]
        for transmit in surveyed:
            self._search(transmit, wanted=len(self._free), among_all=True)
        found = [
            self._shares[transmit, channel][place]
            for channel, joined in self.joins.items()
            for transmit, place in joined.items()
        ]
        self._join_share = max(found, default=np.inf)
        return bool(found)

    def complete(self, on_done: Callable[[int], None]) -> None:
        """First the joins that the map claims, and then any among the relays that are left."""
        for done, transmit in enumerate(self._transmitters):
            on_done(done)
            self._search(transmit, wanted=self._claims(transmit))
        for transmit in self._transmitters:
            self._search(transmit, wanted=len(self._free))

    def unseen(self) -> list[int]:
        """Places in the transmit list with fewer joins than the map claims."""
        return [k for k in self._transmitters if self._found(k) < self._claims(k)]

    def _claims(self, transmit: int) -> int:
        return sum(bool(names[transmit]) for names in self._wiring.receive.values())

    def _found(self, transmit: int) -> int:
        return sum(transmit in joined for joined in self.joins.values())

    def _search(self, transmit: int, wanted: int, among_all: bool = False) -> None:
        """All inputs at once, until `wanted` of them have their join."""
        left = {}
        for channel, joined in self.joins.items():
            if transmit not in joined:
                known = self._shares.setdefault((transmit, channel), {})
                places = [*self._free[channel], *(joined.values() if among_all else ())]
                untried = [place for place in places if place not in known]
                left[channel] = _likeliest_first(untried, transmit, joined)
        while self._found(transmit) < wanted and any(left.values()):
            tried = {channel: places.pop(0) for channel, places in left.items() if places}
            for channel, share in self._meter.shares(transmit, tried).items():
                self._shares[transmit, channel][tried[channel]] = share
                if share > _LIKE_A_JOIN * self._join_share:
                    self._join(transmit, channel, tried[channel])
                    left[channel] = []
                elif not left[channel]:
                    self._join_the_loudest(transmit, channel)

    def _join_the_loudest(self, transmit: int, channel: int) -> None:
        """Only if it stands out from all relays, and from the noise."""
        shares = self._shares[transmit, channel]
        place = max(shares, key=shares.__getitem__)
        if place not in self._free[channel] or shares[place] < _LEAST_SHARE:
            return
        for other in self.joins[channel].values():
            if other not in shares:
                shares[other] = self._meter.shares(transmit, {channel: other})[channel]
        next_loudest = max((share for k, share in shares.items() if k != place), default=0)
        if shares[place] > max(_STANDS_OUT * next_loudest, _NOISE_SIGMAS * self._meter.noise):
            self._join(transmit, channel, place)

    def _join(self, transmit: int, channel: int, place: int) -> None:
        self.joins[channel][transmit] = place
        self._free[channel].remove(place)


def _likeliest_first(places: list[int], transmit: int, joins: dict[int, int]) -> list[int]:
    """The map's own claim, and then the neighbours of the last join."""
    last = next(reversed(joins.values()), transmit)
    return sorted(places, key=lambda place: (place != transmit, abs(place - last)))


def joined_lists(wiring: ChannelMap, joins: Joins) -> dict[int, list[str | None]]:
    """Each input's relays, with every joined one at its transmit relay's place."""
    lists = {}
    for channel, names in wiring.receive.items():
        joined = joins[channel]
        stays = [k for k in range(len(names)) if k not in joined and k not in joined.values()]
        places = dict(joined) | {k: k for k in stays}
        spare = iter(sorted(set(range(len(names))) - set(places.values())))
        lists[channel] = [
            names[places[k] if k in places else next(spare)] for k in range(len(names))
        ]
    return lists


def crossings(wiring: ChannelMap, joins: Joins) -> list[str]:
    """The relays that the map would close together, though they lead to one element."""
    return [
        f"transmit relay {wiring.transmit[transmit]} with relay {wiring.receive[channel][place]} "
        f"of input {channel}"
        for channel, joined in joins.items()
        for transmit, place in joined.items()
        if place != transmit
    ]
