"""The way in from picked waveforms."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ringtrue.calibration.array.layout import Layout, layout_from_either
from ringtrue.calibration.array.pairs import TooFewPairsError, expected_pairs, is_mirrored
from ringtrue.calibration.basics import water
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.basics.threads import one_blas_thread
from ringtrue.calibration.correcting.responses import measure_responses
from ringtrue.calibration.judging.assessment import Pulses, Times, assess, nothing_found
from ringtrue.calibration.judging.conditions import Conditions
from ringtrue.calibration.judging.notes import about_directions
from ringtrue.calibration.judging.reasons import EMPTY_TANK
from ringtrue.calibration.judging.result import Calibration
from ringtrue.calibration.judging.units import check_pulse, check_times
from ringtrue.calibration.picking.arrivals import Arrivals
from ringtrue.calibration.solving.by_the_paper import solve_paper
from ringtrue.calibration.solving.positions import solve_refined
from ringtrue.calibration.timing.beam import strong_pairs
from ringtrue.calibration.timing.candidates import best_fit
from ringtrue.calibration.timing.near_field import usual_offsets_m
from ringtrue.calibration.uncertainty.focusing import with_focusing
from ringtrue.calibration.wiring.rewiring import as_wired
from ringtrue.common.errors import InputError
from ringtrue.config.calibration import CalibrationSettings, Limits

_SAME_NOISE = 1.15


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
    layout = layout_from_either(layout, nominal_m) or Layout.undrawn(len(arrivals.recorded))
    layout.check_sides(arrivals.recorded.shape, "the scan")
    speeds_m_s = None
    if sound_speed_m_s is None and temperature_c is None:
        temperature_c, speeds_m_s = _from_readings(arrivals)
    given = Conditions.checked(layout, sound_speed_m_s, temperature_c, settings, limits)
    if arrivals.pulse is None:
        return nothing_found(given, arrivals, EMPTY_TANK)
    check_pulse(arrivals.pulse.band.centre_hz, given.speed_m_s)
    notes = check_times(arrivals.first.peak_s, given.speed_m_s, layout)
    notes += about_directions(arrivals.first.peak_s, layout)
    notes += [
        f"interference at {tone.frequency_hz / 1e6:.4g} MHz, {tone.over_noise_db:+.0f} dB against "
        "the noise, was subtracted"
        for tone in arrivals.tones
    ]
    method = _calibrate_mirrored if is_mirrored(arrivals.first.peak_s) else _calibrate_pulses

    def solved(wired: Layout, order: Array | None) -> Calibration:
        taken = arrivals if order is None else arrivals.with_receivers(order)
        level = taken.earlier_by(wired.climb_m() / given.speed_m_s)
        try:
            return method(replace(given, layout=wired), level, speeds_m_s)
        except TooFewPairsError as error:
            return nothing_found(given, taken, f"{error}. The cause is not known")

    result = as_wired(solved, layout, _strong_ranges_m(arrivals, given.speed_m_s))
    return replace(result, warnings=result.warnings + notes)


def _strong_ranges_m(arrivals: Arrivals, speed_m_s: float) -> Array:
    first = arrivals.first
    return np.where(strong_pairs(first.peak_s, first.amplitude), first.peak_s * speed_m_s, np.nan)


def _calibrate_mirrored(
    given: Conditions, arrivals: Arrivals, speeds_m_s: Array | None
) -> Calibration:
    """Each trace stands twice: a copy of one direction, or the mean of both.

    Only a mean has the same delays both ways, and only then does the whole matrix fit as well as
    its triangle.
    """
    upper = ~np.tri(len(given.layout), dtype=bool)
    copied = _calibrate_pulses(given, arrivals.among(upper), speeds_m_s)
    averaged = _calibrate_pulses(given, arrivals, speeds_m_s)
    both = copied.evidence.used & averaged.evidence.used
    copied_s, averaged_s = (
        np.median(each.evidence.tof_sigma_s[both]) for each in (copied, averaged)
    )
    # The noise of a pair that stands twice is counted twice.
    if averaged_s / np.sqrt(2) < _SAME_NOISE * copied_s:
        return replace(averaged, pairs_used=averaged.pairs_used // 2)
    note = "one triangle of the scan is a copy of the other, so it was counted once"
    return replace(copied, warnings=[*copied.warnings, note])


def _calibrate_pulses(
    given: Conditions, arrivals: Arrivals, speeds_m_s: Array | None
) -> Calibration:
    settings, delays, layout = given.settings, given.settings.delay_model, given.layout
    steady_m_s = np.full(len(layout), given.speed_m_s)
    chosen = best_fit(
        arrivals, steady_m_s if speeds_m_s is None else speeds_m_s, layout, speeds_m_s is None
    )
    refined, lobes = chosen.fit, chosen.fit.lobes
    arrivals, speeds_m_s = lobes.arrivals, lobes.speed_m_s[:, 0]
    assert arrivals.pulse is not None
    # Delays do not follow the water's drift: restate them, and the picks, at the mean speed.
    drift = np.nan_to_num((given.speed_m_s / speeds_m_s - 1) * refined.solution.transmit_m)
    solution = replace(refined.solution, transmit_m=refined.solution.transmit_m + drift)
    solution = judged = with_focusing(solution, layout)
    range_m, precision = refined.range_m + drift[:, None], refined.precision
    picks_m = range_m
    if settings.picker == "threshold":
        if arrivals.onset_s is None:
            raise InputError("the threshold picker needs a ScanPicker made with onsets=True")
        onset_m = arrivals.onset_s * speeds_m_s[:, None] + drift[:, None]
        picks_m = np.where(lobes.main & np.isfinite(range_m), onset_m, np.nan)
        solution = solve_refined(picks_m, 1.0, layout, delays)
    if settings.method == "paper":
        solution = solve_paper(picks_m, layout, delays, solution)
    if solution is not judged:
        # Cruder picks can be far off with small residuals; only the phase step reveals by how much.
        solution = solution.with_sigmas_from(judged)
    elif delays != "element":
        common_m = np.nanmean(solution.transmit_m + solution.receive_m) if delays == "common" else 0
        zero_m = np.where(solution.located, 0.0, np.nan)
        solution = replace(solution, transmit_m=zero_m + common_m, receive_m=zero_m)

    frequency_hz = arrivals.pulse.band.centre_hz
    fired = np.isin(np.arange(len(layout)), arrivals.firing_order)
    expected = expected_pairs(arrivals.recorded, layout) & fired[:, None] & lobes.main
    responses = measure_responses(refined, given.speed_m_s)
    phasors = responses.over_the_band
    pulses = Pulses(
        given.speed_m_s / frequency_hz,
        _strong_ranges_m(arrivals, given.speed_m_s),
        lobes.main,
        lobes.beam,
        phasors.real.min(0) < 0,
    )
    result = assess(given, solution, judged, Times(range_m, precision, expected), pulses)
    phases_rad = np.where(responses.live, np.angle(phasors).astype(float).round(3), np.nan)
    tx_size, rx_size = np.abs(responses.elements * responses.pulse[:, None]).astype(np.float32)
    offsets_m = None
    if layout.element_height_m is None and layout.dimensions == 2:
        offsets_m = usual_offsets_m(
            result.positions_m, precision * judged.used, pulses.wavelength_m
        )
    return replace(
        result,
        warnings=result.warnings + chosen.notes,
        frequency_hz=frequency_hz,
        element_height_m=layout.element_height_m,
        elevation_focus_m=layout.elevation_focus_m,
        height_offsets_m=offsets_m,
        picker=settings.picker,
        responses=replace(responses, positions_m=result.positions_m),
        positions_only_peak=responses.positions_only_peak(),
        tx_phase_rad=phases_rad[0],
        rx_phase_rad=phases_rad[1],
        tx_gain=lobes.beam.transmit_gain,
        rx_gain=lobes.beam.receive_gain,
        fan_deg=float(np.degrees(lobes.beam.half_angle_rad)),
        evidence=replace(
            result.evidence,
            tof_s=(picks_m + layout.climb_m() - judged.trigger_m) / given.speed_m_s,
            frequencies_hz=arrivals.pulse.frequencies_hz,
            transmit_response=tx_size,
            receive_response=rx_size,
            examples=arrivals.examples,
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
