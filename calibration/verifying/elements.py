"""Has an element moved, or its delay changed? Each is asked on its own clear rays."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ringtrue.calibration.basics.numerics import (
    MEDIAN_TO_SIGMA,
    Array,
    FloatArray,
    IndexArray,
    Mask,
)
from ringtrue.calibration.correcting.reference import Reference
from ringtrue.calibration.verifying.rays import Rays, group_medians
from ringtrue.calibration.verifying.water_fit import WaterFit, sharing_a_bank, shot_weights

# Derived from physics or statistics.
_FALSE_ALARM_RATE = 2e-4  # for each kind of test, over all elements
_SURELY_SEEN_SIGMAS = 1.65  # beyond the bar: 19 times in 20
_OUTLIER_SIGMAS = 4.0  # normal noise passes this in one ray of 16,000
_SURE_COUNT_CYCLES = 1 / 16  # an envelope's sigma, at which half a cycle is eight of them

# Tuned on simulated later scans, with and without a body.
_STRICTER = 1.4  # for the tests that lean on the shots' scatter, which is itself an estimate
_MIN_RAYS = 3  # to judge an element
_CLEARLY_A_DELAY = 0.01  # of the chi-square, by which a delay must beat a movement

# Numerical guards.
_FARTHEST_SLIDE_M = 1e-2  # a prior that keeps each system solvable
_NO_INFORMATION = 1e-9  # in 1 / m²; it gives an element with no rays a huge, finite sigma


@dataclass(frozen=True)
class ElementTests:
    """(N,) arrays."""

    moved: Mask
    delayed: Mask
    outward_m: FloatArray  # if it moved only along its normal
    smallest_seen_m: FloatArray  # such a movement; infinite with too few rays


@dataclass(frozen=True)
class _Evidence:
    """Normal equations of (N, D) movements, and of (N,) delays, from one end of the rays."""

    matrix: Array
    vector: Array
    delay_m: FloatArray
    delay_variance_m2: FloatArray
    rays: Array


def examine(
    reference: Reference, rays: Rays, water: WaterFit, clear: Mask, suspect: Mask, least_m: float
) -> ElementTests:
    """Rays to a `suspect` element say nothing of their other end. Under `least_m` is no change."""
    count = len(reference.layout)
    residual_m = np.where(clear, _less_slipped_cycles(reference, rays, water.residual_m), np.nan)
    sent_m = np.where(suspect[rays.receiver], np.nan, residual_m)
    heard_m, timing_m2 = _less_its_shots_timing(rays, residual_m, sent_m, water, count)
    own_m2 = rays.variance_m2 + water.pair_variance_m2
    sent = _evidence(
        rays.transmitter,
        -rays.direction,
        sent_m,
        own_m2,
        water.pair_variance_m2 * (sharing_a_bank(rays, clear) - 1),
        water.shot_variance_m2,
        count,
    )
    heard_m[suspect[rays.transmitter]] = np.nan
    heard = _evidence(rays.receiver, rays.direction, heard_m, own_m2 + timing_m2, 0.0, 0.0, count)

    bar = -NormalDist().inv_cdf(_FALSE_ALARM_RATE / 2 / count)
    benign_m2 = (least_m / bar) ** 2
    matrix = sent.matrix + heard.matrix
    vector = sent.vector + heard.vector
    outward = -np.nan_to_num(reference.layout.normals_at(reference.positions_m))
    information = np.einsum("na,nab,nb->n", outward, matrix, outward) + _NO_INFORMATION
    outward_m = np.sum(outward * vector, axis=1) / information
    outward_sigma_m = np.sqrt(1 / information + benign_m2)
    covariance_m2 = _inverse(matrix)
    shift_m = np.einsum("nab,nb->na", covariance_m2, vector)
    tolerant = np.linalg.inv(covariance_m2 + benign_m2 * np.eye(matrix.shape[1]))
    any_way = np.einsum("na,nab,nb->n", shift_m, tolerant, shift_m)
    by_delays, tolerant_delays = (
        sum(side.delay_m**2 / (side.delay_variance_m2 + extra_m2) for side in (sent, heard))
        for extra_m2 in (0.0, benign_m2)
    )
    enough = sent.rays + heard.rays >= _MIN_RAYS
    changed = np.abs(outward_m) > bar * outward_sigma_m
    changed |= np.maximum(any_way, tolerant_delays) > (_STRICTER * bar) ** 2
    by_moving = np.sum(shift_m * vector, axis=1)
    delayed = by_delays - by_moving > np.maximum(bar**2, _CLEARLY_A_DELAY * by_moving)
    return ElementTests(
        enough & changed & ~delayed,
        enough & changed & delayed,
        outward_m,
        np.where(enough, (bar + _SURELY_SEEN_SIGMAS) * outward_sigma_m, np.inf),
    )


def _less_slipped_cycles(reference: Reference, rays: Rays, residual_m: FloatArray) -> Array:
    """A faint pulse's envelope is too vague to count whole cycles by, so only its phase stands."""
    band = reference.pulse.band
    envelope_sigma_m = np.sqrt(rays.variance_m2) * band.centre_hz / band.sigma_hz
    vague = envelope_sigma_m > _SURE_COUNT_CYCLES * rays.cycle_m
    return residual_m - vague * rays.cycle_m * np.rint(residual_m / rays.cycle_m)


