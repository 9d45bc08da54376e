"""A start that needs no guess: try several layouts on a few elements, then place the rest."""

from collections.abc import Iterator

import numpy as np

from ringtrue.calibration.basics.geometry import on_circle, pair_distances, ring_angles, rms_radius
from ringtrue.calibration.basics.numerics import (
    MEDIAN_TO_SIGMA,
    Array,
    masked_median,
    spread_evenly,
)
from ringtrue.calibration.paper.mds import spectral_angles
from ringtrue.calibration.paper.steps import (
    complete_and_place,
    drop_rough_picks,
    find_common_delay_m,
)
from ringtrue.calibration.solving.descent import Fit, Ranges, delays_m, descend, evaluate

_LANDMARKS = 80
_LANDMARK_PARTNERS = 28
_ALWAYS_TRY_ALL_ELEMENTS = 32
_TRIAL_PLACES = 48


def find_start(ranges: Ranges, nominal_m: Array | None, with_delay: bool) -> Array:
    """(N, 3) positions and a common mean delay, or (N, 2) positions when there is no delay."""
    count = len(ranges.range_m)
    landmarks = _choose_landmarks(ranges)
    # Equal weights: far from the answer, a precise pair is no less wrong than any other.
    few = Ranges(ranges.among(landmarks).range_m, ranges.among(landmarks).measured.astype(float))
    shapes = [] if nominal_m is None else [nominal_m[landmarks]]
    shapes.append(on_circle(spectral_angles(few.range_m, few.measured)))
    shapes.append(on_circle(2 * np.pi * landmarks / count))
    tried: list[tuple[float, Fit]] = []
    for positions_m, delay_m in _layouts(few, shapes, with_delay):
        fit = _settle(few, positions_m, delay_m, with_delay)
        tried.append((_misfit_m(few, fit), fit))
        tried.sort(key=lambda entry: entry[0])
        confirmed = len(tried) > 1 and tried[1][0] < 1.03 * tried[0][0] and tried[0][1].converged
        plausible = tried[0][0] < 0.01 * rms_radius(tried[0][1].positions_m)
        if confirmed and plausible and count > _ALWAYS_TRY_ALL_ELEMENTS:
            break
    best = tried[0][1].unknowns
    unknowns = np.tile(best.mean(0), (count, 1))
    unknowns[landmarks] = best
    others = np.setdiff1d(np.arange(count), landmarks)
    return locate(ranges, unknowns, others, landmarks) if len(others) else unknowns


def locate(ranges: Ranges, unknowns: Array, elements: Array, anchors: Array) -> Array:
    """Unknowns with `elements` placed afresh by their ranges to `anchors`, which stay put."""
    unknowns = unknowns.copy()
    unknowns[elements, 2:] = np.median(unknowns[anchors, 2:], axis=0)
    transmit_m, receive_m = delays_m(unknowns)
    sent, heard = np.ix_(elements, anchors), np.ix_(anchors, elements)
    measured = np.hstack([ranges.measured[sent], ranges.measured[heard].T])  # (E, 2A)
    distance_m = np.hstack(
        [
            ranges.range_m[sent] - transmit_m[elements, None] - receive_m[anchors],
            ranges.range_m[heard].T - receive_m[elements, None] - transmit_m[anchors],
        ]
    )
    anchors_m = np.tile(unknowns[anchors, :2], (2, 1))
    radius_m = rms_radius(anchors_m)
    trials_m = anchors_m[np.argsort(ring_angles(anchors_m))]
    trials_m = trials_m[spread_evenly(len(trials_m), _TRIAL_PLACES)]
    rough_m, counted = distance_m.astype(np.float32), measured.astype(np.float32)
    misfit_m = [
        np.einsum(
            "ea,ea->e", np.minimum(np.abs(rough_m - trial), np.float32(0.2 * radius_m)), counted
        )
        for trial in pair_distances(trials_m, anchors_m).astype(np.float32)
    ]
    places_m = trials_m[np.argmin(misfit_m, axis=0)]
    for _ in range(7):
        model_m = np.maximum(pair_distances(places_m, anchors_m), 1e-6 * radius_m)
        residual_m = distance_m - model_m
        scale_m = MEDIAN_TO_SIGMA * np.nan_to_num(masked_median(np.abs(residual_m), measured))
        weight = measured / (1 + (residual_m / (2 * scale_m[:, None] + 1e-9 * radius_m)) ** 2)
        unit = (places_m[:, :, None] - anchors_m.T) / model_m[:, None, :]  # (E, 2, 2A)
        weighted = unit * weight[:, None, :]
        normal = weighted @ unit.transpose(0, 2, 1) + 1e-3 * np.eye(2)
        places_m = places_m + np.linalg.solve(normal, weighted @ residual_m[:, :, None])[:, :, 0]
    unknowns[elements, :2] = places_m
    return unknowns


