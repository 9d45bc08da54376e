"""At which row of the layout does each channel's measured position lie?"""

import numpy as np
import scipy

from ringtrue.calibration.array.frame import circle_centre
from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.geometry import align, pair_distances, rms_radius
from ringtrue.calibration.basics.numerics import Array, FloatArray, IndexArray, Mask, spread_evenly

# Tuned on simulated arrays with crossed cables.
_AS_GOOD = 1.4  # poses whose misfits differ by less are symmetries of the layout
_LEAST_SHIFT_RADII = 0.005  # the smallest limit, for a layout that is very true
_MOVED_SHARE = 0.7  # of the limit; an element beyond it may be matched anew
_NEARER = 0.4  # another place must be this much nearer than an element's own
_USUAL_QUANTILE = 0.75  # of the shifts; a quarter of the channels may be moved
_AS_DRAWN_RADII = 0.02  # a usual shift under this shows no other order
_LIMIT_OVER_USUAL = 3.5  # the limit of a shift, over that usual one
_DEAD_COST = 0.1  # in squared limits: of a dead channel in any place,
_STAYING_COST = 1.5  # of a moved channel that stays where it is,
_CONNECTOR_BONUS = 0.3  # and what is taken off for following the neighbours
_UNEXPLAINED_SHARE = 0.05  # of the channels, which may fit no place

# These set the cost or the resolution.
_PROBES = 48


def rows_at(positions_m: FloatArray, layout: Layout, receiver_of: IndexArray) -> Array | None:
    """(N,) from (N, D) positions with NaN for dead. None if no order of the rows explains them.

    Of the answers that differ by a symmetry of the layout, it is the one that moves the fewest
    channels. `receiver_of` is the receive channel that goes with each position.
    """
    nominal_m = layout.nominal_m
    own = np.arange(len(layout))
    assert nominal_m is not None
    located = np.isfinite(positions_m[:, 0])
    placed_m = _fitted(positions_m, nominal_m, located)
    shift_m = np.linalg.norm(placed_m - nominal_m, axis=1)
    radius_m = rms_radius(nominal_m)
    moved = shift_m > _MOVED_SHARE * _limit_m(shift_m[located], radius_m)
    vacant_m = pair_distances(placed_m[moved], nominal_m[moved | ~located])
    rewired = np.any(vacant_m < _NEARER * shift_m[moved, None]) or np.any(receiver_of != own)
    if not rewired and np.quantile(shift_m[located], _USUAL_QUANTILE) < _AS_DRAWN_RADII * radius_m:
        return own
    if not layout.needs_nominal:  # else the fit started from the layout, and is in its frame
        placed_m = _least_moved(positions_m, nominal_m, located, receiver_of)
    return _assigned(placed_m, nominal_m, located)


def _limit_m(shift_m: FloatArray, radius_m: float) -> float:
    """How far from its place an element is surely not at it."""
    return max(
        _LIMIT_OVER_USUAL * float(np.quantile(shift_m, _USUAL_QUANTILE)),
        _LEAST_SHIFT_RADII * radius_m,
    )


def _fitted(positions_m: FloatArray, target_m: FloatArray, located: Mask) -> Array:
    """Moved and scaled onto the target, by the elements that agree best."""
    using = located
    for _ in range(4):
        scale = rms_radius(target_m[using]) / rms_radius(positions_m[using])
        placed_m = align(scale * positions_m, target_m, using)
        shift_m = np.linalg.norm(placed_m - target_m, axis=1)
        using = shift_m <= 2 * np.median(shift_m[located])
    return placed_m


def _least_moved(
    positions_m: FloatArray, nominal_m: FloatArray, located: Mask, receiver_of: IndexArray
) -> Array:
    """A ring, turned and mirrored onto the layout. Each trial puts one channel at its own row."""
    found, drawn = (
        (each - circle_centre(each[among])) @ [1, 1j]
        for each, among in ((positions_m, located), (nominal_m, slice(None)))
    )
    found *= np.median(np.abs(drawn)) / np.nanmedian(np.abs(found))
    tree = scipy.spatial.KDTree(nominal_m)
    channels = np.flatnonzero(located)
    probes = channels[spread_evenly(len(channels), _PROBES)]
    trials = []
    for points in (found, found.conj()):
        turns_rad = np.concatenate(
            [np.angle(drawn[rows] / points[channels]) for rows in (channels, receiver_of[channels])]
        )
        _, distinct = np.unique(np.round(turns_rad * len(drawn) / np.pi), return_index=True)
        for turn_rad in turns_rad[distinct]:
            turned = points * np.exp(1j * turn_rad)
            placed_m = np.column_stack([turned.real, turned.imag]) + circle_centre(nominal_m)
            nearest_m = nominal_m[tree.query(placed_m[probes])[1]]
            target_m = np.zeros_like(placed_m)
            target_m[probes] = nearest_m
            placed_m = align(placed_m, target_m, probes)
            misfit_m = np.quantile(tree.query(placed_m[probes])[0], _USUAL_QUANTILE)
            away_m = [
                np.linalg.norm(placed_m - nominal_m[rows], axis=1)[located]
                for rows in (slice(None), receiver_of)
            ]
            trials.append((misfit_m, np.concatenate(away_m), placed_m))
    least_m = min(trial[0] for trial in trials)
    near_m = _limit_m(np.array([least_m]), rms_radius(nominal_m))
    fitting = [trial for trial in trials if trial[0] <= _AS_GOOD * least_m + near_m / 20]
    return min(fitting, key=lambda trial: (np.sum(trial[1] > near_m), trial[1].sum()))[2]


def _assigned(placed_m: FloatArray, nominal_m: FloatArray, located: Mask) -> Array | None:
    own = np.arange(len(nominal_m))
    apart_m = pair_distances(placed_m, nominal_m)
    limit_m = _limit_m(apart_m[located].min(1), rms_radius(nominal_m))
    shift_m = apart_m[own, own]
    moved = shift_m > _MOVED_SHARE * limit_m
    free = np.flatnonzero(moved | ~located)
    rows = own.copy()
    fits = apart_m < np.minimum(limit_m, _NEARER * shift_m[:, None])
    cost = np.where(fits, (apart_m / limit_m) ** 2, 1e3)
    cost[~located] = _DEAD_COST
    cost[own, own] = np.where(located, _STAYING_COST, 0.0)
    rows[free] = free[scipy.optimize.linear_sum_assignment(cost[np.ix_(free, free)])[1]]
    # Cables come in connectors. That places dead channels, and parts close neighbours.
    for sense in (-1, 1):
        likely = scipy.ndimage.median_filter(rows + sense * own, 5, mode="mirror") - sense * own
        within = (likely >= 0) & (likely < len(own))
        cost[own[within], likely[within]] -= _CONNECTOR_BONUS
    rows[free] = free[scipy.optimize.linear_sum_assignment(cost[np.ix_(free, free)])[1]]
    unexplained = np.sum(apart_m[own, rows] > limit_m)
    return (
        rows if unexplained <= max(np.sum(rows != own) / 4, _UNEXPLAINED_SHARE * len(own)) else None
    )
