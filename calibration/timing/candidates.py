"""Fits a scan under each model that the data call for, and keeps the one with the least sigma.

The sigmas hold model error, so a model that explains more of the data wins, and one that adds only
unknowns or bad pairs loses. The models are: the main lobe alone; with the side lobes; with a lens's
delay by angle too; and all of these again with the elements' heights out of the plane.
"""

from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.picking.arrivals import Arrivals
from ringtrue.calibration.solving.heights import Heights, find_heights
from ringtrue.calibration.timing.drift import speed_drift
from ringtrue.calibration.timing.lobes import sort_into_lobes
from ringtrue.calibration.timing.phase_lock import PhaseFit, lock_on
from ringtrue.common.wording import length_text

GOOD_ENOUGH_WAVELENGTHS = 1e-3  # with sigmas under this, the side lobes are not worth their time
_HIDDEN_BY_MAIN_LOBE = 2.0  # a narrow fan shows less of its model error
_CURVE_BANDS = 60  # noise alone gives a curve by angle so many pairs' worth of the misfit
_WINDOW_BIAS_WAVELENGTHS = 1 / 15_000  # from cutting the pulse out; seen in noiseless simulation


@dataclass(frozen=True)
class Chosen:
    fit: PhaseFit
    notes: list[str]


def best_fit(arrivals: Arrivals, speeds_m_s: Array, layout: Layout, may_drift: bool) -> Chosen:
    """Given the (N,) sound speed at each shot, which `may_drift` if no thermometer followed it."""
    notes, plain = [], _without_curve(arrivals, speeds_m_s, layout)
    if may_drift and (ratio := speed_drift(plain.solution, arrivals.firing_order)) is not None:
        speeds_m_s = speeds_m_s * ratio
        plain = _without_curve(arrivals, speeds_m_s, layout)
        notes.append(
            f"the sound speed drifted by {np.ptp(speeds_m_s):.2f} m/s during the scan; this was "
            "corrected, taking the given value as that of mid-scan"
        )
    best = _best(plain, _with_curve(plain))
    if (heights := find_heights(plain.solution)) is not None:
        level = _levelled(arrivals, speeds_m_s, layout, heights)
        if _best(best, level) is level:
            best = _widened(level, heights.sigma_m)
            notes.append(
                f"the elements lie out of one plane, by {length_text(heights.rms_m, 2)} RMS; this "
                "was allowed for, and the positions are as seen from above"
            )
    notes += _about_side_lobes(best)
    return Chosen(_widened(best, _WINDOW_BIAS_WAVELENGTHS * best.lobes.wavelength_m), notes)


def _expected_error_m(fit: PhaseFit) -> float:
    return fit.sigma_m * (1 if fit.with_side_lobes else _HIDDEN_BY_MAIN_LOBE)


def _best(first: PhaseFit, other: PhaseFit | None) -> PhaseFit:
    if other is None or not other.solution.converged:
        return first
    return min(first, other, key=_expected_error_m)


def _without_curve(arrivals: Arrivals, speeds_m_s: Array, layout: Layout) -> PhaseFit:
    """Wide elements leave too narrow a main lobe to tell radius from delay. Side lobes can."""
    lobes = sort_into_lobes(arrivals, speeds_m_s, layout)
    main = lock_on(lobes, lobes.start, with_side_lobes=False)
    # A side lobe's sign is unknown, so its phase reaches a quarter of a wavelength. A ring on the
    # wrong half-cycle fits badly, but an open array may flex to suit it, and needs a margin.
    reach_m = lobes.wavelength_m / (16 if layout.needs_nominal else 4)
    is_needed = main.sigma_m > GOOD_ENOUGH_WAVELENGTHS * lobes.wavelength_m
    if not (is_needed and main.sigma_m < reach_m and lobes.side.any()):
        return main
    return _best(main, lock_on(lobes, main.solution, with_side_lobes=True))


def _with_curve(fit: PhaseFit) -> PhaseFit | None:
    if not fit.with_side_lobes or fit.angle_share() < 2 * _CURVE_BANDS / fit.solution.used.sum():
        return None
    return lock_on(fit.lobes, fit.solution, with_side_lobes=True, less_curve=True)


def _levelled(arrivals: Arrivals, speeds_m_s: Array, layout: Layout, heights: Heights) -> PhaseFit:
    level = arrivals.earlier_by(heights.climb_m / speeds_m_s.mean())
    plain = _without_curve(level, speeds_m_s, layout)
    return _best(plain, _with_curve(plain))


def _widened(fit: PhaseFit, error_m: float) -> PhaseFit:
    sigma_m = np.hypot(fit.solution.sigma_m, error_m)
    return replace(fit, solution=replace(fit.solution, sigma_m=sigma_m))


def _about_side_lobes(fit: PhaseFit) -> list[str]:
    lobes = fit.lobes
    if fit.with_side_lobes or lobes.side.sum() <= fit.solution.used.sum():
        return []
    needless = fit.sigma_m < GOOD_ENOUGH_WAVELENGTHS * lobes.wavelength_m
    return [
        f"{lobes.side.sum():,} pairs with an arrival were left out: they lie beyond the main lobe "
        f"of ±{np.degrees(lobes.beam.half_angle_rad):.0f}°, and "
        + ("were not needed" if needless else "did not improve the fit")
    ]
