"""The method of Parhizkar, Karbasi, Oh and Vetterli, on a matrix of ranges (c times time)."""

import numpy as np

from ringtrue.calibration.basics.geometry import neighbour_order, pair_distances
from ringtrue.calibration.basics.numerics import Array, FloatArray, masked_median, spread_evenly
from ringtrue.calibration.paper.completion import optspace
from ringtrue.calibration.paper.mds import classical_mds, spectral_angles

# Tuned on simulated matrices with noise, gaps and outliers.
_ROUGH_FACTOR = 8.0  # times the median roughness, which is about 0.4 sigma of one square
_SPAN_QUANTILES = (0.1, 0.9)  # a span that wild picks do not widen
_END_QUANTILES = (0.002, 0.998)  # the shortest and the longest range

# These set the cost or the resolution.
# Candidates for the shortest true distance, in units of the span of the measured ranges.
_SHORTEST_IN_SPANS = np.array([-0.1, 0, 0.05, 0.1, 0.17, 0.3, 0.5, 0.8, 1.3, 2, 3.5, 6, 10, 18, 32])
_SEARCH_PAIRS = 60_000
_DELAY_TOLERANCE = 1e-7  # of the span of the ranges


def drop_close_pairs(range_m: FloatArray, nominal_m: FloatArray, closest_m: float) -> Array:
    """Mark the structured missing entries: pairs too close to lie in each other's beam."""
    return np.where(pair_distances(nominal_m) < closest_m, np.nan, range_m)


def drop_rough_picks(range_m: FloatArray, nominal_m: FloatArray | None = None) -> Array:
    """Mark the random missing entries: picks that fail the smoothness test.

    With the elements in ring order, three corners of any small square of the matrix predict the
    fourth, whatever each element's own offset. A pick that its squares refute is dropped.

    An array in space has no such order, so there the test is of the departure from `nominal_m`.
    """
    measured = np.isfinite(range_m)
    if nominal_m is None:
        smooth_m = range_m
        order = np.argsort(spectral_angles(range_m, measured))
    else:
        smooth_m = range_m - pair_distances(nominal_m)
        order = neighbour_order(nominal_m)
    numbered = _roughness(smooth_m)
    back = np.argsort(order)
    ordered = _roughness(smooth_m[np.ix_(order, order)])[np.ix_(back, back)]
    judged = [rough for rough in (numbered, ordered) if np.isfinite(rough).any()]
    if not judged:
        return range_m
    roughness = min(judged, key=np.nanmedian)
    # On an uneven ring some curvature remains, of about this much over a square.
    step_rad = 2 * np.pi / len(range_m)
    curvature_m = np.ptp(np.quantile(range_m[measured], _SPAN_QUANTILES)) * step_rad**2
    limit_m = _ROUGH_FACTOR * np.nanmedian(roughness) + curvature_m
    return np.where(roughness > limit_m, np.nan, range_m)


def _roughness(range_m: FloatArray) -> Array:
    """(N, N) each pick's third least disagreement with its squares; NaN with too few.

    A bad pick spoils all of its squares. A bad neighbour can spoil two, or cancel it in two.
    """
    # Each diagonal's median is taken out first, and most of the matrix's curvature with it.
    index = np.arange(len(range_m))
    diagonals = np.take_along_axis(range_m, (index[:, None] + index) % len(index), axis=1)
    typical_m = masked_median(diagonals, np.isfinite(diagonals), axis=0)
    compact = (range_m - typical_m[(index - index[:, None]) % len(index)]).astype(np.float32)
    misses = []
    for down, right in ((1, 1), (1, -1), (-1, 1), (-1, -1), (2, 2), (2, -2), (-2, 2), (-2, -2)):
        along = compact - np.roll(compact, down, axis=0)
        misses.append(along - np.roll(along, right, axis=1))
    ranked = np.sort(np.abs(np.stack(misses, axis=-1)), axis=-1)
    known = np.isfinite(ranked).sum(-1, keepdims=True)
    rank = np.clip((known - 1) // 2, 0, 2)  # lower at the fan's edge, which has few squares
    return np.where(known >= 2, np.take_along_axis(ranked, rank, axis=-1), np.nan)[..., 0]


def complete_and_place(distance_m: FloatArray, max_sweeps: int = 200, dimensions: int = 2) -> Array:
    """(N, dimensions) positions from incomplete distances: square, OptSpace, MDS."""
    squared_m2 = distance_m**2
    squared_m2 = np.where(np.isfinite(squared_m2), squared_m2, squared_m2.T)
    np.fill_diagonal(squared_m2, 0.0)
    return classical_mds(optspace(squared_m2, dimensions + 2, max_sweeps), dimensions)


def find_common_delay_m(range_m: FloatArray, refine: bool = True, dimensions: int = 2) -> float:
    """The delay, as a path length, whose removal lets completion and MDS fit the ranges best."""
    density = np.isfinite(range_m).mean()
    chosen = spread_evenly(len(range_m), int(np.sqrt(_SEARCH_PAIRS / density)))
    range_m = range_m[np.ix_(chosen, chosen)]
    measured = np.isfinite(range_m)

    def misfit_m2(delay_m: float, max_sweeps: int = 200) -> float:
        positions_m = complete_and_place(range_m - delay_m, max_sweeps, dimensions)
        return float(np.mean((pair_distances(positions_m) + delay_m - range_m)[measured] ** 2))

    shortest_m, longest_m = np.quantile(range_m[measured], _END_QUANTILES)
    candidates_m = shortest_m - (longest_m - shortest_m) * _SHORTEST_IN_SPANS
    best = int(np.argmin([misfit_m2(delay_m, max_sweeps=20) for delay_m in candidates_m]))
    if not refine:
        return float(candidates_m[best])

    from scipy.optimize import minimize_scalar

    bounds_m = candidates_m[min(best + 1, len(candidates_m) - 1)], candidates_m[max(best - 1, 0)]
    options = {"xatol": _DELAY_TOLERANCE * (longest_m - shortest_m)}
    return float(minimize_scalar(misfit_m2, bounds=bounds_m, method="bounded", options=options).x)
