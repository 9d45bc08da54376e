"""Which traces reached the end of the digitizer's range?

A file seldom states that range. It shows where samples pile up on a trace's largest value.
"""

import numpy as np

from ringtrue.calibration.basics.numerics import Array, Mask
from ringtrue.calibration.picking.conditioning import blank_samples
from ringtrue.calibration.picking.shot import Shot

# Derived from physics or statistics.
_PILE_OVER_BAND = 2.0  # a sine has 1.1 times more samples in the top code of 40 than in that band

# Tuned on simulated later scans, with and without a body.
_MIN_SAMPLES_ON_A_LIMIT = 8  # in one shot; coarse codes give a flat top of three or four by chance
_NEXT_BAND = 0.05  # of the amplitude, under the largest value
_TALL = 0.5  # of the tallest trace's swing

# These set the cost or the resolution.
_PROBED_TRACES = 4


class Clipping:
    """Remembers the limits that earlier shots showed, so that one sample on them counts too."""

    def __init__(self, blank_s: float) -> None:
        self._blank_s = blank_s  # the transmit pick-up is often clipped, and does no harm
        self._limits: tuple[set[float], set[float]] = (set(), set())

    def clipped(self, shot: Shot) -> Mask:
        """(R,)"""
        blank_s = self._blank_s - shot.starts_s.min()
        traces = shot.traces.real[
            :, blank_samples(blank_s, shot.interval_s, shot.traces.shape[1]) :
        ]
        extremes = traces.max(1), traces.min(1)
        with np.errstate(invalid="ignore", over="ignore"):
            swing = np.nan_to_num(extremes[0].astype(float) - extremes[1], posinf=0)
        clipped = np.zeros(len(traces), bool)
        tall = np.flatnonzero(swing > _TALL * swing.max(initial=0))
        for extreme, limits in zip(extremes, self._limits, strict=True):
            tallest = tall[np.argsort(swing[tall])[-_PROBED_TRACES:]]
            if _pile(traces[tallest], extreme[tallest], swing[tallest]).any():
                values, index = np.unique(extreme[tall], return_inverse=True)
                piles = np.bincount(index, _pile(traces[tall], extreme[tall], swing[tall]))
                limits.update(values[piles >= _MIN_SAMPLES_ON_A_LIMIT].tolist())
            clipped[tall] |= np.isin(extreme[tall], list(limits))
        return clipped


def _pile(traces: Array, extreme: Array, swing: Array) -> Array:
    """(R,) samples on the extreme value; 0 if as many lie just inside it, as at a smooth peak."""
    inside = np.abs(traces.astype(np.float32) - extreme[:, None].astype(np.float32))
    on_it = inside == 0
    next_value = np.where(on_it, np.inf, inside).min(1, initial=np.inf)
    band = np.maximum(_NEXT_BAND * swing / 2, next_value)
    pile = on_it.sum(1)
    beside = np.sum(inside <= band[:, None], axis=1) - pile
    is_flat = (on_it[:, 1:] & on_it[:, :-1]).any(1)
    return pile * (is_flat & (pile > _PILE_OVER_BAND * beside))
