"""Where each trace stands twice, is it a copy of one direction, or the mean of both?

Only a mean has the same delays both ways, and only then does the whole matrix fit as well as its
triangle. A triangle alone leaves the positions far less sure, so it is worth telling them apart.
"""

from dataclasses import replace

import numpy as np

from ringtrue.calibration.association.consensus import Association
from ringtrue.calibration.association.positions import solve_refined
from ringtrue.calibration.association.strong_pairs import strong_pairs
from ringtrue.calibration.basics.choices import Choice, Choices
from ringtrue.calibration.basics.numerics import FloatArray

# Derived from physics or statistics.
_SAME_NOISE = 1.15  # three sigmas of a ratio of two noise estimates, from some 200 pairs


def as_copied(found: Association, speeds_m_s: FloatArray, choices: Choices) -> Association | None:
    """With the upper triangle alone, if the lower one is a copy of it."""
    pulses = found.pulses.among(~np.tri(len(found.layout), dtype=bool))
    strong = strong_pairs(found.pulses.peak_s, pulses.amplitude)
    range_m = np.where(strong, pulses.peak_s * speeds_m_s[:, None], np.nan)
    triangle = solve_refined(range_m, 1.0, found.layout, "element")
    # The whole matrix counts the noise of each pair twice.
    ratio = found.start.noise_m / np.sqrt(2) / triangle.noise_m
    hypothesis = "one triangle of the scan is a copy of the other, and not their mean"
    if choices.adopts(Choice.if_over(hypothesis, "noise, over the triangle's", ratio, _SAME_NOISE)):
        return replace(found, pulses=pulses, start=replace(triangle, sensitivity=None))
    return None
