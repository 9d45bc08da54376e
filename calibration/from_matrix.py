"""The way in from a matrix of times of flight."""

from dataclasses import replace
from typing import Any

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
from ringtrue.calibration.association.by_the_paper import solve_paper
from ringtrue.calibration.association.positions import solve_refined
from ringtrue.calibration.association.solution import Solution
from ringtrue.calibration.association.wiring import fit_as_wired
from ringtrue.calibration.basics.choices import Choices
from ringtrue.calibration.basics.geometry import rms_radius
from ringtrue.calibration.basics.numerics import Array, FloatArray, Mask, as_numbers
from ringtrue.calibration.basics.threads import one_blas_thread
from ringtrue.calibration.basics.water import sound_speed_m_s as water_speed_m_s
from ringtrue.calibration.judging.assessment import Times, assess
from ringtrue.calibration.judging.assumptions import about_repeated_rows, about_stated_sigmas
from ringtrue.calibration.judging.conditions import Conditions
from ringtrue.calibration.judging.miswiring import with_wiring
from ringtrue.calibration.judging.notes import about_directions
from ringtrue.calibration.judging.reasons import DIFFERENCES
from ringtrue.calibration.judging.result import Calibration
from ringtrue.calibration.judging.units import check_times, look_like_differences
from ringtrue.calibration.refinement.drift import corrected_for_drift
from ringtrue.calibration.uncertainty.estimate import Estimate
from ringtrue.calibration.uncertainty.model_error import sigmas_of
from ringtrue.common.arguments import checking_arguments
from ringtrue.common.errors import InputError
from ringtrue.config.calibration import CalibrationSettings, Limits

# Tuned on simulated matrices with noise, gaps and outliers.
_HARMLESS_RADII = 1e-5  # a drift that moves the positions by less gets no note


