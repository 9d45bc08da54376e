"""Did the water drift steadily during a scan that has no temperature readings?"""

import numpy as np

from ringtrue.calibration.association.solution import Solution
from ringtrue.calibration.basics.choices import Choice, Choices
from ringtrue.calibration.basics.numerics import Array

_SIGNIFICANT_SIGMAS = 5.0
_LEAST_DRIFT = 1e-6  # of the speed: half a millikelvin


def speed_drift(solution: Solution, firing_order: list[int], choices: Choices) -> Array | None:
    """(N,) sound speed at each transmitter's shot over the mean; None if no drift shows.

    i->j and j->i cross the same water at different times, so their difference shows the drift
    whatever the positions. Ignored, half a kelvin would bend the ring by tens of micrometres.
    """
    sensitivity, when = solution.sensitivity, np.zeros(len(solution.used))
    assert sensitivity is not None
    when[firing_order] = np.linspace(-0.5, 0.5, len(firing_order))
    weight = np.minimum(np.minimum(sensitivity.weight, sensitivity.weight.T), 1)
    pattern_m = sensitivity.leftover(-when[solution.elements, None] * sensitivity.fit.distance_m)
    pattern_m, seen_m = (each - each.T for each in (pattern_m, sensitivity.fit.residual_m))
    leverage_m2 = np.sum(weight * pattern_m**2)
    if np.count_nonzero(weight) < 6 * len(weight) or leverage_m2 == 0:
        return None
    drift = np.sum(weight * seen_m * pattern_m) / leverage_m2
    # Each shot is one witness, since a trigger error spoils all of its pairs together. Every
    # difference stands in the matrix twice.
    by_shot_m2 = np.sum(weight * (seen_m - drift * pattern_m) * pattern_m, axis=1)
    variance = 4 * np.sum(by_shot_m2**2) / leverage_m2**2
    sigmas = abs(drift) / np.sqrt(variance + (_LEAST_DRIFT / _SIGNIFICANT_SIGMAS) ** 2)
    hypothesis = "the sound speed drifted during the scan"
    choice = Choice.if_over(hypothesis, "the drift, in sigmas", sigmas, _SIGNIFICANT_SIGMAS)
    return 1 + drift * when if choices.adopts(choice) else None
