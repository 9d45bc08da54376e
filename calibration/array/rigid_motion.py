"""Where do groups of elements that keep their drawn shape stand?"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ringtrue.calibration.basics.numerics import (
    TINY_DOUBLE,
    Array,
    FloatArray,
    IndexArray,
    group_sums,
)

# Numerical guards.
_AS_DRAWN_WEIGHT = 1e-7  # of a group's inertia; it decides only what the elements leave open
_POINT_INERTIA_M2 = 1e-200  # gives a group of one element a defined turn


@dataclass(frozen=True)
class Poses:
    """Of G groups. A point drawn at p is at (p - drawn_centre_m) @ turn + centre_m."""

    nominal_centre_m: FloatArray  # (G, D)
    centre_m: FloatArray  # (G, D)
    turn: FloatArray  # (G, D, D)

    def place(self, nominal_m: FloatArray, group: IndexArray) -> Array:
        arm_m = nominal_m - self.nominal_centre_m[group]
        return np.einsum("na,nab->nb", arm_m, self.turn[group]) + self.centre_m[group]


def best_poses(
    nominal_m: FloatArray,
    positions_m: FloatArray,
    group: IndexArray,
    weight: FloatArray,
    resize: bool = False,
) -> Poses:
    """The motion of each group that brings its drawing nearest to the positions.

    This is a weighted Procrustes fit (Schönemann 1966), without reflection.

    Both are (N, D) in roughly one frame. What a group's elements leave open, such as a turn about
    the line through two of them, stays as drawn. With `resize`, the turns are scaled too.
    """
    total = np.maximum(group_sums(weight, group), TINY_DOUBLE)[:, None]
    nominal_centre_m, centre_m = (
        group_sums(weight[:, None] * each, group) / total for each in (nominal_m, positions_m)
    )
    arm_m = nominal_m - nominal_centre_m[group]
    seen_m = positions_m - centre_m[group]
    weighted_m = (weight[:, None] * arm_m)[:, :, None]
    cross, own = (group_sums(weighted_m * each[:, None], group) for each in (seen_m, arm_m))
    as_drawn = (_AS_DRAWN_WEIGHT * np.einsum("gaa->g", own) + _POINT_INERTIA_M2)[
        :, None, None
    ] * np.eye(arm_m.shape[1])
    left, _, right = np.linalg.svd(cross + as_drawn)
    left[:, :, -1] *= np.linalg.det(left @ right)[:, None]  # a module cannot be mirrored
    turn = left @ right
    if resize:
        size = np.einsum("gab,gab->g", cross + as_drawn, turn) / np.einsum("gaa->g", own + as_drawn)
        turn *= size[:, None, None]
    return Poses(nominal_centre_m, centre_m, turn)


def free_motions(arm_m: FloatArray, resize: bool = False) -> Array:
    """(N, D, M) small motions of points at `arm_m` from a centre: shifts, turns, and growth."""
    count, dimensions = arm_m.shape
    axes = np.eye(dimensions)
    maps = [np.outer(a, b) - np.outer(b, a) for a, b in combinations(axes, 2)]
    if resize:
        maps.append(axes)
    shifts = np.broadcast_to(axes, (count, dimensions, dimensions))
    return np.concatenate([shifts, np.einsum("na,mab->nbm", arm_m, maps)], axis=2)
