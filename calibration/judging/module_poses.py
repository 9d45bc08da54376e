"""Where does each rigid module stand, and which have moved as a whole?"""

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.rigid_motion import best_poses
from ringtrue.calibration.basics.numerics import TINY_DOUBLE, Array, FloatArray, IndexArray, Mask
from ringtrue.calibration.judging.result import ModulePose
from ringtrue.calibration.uncertainty.estimate import Estimate

# Tuned on simulated scans, both sound and faulty.
_LOOSE_SIGMAS = 8.0  # from its place in its module

# Numerical guards.
_ASTRAY_WEIGHT = 1e-9  # counts only where a module has no other element


def loose_elements(estimate: Estimate) -> Array:
    """(N,) those that stand far from their place in their module."""
    solution = estimate.solution
    loose = np.zeros(len(solution.located), bool)
    shape = solution.priors.modules
    tolerance_m = solution.module_tolerance_m
    if shape is not None and tolerance_m is not None:
        located = solution.located[solution.elements]
        elements = solution.elements[located]
        away_m = shape.among(located).departure_m(solution.positions_m[elements], tolerance_m)
        limit_m = _LOOSE_SIGMAS * np.hypot(tolerance_m, estimate.sigmas.position_m[elements])
        loose[elements] = np.linalg.norm(away_m, axis=1) > limit_m
    return loose


def moved_modules(module_index: IndexArray, moved: Array, measured: Mask) -> Array:
    """Modules of which several elements moved, and at least half of those measured."""
    moving, counted = (np.bincount(module_index + 1, each)[1:] for each in (moved, measured))
    return np.flatnonzero((moving >= 2) & (2 * moving >= counted))


def module_poses(
    layout: Layout, positions_m: FloatArray, located: Mask, astray: Mask, moved: Array
) -> list[ModulePose]:
    """From (N, D) positions in the layout's frame. Elements that are `astray` do not count."""
    if layout.nominal_m is None or not layout.module_names:
        return []
    group = layout.module_index + 1
    poses = best_poses(layout.nominal_m, positions_m, group, np.where(astray, _ASTRAY_WEIGHT, 1.0))
    found = []
    for k, name in enumerate(layout.module_names):
        members = layout.module_index == k
        turn = poses.turn[k + 1]
        centre_m = poses.place(layout.nominal_m[members], group[members]).mean(0)
        sine = (turn - turn.T)[([1, 2, 0], [2, 0, 1]) if len(turn) == 3 else ([0], [1])] / 2
        angle_rad = np.arctan2(np.linalg.norm(sine), (np.trace(turn) + 2 - len(turn)) / 2)
        found.append(
            ModulePose(
                name,
                centre_m.tolist(),
                (centre_m - layout.nominal_m[members].mean(0)).tolist(),
                (sine * angle_rad / (np.linalg.norm(sine) + TINY_DOUBLE)).tolist(),
                "misplaced" if k in moved else "ok" if located[members].any() else "dead",
            )
        )
    return found
