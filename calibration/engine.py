"""The two ways in, from a time-of-flight matrix or from picked waveforms, and their one way out."""

from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration import water
from ringtrue.calibration.arrays import Array
from ringtrue.calibration.arrivals import Arrivals
from ringtrue.calibration.beam import Beam
from ringtrue.calibration.elements import compare_with_nominal, crossed_channels, element_statuses
from ringtrue.calibration.geometry import place_in_frame, rms_radius
from ringtrue.calibration.model_error import reciprocal_error_m, shadow_fraction, shared_error_m
from ringtrue.calibration.outcome import Calibration, Evidence
from ringtrue.calibration.pairs import (
    TooFewPairsError,
    checked_nominal,
    checked_tof,
    is_mirrored,
    is_one_way,
)
from ringtrue.calibration.phase import reversed_elements
from ringtrue.calibration.refine import refine
from ringtrue.calibration.solver import Solution, solve_paper, solve_refined, with_sigmas_from
from ringtrue.calibration.verdict import EMPTY_TANK, Findings, reasons_to_reject, warnings_about
from ringtrue.config.calibration import CalibrationSettings, Limits
from ringtrue.config.errors import InputError


@dataclass(frozen=True)
class _Job:
    """What is given, apart from the measurements."""

    speed_m_s: float
    temperature_c: float | None
    nominal_m: Array | None
    settings: CalibrationSettings
    limits: Limits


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
    job = _job(len(tof_s), sound_speed_m_s, temperature_c, nominal_m, settings, limits)
    range_m = tof_s * job.speed_m_s
    precision = _precision(tof_sigma_s, np.isfinite(tof_s))
    solution = solve_refined(range_m, precision, job.nominal_m, job.settings.delay_model)
    judged = solution
    if job.settings.method == "paper":
        solution = solve_paper(range_m, job.settings.delay_model, solution)
    measured = np.isfinite(range_m)
    # In one triangle, element 0 never receives and the last never sends, and neither is at fault.
    expected = measured if is_one_way(measured) else measured | measured.T
    return _conclude(job, solution, judged, range_m, precision, expected)


def calibrate(
    arrivals: Arrivals,
    *,
    sound_speed_m_s: float | None = None,
    temperature_c: float | None = None,
    nominal_m: Array | None = None,
    settings: CalibrationSettings | None = None,
    limits: Limits | None = None,
) -> Calibration:
    """Calibrate from picked waveforms. Waveforms that show no ring give a rejected result.

    With neither sound speed nor temperature, the shots' own readings are used, shot by shot.
    """
    count = len(arrivals.recorded)
    speeds_m_s = None
    if sound_speed_m_s is None and temperature_c is None:
        temperature_c, speeds_m_s = _from_readings(arrivals)
    job = _job(count, sound_speed_m_s, temperature_c, nominal_m, settings, limits)
    if arrivals.pulse is None:
        return _nothing_found(job, arrivals, EMPTY_TANK)
    try:
        speeds_m_s = np.full(count, job.speed_m_s) if speeds_m_s is None else speeds_m_s
        return _calibrate_pulses(job, arrivals, speeds_m_s)
    except TooFewPairsError as error:
        advice = "check the water level, the drive level and the channel map"
        return _nothing_found(job, arrivals, f"{error}; {advice}")


