"""Is an array that was drawn in three coordinates flat, and if so in which plane?"""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.geometry import rms_radius
from ringtrue.calibration.basics.numerics import Array, FloatArray

# Derived from physics or statistics.
_ROUNDING_RADII = 1e-5  # heights that a table's sixth digit can hold

# Tuned on simulated rings, polygons, arcs and bowls.
# Heights change a path only in the second order. Under this RMS the times cannot measure them,
# so they are taken as drawn.
_FLAT_RADII = 0.01


@dataclass(frozen=True)
class Plane:
    axes: FloatArray  # (2, 3) orthonormal
    beside_m: FloatArray  # (N, 3) the part of each position that is across the plane
    is_exact: bool  # the heights are only rounding

    def flattened(self, positions_m: FloatArray) -> Array:
        return positions_m @ self.axes.T

    def in_space(self, flat_m: FloatArray) -> Array:
        return flat_m @ self.axes + self.beside_m


def plane_of(positions_m: FloatArray) -> Plane | None:
    """Of (N, 3) positions. Across a coordinate axis, the plane's axes are the other two."""
    centred_m = positions_m - positions_m.mean(0)
    radius_m = rms_radius(positions_m)
    best = np.linalg.svd(centred_m, full_matrices=False)[2][2]
    nearest = int(np.argmax(np.abs(best)))
    for normal in (np.eye(3)[nearest], best):
        height_m = float(np.std(centred_m @ normal))
        if height_m < _FLAT_RADII * radius_m:
            first, second = np.delete(np.eye(3) - np.outer(normal, normal), nearest, axis=0)
            second = second - first * (first @ second) / (first @ first)
            axes = np.array([first / np.linalg.norm(first), second / np.linalg.norm(second)])
            return Plane(
                axes, np.outer(positions_m @ normal, normal), height_m < _ROUNDING_RADII * radius_m
            )
    return None
