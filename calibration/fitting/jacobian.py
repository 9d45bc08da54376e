"""The Jacobian J of the ranges, in each form that a fit needs.

A pair's modelled range is |x_i - x_j| + (s_i + k_i) + (s_j - k_j), as in `model.py`. With u the
unit vector from the receiver j to the transmitter i, its derivatives by (x, s, k) are

    ( u, 1,  1)  at the transmitter
    (-u, 1, -1)  at the receiver

A fit with fewer unknowns has the leading columns of these.
"""

from typing import Any, Literal

import numpy as np

from ringtrue.calibration.basics.numerics import Array, FloatArray
from ringtrue.calibration.fitting.model import Fit, delays_m

# Numerical guards.
_SHORTEST_PATH_M = 1e-30  # only keeps a path of no length from dividing by zero


TRANSMIT: Literal[1] = 1
RECEIVE: Literal[-1] = -1


def end_slopes(
    path_m: FloatArray, side: Array | int, components: int, axis: int = -1
) -> tuple[Array, Array]:
    """The lengths of some paths, and their ranges' derivatives by the unknowns of one end.

    `path_m` leads from the other end to this one, with its D coordinates along `axis`. There the
    slopes have their C components. `side` is TRANSMIT or RECEIVE, for all paths or for each.
    """
    shape = list(path_m.shape)
    dimensions = path_m.shape[axis]
    shape[axis] = components
    slopes = np.empty(shape, path_m.dtype)
    by_axis_m = np.moveaxis(path_m, axis, 0)
    by_component = np.moveaxis(slopes, axis, 0)
    length_m = np.sqrt(np.einsum("a...,a...->...", by_axis_m, by_axis_m)) + _SHORTEST_PATH_M
    np.divide(by_axis_m, length_m, out=by_component[:dimensions])
    by_component[dimensions : dimensions + 1] = 1
    by_component[dimensions + 1 :] = side
    return length_m, slopes


def directions(fit: Fit, dtype: Any) -> list[Array]:
    """For each axis, the (N, N) part of u along it. These are the slopes of all pairs at once."""
    distance_m: FloatArray = fit.distance_m.astype(dtype, copy=False)
    centred_m: FloatArray = (fit.positions_m - fit.positions_m.mean(0)).astype(dtype)
    return [np.subtract.outer(axis_m, axis_m) / distance_m for axis_m in centred_m.T]


def weighted_slopes(fit: Fit, weight: FloatArray) -> list[Array]:
    """For each component, the (N, N) weights times the slopes at the transmitter."""
    slopes = [weight * unit for unit in directions(fit, weight.dtype)]
    return [*slopes, weight, weight][: fit.unknowns.shape[1]]


def receiver_signs(fit: Fit) -> list[int]:
    """For each component, the slope at the receiver over that at the transmitter."""
    return [*[-1] * fit.dimensions, 1, RECEIVE][: fit.unknowns.shape[1]]


def range_change_m(fit: Fit, change: Array) -> FloatArray:
    """(N, N) J times an (N, C) change of the unknowns."""
    moved_m = change[:, : fit.dimensions]
    outward_m2 = np.sum(moved_m * fit.positions_m, axis=1)[:, None] - moved_m @ fit.positions_m.T
    transmit_m, receive_m = delays_m(change, fit.dimensions)
    return (outward_m2 + outward_m2.T) / fit.distance_m + transmit_m[:, None] + receive_m


def data_gradient(fit: Fit, force: FloatArray) -> Array:
    """(N, C) the transpose of J times (N, N) weighted residuals."""
    per_metre = force / fit.distance_m
    positions_m = fit.positions_m
    homogeneous = np.column_stack([positions_m, np.ones(len(positions_m))])
    sums = per_metre @ homogeneous + (homogeneous.T @ per_metre).T
    sent = force.sum(1)
    heard = force.sum(0)
    along = positions_m * sums[:, -1:] - sums[:, :-1]
    return np.column_stack([along, sent + heard, sent - heard])[:, : fit.unknowns.shape[1]]


def normal_blocks(fit: Fit, weight: FloatArray, dtype: type) -> dict[tuple[int, int], Array]:
    """J^T W J between elements: for components a <= b, element i's a against element j's b."""
    components = fit.unknowns.shape[1]
    mean = fit.dimensions
    skew = fit.dimensions + 1
    weight = weight.astype(dtype, copy=False)
    units = directions(fit, dtype)
    reverse = np.ascontiguousarray(weight.T)
    both = weight + reverse
    blocks = {}
    for a, unit in enumerate(units):
        along = both * unit
        for b in range(a, fit.dimensions):
            block = along * units[b]
            blocks[a, b] = np.negative(block, out=block)
        if components > mean:
            blocks[a, mean] = along
    if components > mean:
        blocks[mean, mean] = both
    if components > skew:
        uneven = np.subtract(reverse, weight, out=reverse)
        blocks |= {(a, skew): np.multiply(uneven, unit, out=unit) for a, unit in enumerate(units)}
        blocks |= {(mean, skew): uneven, (skew, skew): -both}
    return blocks