def _calibrate_pulses(job: _Job, arrivals: Arrivals, speeds_m_s: Array) -> Calibration:
    assert arrivals.pulse is not None
    settings, delays = job.settings, job.settings.delay_model
    refined = refine(arrivals, speeds_m_s, job.nominal_m)
    # Delays do not follow the water's drift: restate them, and the picks, at the mean speed.
    drift = (job.speed_m_s / speeds_m_s - 1) * refined.solution.transmit_m
    drift = np.nan_to_num(drift)
    solution = judged = replace(refined.solution, transmit_m=refined.solution.transmit_m + drift)
    range_m, precision = refined.range_m + drift[:, None], refined.precision
    picks_m = range_m
    if settings.picker == "threshold":
        if arrivals.onset_s is None:
            raise InputError("the threshold picker needs a ScanPicker made with onsets=True")
        onset_m = arrivals.onset_s * speeds_m_s[:, None] + drift[:, None]
        picks_m = np.where(refined.main_lobe & np.isfinite(range_m), onset_m, np.nan)
        solution = solve_refined(picks_m, 1.0, job.nominal_m, delays)
    if settings.method == "paper":
        solution = solve_paper(picks_m, delays, solution)
    if solution is not judged:
        # Cruder picks can be far off with small residuals; only the phase step reveals by how much.
        solution = with_sigmas_from(solution, judged)
    elif delays != "element":
        common_m = np.nanmean(solution.transmit_m + solution.receive_m) if delays == "common" else 0
        zero_m = np.where(solution.located, 0.0, np.nan)
        solution = replace(solution, transmit_m=zero_m + common_m, receive_m=zero_m)

    frequency_hz = arrivals.pulse.band.centre_hz
    asked = arrivals.recorded | arrivals.recorded.T
    expected = arrivals.recorded if is_one_way(arrivals.recorded) else asked
    result = _conclude(job, solution, judged, range_m, precision, expected, arrivals, refined.beam)
    flipped = np.flatnonzero(reversed_elements(refined.phases) & solution.located).tolist()
    return replace(
        result,
        reversed_polarity=flipped,
        warnings=warnings_about(result.element_status, flipped, result.swapped_cables),
        frequency_hz=frequency_hz,
        fan_deg=float(np.degrees(refined.beam.half_angle_rad)),
        evidence=replace(
            result.evidence,
            tof_s=picks_m / job.speed_m_s,
            frequencies_hz=arrivals.pulse.frequencies_hz,
            transmit_response=np.abs(refined.phases.transmit_response) * refined.beam.transmit_gain,
            receive_response=np.abs(refined.phases.receive_response) * refined.beam.receive_gain,
            examples=arrivals.examples,
        ),
    )


def _conclude(
    job: _Job,
    solution: Solution,
    judged: Solution,
    range_m: Array,
    precision: Array | float,
    expected: Array,
    arrivals: Arrivals | None = None,
    beam: Beam | None = None,
) -> Calibration:
    """Frame and judge a solution. The water is judged on the best fit's residuals, `judged`."""
    located, speed_m_s = solution.located, job.speed_m_s
    residual_m = range_m - judged.model_range_m()
    sound = np.isfinite(residual_m) & np.isfinite(judged.transmit_noise)[:, None]
    sound &= np.isfinite(judged.receive_noise)
    independent = np.triu(sound) if is_mirrored(range_m) else sound
    model_error_m = shared_error_m(residual_m, independent, judged.positions_m)
    # What the fit absorbed of such an error cannot be seen, but is of the size of what it left.
    solution = replace(solution, sigma_m=np.hypot(solution.sigma_m, model_error_m))

    misplaced, size_ratio, size_sigma = np.zeros(len(located), bool), None, 0.0
    swapped: list[tuple[int, int]] = []
    if job.nominal_m is not None:
        misplaced, swapped, size_ratio, size_sigma = compare_with_nominal(
            solution, job.nominal_m, job.limits
        )
    if arrivals is None or arrivals.pulse is None:
        wavelength_m = None
        crossed = crossed_channels(judged, range_m, 4 * judged.noise_m)
    else:
        wavelength_m = speed_m_s / arrivals.pulse.band.centre_hz
        reciprocal_m = reciprocal_error_m(residual_m, judged.used, np.asarray(precision))
        model_error_m = max(model_error_m, reciprocal_m)
        crossed = crossed_channels(judged, arrivals.first.peak_s * speed_m_s, wavelength_m / 2)
    findings = Findings(
        radius_m=rms_radius(solution.positions_m[located]),
        wavelength_m=wavelength_m,
        outlier_fraction=1 - judged.used.sum() / max(sound.sum(), 1),
        model_error_m=model_error_m,
        shadow_fraction=shadow_fraction(beam.shadowed, beam.central, judged.positions_m)
        if beam
        else 0,
        size_ratio=size_ratio,
        size_ratio_sigma=size_sigma,
        crossed=crossed,
    )
    statuses = element_statuses(solution, expected, beam, misplaced, job.limits)
    tx_delay_s, rx_delay_s = _delays_s(solution, speed_m_s)
    noise_s = np.float32(judged.noise_m / speed_m_s)
    return Calibration(
        positions_m=place_in_frame(solution.positions_m, located, job.nominal_m),
        position_sigma_m=solution.sigma_m,
        tx_delay_s=tx_delay_s,
        rx_delay_s=rx_delay_s,
        element_status=statuses,
        sound_speed_m_s=speed_m_s,
        temperature_c=job.temperature_c,
        evidence=Evidence(
            tof_s=range_m / speed_m_s,
            tof_sigma_s=np.where(
                np.isfinite(range_m),
                noise_s / np.sqrt(precision, dtype=np.float32),
                np.float32("nan"),
            ),
            used=judged.used,
            nominal_m=job.nominal_m,
        ),
        reasons=reasons_to_reject(solution, findings, job.limits),
        warnings=warnings_about(statuses, [], swapped),
        swapped_cables=swapped,
        scale_sigma_ppm=_scale_sigma_ppm(job),
        pairs_used=int(judged.used.sum()),
        residual_rms_s=float(np.sqrt(np.mean(residual_m[judged.used] ** 2)) / speed_m_s),
        model_error_m=model_error_m,
    )


