"""Which pairs are near the beam's axis? Their envelopes are the ones to fit first."""

import numpy as np

from ringtrue.calibration.basics.numerics import TINY, Array, FloatArray

# Tuned on simulated scans with echoes and interference.
_SHORTEST_PATH = 0.1  # of the median path; spreading is not undone for shorter ones
_PASSED_OVER_SHARE = 0.1  # of each element's pairs
_STRONG_FRACTIONS = (0.4, 0.2)  # of the loudest; the second serves if the first leaves too few


def strong_pairs(peak_s: FloatArray, amplitude: FloatArray) -> Array:
    """(N, N) pairs near the beam's axis, judged with no positions: loud for their two elements."""
    found = np.isfinite(peak_s)
    if not found.any():
        return found
    late = np.clip(np.nan_to_num(peak_s) / np.median(np.abs(peak_s[found])), _SHORTEST_PATH, 1)
    level = found * amplitude * np.sqrt(late, dtype=np.float32)
    for axis in (1, 0):
        # The few loudest are passed over, since one may be a neighbour with a high gain.
        rank = (_PASSED_OVER_SHARE * found.sum(axis, keepdims=True)).astype(int)
        top = -np.take_along_axis(np.sort(-level, axis=axis), rank, axis=axis)
        level = level / np.maximum(top, TINY)
    for fraction in _STRONG_FRACTIONS:
        strong = found & (level > fraction)
        if strong.sum() >= 8 * len(found):
            return strong
    return found
