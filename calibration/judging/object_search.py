"""Is there a disc or ball that the disturbed paths, and few others, cross?"""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.geometry import pair_distances, rms_radius
from ringtrue.calibration.basics.numerics import MEDIAN_TO_SIGMA, Array, median_polish, rms

_RAYS = 3000
_CLEAR_SHARE = 0.35  # of the paths, at least
_DISTURBED_SIGMAS = 3.0
_MATCH = 0.75
_SIGNIFICANT_SIGMAS = 6.0
_STEEP_RIM = 0.5  # a disc's outer chords are 0.7 of those through its middle


@dataclass(frozen=True)
class Disc:
    centre_m: Array  # in the frame of the positions
    radius_m: float
    error_m: float  # RMS over all paths


def find_object(range_m: Array, valid: Array, positions_m: Array) -> Disc | None:
    """From (N, N) ranges, and positions that may be rough, or wrong in size because of it."""
    distance_m = pair_distances(positions_m)
    excess_m = np.where(valid, range_m - distance_m, 0)
    clear = valid
    for round_index in range(4):
        if round_index:  # once the paths through the body are known, and kept out of it
            sent_m, heard_m = map(np.nan_to_num, median_polish(excess_m, clear, rounds=2))
            excess_m = excess_m - sent_m[:, None] - heard_m
        excess_m = _off_the_best_line(excess_m, distance_m, valid)
        noise_m = MEDIAN_TO_SIGMA * np.quantile(np.abs(excess_m[valid]), _CLEAR_SHARE)
        clear = valid & (np.abs(excess_m) < _DISTURBED_SIGMAS * noise_m)
    sender, listener = np.random.default_rng(0).permutation(np.argwhere(valid))[:_RAYS].T
    disturbed, size_m = ~clear[sender, listener], np.abs(excess_m[sender, listener])
    if disturbed.sum() < 10:
        return None
    match, centre_m, radius_m, miss_m = _best_ball(positions_m, sender, listener, disturbed)
    bands = [np.abs(miss_m - at * radius_m) < 0.2 * radius_m for at in (0.1, 0.7, 1.25)]
    if match < _MATCH or radius_m > 0.65 * rms_radius(positions_m) or not all(map(np.any, bands)):
        return None
    # Among a few noisy paths, some disc or other always matches.
    inside, share = miss_m <= radius_m, disturbed.mean()
    chance = np.sqrt(len(inside) * inside.var() * share * (1 - share))
    if np.sum(disturbed[inside] - share) <= _SIGNIFICANT_SIGMAS * chance:
        return None
    # A bias that grows with angle also parts inner from outer paths, but has no rim.
    middle_m, inside_m, outside_m = (np.median(size_m[band]) for band in bands)
    if inside_m < _STEEP_RIM * middle_m or outside_m > _STEEP_RIM * inside_m:
        return None
    return Disc(centre_m, radius_m, float(np.median(size_m[inside])) * rms(disturbed))


def _off_the_best_line(excess_m: Array, distance_m: Array, valid: Array) -> Array:
    """Less the error of size and delay that best suits the clear paths, whichever they are."""
    random = np.random.default_rng(0)
    some = random.permutation(np.flatnonzero(valid))[:_RAYS]
    x, y = distance_m.ravel()[some], excess_m.ravel()[some]
    first, second = random.integers(len(some), size=(2, 200))
    run_m = x[second] - x[first]
    slope = (y[second] - y[first]) * run_m / (run_m**2 + 1e-12 * np.mean(x**2))
    offset_m = y[first] - slope * x[first]
    misfit_m = np.abs(y - offset_m[:, None] - slope[:, None] * x)
    best = np.quantile(misfit_m, _CLEAR_SHARE, axis=1).argmin()
    return excess_m - offset_m[best] - slope[best] * distance_m


def _best_ball(
    positions_m: Array, sender: Array, listener: Array, disturbed: Array
) -> tuple[float, Array, float, Array]:
    """How well it matches, its centre and radius, and by how far each ray misses that centre."""
    start_m, dimensions = positions_m[sender], positions_m.shape[1]
    along = positions_m[listener] - start_m
    along /= np.linalg.norm(along, axis=1, keepdims=True) + 1e-30
    ticks = np.linspace(-1, 1, 13 if dimensions == 2 else 7)
    grid = np.stack(np.meshgrid(*[ticks] * dimensions), axis=-1).reshape(-1, dimensions)
    best = (-1.0, positions_m.mean(0), 0.0, np.zeros(0))
    for reach in (0.75, 0.15):
        for centre_m in best[1] + reach * rms_radius(positions_m) * grid:
            arm_m = centre_m - start_m
            ahead_m = np.einsum("ra,ra->r", arm_m, along)
            miss_m = np.sqrt(np.abs(np.einsum("ra,ra->r", arm_m, arm_m) - ahead_m**2))
            order = np.argsort(miss_m)
            # For each radius: twice the rays both inside and disturbed, over the sum of the two.
            match = 2 * np.cumsum(disturbed[order]) / (np.arange(len(order)) + 1 + disturbed.sum())
            if match.max() > best[0]:
                best = (match.max(), centre_m, miss_m[order[match.argmax()]], miss_m)
    return best