def _delays_s(solution: Solution, speed_m_s: float) -> tuple[Array, Array]:
    """(N,) tx and rx delays, rx with mean 0. A channel that was never measured gets the typical."""
    sides = []
    for delay_m, axis in ((solution.transmit_m, 1), (solution.receive_m, 0)):
        measured = solution.used.any(axis) & np.isfinite(delay_m)
        sides.append(np.where(measured, delay_m, np.median(delay_m[measured])) / speed_m_s)
    transmit_s, receive_s = sides
    shared_s = receive_s.mean() if np.ptp(receive_s) else receive_s[0]
    return transmit_s + shared_s, receive_s - shared_s


def _nothing_found(job: _Job, arrivals: Arrivals, reason: str) -> Calibration:
    count = len(arrivals.recorded)
    unknown = np.full((count, count), np.nan, np.float32)
    return Calibration(
        positions_m=np.zeros((count, 2)) if job.nominal_m is None else job.nominal_m,
        position_sigma_m=np.full(count, np.nan),
        tx_delay_s=np.zeros(count),
        rx_delay_s=np.zeros(count),
        element_status=["dead"] * count,
        sound_speed_m_s=job.speed_m_s,
        temperature_c=job.temperature_c,
        evidence=Evidence(
            arrivals.first.peak_s,
            unknown,
            np.isfinite(unknown),
            job.nominal_m,
            examples=arrivals.examples,
        ),
        reasons=[reason],
    )


def _job(
    count: int,
    speed_m_s: float | None,
    temperature_c: float | None,
    nominal_m: Array | None,
    settings: CalibrationSettings | None,
    limits: Limits | None,
) -> _Job:
    return _Job(
        water.speed_from_either(speed_m_s, temperature_c),
        temperature_c,
        checked_nominal(nominal_m, count),
        settings or CalibrationSettings(),
        limits or Limits(),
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


def _precision(tof_sigma_s: Array | None, measured: Array) -> Array | float:
    if tof_sigma_s is None or not measured.any():
        return 1.0
    sigma_s = np.asarray(tof_sigma_s, float)
    if sigma_s.shape != measured.shape or not np.all(
        (sigma_s > 0)[measured] & (sigma_s < np.inf)[measured]
    ):
        raise InputError("tof_sigma_s must hold a positive sigma for every measured pair")
    return (np.median(sigma_s[measured]) / np.where(measured, sigma_s, np.nan)) ** 2


def _scale_sigma_ppm(job: _Job) -> float | None:
    if job.temperature_c is None:
        return None
    return 1e6 * job.settings.temperature_sigma_k * water.scale_error_per_kelvin(job.temperature_c)
