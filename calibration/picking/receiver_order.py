"""Which element is each channel, where the receive aperture slides round the ring?

Sound takes as long one way as the other. Only the right order puts i->j where j->i agrees with it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from ringtrue.calibration.basics.numerics import Array, FloatArray, IndexArray, median_polish
from ringtrue.calibration.picking.arrivals import best_slots
from ringtrue.calibration.picking.credibility import earliest_loud, loudness
from ringtrue.calibration.picking.scan_picker import ScanPicker
from ringtrue.calibration.picking.shot import Shot
from ringtrue.config.base import MIN_ELEMENTS
from ringtrue.config.calibration import ReceiverOrder

# Tuned on simulated scans with interference, gain and clipping.
_MIN_LINKS = 20  # heard both ways, to judge an order
_CLEAR_WIN = 0.6  # the best order's misfit, over a rival's
_NEARLY_THE_SAME = 0.6  # of the channels, on which close rivals must agree
_WORST_QUANTILE = 0.8  # of the differences between the two directions

# These set the cost or the resolution.
_SEARCH_REACH = 4  # elements either side of each guess

# Numerical guards.
_NEVER_S = 1e30  # the misfit of an order that cannot be judged

_ORDER_TEXTS = {
    "sliding": "in that order",
    "reversed": "in reverse order",
    "ascending": "in ascending order of their numbers",
    "modulo": "each on the channel of its number modulo the channel count",
}


@dataclass(frozen=True)
class Aperture:
    order: ReceiverOrder
    first: int  # how many elements after the transmitter the run begins

    def receivers(self, transmitters: IndexArray, channels: int, count: int) -> IndexArray:
        """(S, R) the element on each channel of each transmitter's shot."""
        run = (transmitters[:, None] + self.first + np.arange(channels)) % count
        if self.order in ("ascending", "modulo"):
            keys = run if self.order == "ascending" else run % channels
            return np.take_along_axis(run, np.argsort(keys, axis=1), axis=1)
        return run[:, ::-1] if self.order == "reversed" else run

    def describe(self, channels: int, count: int) -> str:
        return (
            f"element t was heard by elements t + {self.first} to t + {self.first + channels - 1} "
            f"modulo {count}, {_ORDER_TEXTS[self.order]}"
        )


def find_aperture(
    shots: Iterable[Shot], count: int, order: ReceiverOrder | None, first: int | None
) -> Aperture | None:
    """From some shots round the ring, with all their channels. None unless one order stands out."""
    shots = list(shots)
    transmitters = np.array([shot.transmitter for shot in shots])
    found = (
        _best_aperture(time_s, transmitters, count, order, first)
        for time_s in _rough_times_s(shots)
    )
    return next(filter(None, found), None)


def _best_aperture(
    time_s: FloatArray,
    transmitters: IndexArray,
    count: int,
    order: ReceiverOrder | None,
    first: int | None,
) -> Aperture | None:
    channels = time_s.shape[1]
    # The run is centred on the opposite element, or else that element has the longest path.
    latest = int(np.median(np.argmax(np.nan_to_num(time_s, nan=-np.inf), axis=1)))
    guesses = ((count - channels) // 2, count // 2 - latest, count // 2 - (channels - 1 - latest))
    reach = range(-_SEARCH_REACH, _SEARCH_REACH + 1)
    firsts = {(guess + k) % count for guess in guesses for k in reach} if first is None else {first}
    candidates = [
        Aperture(each, start)
        for each in ([order] if order else get_args(ReceiverOrder))
        for start in sorted(firsts)
    ]
    maps = [each.receivers(transmitters, channels, count) for each in candidates]
    misfits_s = [_asymmetries_s(time_s, transmitters, each) for each in maps]
    # Not the median: an order can be right for half of the shots.
    worst_s = np.array([np.quantile(each, _WORST_QUANTILE) for each in misfits_s])
    close = np.flatnonzero(_CLEAR_WIN * worst_s <= worst_s.min())
    if worst_s.min() == _NEVER_S:
        return None
    # Pairs that are heard one way only do not count in that, but their times must suit a ring.
    off_ring_s = np.array(
        [_off_ring_s(time_s, maps[k] - transmitters[:, None], count) for k in close]
    )
    close = close[_CLEAR_WIN * off_ring_s <= off_ring_s.min()]
    # Orders that differ in a channel or two are told apart by how many pairs bear them out.
    best = max(close, key=lambda k: np.sum(np.where(misfits_s[k] < 5 * worst_s.min(), 1, -1)))
    same = all(np.mean(maps[k] == maps[best]) > _NEARLY_THE_SAME for k in close)
    return candidates[best] if same else None


def _rough_times_s(shots: list[Shot]) -> Iterator[Array]:
    """(S, R) the peaks of the loudest packets, and then of the earliest. NaN is for none."""
    channels = len(shots[0].receivers)
    # The shots get rows after the channels', so that no pair is taken for an element's own.
    picker = ScanPicker(max(channels + len(shots), MIN_ELEMENTS))
    for row, shot in enumerate(shots):
        picker.add(replace(shot, transmitter=channels + row, receivers=np.arange(channels)))
    arrivals = picker.finish()
    if arrivals.pulse is not None:
        table = arrivals.candidates
        merit = loudness(table, arrivals.pulse.band)
        for slot in (best_slots(merit), earliest_loud(table, merit)):
            yield table.chosen(slot).peak_s[channels : channels + len(shots), :channels]


def _off_ring_s(time_s: FloatArray, steps: Array, count: int) -> float:
    """How far the times are, on average, from the chords of an even ring."""
    heard = np.isfinite(time_s)
    chord = np.abs(np.sin(np.pi * steps[heard] / count))
    line = np.column_stack([chord, np.ones_like(chord)])
    return float(np.abs(line @ np.linalg.lstsq(line, time_s[heard])[0] - time_s[heard]).mean())


def _asymmetries_s(
    time_s: FloatArray, transmitters: IndexArray, receivers: IndexArray
) -> FloatArray:
    """Among the transmitters alone, since only they are seen in both directions."""
    row, channel, column = np.nonzero(receivers[:, :, None] == transmitters)
    among_s = np.full((len(transmitters),) * 2, np.nan)
    among_s[row, column] = time_s[row, channel]
    one_way_s = among_s - among_s.T
    both = np.isfinite(one_way_s)
    if both.sum() < 2 * _MIN_LINKS:
        return np.array([_NEVER_S])
    by_row_s, by_column_s = median_polish(one_way_s, both)
    return np.abs(one_way_s - by_row_s[:, None] - by_column_s)[both]
