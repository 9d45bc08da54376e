"""What is the error in the residuals like: the array's own, or something in the water?

An array's own error goes with the angle to its elements' normals, or with single elements. Anything
in the water bends whole bundles of paths, whichever elements they join.
"""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.choices import Choices
from ringtrue.calibration.basics.geometry import neighbour_order, off_axis_rad, rms_radius
from ringtrue.calibration.basics.numerics import (
    MEDIAN_TO_SIGMA,
    Array,
    FloatArray,
    Mask,
    rms,
    spread_evenly,
)
from ringtrue.calibration.judging.object_search import Disc, find_object
from ringtrue.calibration.judging.shared_error import shared_error_m

# Tuned on simulated scans, both sound and faulty.
_ANGLE_STEP_RAD = np.radians(2.5)  # of the cells in which residuals are pooled
_MIN_CELL_LINKS = 6  # for a cell's median to count
_SIGNIFICANT_SIGMAS = 5.0  # of the cells' chi-square
_UPPER_DECILE = 0.9

# These set the cost or the resolution.
_ENOUGH_PAIRS = 60_000
_SEARCHED_PAIRS = 2500
_WORTH_SEARCHING_RADII = 1e-4  # with a smaller misfit, no object is sought

# Numerical guards.
_LEAST_VARIANCE_M2 = 1e-60  # for exact data


@dataclass(frozen=True)
class PathErrors:
    """RMS path lengths, each 0 where it could be chance."""

    by_angle_m: float = 0.0  # common to all elements, within the main lobe
    by_any_angle_m: float = 0.0  # and with the side lobes
    in_water_m: float = 0.0  # shared by neighbouring paths, beyond that


def path_errors(
    residual_m: FloatArray,
    valid: Mask,
    main_lobe: Mask,
    positions_m: FloatArray,
    layout: Layout,
) -> PathErrors:
    """From (N, N) residuals, the outliers included."""
    chosen = _some_elements(positions_m, valid, _ENOUGH_PAIRS)
    among = np.ix_(chosen, chosen)
    residual_m, valid, main_lobe = (each[among] for each in (residual_m, valid, main_lobe))
    angle_rad = off_axis_rad(positions_m[chosen], layout.normals_at(positions_m)[chosen])
    inner = valid & main_lobe
    positions_m = positions_m[chosen]
    by_angle_m, curve_m = _by_angle_m(residual_m, inner, angle_rad)
    in_water_m = shared_error_m(residual_m - curve_m, inner, positions_m)
    return PathErrors(
        by_angle_m,
        _by_angle_m(residual_m, valid, angle_rad)[0] if (valid & ~inner).any() else by_angle_m,
        in_water_m,
    )


def object_in_paths(
    rough_m: FloatArray,
    residual_m: FloatArray,
    positions_m: FloatArray,
    layout: Layout,
    errors: PathErrors,
    wavelength_m: float | None,
    choices: Choices,
) -> Disc | None:
    """From (N, N) ranges that no phase has wrapped round, and the final fit's residuals."""
    measured = np.isfinite(rough_m)
    located = np.isfinite(positions_m[:, 0])
    seen_m = np.abs(residual_m[measured & np.isfinite(residual_m)])
    if len(seen_m) == 0:
        return None
    # The upper decile, since most paths miss an object.
    misfit_m = max(errors.by_angle_m, errors.in_water_m, np.quantile(seen_m, _UPPER_DECILE) / 10)
    if misfit_m < _WORTH_SEARCHING_RADII * rms_radius(positions_m[located]):
        return None

    def search(places_m: FloatArray) -> Disc | None:
        chosen = _some_elements(places_m, measured, _SEARCHED_PAIRS)
        angle_rad = off_axis_rad(places_m[chosen], layout.normals_at(places_m)[chosen])
        return find_object(rough_m[np.ix_(chosen, chosen)], places_m[chosen], angle_rad, choices)

    # A large object bends the fit, so the layout is the better guide unless it is rough.
    disc = (None if layout.nominal_m is None else search(layout.nominal_m)) or search(positions_m)
    if disc is None or wavelength_m is None:
        return disc
    # Crosstalk can bend the envelopes as a central disc would, but leaves the phases alone.
    seen, expected = (rms(np.minimum(np.abs(m), wavelength_m / 4)) for m in (seen_m, disc.misfit_m))
    return disc if seen > expected / 2 else None


def _some_elements(positions_m: FloatArray, valid: Mask, pairs: int) -> Array:
    """Spread over the array, with about so many pairs among them, but at least 24 each."""
    located = np.flatnonzero(np.isfinite(positions_m[:, 0]))
    total = max(valid.sum(), 1)
    share = max(np.sqrt(pairs / total), 24 * len(located) / total)
    return located[
        neighbour_order(positions_m[located])[
            spread_evenly(len(located), int(share * len(located)))
        ]
    ]


def _by_angle_m(
    residual_m: FloatArray, valid: Mask, angle_rad: FloatArray
) -> tuple[float, Array | float]:
    """The RMS of the median residual at each pair of end angles, and those (N, N) medians."""
    step = (angle_rad / _ANGLE_STEP_RAD).astype(int)
    cell = np.maximum(step, step.T) * (step.max() + 1) + np.minimum(step, step.T)
    links = np.triu(valid | valid.T)  # one value each, since the two directions may agree in error
    one_way_m = np.where(valid, residual_m, residual_m.T)
    values_m = (one_way_m + one_way_m.T)[links] / 2  # a current cancels
    cells = cell[links]
    order = np.lexsort((values_m, cells))
    found, first, count = np.unique(cells[order], return_index=True, return_counts=True)
    full = count >= _MIN_CELL_LINKS
    if not full.any():
        return 0.0, 0.0
    median_m = (values_m[order][first + (count - 1) // 2] + values_m[order][first + count // 2]) / 2
    table_m = np.zeros(cell.max() + 1)
    table_m[found[full]] = median_m[full]
    away_m = np.abs(values_m - table_m[cells])
    spread_m = MEDIAN_TO_SIGMA * away_m[np.lexsort((away_m, cells))][first + count // 2]
    spread_m = np.maximum(spread_m, MEDIAN_TO_SIGMA * np.median(away_m))
    chance_m2 = (np.pi / 2 * spread_m**2 / count)[full] + _LEAST_VARIANCE_M2
    # One wild cell, as a few outliers can make, is no curve.
    surprise = np.minimum(median_m[full] ** 2 / chance_m2, 16) - 1
    if surprise.sum() < _SIGNIFICANT_SIGMAS * np.sqrt(2 * full.sum()):
        return 0.0, 0.0
    mean_m2 = np.average(median_m[full] ** 2 - chance_m2, weights=count[full])
    return float(np.sqrt(max(mean_m2, 0))), table_m[cell]
