"""The way in from picked waveforms. `calibrate` is the whole route:

candidate packets -> association -> phase refinement -> uncertainty -> verdict
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ringtrue.calibration.array.frame import place_in_frame
from ringtrue.calibration.array.layout import Layout, layout_from_either
from ringtrue.calibration.array.pairs import TooFewPairsError, expected_pairs, is_mirrored
from ringtrue.calibration.association.by_the_paper import solve_paper
from ringtrue.calibration.association.consensus import Association, associate
from ringtrue.calibration.association.mirroring import as_copied
from ringtrue.calibration.association.positions import solve_refined
from ringtrue.calibration.association.strong_pairs import strong_pairs
from ringtrue.calibration.basics import water
from ringtrue.calibration.basics.choices import Choices
from ringtrue.calibration.basics.numerics import Array, FloatArray
from ringtrue.calibration.basics.threads import one_blas_thread
from ringtrue.calibration.correcting.responses import Responses, measure_responses
from ringtrue.calibration.judging import interference
from ringtrue.calibration.judging.assessment import Pulses, Times, assess, nothing_found
from ringtrue.calibration.judging.assumptions import (
    about_copied_shots,
    about_the_noise,
    residuals_against_noise,
)
from ringtrue.calibration.judging.conditions import Conditions
from ringtrue.calibration.judging.miswiring import with_wiring
from ringtrue.calibration.judging.notes import about_directions
from ringtrue.calibration.judging.reasons import NO_MOVEOUT, NO_PULSE
from ringtrue.calibration.judging.result import Calibration
from ringtrue.calibration.judging.units import check_pulse, check_times
from ringtrue.calibration.model_choice import GOOD_ENOUGH_WAVELENGTHS, Model, best_model
from ringtrue.calibration.picking.arrivals import Arrivals
from ringtrue.calibration.picking.credibility import common_packets, likeliest
from ringtrue.calibration.refinement.lobes import Lobes
from ringtrue.calibration.refinement.near_field import usual_offsets_m
from ringtrue.calibration.refinement.phase_lock import PhaseFit
from ringtrue.calibration.uncertainty.estimate import Estimate
from ringtrue.calibration.verifying.reference import reference_from
from ringtrue.common.arguments import check_argument
from ringtrue.common.errors import InputError
from ringtrue.config.calibration import CalibrationSettings, Limits


@one_blas_thread()
def calibrate(
    arrivals: Arrivals,
    *,
    sound_speed_m_s: float | None = None,
    temperature_c: float | str | None = None,
    nominal_m: ArrayLike | None = None,
    settings: CalibrationSettings | None = None,
    limits: Limits | None = None,
    layout: Layout | None = None,
) -> Calibration:
    """Find every element's position and delays from waveforms that a ScanPicker has picked.

    Parameters
    ----------
    arrivals
        What `ScanPicker.finish` returns.
    sound_speed_m_s, temperature_c : float, optional
        With neither, the shots' own temperature readings are used, shot by shot.
    nominal_m, settings, limits, layout : optional
        As for `solve`.

    Returns
    -------
    Calibration
        A rejected one, if the waveforms show no array.
    """
    if not isinstance(arrivals, Arrivals):
        raise InputError(
            "calibrate takes a ScanPicker's arrivals; for an array use calibrate_waveforms"
        )
    check_argument("sound_speed_m_s", sound_speed_m_s, float | None)
    check_argument("settings", settings, CalibrationSettings | None)
    check_argument("limits", limits, Limits | None)
    layout = layout_from_either(layout, nominal_m) or Layout.undrawn(len(arrivals.recorded))
    layout.check_sides(arrivals.recorded.shape, "the scan")
    speeds_m_s = None
    if sound_speed_m_s is None and temperature_c is None:
        temperature_c, speeds_m_s = _from_readings(arrivals)
    given = Conditions.checked(layout, sound_speed_m_s, temperature_c, settings, limits)
    if arrivals.pulse is None:
        return nothing_found(given, arrivals, NO_PULSE.format(interference.contents(arrivals)))
    check_pulse(arrivals.pulse.band.centre_hz, given.speed_m_s)
    guess_s = likeliest(arrivals).peak_s
    notes = check_times(guess_s, given.speed_m_s, layout)
    notes += about_directions(arrivals.recorded, layout)
    notes += _about_readings(arrivals, given.temperature_c)
    choices = Choices()
    try:
        result = _calibrated(given, arrivals, speeds_m_s, is_mirrored(guess_s), choices)
    except TooFewPairsError as error:
        reason = f"{error}. The cause is not known; {interference.contents(arrivals)}"
        if _holds_only_spikes(arrivals):
            reason = NO_MOVEOUT.format(interference.contents(arrivals))
        result = nothing_found(given, arrivals, reason)
    reasons, copies = about_copied_shots(arrivals, layout.names)
    result = replace(result, reasons=reasons + result.reasons, warnings=result.warnings + copies)
    if result.accepted and result.responses is not None:
        responses = replace(result.responses, reference=reference_from(arrivals, result))
        result = replace(result, responses=responses)
    return replace(result, warnings=result.warnings + notes, choices=[*choices, *result.choices])


def _calibrated(
    given: Conditions,
    arrivals: Arrivals,
    read_m_s: FloatArray | None,
    stands_twice: bool,
    choices: Choices,
) -> Calibration:
    """`read_m_s` is the (N,) sound speed at each shot, if a thermometer followed the water."""
    speeds_m_s = np.full(len(given.layout), given.speed_m_s) if read_m_s is None else read_m_s
    found = associate(arrivals, speeds_m_s, given.layout, choices)
    if not found.follows_geometry and _holds_only_spikes(arrivals):
        raise TooFewPairsError("no packets follow the array's geometry")
    copied = as_copied(found, speeds_m_s, choices) if stands_twice else None
    found = copied or found
    set_aside = interference.set_aside(arrivals, found)

    may_drift = arrivals.firing_order if read_m_s is None else None
    model, notes = best_model(found, speeds_m_s, may_drift, choices)

    result = _judged(replace(given, layout=found.layout), arrivals, found, model)
    if copied is not None:
        notes.append("one triangle of the scan is a copy of the other, so it was counted once")
    if not (result.accepted or found.follows_geometry):
        notes.append(f"no packets follow the array's geometry; {interference.contents(arrivals)}")
    result = replace(
        result,
        pairs_used=result.pairs_used // (2 if stands_twice and copied is None else 1),
        warnings=result.warnings + notes + interference.notes_on(set_aside, arrivals),
        interference=set_aside,
    )
    return with_wiring(result, found.wiring, given.layout)


def _holds_only_spikes(arrivals: Arrivals) -> bool:
    """Whether most traces' loudest packet comes in all channels at once."""
    table = arrivals.candidates
    return bool(common_packets(table)[0].sum() > np.count_nonzero(table.amplitude[0]) / 2)


