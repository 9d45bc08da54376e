"""Coarse tests on the times of a scan's first loud packets, which need no phase.

They tell a scan that has no direct pulses from one whose pulses come on other channels.
"""

import numpy as np

from ringtrue.calibration.basics.geometry import pair_distances
from ringtrue.calibration.basics.numerics import MAJORITY, Array, Mask, spread_evenly
from ringtrue.calibration.picking.credibility import common_packets, earliest_loud, loudness
from ringtrue.calibration.verifying.later_scan import PickedScan
from ringtrue.calibration.verifying.water_fit import MAX_SLOWING, densest

# Derived from physics or statistics.
_BODY_SLOWING = 0.03  # of a ray's length: the most that tissue and warmer water change its time

# Tuned on simulated later scans, with and without a body.
_MIN_RAYS = 12  # to judge a scan
_DIRECT_SHARE = 0.4  # of the short rays; echoes from a few wires put up to a quarter on one line
_OTHER_SIZE = 0.5  # the largest relative difference in radius that is looked for
_SCATTERED_SHARE = 0.15  # of the packets that are early, and of those that are late
_MIN_RAYS_OF_A_CHANNEL = 5  # to judge it

# These set the cost or the resolution.
_MAX_RAYS = 2000


class Moveout:
    """Each recorded pair's first loud packet, against the time at which its pulse is due."""

    def __init__(self, picked: PickedScan) -> None:
        reference = picked.reference
        arrivals = picked.arrivals
        band = (arrivals.pulse or reference.pulse).band
        merit = loudness(arrivals.candidates, band) * ~common_packets(arrivals.candidates)
        first = arrivals.candidates.chosen(earliest_loud(arrivals.candidates, merit))
        pairs = reference.transmitter, reference.receiver
        kept = np.isfinite(first.peak_s[pairs])
        self._ends = reference.transmitter[kept], reference.receiver[kept]
        lag_s = first.peak_s[self._ends] + arrivals.origin_s - reference.peak_s[kept]
        self._lag_m = lag_s * reference.speed_m_s
        self._distance_m = pair_distances(reference.positions_m)
        self._length_m = self._distance_m[self._ends]
        self._tolerance_m = band.half_width_s * reference.speed_m_s

    def has_direct_pulses(self) -> bool:
        """Whether the shorter rays lie on a line that an array of this shape could give."""
        if len(self._lag_m) < 2 * _MIN_RAYS:
            return False
        shorter = np.argsort(self._length_m)[: len(self._lag_m) // 2]
        shorter = shorter[spread_evenly(len(shorter), _MAX_RAYS)]
        lag_m = self._lag_m[shorter]
        length_m = self._length_m[shorter]
        for slowing in np.arange(-_OTHER_SIZE, _OTHER_SIZE, self._tolerance_m / length_m[-1] / 2):
            left_m = lag_m - slowing * length_m
            if abs(slowing) < MAX_SLOWING:
                agrees = densest(left_m, self._tolerance_m)
            else:  # with a free delay too, such a slope would fit an echo
                agrees = np.abs(left_m) < self._tolerance_m
            if min(half.mean() for half in np.array_split(agrees, 2)) > _DIRECT_SHARE:
                return True
        return False

    def is_scrambled(self) -> bool:
        """Whether many packets come too early, and many too late. No echo comes too early."""
        if len(self._lag_m) < 2 * _MIN_RAYS:
            return False
        slack_m = self._tolerance_m + _BODY_SLOWING * self._length_m
        early = np.mean(self._lag_m < -slack_m)
        late = np.mean(self._lag_m > slack_m)
        return bool(min(early, late) > _SCATTERED_SHARE)

    def crossed(self, suspect: Mask, share: float, slowing: float = 0, delay_m: float = 0) -> Array:
        """(N,) suspect channels of whose rays this share fits another suspect element."""
        crossed = np.zeros(len(suspect), bool)
        among = np.flatnonzero(suspect)
        path_m = (self._lag_m + self._length_m - delay_m) / (1 + slowing)
        for own, partner in (self._ends, self._ends[::-1]):
            for place, channel in enumerate(among):
                rays = own == channel
                if rays.sum() < _MIN_RAYS_OF_A_CHANNEL:
                    continue
                own_off_m = path_m[rays] - self._length_m[rays]
                if np.mean(np.abs(own_off_m) < self._tolerance_m / 2) > MAJORITY:
                    continue  # no other place can fit twice as many
                off_m = path_m[rays, None] - self._distance_m[np.ix_(partner[rays], among)]
                shares = np.mean(np.abs(off_m) < self._tolerance_m / 2, axis=0)
                crossed[channel] |= shares.max() > max(share, 2 * shares[place])
        return crossed
