"""Puts a solution in the result's frame, and finds a place for the elements that it lacks."""

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.rigid_motion import best_poses
from ringtrue.calibration.basics.geometry import align, rms_radius
from ringtrue.calibration.basics.numerics import Array, FloatArray, Mask

# Numerical guards.
_UNMEASURED_WEIGHT = 1e-18  # counts only where a module has no other element
_UNRELIABLE_WEIGHT = 1e-9  # counts only where a module has no reliable one


def place_in_frame(positions_m: FloatArray, layout: Layout, unreliable: Mask) -> Array:
    """All N positions, from some with NaN. `unreliable` ones do not say where their module is."""
    located = np.isfinite(positions_m[:, 0])
    nominal_m = layout.nominal_m
    if nominal_m is None:
        return _round_the_origin(positions_m, located)
    aligned_m = align(np.nan_to_num(positions_m), nominal_m, located)
    placed_m = np.where(located[:, None], aligned_m, nominal_m)
    module = layout.module_index + 1
    # In a module with no measured element, only the nominal places have any weight.
    weight = np.select([~located, unreliable], [_UNMEASURED_WEIGHT, _UNRELIABLE_WEIGHT], 1.0)
    following_m = best_poses(nominal_m, placed_m, module, weight).place(nominal_m, module)
    return np.where((~located & (module > 0))[:, None], following_m, placed_m)


def _round_the_origin(positions_m: FloatArray, located: Mask) -> Array:
    """Element 0 on +x and numbers rising counter-clockwise, with gaps bridged round the ring."""
    count = len(located)
    known = np.flatnonzero(located)
    centred = positions_m[known] - circle_centre(positions_m[known])
    points = centred[:, 0] + 1j * centred[:, 1]
    index = np.concatenate([[known[-1] - count], known, [known[0] + count]])
    wrapped = np.concatenate([points[-1:], points, points[:1]])
    angle = np.interp(np.arange(count), index, np.unwrap(np.angle(wrapped)))
    points = np.interp(np.arange(count), index, np.abs(wrapped)) * np.exp(1j * angle)
    points -= points.mean()
    if np.sum(np.angle(np.roll(points, -1) * points.conj())) < 0:
        points = points.conj()
    points *= np.exp(-1j * np.angle(points[0]))
    return np.column_stack([points.real, points.imag])


def circle_centre(positions_m: FloatArray) -> Array:
    """Unlike the centroid, it ignores uneven spacing."""
    centroid = positions_m.mean(0)
    centred = positions_m - centroid
    design = np.column_stack([2 * centred, np.full(len(centred), rms_radius(centred))])
    return centroid + np.linalg.lstsq(design, np.sum(centred**2, axis=1), rcond=None)[0][:2]
