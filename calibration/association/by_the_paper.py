"""Runs the published method's steps on an array."""

from dataclasses import replace

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.pairs import locatable_elements
from ringtrue.calibration.association.solution import Solution
from ringtrue.calibration.basics.numerics import FloatArray
from ringtrue.calibration.paper.steps import (
    complete_and_place,
    drop_rough_picks,
    find_common_delay_m,
)
from ringtrue.common.errors import InputError
from ringtrue.config.calibration import Delays


def solve_paper(
    range_m: FloatArray, layout: Layout, delays: Delays, reference: Solution
) -> Solution:
    """What the method does not find, such as each element's delay, is the `reference` fit's."""
    if not (layout.sends & layout.listens).all():
        raise InputError("the paper's method needs every element both to transmit and to receive")
    dimensions = layout.dimensions
    smooth_m = drop_rough_picks(range_m, layout.nominal_m if dimensions == 3 else None)
    elements = locatable_elements(np.isfinite(smooth_m), layout)
    elements = elements[reference.located[elements]]
    among = np.ix_(elements, elements)
    transmit_m: FloatArray = np.zeros(len(range_m))
    receive_m: FloatArray = np.zeros(len(range_m))
    if delays == "common":
        transmit_m += find_common_delay_m(smooth_m[among], dimensions=dimensions)
    elif delays == "element":
        transmit_m = reference.transmit_m
        receive_m = reference.receive_m
    distance_m = smooth_m - transmit_m[:, None] - receive_m
    positions_m = np.full((len(range_m), dimensions), np.nan)
    positions_m[elements] = complete_and_place(distance_m[among], dimensions=dimensions)
    return replace(reference, positions_m=positions_m, transmit_m=transmit_m, receive_m=receive_m)
