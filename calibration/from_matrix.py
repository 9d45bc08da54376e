"""The way in from a matrix of times of flight."""

import numpy as np

from ringtrue.calibration.array.pairs import (
    checked_tof,
    is_one_way,
)
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.judging.assessment import assess
from ringtrue.calibration.judging.conditions import Conditions
from ringtrue.calibration.judging.result import Calibration
from ringtrue.calibration.solving.positions import solve_paper, solve_refined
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
) -> Calibration:
    """Calibrate from (N, N) times of flight, [transmitter, receiver], with NaN for missing.

    Give the sound speed or the temperature. Only the ratios within `tof_sigma_s` matter.
    Raises InputError if the matrix cannot determine a ring.
    """
    tof_s = checked_tof(tof_s)
    given = Conditions.checked(
        len(tof_s), sound_speed_m_s, temperature_c, nominal_m, settings, limits
    )
    range_m = tof_s * given.speed_m_s
    precision = _precision(tof_sigma_s, np.isfinite(tof_s))
    solution = solve_refined(range_m, precision, given.nominal_m, given.settings.delay_model)
    judged = solution
    if given.settings.method == "paper":
        solution = solve_paper(range_m, given.settings.delay_model, solution)
    measured = np.isfinite(range_m)
    # In one triangle, element 0 never receives and the last never sends, and neither is at fault.
    expected = measured if is_one_way(measured) else measured | measured.T
    return assess(given, solution, judged, range_m, precision, expected)


def _precision(tof_sigma_s: Array | None, measured: Array) -> Array | float:
    if tof_sigma_s is None or not measured.any():
        return 1.0
    sigma_s = np.asarray(tof_sigma_s, float)
    if sigma_s.shape != measured.shape or not np.all(
        (sigma_s > 0)[measured] & (sigma_s < np.inf)[measured]
    ):
        raise InputError("tof_sigma_s must hold a positive sigma for every measured pair")
    return (np.median(sigma_s[measured]) / np.where(measured, sigma_s, np.nan)) ** 2
