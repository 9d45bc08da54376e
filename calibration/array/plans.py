"""Which pairs to ask a scanner for."""

import numpy as np

from ringtrue.calibration.basics.geometry import fan_angles, on_circle
from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError

_GOLDEN_RATIO = (1 + 5**0.5) / 2
_MIN_RECEIVERS = 6


def plan_pairs(
    elements: int, nominal_m: Array | None = None, fan_deg: float = 90.0, pairs: int | None = None
) -> Array:
    """(N, N) mask: every pair within the fan, or `pairs` of them spread evenly.

    In a subset each element sends and receives about equally often, over the whole fan, since it
    is the spread of angles that tells an element's radius from its delay.
    """
    if nominal_m is None:
        nominal_m = on_circle(2 * np.pi * np.arange(elements) / elements)
    wanted = (fan_angles(nominal_m) <= np.radians(fan_deg) + 1e-6) & ~np.eye(elements, dtype=bool)
    if pairs is None or pairs >= wanted.sum():
        return wanted
    if pairs < _MIN_RECEIVERS * elements:
        raise InputError(
            f"a plan of {pairs} pairs is too small: "
            f"{elements} elements need at least {_MIN_RECEIVERS * elements}"
        )
    chosen = np.zeros_like(wanted)
    quotas = np.diff(np.linspace(0, pairs, elements + 1).round().astype(int))
    for transmitter, quota in enumerate(quotas):
        candidates = np.flatnonzero(np.roll(wanted[transmitter], -transmitter))
        # A comb across the fan, shifted for each transmitter so that the teeth never line up.
        teeth = (np.arange(quota) + transmitter * _GOLDEN_RATIO % 1) / quota * len(candidates)
        if len(candidates):
            chosen[transmitter, (candidates[teeth.astype(int)] + transmitter) % elements] = True
    return chosen