def _choose_landmarks(ranges: Ranges) -> Array:
    """As few elements as still leave every element with a good number of partners among them."""
    count = len(ranges.range_m)
    linked = ranges.measured | ranges.measured.T
    wanted = max(_LANDMARKS, int(_LANDMARK_PARTNERS / linked.mean()))
    shuffled = np.random.default_rng(0).permutation(count)
    while wanted < 0.7 * count:
        landmarks = np.sort(shuffled[:wanted])
        partners = linked[:, landmarks].sum(1)
        if partners[landmarks].min() >= 6 and np.quantile(partners, 0.02) >= 6:
            return landmarks
        wanted = int(1.4 * wanted)
    return np.arange(count)


def _layouts(
    ranges: Ranges, shapes: list[Array], with_delay: bool
) -> Iterator[tuple[Array, float]]:
    """Positions and a delay: each shape scaled to the ranges, then completion and MDS."""
    levels = [0.2, 0.5, 0.8]
    low_m, middle_m, high_m = np.quantile(ranges.range_m[ranges.measured], levels)
    sized = [
        (shape, np.quantile(pair_distances(shape)[ranges.measured], levels)) for shape in shapes
    ]
    if with_delay:
        for shape, (low, middle, high) in sized:
            if high > low and high_m > low_m:
                scale = (high_m - low_m) / (high - low)
                yield shape * scale, middle_m - scale * middle
    for shape, (_, middle, _) in sized:
        if middle > 0 and middle_m > 0:
            yield shape * (middle_m / middle), 0.0
    ceiling_m = high_m + 2 * (high_m - low_m)
    range_m = np.where(ranges.measured, np.minimum(ranges.range_m, ceiling_m), np.nan)
    range_m = drop_rough_picks(range_m)
    delay_m = find_common_delay_m(range_m, refine=False) if with_delay else 0.0
    positions_m = complete_and_place(range_m - delay_m, max_sweeps=40)
    if rms_radius(positions_m) > 0:
        yield positions_m, delay_m


def _settle(ranges: Ranges, positions_m: Array, delay_m: float, with_delay: bool) -> Fit:
    """Fit a layout: first with its delay held, since a rough ring would shrink into a free one."""
    held = Ranges(ranges.range_m - delay_m, ranges.precision)
    unknowns = descend(held, positions_m, forgiving=True, max_steps=6).unknowns
    if with_delay:
        unknowns = np.column_stack([unknowns, np.full(len(unknowns), delay_m / 2)])
    fit = descend(ranges, unknowns, forgiving=True, max_steps=30)
    strays = stray_elements(ranges, fit)
    if 0 < len(strays) < len(unknowns) / 2:
        anchors = np.setdiff1d(np.arange(len(unknowns)), strays)
        moved = evaluate(ranges, locate(ranges, fit.unknowns, strays, anchors))
        moved = descend(ranges, moved, forgiving=True, max_steps=15)
        return min(fit, moved, key=lambda candidate: _misfit_m(ranges, candidate))
    return fit


def stray_elements(ranges: Ranges, fit: Fit) -> Array:
    """Elements that most of their own pairs contradict, as at a false minimum."""
    agreeing = fit.inliers(ranges)
    share = (agreeing.sum(0) + agreeing.sum(1)) / np.maximum(
        ranges.measured.sum(0) + ranges.measured.sum(1), 1
    )
    return np.flatnonzero(share < 0.55)


def _misfit_m(ranges: Ranges, fit: Fit) -> float:
    """Near the geometric mean residual: deaf to wild picks, but not to a folded stretch of ring."""
    sizes_m = np.abs(fit.residual_m[ranges.measured])
    return float(np.exp(np.mean(np.log(sizes_m + fit.scale_m))))
