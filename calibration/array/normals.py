"""Which way do the elements face, where the layout does not say?"""

import numpy as np

from ringtrue.calibration.basics.geometry import neighbour_order, pair_distances, rms_radius
from ringtrue.calibration.basics.numerics import TINY, Array, FloatArray, IndexArray

# Tuned on simulated rings, polygons, arcs and bowls.
_ROUND_RADII = 0.05  # RMS departure from one circle or sphere, up to which its centre serves
_FLAT_FACE = 1e-3  # a face's thickness over its width
_NEAREST_SHARE = 1 / 6  # of the elements, through which each one's sphere is fitted
_ON_STRAIGHT_RUNS = 0.9  # the share of a polygon's elements that lie on its sides
_NARROWEST_FACE = 0.1  # width over length; a narrower face is a row, which has no plane


def infer_normals(positions_m: FloatArray, module_index: IndexArray) -> Array:
    """(N, D) unit vectors across the surface that the elements lie on, towards the others."""
    centred = (positions_m - positions_m.mean(0)) / rms_radius(positions_m)
    count, dimensions = centred.shape
    (sphere,), (misfit,) = _best_spheres(centred[None])
    normals = 2 * sphere[0] * centred + sphere[1:-1]
    if misfit > _ROUND_RADII:
        # Arcs, cylinders and the like: a sphere for each element, through its neighbours.
        nearest = np.argsort(pair_distances(centred), axis=1)
        around = centred[nearest[:, : max(4 * dimensions, int(_NEAREST_SHARE * count))]]
        normals = _best_spheres(around - centred[:, None])[0][:, 1:-1]
    for face in _flat_faces(centred, module_index):
        normals[face] = np.linalg.svd(centred[face] - centred[face].mean(0))[2][-1]
    normals *= np.where(np.sum(normals * centred, axis=1) > 0, -1, 1)[:, None]
    return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), TINY)


def _best_spheres(points: Array) -> tuple[Array, Array]:
    """For (S, K, D) points: (S, D + 2) coefficients of a|x|² + b·x + c = 0, and the RMS misfits.

    Taubin's fit, which is as good on a short arc or a straight line as on a whole circle.
    """
    centre = points.mean(1)
    centred = points - centre[:, None]
    squared = np.sum(centred**2, axis=2, keepdims=True)
    mean = squared.mean(1) + TINY  # (S, 1)
    design = np.concatenate([(squared - mean[:, None]) / (2 * np.sqrt(mean[:, None])), centred], 2)
    values, vectors = np.linalg.eigh(design.transpose(0, 2, 1) @ design / points.shape[1])
    a = vectors[:, :1, 0] / (2 * np.sqrt(mean))
    b = vectors[:, 1:, 0]
    c = np.sum((a * centre - b) * centre, axis=1, keepdims=True) - a * mean
    return np.hstack([a, b - 2 * a * centre, c]), np.sqrt(np.abs(values[:, 0]))


def _flat_faces(points: Array, module_index: IndexArray) -> list[Array]:
    """Modules, or else straight runs of elements, that are flat enough to give their normal."""
    groups = [np.flatnonzero(module_index == k) for k in range(module_index.max() + 1)]
    if not groups and points.shape[1] == 2:
        order = neighbour_order(points)
        ring = points[order] @ [1, 1j]
        # On a circle the outline turns by 2π/N at every element; within a module it does not.
        turn_rad = np.angle((np.roll(ring, -1) - ring) * (ring - np.roll(ring, 1)).conj())
        straight = np.abs(turn_rad) < 0.5 / len(points)
        corner = int(straight.argmin())
        order = np.roll(order, -corner)
        straight = np.roll(straight, -corner)
        edges = np.flatnonzero(np.diff(np.pad(straight, 1))).reshape(-1, 2)
        groups = [order[np.arange(first - 1, last + 1) % len(order)] for first, last in edges]
        if sum(map(len, groups)) < _ON_STRAIGHT_RUNS * len(points):
            return []
    faces = []
    for group in groups:
        if len(group) > points.shape[1]:
            sizes = np.linalg.svd(points[group] - points[group].mean(0), compute_uv=False)
            if sizes[-1] < _FLAT_FACE * sizes[-2] and sizes[-2] > _NARROWEST_FACE * sizes[0]:
                faces.append(group)
    return faces
