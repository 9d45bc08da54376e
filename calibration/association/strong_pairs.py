"""Which pairs are near the beam's axis? Their envelopes are the ones to fit first."""

import numpy as np

from ringtrue.calibration.basics.numerics import Array


def strong_pairs(peak_s: Array, amplitude: Array) -> Array:
    """(N, N) pairs near the beam's axis, judged with no positions: loud for their two elements."""
    found = np.isfinite(peak_s)
    if not found.any():
        return found
    late = np.clip(np.nan_to_num(peak_s) / np.median(np.abs(peak_s[found])), 0.1, 1)
    level = found * amplitude * np.sqrt(late, dtype=np.float32)
    for axis in (1, 0):
        # The few loudest are passed over, since one may be a neighbour with a high gain.
        rank = (0.1 * found.sum(axis, keepdims=True)).astype(int)
        top = -np.take_along_axis(np.sort(-level, axis=axis), rank, axis=axis)
        level = level / np.maximum(top, 1e-30)
    for fraction in (0.4, 0.2):
        strong = found & (level > fraction)
        if strong.sum() >= 8 * len(found):
            return strong
    return found
