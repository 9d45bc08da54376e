"""Which receive relay is on the same element as each transmit relay?

With both closed, the drive itself reaches the digitizer, far above any pick-up.
"""

from collections.abc import Callable

import numpy as np

from ringtrue.drivers.instruments.probing import ProbingScanner
from ringtrue.drivers.instruments.router import ChannelMap

# An element's load can halve the drive, and a limiter can cut it to about 0.6 V.
_SHARE_OF_DRIVE = 0.25
_OVER_PICKUP = 3.0
_GIVE_UP_AFTER = 4  # transmit relays, if none of them has a join anywhere
Joins = dict[int, dict[int, int]]  # by input: a place in the transmit list -> one in the input's


def find_joins(
    scanner: ProbingScanner, wiring: ChannelMap, level_v: float, on_done: Callable[[int], None]
) -> Joins:
    """The map's own claim is tried first, and then the neighbours of the last join."""
    free = {c: [k for k, name in enumerate(names) if name] for c, names in wiring.receive.items()}
    transmitters = [k for k, name in enumerate(wiring.transmit) if name]

    def peaks_v(transmit: int, receive: dict[int, int]) -> dict[int, float]:
        records = scanner.record(transmit, receive)
        return {channel: float(np.ptp(each.volts)) / 2 for channel, each in records.items()}

    others = [{c: places[k * len(places) // 5] for c, places in free.items()} for k in range(5)]
    pickup_v = np.median([v for each in others for v in peaks_v(transmitters[-1], each).values()])
    least_v = max(_SHARE_OF_DRIVE * level_v, _OVER_PICKUP * float(pickup_v))

    joins: Joins = {channel: {} for channel in free}
    shared = [k for k in transmitters if any(names[k] for names in wiring.receive.values())]
    for done, transmit in enumerate(shared):
        on_done(done)
        left = {c: _likeliest_first(places, transmit, joins[c]) for c, places in free.items()}
        claimed, found = sum(bool(names[transmit]) for names in wiring.receive.values()), 0
        while found < claimed and (tried := {c: each.pop(0) for c, each in left.items() if each}):
            for channel, peak_v in peaks_v(transmit, tried).items():
                if peak_v > least_v:
                    joins[channel][transmit], left[channel], found = tried[channel], [], found + 1
                    free[channel].remove(tried[channel])
        if done + 1 == _GIVE_UP_AFTER and not any(joins.values()):
            break
    return joins


def _likeliest_first(places: list[int], transmit: int, joins: dict[int, int]) -> list[int]:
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
