"""Distances, rigid alignment, the result's frame, and measures of position error."""

import numpy as np

from ringtrue.calibration.basics.numerics import Array


def pair_distances(positions_m: Array, others_m: Array | None = None) -> Array:
    """(N, M) distances from (N, 2) positions to (M, 2) others, by default themselves."""
    others_m = positions_m if others_m is None else others_m
    squared = np.subtract.outer(positions_m[:, 0], others_m[:, 0])
    along_y = np.subtract.outer(positions_m[:, 1], others_m[:, 1])
    squared *= squared
    along_y *= along_y
    squared += along_y
    return np.sqrt(squared, out=squared)


def rms_radius(positions_m: Array) -> float:
    """RMS distance from the centroid."""
    return float(np.sqrt(np.mean(np.sum((positions_m - positions_m.mean(0)) ** 2, axis=1))))


def on_circle(angles_rad: Array) -> Array:
    """(N, 2) points of the unit circle."""
    return np.column_stack([np.cos(angles_rad), np.sin(angles_rad)])


def ring_angles(positions_m: Array) -> Array:
    """Each element's angle about the centroid, in radians."""
    centred = positions_m - positions_m.mean(0)
    return np.arctan2(centred[:, 1], centred[:, 0])


def ring_centre(positions_m: Array) -> Array:
    """Centre of the best circle, which unlike the centroid ignores uneven spacing."""
    centroid = positions_m.mean(0)
    centred = positions_m - centroid
    design = np.column_stack([2 * centred, np.full(len(centred), rms_radius(centred))])
    return centroid + np.linalg.lstsq(design, np.sum(centred**2, axis=1), rcond=None)[0][:2]


def fan_angles(positions_m: Array) -> Array:
    """(N, N) angle between each path and the inward direction, averaged over its two ends."""
    centred = positions_m - ring_centre(positions_m)
    angle = np.arctan2(centred[:, 1], centred[:, 0]).astype(np.float32)
    return 0.5 * np.abs(np.abs(np.subtract.outer(angle, angle)) - np.float32(np.pi))


def align(positions_m: Array, target_m: Array, using: Array | None = None) -> Array:
    """Move positions onto the target by rotation, reflection and shift; never by scale.

    `using` is a mask of the elements that decide the motion.
    """
    chosen = slice(None) if using is None else using
    centre, target_centre = positions_m[chosen].mean(0), target_m[chosen].mean(0)
    left, _, right = np.linalg.svd(
        (positions_m[chosen] - centre).T @ (target_m[chosen] - target_centre)
    )
    return (positions_m - centre) @ left @ right + target_centre


def rms_error_m(positions_m: Array, truth_m: Array) -> float:
    """RMS distance between two layouts after rigid alignment."""
    positions_m, truth_m = np.asarray(positions_m, float), np.asarray(truth_m, float)
    return float(np.sqrt(np.mean(np.sum((align(positions_m, truth_m) - truth_m) ** 2, axis=1))))


def paper_error_m2(positions_m: Array, truth_m: Array) -> float:
    """The paper's d(X, X^): the Frobenius distance of the centred Gram matrices, over n."""
    first, second = (np.asarray(x, float) - np.mean(x, axis=0) for x in (positions_m, truth_m))
    return float(np.linalg.norm(first @ first.T - second @ second.T) / len(first))


def place_in_frame(positions_m: Array, located: Array, nominal_m: Array | None) -> Array:
    """All N positions in the result's frame, with the elements not `located` filled in."""
    if nominal_m is not None:
        aligned = align(np.nan_to_num(positions_m), nominal_m, located)
        return np.where(located[:, None], aligned, nominal_m)
    points = _interpolate_round_ring(positions_m, located)
    points -= points.mean()
    if np.sum(np.angle(np.roll(points, -1) * points.conj())) < 0:
        points = points.conj()
    points *= np.exp(-1j * np.angle(points[0]))
    return np.column_stack([points.real, points.imag])


def _interpolate_round_ring(positions_m: Array, located: Array) -> Array:
    """(N,) complex positions, with gaps bridged in angle and radius between their neighbours."""
    count = len(located)
    known = np.flatnonzero(located)
    centred = positions_m[known] - ring_centre(positions_m[known])
    points = centred[:, 0] + 1j * centred[:, 1]
    index = np.concatenate([[known[-1] - count], known, [known[0] + count]])
    wrapped = np.concatenate([points[-1:], points, points[:1]])
    angle = np.interp(np.arange(count), index, np.unwrap(np.angle(wrapped)))
    return np.interp(np.arange(count), index, np.abs(wrapped)) * np.exp(1j * angle)
