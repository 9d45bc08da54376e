"""The way in from a matrix of times of flight."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ringtrue.calibration.array.layout import Layout, layout_from_either
from ringtrue.calibration.array.pairs import (
    TooFewPairsError,
    checked_tof,
    expected_pairs,
    is_mirrored,
    upper_triangle,
)
from ringtrue.calibration.basics.numerics import Array, as_numbers
from ringtrue.calibration.basics.threads import one_blas_thread
from ringtrue.calibration.judging.assessment import Times, assess
from ringtrue.calibration.judging.conditions import Conditions
from ringtrue.calibration.judging.notes import about_directions
from ringtrue.calibration.judging.reasons import DIFFERENCES
from ringtrue.calibration.judging.result import Calibration
from ringtrue.calibration.judging.units import check_times, look_like_differences
from ringtrue.calibration.solving.by_the_paper import solve_paper
from ringtrue.calibration.solving.positions import solve_refined
from ringtrue.calibration.uncertainty.focusing import with_focusing
from ringtrue.calibration.uncertainty.model_error import with_model_error
from ringtrue.calibration.wiring.rewiring import as_wired
from ringtrue.common.errors import InputError
from ringtrue.config.calibration import CalibrationSettings, Limits


@one_blas_thread()
def solve(
    tof_s: ArrayLike,
    *,
    sound_speed_m_s: float | None = None,
    temperature_c: float | str | None = None,
    nominal_m: ArrayLike | None = None,
    tof_sigma_s: ArrayLike | None = None,
    settings: CalibrationSettings | None = None,
    limits: Limits | None = None,
    layout: Layout | None = None,
) -> Calibration:
    """Find every element's position and delays from times of flight through water.

    Parameters
    ----------
    tof_s : array_like of shape (transmitters, receivers)
        In seconds. NaN, None, 0, -1 and masked entries are missing, and the diagonal is ignored.
        One triangle will do.
    sound_speed_m_s : float, optional
        Give this or the temperature. It sets the scale.
    temperature_c : float or str, optional
        Of the water, in °C or as text such as "68F".
    nominal_m : array_like of shape (N, 2) or (N, 3), optional
        Where the elements were meant to be. It sets the frame. A flat ring needs none.
    tof_sigma_s : array_like, optional
        Each time's uncertainty. Only the ratios matter.
    settings : CalibrationSettings, optional
        The method, and the model of the delays.
    limits : Limits, optional
        What a result must meet to be accepted.
    layout : Layout, optional
        In place of `nominal_m`, for roles, modules, banks and labels too.

    Returns
    -------
    Calibration
        Check its `accepted` before you use its `positions_m`.

    Raises
    ------
    InputError
        If the matrix cannot determine the array, or only a slip of units explains it.

    See Also
    --------
    calibrate_waveforms : The same from waveforms, which is far more accurate.

    Examples
    --------
    >>> ring_m = 0.1 * np.exp(2j * np.pi * np.arange(32) / 32)
    >>> result = solve(abs(ring_m[:, None] - ring_m) / 1500 + 3e-6, sound_speed_m_s=1500)
    >>> result.accepted, round(float(result.positions_m[0, 0]), 6)
    (True, 0.1)
    """
    tof_s, layout = checked_tof(tof_s, layout_from_either(layout, nominal_m))
    given = Conditions.checked(layout, sound_speed_m_s, temperature_c, settings, limits)
    notes = check_times(tof_s, given.speed_m_s, layout) + about_directions(tof_s, layout)
    precision = _precision(tof_sigma_s, np.isfinite(tof_s), layout)
    if is_mirrored(tof_s):
        # Its delays may still differ by direction, so it is solved as that triangle would be.
        tof_s = upper_triangle(tof_s)
        precision = np.fmax(precision, np.transpose(precision))

    def solved(wired: Layout, order: Array | None) -> Calibration:
        columns = slice(None) if order is None else order
        weights = precision[:, columns] if isinstance(precision, np.ndarray) else precision
        return _solved(replace(given, layout=wired), tof_s[:, columns], weights)

    try:
        result = as_wired(solved, layout, tof_s * given.speed_m_s)
    except TooFewPairsError:
        if look_like_differences(tof_s):
            raise InputError(DIFFERENCES) from None
        raise
    if not result.accepted and look_like_differences(tof_s):
        return replace(result, reasons=[DIFFERENCES], warnings=[])
    return replace(result, warnings=result.warnings + notes)


def _solved(given: Conditions, tof_s: Array, precision: Array | float) -> Calibration:
    layout, delays = given.layout, given.settings.delay_model
    range_m = tof_s * given.speed_m_s - layout.climb_m()
    fitted = solve_refined(range_m, precision, layout, delays)
    fitted = with_focusing(with_model_error(fitted, layout, centre_is_free=False), layout)
    solution = judged = replace(fitted, sensitivity=None)
    del fitted
    if given.settings.method == "paper":
        solution = solve_paper(range_m, layout, delays, judged)
    times = Times(range_m, precision, expected_pairs(np.isfinite(tof_s), layout))
    return assess(given, solution, judged, times)


def _precision(tof_sigma_s: ArrayLike | None, measured: Array, layout: Layout) -> Array | float:
    if tof_sigma_s is None or not measured.any():
        return 1.0
    sigma_s = as_numbers(tof_sigma_s, "tof_sigma_s")
    if sigma_s.ndim == 2:
        sigma_s = layout.square(sigma_s, "tof_sigma_s")
    if sigma_s.ndim != 2 or not np.all((sigma_s > 0)[measured] & (sigma_s < np.inf)[measured]):
        raise InputError("tof_sigma_s must hold a positive sigma for every measured pair")
    return (np.median(sigma_s[measured]) / np.where(measured, sigma_s, np.nan)) ** 2
