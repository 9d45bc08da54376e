"""Which pairs to ask a scanner for."""

import numpy as np

from ringtrue.calibration.array.layout import Layout, layout_from_either
from ringtrue.calibration.basics.geometry import on_circle
from ringtrue.calibration.basics.numerics import Array, FloatArray, Mask
from ringtrue.common.arguments import checking_arguments
from ringtrue.common.errors import InputError

# Derived from physics or statistics.
_GOLDEN_RATIO = (1 + 5**0.5) / 2

# Tuned on simulated rings, polygons, arcs and bowls.
MIN_RECEIVERS = 6  # for each element, which has four unknowns in the plane

# Numerical guards.
_EDGE_SLACK_RAD = 1e-6  # keeps a pair that lies exactly on the fan's edge


@checking_arguments
def plan_pairs(
    elements: int | Layout,
    nominal_m: FloatArray | None = None,
    fan_deg: float = 90.0,
    pairs: int | None = None,
    *,
    layout: Layout | None = None,
) -> Array:
    """(N, N) mask: every pair within the fan, or `pairs` of them spread evenly.

    In a subset each element sends and receives about equally often, over the whole fan, since it
    is the spread of angles that tells an element's radius from its delay. A fan of 90° leaves out
    nothing. Without nominal positions or a layout, an even ring is assumed.

    `elements` is the number of all elements, those that transmit and those that receive. A layout
    may stand in its place.
    """
    if isinstance(elements, Layout):
        layout = elements
        elements = len(layout)
    layout = layout_from_either(layout, nominal_m) or Layout.undrawn(elements)
    if len(layout) != elements:
        raise InputError(
            f"the plan has {elements} elements, but the layout has {len(layout)} in all"
        )
    wanted = layout.sends[:, None] & layout.listens & ~np.eye(elements, dtype=bool)
    if fan_deg < 90:
        places_m = layout.nominal_m
        if places_m is None:
            places_m = on_circle(2 * np.pi * np.arange(elements) / elements)
        wanted &= layout.fan_rad(places_m) <= np.radians(fan_deg) + _EDGE_SLACK_RAD
    if pairs is None or pairs >= wanted.sum():
        return wanted
    if pairs < MIN_RECEIVERS * elements:
        raise InputError(
            f"a plan of {pairs} pairs is too small: "
            f"{elements} elements need at least {MIN_RECEIVERS * elements}"
        )
    return spread_pairs(wanted, pairs)


def spread_pairs(wanted: Mask, pairs: int) -> Array:
    """(N, N) at most so many of the wanted pairs, equally many from each transmitter."""
    if pairs >= wanted.sum():
        return wanted
    chosen = np.zeros_like(wanted)
    transmitters = np.flatnonzero(wanted.any(1))
    quotas = np.diff(np.linspace(0, pairs, len(transmitters) + 1).round().astype(int))
    for turn, (transmitter, quota) in enumerate(zip(transmitters, quotas, strict=True)):
        candidates = np.flatnonzero(np.roll(wanted[transmitter], -transmitter))
        # A comb across the fan, shifted for each transmitter so that the teeth never line up.
        teeth = (np.arange(quota) + turn * _GOLDEN_RATIO % 1) / quota * len(candidates)
        chosen[transmitter, (candidates[teeth.astype(int)] + transmitter) % len(wanted)] = True
    return chosen


def balanced_pairs(wanted: Mask, per_transmitter: int) -> Array:
    """(N, N) a few pairs across each transmitter's fan, with all receiving equally often."""
    chosen = np.zeros_like(wanted)
    heard = wanted.mean(0)  # the fraction breaks ties
    for transmitter in np.argsort(wanted.sum(1), kind="stable"):
        candidates = (
            np.flatnonzero(np.roll(wanted[transmitter], -transmitter)) + transmitter
        ) % len(wanted)
        for part in filter(len, np.array_split(candidates, per_transmitter)):
            receiver = part[np.argmin(heard[part])]
            chosen[transmitter, receiver] = True
            heard[receiver] += 1
    return chosen