@one_blas_thread()
@checking_arguments
def solve(
    tof_s: ArrayLike,
    *,
    sound_speed_m_s: float | None = None,
    temperature_c: float | str | ArrayLike | None = None,
    nominal_m: ArrayLike | None = None,
    tof_sigma_s: ArrayLike | None = None,
    settings: CalibrationSettings | None = None,
    limits: Limits | None = None,
    layout: Layout | None = None,
    firing_order: ArrayLike | None = None,
) -> Calibration:
    """Find every element's position and delays from times of flight through water.

    Parameters
    ----------
    tof_s : array_like of shape (transmitters, receivers)
        In seconds. NaN, None, 0, -1 and masked entries are missing, and so is a marker such as
        9999. The diagonal is ignored. One triangle will do.
    sound_speed_m_s : float, optional
        Give this or the temperature. It sets the scale.
    temperature_c : float, str or array_like of shape (transmitters,), optional
        Of the water, in °C or as text such as "68F". With one for each row, no drift is fitted.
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
    firing_order : array_like of shape (transmitters,), optional
        The elements, in the order in which they fired. By default that of the rows. A drift of the
        sound speed is fitted in this order.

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
    tof_s, layout, notes = checked_tof(tof_s, layout_from_either(layout, nominal_m))
    water: Array | list[int] = _firing_order(firing_order, layout)
    mean_c: Any = temperature_c
    if np.ndim(mean_c) > 0 and np.size(mean_c) > 1:
        mean_c, water = _speed_ratios(mean_c, layout)
    given = Conditions.checked(layout, sound_speed_m_s, mean_c, settings, limits)
    notes += check_times(tof_s, given.speed_m_s, layout)
    notes += about_directions(np.isfinite(tof_s), layout)
    precision = _precision(tof_sigma_s, np.isfinite(tof_s), layout)
    if is_mirrored(tof_s):
        # Its delays may still differ by direction, so it is solved as that triangle would be.
        tof_s = upper_triangle(tof_s)
        precision = np.fmax(precision, np.transpose(precision))

    choices = Choices()
    try:
        result = _solved(given, tof_s, precision, water, choices)
    except TooFewPairsError:
        if look_like_differences(tof_s):
            raise InputError(DIFFERENCES) from None
        raise
    result = replace(result, choices=[*choices, *result.choices])
    if not result.accepted and look_like_differences(tof_s):
        return replace(result, reasons=[DIFFERENCES], warnings=[])
    notes += about_repeated_rows(tof_s, result)
    if tof_sigma_s is not None:
        notes += about_stated_sigmas(result, layout.square(np.asarray(tof_sigma_s, float), ""))
    return replace(result, warnings=result.warnings + notes)


def _solved(
    given: Conditions,
    tof_s: FloatArray,
    precision: FloatArray | float,
    water: Array | list[int],
    choices: Choices,
) -> Calibration:
    """`water` is the (N,) sound speed at each shot over the mean, or else the firing order."""
    delays = given.settings.delay_model
    fit = fit_as_wired(tof_s * given.speed_m_s, precision, given.layout, delays, choices)
    wiring = fit.wiring
    layout = fit.layout
    solution = fit.solution
    del fit  # so that its Hessian, which is large, can go
    if wiring.is_crossed:
        tof_s = tof_s[:, wiring.receiver_of]
        precision = np.broadcast_to(precision, tof_s.shape)[:, wiring.receiver_of]
    measured_m = range_m = tof_s * given.speed_m_s - layout.climb_m()
    transmits, receives = solution.live
    delay_m = np.median(solution.transmit_m[transmits]) + np.median(solution.receive_m[receives])

    def at_speeds(ratio: Array) -> Solution:
        nonlocal range_m
        # Delays do not follow the water.
        range_m = delay_m + ratio[:, None] * (measured_m - delay_m)
        return solve_refined(range_m, precision, layout, delays)

    drift = None
    if not isinstance(water, list):
        solution = at_speeds(water)
    elif given.speed_m_s != 1:  # which stands for a matrix of distances
        solution, drift = corrected_for_drift(solution, lambda each: each, at_speeds, water)
        choices.append(drift.choice())
    sigmas = sigmas_of(solution, layout, centre_is_free=False)
    notes = []
    if drift is not None:
        harmless_m = _HARMLESS_RADII * rms_radius(solution.positions_m[solution.located])
        notes = drift.notes(given.speed_m_s, harmless_m, sigmas.rms_m)
        sigmas = sigmas.widened(drift.error_m)
    best = published = Estimate.of(solution, sigmas, layout)
    del solution
    if given.settings.method == "paper":
        published = best.of_cruder(solve_paper(range_m, layout, delays, best.solution))
    times = Times(range_m, precision, expected_pairs(np.isfinite(tof_s), layout))
    result = assess(replace(given, layout=layout), published, best, times)
    return with_wiring(replace(result, warnings=result.warnings + notes), wiring, given.layout)


def _firing_order(firing_order: ArrayLike | None, layout: Layout) -> list[int]:
    transmitters = np.flatnonzero(layout.sends).tolist()
    if firing_order is None:
        return transmitters
    order = as_numbers(firing_order, "the firing order").ravel()
    if sorted(order.tolist()) != transmitters:
        raise InputError(
            f"the firing order must list each of the {len(transmitters)} transmitters once"
        )
    return order.astype(int).tolist()


def _speed_ratios(temperatures_c: ArrayLike, layout: Layout) -> tuple[float, Array]:
    """The mean temperature, and the (N,) sound speed at each shot over that at the mean."""
    readings_c = as_numbers(temperatures_c, "the temperatures").astype(float).ravel()
    if len(readings_c) == len(layout):
        readings_c = readings_c[layout.sends]
    if len(readings_c) != layout.sides[0] or not np.isfinite(readings_c).all():
        raise InputError(
            f"give one temperature, or one for each of the {layout.sides[0]} transmitters; there "
            f"are {np.isfinite(readings_c).sum()}"
        )
    mean_c = float(readings_c.mean())
    ratio = np.ones(len(layout))
    ratio[layout.sends] = [water_speed_m_s(each) / water_speed_m_s(mean_c) for each in readings_c]
    return mean_c, ratio


def _precision(tof_sigma_s: ArrayLike | None, measured: Mask, layout: Layout) -> Array | float:
    if tof_sigma_s is None or not measured.any():
        return 1.0
    sigma_s = as_numbers(tof_sigma_s, "tof_sigma_s")
    if sigma_s.ndim == 2:
        sigma_s = layout.square(sigma_s, "tof_sigma_s")
    if sigma_s.ndim != 2 or not np.all((sigma_s > 0)[measured] & (sigma_s < np.inf)[measured]):
        raise InputError("tof_sigma_s must hold a positive sigma for every measured pair")
    return (np.median(sigma_s[measured]) / np.where(measured, sigma_s, np.nan)) ** 2