def _less_its_shots_timing(
    rays: Rays, residual_m: FloatArray, trusted_m: FloatArray, water: WaterFit, count: int
) -> tuple[Array, Array]:
    """(P,) less what the shot's other rays say of its timing, and the variance that this adds."""
    weight = shot_weights(rays, trusted_m, water.pair_variance_m2, count)
    total, sums_m = (
        np.bincount(rays.transmitter, own, count)[rays.transmitter] - own
        for own in (weight, weight * np.nan_to_num(trusted_m))
    )
    variance_m2 = water.shot_variance_m2 / (1 + water.shot_variance_m2 * total)
    return residual_m - variance_m2 * sums_m, variance_m2


def _evidence(
    element: IndexArray,
    slope: FloatArray,
    residual_m: FloatArray,
    variance_m2: FloatArray,
    repeated_m2: FloatArray | float,
    shared_m2: float,
    count: int,
) -> _Evidence:
    """`slope` is (P, D), of a ray's length against its element's movement. `shared_m2` is the
    variance of an error that all of an element's rays share.
    """
    known = np.isfinite(residual_m)
    heard = np.bincount(element, known, count)[element]
    known &= heard > 1  # a lone ray may have slipped by a cycle
    weight = (1 / (variance_m2 + repeated_m2))[known]
    element = element[known]
    slope = slope[known]
    residual_m = residual_m[known]
    sigma_m = np.sqrt(variance_m2[known])
    dimensions = slope.shape[1]
    columns = np.column_stack([slope, np.ones(len(element)), residual_m])  # movement, delay, data
    fitted_m = group_medians(residual_m, element, count)[element]
    for _ in range(2):
        off = np.abs(residual_m - fitted_m) / sigma_m
        spread = np.fmax(MEDIAN_TO_SIGMA * group_medians(off, element, count), 1)
        kept = off < _OUTLIER_SIGMAS * spread[element]
        weighted = columns * (weight * kept)[:, None]
        sums = np.array(
            [[np.bincount(element, a * b, count) for a in columns.T] for b in weighted.T]
        ).T
        terms = np.einsum("nab,nb->na", _inverse(sums[:, :-1, :-1]), sums[:, :-1, -1])
        modelled_m = np.sum(columns[:, :-1] * terms[element], axis=1)
        fitted_m = np.where(heard[known] > 2 * terms.shape[1], modelled_m, fitted_m)
    # Rays that neither a movement nor a delay explains get less weight.
    sums = sums / np.maximum(spread / 2, 1)[:, None, None] ** 2
    total = sums[:, -2, -2] + _NO_INFORMATION
    by_delay = sums[:, -2]
    delay_m = sums[:, -2, -1] / total
    delay_m2 = 1 / total + shared_m2
    shared = (shared_m2 / (1 + shared_m2 * total))[:, None, None]
    sums = sums - shared * by_delay[:, :, None] * by_delay[:, None]
    return _Evidence(
        sums[:, :dimensions, :dimensions],
        sums[:, :dimensions, -1],
        delay_m,
        delay_m2,
        np.bincount(element, kept, count),
    )


def _inverse(matrices: Array) -> Array:
    return np.linalg.inv(matrices + np.eye(matrices.shape[1]) / _FARTHEST_SLIDE_M**2)
