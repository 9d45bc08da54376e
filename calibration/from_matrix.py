"""The way in from a matrix of times of flight."""

import numpy as np

from ringtrue.calibration.array.layout import Layout, layout_from_either
from ringtrue.calibration.array.pairs import checked_tof, expected_pairs
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.judging.assessment import assess
from ringtrue.calibration.judging.conditions import Conditions
from ringtrue.calibration.judging.result import Calibration
from ringtrue.calibration.solving.by_the_paper import solve_paper
from ringtrue.calibration.solving.positions import solve_refined
from ringtrue.common.errors import InputError
from ringtrue.config.calibration import CalibrationSettings, Limits


def solve(
    tof_s: Array,
    *,
    sound_speed_m_s: float | None = None,
    temperature_c: float | None = None,
    nominal_m: Array | None = None,
    tof_sigma_s: Array | None = None,
    settings: CalibrationSettings | None = None,
    limits: Limits | None = None,
    layout: Layout | None = None,
) -> Calibration:
    """Calibrate from times of flight, [sender, listener], with NaN for missing.

    Give the sound speed or the temperature, and perhaps the nominal positions or the layout. Only
    the ratios within `tof_sigma_s` matter. Raises InputError if the matrix cannot determine the
    array.
    """
    tof_s, layout = checked_tof(tof_s, layout_from_either(layout, nominal_m))
    given = Conditions.checked(layout, sound_speed_m_s, temperature_c, settings, limits)
    range_m, measured = tof_s * given.speed_m_s - layout.climb_m(), np.isfinite(tof_s)
    precision, delays = _precision(tof_sigma_s, measured, layout), given.settings.delay_model
    solution = judged = solve_refined(range_m, precision, layout, delays)
    if given.settings.method == "paper":
        solution = solve_paper(range_m, layout, delays, judged)
    return assess(given, solution, judged, range_m, precision, expected_pairs(measured, layout))


def _precision(tof_sigma_s: Array | None, measured: Array, layout: Layout) -> Array | float:
    if tof_sigma_s is None or not measured.any():
        return 1.0
    sigma_s = np.asarray(tof_sigma_s, float)
    if sigma_s.ndim == 2:
        sigma_s = layout.square(sigma_s, "tof_sigma_s")
    if sigma_s.ndim != 2 or not np.all((sigma_s > 0)[measured] & (sigma_s < np.inf)[measured]):
        raise InputError("tof_sigma_s must hold a positive sigma for every measured pair")
    return (np.median(sigma_s[measured]) / np.where(measured, sigma_s, np.nan)) ** 2
