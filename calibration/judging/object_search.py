"""Would a disc or ball of another sound speed explain the misfit?

Such an object adds (its chord along a path) × (a change of slowness) to each range. It is fitted
together with all positions, all delays and a smooth bias by angle, by variable projection (Golub
and Pereyra 1973): those are linear, so only the centre and the radius are searched. It is named
only if the misfit goes.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ringtrue.calibration.basics.checkpoint import checkpoint
from ringtrue.calibration.basics.choices import Choice, Choices
from ringtrue.calibration.basics.geometry import rms_radius
from ringtrue.calibration.basics.numerics import (
    MEDIAN_TO_SIGMA,
    TINY,
    TINY_DOUBLE,
    Array,
    FloatArray,
    rms,
)
from ringtrue.calibration.fitting.jacobian import RECEIVE, TRANSMIT, end_slopes
from ringtrue.calibration.fitting.model import CAUCHY_SIGMAS

# Tuned on simulated scans, both sound and faulty.
_WILDEST_RADII = 0.15  # a pick that is further off is of something else, such as an echo
_LEFT_OVER = 0.3  # of the squared misfit on the paths through it
_LEAST_PATHS = 20  # through a disc, to judge it
_CLIPPED_QUANTILE = 0.97  # larger residuals are cut down to this one
_MOST_PATHS = 0.9  # as a share; an object that more paths cross is a change of the water
_INSIDE_SHARE = 0.7  # of a disc's radius, that must lie within the array
_UPPER_DECILE = 0.9

# These set the cost or the resolution.
_RADII = (0.06, 0.1, 0.16, 0.25, 0.38, 0.55)  # of the array's
_SHRINKING = 0.6  # of the search's step, from round to round
_SEARCHED_RADII = 0.75  # to each side of the centre
_RADIUS_STEP = 0.4  # of the radius: about the step between two of the radii that are tried

# Numerical guards.
_RIDGE = 1e-4  # of a path's weight; it fixes the rigid motions


@dataclass(frozen=True)
class Disc:
    centre_m: FloatArray  # in the frame of the positions
    radius_m: float
    error_m: float  # that it adds, RMS over all paths
    misfit_m: FloatArray  # (P,) the part of that which a fit without it cannot absorb


def find_object(
    range_m: FloatArray, positions_m: FloatArray, angle_rad: FloatArray, choices: Choices
) -> Disc | None:
    """From (N, N) ranges with NaN for missing, rough positions, and the angles to the normals."""
    paths = _Paths(range_m, positions_m, angle_rad)
    if len(paths.excess_m) < 6 * len(positions_m):
        return None
    without_m = paths.robust_residual_m()
    largest_m = np.quantile(np.abs(without_m), _CLIPPED_QUANTILE)
    paths.weigh(np.ones(len(without_m)))
    best, step = _on_a_grid(paths, np.clip(without_m, -largest_m, largest_m))
    paths.weigh(np.minimum(largest_m / (np.abs(without_m) + TINY), 1) ** 2)
    moves = np.stack(np.meshgrid(*[[-1, 0, 1]] * len(best)), -1).reshape(-1, len(best))
    for shrunk in _SHRINKING ** np.arange(1, 8):
        checkpoint()
        nearby = best + moves * step * shrunk
        best = nearby[paths.explained(nearby, paths.excess_m).argmax()]
        with_m = paths.robust_residual_m(paths.chords_m(best[None])[:, 0], rounds=1)

    chord_m = paths.chords_m(best[None])[:, 0]
    inside = chord_m > 0
    misfit_m = paths.unabsorbed(chord_m)
    if not _LEAST_PATHS <= inside.sum() < _MOST_PATHS * len(inside):
        return None
    slowing = (paths.weight * misfit_m) @ paths.excess_m / ((paths.weight * misfit_m) @ misfit_m)
    largest_m = abs(slowing) * best[-1]
    before_m2, after_m2 = (np.minimum(each**2, largest_m**2) for each in (without_m, with_m))
    # The other paths must be about as clean, or the disc is one patch of a wider misfit.
    left_over = max(after_m2[inside].mean(), after_m2.mean()) / (
        before_m2[inside].mean() + TINY_DOUBLE
    )
    hypothesis = "an object is in the water"
    statistic = "share of the misfit that it leaves"
    if not choices.adopts(Choice.if_under(hypothesis, statistic, left_over, _LEFT_OVER)):
        return None
    centre_m = best[:-1] + positions_m.mean(0)
    return Disc(centre_m, float(best[-1]), rms(slowing * chord_m), slowing * misfit_m)


def _on_a_grid(paths: "_Paths", residual_m: FloatArray) -> tuple[Array, Array]:
    """The best centre and radius, and the grid's steps there."""
    dimensions = paths.start_m.shape[1]
    size_m = paths.radius_m
    ticks_m = size_m * np.linspace(-_SEARCHED_RADII, _SEARCHED_RADII, 13 if dimensions == 2 else 7)
    centres_m = np.stack(np.meshgrid(*[ticks_m] * dimensions), -1).reshape(-1, dimensions)
    discs = np.array(
        [
            [*centre_m, share * size_m]
            for share in _RADII
            for centre_m in centres_m
            if np.linalg.norm(centre_m) < (1 - _INSIDE_SHARE * share) * size_m
        ]
    )
    scores = [paths.explained(some, residual_m) for some in np.array_split(discs, 8)]
    best = discs[np.concatenate(scores).argmax()]
    return best, np.append(np.full(dimensions, ticks_m[1] - ticks_m[0]), _RADIUS_STEP * best[-1])


