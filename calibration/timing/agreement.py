"""How do two solutions of one scan differ, such as the main lobe's and that with the side lobes?"""

from dataclasses import replace

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.geometry import align, rms_error_m
from ringtrue.calibration.basics.numerics import rms
from ringtrue.calibration.solving.solution import Solution

_AGREEING_SIGMAS = 1.5


def _offset_and_rest_m(wide: Solution, main: Solution, layout: Layout) -> tuple[float, float]:
    """Their common step along the normals, which only chooses an acoustic centre; and the rest."""
    both = wide.located & main.located
    normals = layout.normals_at(main.positions_m)[both]
    apart_m = align(wide.positions_m[both], main.positions_m[both]) - main.positions_m[both]
    step_m = float(np.mean(np.sum(apart_m * normals, axis=1)))
    return step_m, rms(np.linalg.norm(apart_m - step_m * normals, axis=1))


def disagreement_m(wide: Solution, main: Solution, layout: Layout) -> float:
    """How much further apart the two lie than their sigmas allow. Either may be the wrong one."""
    allowed_m = _AGREEING_SIGMAS * np.hypot(rms(main.sigma_m), rms(wide.sigma_m))
    return float(np.sqrt(max(_offset_and_rest_m(wide, main, layout)[1] ** 2 - allowed_m**2, 0) / 2))


def with_offset_of(main: Solution, wide: Solution, layout: Layout) -> Solution:
    """The main lobe's shape, with the acoustic centre that the side lobes chose more surely."""
    step_m = _offset_and_rest_m(wide, main, layout)[0]
    return replace(
        main,
        positions_m=main.positions_m + step_m * layout.normals_at(main.positions_m),
        transmit_m=main.transmit_m + step_m,
        receive_m=main.receive_m + step_m,
    )


def rms_apart_m(solution: Solution, previous: Solution) -> float:
    both = solution.located & previous.located
    return rms_error_m(solution.positions_m[both], previous.positions_m[both])