def _judged(given: Conditions, arrivals: Arrivals, found: Association, model: Model) -> Calibration:
    layout = given.layout
    fit = model.fit
    lobes = model.fit.lobes
    speed_m_s = lobes.speed_m_s
    # The fit's times count from the scan's origin, each at its own shot's sound speed. Delays do
    # not follow the water, so they and the picks are restated on the clock, at the mean speed.
    transmit_s = fit.solution.transmit_m / speed_m_s[:, 0] + arrivals.origin_s
    shift_m = given.speed_m_s * transmit_s - fit.solution.transmit_m
    shift_m = np.nan_to_num(shift_m, nan=given.speed_m_s * arrivals.origin_s)
    solution = replace(fit.solution, transmit_m=fit.solution.transmit_m + shift_m)
    best = Estimate.of(solution, model.sigmas, layout)
    range_m = picks_m = fit.range_m + shift_m[:, None]
    if given.settings.picker == "threshold":
        if arrivals.onset_s is None:
            raise InputError("the threshold picker needs a ScanPicker made with onsets=True")
        onset_m = arrivals.onset_s[:, found.wiring.receiver_of] * speed_m_s - layout.climb_m()
        picks_m = np.where(lobes.main & np.isfinite(range_m), onset_m + shift_m[:, None], np.nan)

    direct = lobes.pulses
    fired = np.isin(np.arange(len(layout)), arrivals.firing_order)
    expected = expected_pairs(direct.recorded, layout) & fired[:, None] & lobes.main
    strong = strong_pairs(direct.peak_s, direct.amplitude)
    responses = measure_responses(fit, given.speed_m_s, arrivals.origin_s)
    pulses = Pulses(
        lobes.wavelength_m,
        np.where(strong, found.pulses.peak_s * given.speed_m_s, np.nan),
        lobes.main,
        lobes.beam,
        responses.over_the_band.real.min(0) < 0,
        _height_offsets_m(model),
    )
    published = _as_asked(given, best, picks_m)
    result = assess(
        given, published, best, Times(range_m, fit.precision, expected, picks_m), pulses
    )
    result = _with_noise_test(result, fit)
    tof_s = (picks_m + layout.climb_m() - solution.trigger_m) / given.speed_m_s
    evidence = replace(result.evidence, tof_s=tof_s, examples=arrivals.examples)
    result = replace(result, evidence=evidence, picker=given.settings.picker)
    return _with_responses(result, responses, lobes)