class _Paths:
    """P paths, and the linear model of all that the array itself can do to their ranges."""

    def __init__(self, range_m: FloatArray, positions_m: FloatArray, angle_rad: FloatArray) -> None:
        (count, dimensions) = positions_m.shape
        centred_m = positions_m - positions_m.mean(0)
        self.radius_m = rms_radius(positions_m)
        tx, rx = np.nonzero(np.isfinite(range_m))
        excess_m = range_m[tx, rx] - np.linalg.norm(centred_m[rx] - centred_m[tx], axis=1)
        excess_m -= np.median(excess_m) if len(tx) else 0
        near = np.abs(excess_m) < _WILDEST_RADII * self.radius_m
        tx = tx[near]
        rx = rx[near]
        self.excess_m = excess_m[near]
        path_m = centred_m[rx] - centred_m[tx]
        width = dimensions + 2
        at_tx = end_slopes(-path_m, TRANSMIT, width)[1]
        at_rx = end_slopes(path_m, RECEIVE, width)[1]
        self.start_m = centred_m[tx].astype(np.float32)
        self.unit = at_rx[:, :dimensions].astype(np.float32)
        powers = np.arange(1, 5)
        by_angle = sum(
            np.sin(each)[:, None] ** powers for each in (angle_rad[tx, rx], angle_rad[rx, tx])
        )
        values = np.column_stack([at_tx, at_rx, by_angle])
        columns = np.column_stack(
            [
                *(width * end[:, None] + np.arange(width) for end in (tx, rx)),
                np.broadcast_to(width * count + powers - 1, (len(tx), len(powers))),
            ]
        )
        starts = values.shape[1] * np.arange(len(tx) + 1)
        shape = (len(tx), width * count + len(powers))
        self._design = scipy.sparse.csr_array((values.ravel(), columns.ravel(), starts), shape)

    def weigh(self, weight: FloatArray) -> None:
        self.weight = weight
        self._weighted = self._design.T.multiply(weight).tocsr()
        normal = (self._weighted @ self._design).toarray()
        self._factor = scipy.linalg.cho_factor(
            normal + _RIDGE * weight.mean() * np.eye(len(normal))
        )

    def unabsorbed(self, values: Array) -> Array:
        return values - self._design @ scipy.linalg.cho_solve(self._factor, self._weighted @ values)

    def robust_residual_m(self, chord_m: FloatArray | None = None, rounds: int = 5) -> FloatArray:
        """By Cauchy weights, which stay in force. With an object's (P,) chords, or with none."""
        if chord_m is None:
            self.weigh(np.ones(len(self.excess_m)))
        for _ in range(rounds):
            residual_m = self.unabsorbed(self.excess_m)
            if chord_m is not None:
                pattern = self.unabsorbed(chord_m)
                weighted = self.weight * pattern
                residual_m -= pattern * (weighted @ residual_m) / (weighted @ pattern + TINY_DOUBLE)
            # At least the upper decile, so that a rim that is a little off keeps its weight.
            scale_m = max(
                CAUCHY_SIGMAS * MEDIAN_TO_SIGMA * np.median(np.abs(residual_m)),
                np.quantile(np.abs(residual_m), _UPPER_DECILE),
            )
            self.weigh(1 / (1 + (residual_m / (scale_m + TINY)) ** 2))
        return residual_m

    def chords_m(self, discs: Array) -> FloatArray:
        """(P, G) for G rows of a centre and a radius."""
        centres_m = discs[:, :-1].astype(np.float32)
        radii_m = discs[:, -1].astype(np.float32)
        ahead_m = self.unit @ centres_m.T - np.sum(self.unit * self.start_m, axis=1, keepdims=True)
        apart_m2 = np.sum(self.start_m**2, axis=1, keepdims=True) - 2 * self.start_m @ centres_m.T
        apart_m2 += np.sum(centres_m**2, axis=1)
        return 2 * np.sqrt(np.maximum(radii_m**2 - apart_m2 + ahead_m**2, 0), dtype=float)

    def explained(self, discs: Array, values_m: FloatArray) -> Array:
        """(G,) the weighted squares that each disc takes off these (P,) values."""
        patterns = self.unabsorbed(self.chords_m(discs))
        return ((self.weight * values_m) @ patterns) ** 2 / (
            self.weight @ patterns**2 + TINY_DOUBLE
        )
