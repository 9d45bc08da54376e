"""Where should the fit start? From the layout, or from the best of several rings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.pairs import TooFewPairsError
from ringtrue.calibration.association.trilateration import trilaterate
from ringtrue.calibration.basics.geometry import align, on_circle, pair_distances, rms_radius
from ringtrue.calibration.basics.numerics import TINY_DOUBLE, Array, FloatArray, IndexArray
from ringtrue.calibration.fitting.gauss_newton import GaussNewton
from ringtrue.calibration.fitting.model import Fit, Ranges
from ringtrue.calibration.paper.mds import spectral_angles
from ringtrue.calibration.paper.steps import (
    complete_and_place,
    drop_rough_picks,
    find_common_delay_m,
)

# Derived from physics or statistics.
_LEAST_SLIP = 1.5  # between any liquid's sound speed and a factor of two
_LARGEST_SLIP = 1e12  # picoseconds for seconds

# Tuned on simulated matrices with noise, gaps and outliers.
_ROUGH_RADII = 0.02  # a layout with modules that fits more closely serves as the start
_LANDMARK_PARTNERS = 28  # that an element should have among them
_SPAN_QUANTILES = (0.2, 0.8)  # a span that wild picks do not widen
_SAME_MISFIT = 1.03  # two starts whose misfits are so close have found one minimum
_PLAUSIBLE_MISFIT_RADII = 0.01  # a folded ring leaves more
_POORLY_LINKED_SHARE = 0.02  # of the elements, which may have few partners among the landmarks
_SIZING_QUANTILES = (0.2, 0.5, 0.8)  # of the ranges, to which a shape is scaled

# These set the cost or the resolution.
_LANDMARKS = 80  # the elements on which the starts are tried
_MOST_LANDMARKS = 0.7  # as a share of the elements; beyond it, all are taken
_LANDMARK_GROWTH = 1.4  # each try then has twice the pairs


def find_start(
    ranges: Ranges, layout: Layout, elements: IndexArray, with_delay: bool
) -> tuple[Array, Array | None]:
    """The start for `elements`, and their nominal positions in the ranges' unit.

    The start is their positions, in the layout's frame if it has one, then any common mean delay.
    """
    if layout.nominal_m is None:
        if layout.needs_nominal:
            raise TooFewPairsError(
                "where the transmitters do not receive, the times alone leave the shape open: "
                "give a rough layout"
            )
        return _best_ring(ranges, None, with_delay), None
    nominal_m, delay_m, misfit_m = _scaled(ranges, layout.nominal_m[elements], with_delay)
    # A start without the modules can flex in ways that they cannot.
    if layout.needs_nominal or (
        layout.module_names and misfit_m < _ROUGH_RADII * rms_radius(nominal_m)
    ):
        delays_m = np.full((len(elements), int(with_delay)), delay_m / 2)
        return np.hstack([nominal_m, delays_m]), nominal_m
    start = _best_ring(ranges, nominal_m, with_delay)
    start[:, :2] = align(start[:, :2], nominal_m)
    return start, nominal_m


def _scaled(ranges: Ranges, nominal_m: FloatArray, with_delay: bool) -> tuple[Array, float, float]:
    """The layout, a common delay and their median misfit. Only a slip of units rescales it."""
    range_m, apart_m = (
        m.ravel()[ranges.sample] for m in (ranges.range_m, pair_distances(nominal_m))
    )
    if with_delay:
        spans_m = [np.ptp(np.quantile(each, _SPAN_QUANTILES)) for each in (range_m, apart_m)]
    else:
        spans_m = [np.median(each) for each in (range_m, apart_m)]
    ratio = spans_m[0] / (spans_m[1] + TINY_DOUBLE)
    is_slip = 0 < ratio < _LARGEST_SLIP and abs(np.log(ratio)) > np.log(_LEAST_SLIP)
    tried = []
    for scale in (1.0, ratio) if is_slip else (1.0,):
        delay_m = np.median(range_m - scale * apart_m) * with_delay
        tried.append((np.median(np.abs(range_m - scale * apart_m - delay_m)), scale, delay_m))
    misfit_m, scale, delay_m = min(tried)
    return scale * nominal_m, delay_m, misfit_m


def _best_ring(ranges: Ranges, nominal_m: FloatArray | None, with_delay: bool) -> Array:
    """Needs no guess: tries several flat layouts on a few elements, then places the rest."""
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
        confirmed = (
            len(tried) > 1 and tried[1][0] < _SAME_MISFIT * tried[0][0] and tried[0][1].converged
        )
        plausible = tried[0][0] < _PLAUSIBLE_MISFIT_RADII * rms_radius(tried[0][1].positions_m)
        if confirmed and plausible:
            break
    best = tried[0][1].unknowns
    unknowns = np.tile(best.mean(0), (count, 1))
    unknowns[landmarks] = best
    others = np.setdiff1d(np.arange(count), landmarks)
    return trilaterate(ranges, unknowns, others, landmarks) if len(others) else unknowns


def _choose_landmarks(ranges: Ranges) -> Array:
    """As few elements as still leave every element with a good number of partners among them."""
    count = len(ranges.range_m)
    linked = ranges.measured | ranges.measured.T
    wanted = max(_LANDMARKS, int(_LANDMARK_PARTNERS / linked.mean()))
    shuffled = np.random.default_rng(0).permutation(count)
    while wanted < _MOST_LANDMARKS * count:
        landmarks = np.sort(shuffled[:wanted])
        partners = linked[:, landmarks].sum(1)
        if partners[landmarks].min() >= 6 and np.quantile(partners, _POORLY_LINKED_SHARE) >= 6:
            return landmarks
        wanted = int(_LANDMARK_GROWTH * wanted)
    return np.arange(count)


def _layouts(
    ranges: Ranges, shapes: list[Array], with_delay: bool
) -> Iterator[tuple[Array, float]]:
    """Positions and a delay: each shape scaled to the ranges, then completion and MDS."""
    levels = _SIZING_QUANTILES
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


def _settle(ranges: Ranges, positions_m: FloatArray, delay_m: float, with_delay: bool) -> Fit:
    """Fit a layout: first with its delay held, since a rough ring would shrink into a free one."""
    held = replace(ranges, range_m=ranges.range_m - delay_m)
    unknowns = GaussNewton(held).run(positions_m, cauchy=True, max_steps=6).unknowns
    if with_delay:
        unknowns = np.column_stack([unknowns, np.full(len(unknowns), delay_m / 2)])
    return GaussNewton(ranges).run(unknowns, cauchy=True, max_steps=30)


def _misfit_m(ranges: Ranges, fit: Fit) -> float:
    """Near the geometric mean residual: wild picks hardly raise it, but a folded ring does."""
    sizes_m = np.abs(fit.residual_m[ranges.measured])
    return float(np.exp(np.mean(np.log(sizes_m + fit.scale_m))))