def _as_asked(given: Conditions, best: Estimate, picks_m: FloatArray) -> Estimate:
    """The answer of the picker, the method and the model of the delays in the settings."""
    settings = given.settings
    delays = given.settings.delay_model
    solution = best.solution
    if settings.picker == "threshold":
        solution = solve_refined(picks_m, 1.0, given.layout, delays)
    if settings.method == "paper":
        solution = solve_paper(picks_m, given.layout, delays, solution)
    if solution is not best.solution:
        # Cruder picks can be far off with small residuals; only the phase step reveals by how much.
        return best.of_cruder(solution)
    if delays == "element":
        return best
    common_m = np.nanmean(solution.transmit_m + solution.receive_m) if delays == "common" else 0
    zero_m = np.where(solution.located, 0.0, np.nan)
    return best.with_solution(replace(solution, transmit_m=zero_m + common_m, receive_m=zero_m))


def _height_offsets_m(model: Model) -> list[float] | None:
    fit = model.fit
    layout = fit.lobes.layout
    solution = fit.solution
    if layout.element_height_m is not None or layout.dimensions != 2:
        return None
    positions_m = place_in_frame(solution.positions_m, layout, ~solution.located)
    return usual_offsets_m(positions_m, model.radius_weight, fit.lobes.wavelength_m)


def _with_noise_test(result: Calibration, fit: PhaseFit) -> Calibration:
    residual_m = fit.range_m - fit.solution.model_range_m()
    lobes = fit.lobes
    among = fit.solution.used & lobes.main
    test = residuals_against_noise(residual_m, fit.phases.variance_s2 * lobes.speed_m_s**2, among)
    matters = (result.rms_sigma_m or 0) > GOOD_ENOUGH_WAVELENGTHS * lobes.wavelength_m
    has_other_note = not result.accepted or bool(result.lens_offset_m)
    notes = about_the_noise(test.value) if matters and not has_other_note else []
    return replace(result, warnings=result.warnings + notes, choices=[*result.choices, test])


def _with_responses(result: Calibration, responses: Responses, lobes: Lobes) -> Calibration:
    """With what the waveforms tell of the elements, beyond their positions and delays."""
    layout = lobes.layout
    phases_rad = np.angle(responses.over_the_band).astype(float).round(3)
    phases_rad = np.where(responses.live, phases_rad, np.nan)
    tx_size, rx_size = np.abs(responses.elements * responses.pulse[:, None]).astype(np.float32)
    return replace(
        result,
        frequency_hz=lobes.pulses.band.centre_hz,
        element_height_m=layout.element_height_m,
        elevation_focus_m=layout.elevation_focus_m,
        responses=replace(responses, positions_m=result.positions_m),
        positions_only_peak=responses.positions_only_peak(),
        tx_phase_rad=phases_rad[0],
        rx_phase_rad=phases_rad[1],
        tx_gain=lobes.beam.transmit_gain,
        rx_gain=lobes.beam.receive_gain,
        fan_deg=float(np.degrees(lobes.beam.half_angle_rad)),
        evidence=replace(
            result.evidence,
            frequencies_hz=responses.survey.frequencies_hz,
            transmit_response=tx_size,
            receive_response=rx_size,
        ),
    )


def _from_readings(arrivals: Arrivals) -> tuple[float, Array]:
    """The scan's mean temperature, and the (N,) sound speed at each transmitter's shot."""
    order = arrivals.firing_order
    if not np.isfinite(arrivals.temperature_c).any():
        raise InputError("the scan has no temperature readings: give a temperature or sound speed")
    trend_c = water.temperature_trend_c(arrivals.temperature_c[order])
    speeds_m_s = np.full(len(arrivals.recorded), water.sound_speed_m_s(float(trend_c.mean())))
    speeds_m_s[order] = [water.sound_speed_m_s(each) for each in trend_c]
    return float(trend_c.mean()), speeds_m_s


def _about_readings(arrivals: Arrivals, given_c: float | None) -> list[str]:
    if given_c is None or not np.isfinite(arrivals.temperature_c).any():
        return []
    read_c = np.nanmedian(arrivals.temperature_c)
    if abs(read_c - given_c) < water.THERMOMETER_SLACK_K:
        return []
    return [
        (
            f"the water was given as {given_c:.2f} °C, but the water shot's own thermometer read "
            f"{read_c:.2f} °C. The given temperature was used, and it sets the array's size"
        )
    ]
