"""Finds tests that pass only with one processor's rounding: `make test ARGS="--rounding 1"`."""

import numpy as np

from ringtrue.calibration.fitting.model import Ranges
from ringtrue.calibration.picking import shot_packets


def disturb_inputs(patch, seed):
    """Changes each trace and each range by a few units in its last place, in this process."""

    def disturbed(values):
        # By value, so that equal inputs stay equal, as they do on any one machine.
        unit = np.finfo(values.dtype).eps
        return values * (1 + 4 * unit * np.sin((seed + 1) * 1e3 * values)).astype(values.dtype)

    centred, ranges_of = shot_packets.conditioned, Ranges.of
    patch.setattr(shot_packets, "conditioned", lambda *given: disturbed(centred(*given)))
    patch.setattr(Ranges, "of", lambda range_m, *rest: ranges_of(disturbed(range_m), *rest))
