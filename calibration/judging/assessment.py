"""Puts a solution in the result's frame, and judges it."""

from dataclasses import replace

import numpy as np

from ringtrue.calibration.array.pairs import (
    is_mirrored,
)
from ringtrue.calibration.basics.geometry import place_in_frame, rms_radius
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.judging.conditions import Conditions
from ringtrue.calibration.judging.reasons import Findings, reasons_to_reject, warnings_about
from ringtrue.calibration.judging.result import Calibration, Evidence
from ringtrue.calibration.judging.shared_error import (
    reciprocal_error_m,
    shadow_fraction,
    shared_error_m,
)
from ringtrue.calibration.judging.suspect_elements import (
    compare_with_nominal,
    crossed_channels,
    element_statuses,
)
from ringtrue.calibration.picking.arrivals import Arrivals
from ringtrue.calibration.solving.positions import Solution
from ringtrue.calibration.timing.beam import Beam


def assess(
    given: Conditions,
    solution: Solution,
    judged: Solution,
    range_m: Array,
    precision: Array | float,
    expected: Array,
    arrivals: Arrivals | None = None,
    beam: Beam | None = None,
) -> Calibration:
    """Frame and judge a solution. The water is judged on the best fit's residuals, `judged`."""
    located, speed_m_s = solution.located, given.speed_m_s
    residual_m = range_m - judged.model_range_m()
    sound = np.isfinite(residual_m) & np.isfinite(judged.transmit_noise)[:, None]
    sound &= np.isfinite(judged.receive_noise)
    independent = np.triu(sound) if is_mirrored(range_m) else sound
    model_error_m = shared_error_m(residual_m, independent, judged.positions_m)
    # What the fit absorbed of such an error cannot be seen, but is of the size of what it left.
    solution = replace(solution, sigma_m=np.hypot(solution.sigma_m, model_error_m))

    misplaced, size_ratio, size_sigma = np.zeros(len(located), bool), None, 0.0
    swapped: list[tuple[int, int]] = []
    if given.nominal_m is not None:
        misplaced, swapped, size_ratio, size_sigma = compare_with_nominal(
            solution, given.nominal_m, given.limits
        )
    if arrivals is None or arrivals.pulse is None:
        wavelength_m = None
        crossed = crossed_channels(judged, range_m, 4 * judged.noise_m)
    else:
        wavelength_m = speed_m_s / arrivals.pulse.band.centre_hz
        reciprocal_m = reciprocal_error_m(residual_m, judged.used, np.asarray(precision))
        model_error_m = max(model_error_m, reciprocal_m)
        crossed = crossed_channels(judged, arrivals.first.peak_s * speed_m_s, wavelength_m / 2)
    shadow = shadow_fraction(beam.shadowed, beam.central, judged.positions_m) if beam else 0.0
    findings = Findings(
        radius_m=rms_radius(solution.positions_m[located]),
        wavelength_m=wavelength_m,
        outlier_fraction=1 - judged.used.sum() / max(sound.sum(), 1),
        model_error_m=model_error_m,
        shadow_fraction=shadow,
        size_ratio=size_ratio,
        size_ratio_sigma=size_sigma,
        crossed=crossed,
    )
    statuses = element_statuses(solution, expected, beam, misplaced, given.limits)
    tx_delay_s, rx_delay_s = _delays_s(solution, speed_m_s)
    noise_s = np.float32(judged.noise_m / speed_m_s)
    return Calibration(
        positions_m=place_in_frame(solution.positions_m, located, given.nominal_m),
        position_sigma_m=solution.sigma_m,
        tx_delay_s=tx_delay_s,
        rx_delay_s=rx_delay_s,
        element_status=statuses,
        sound_speed_m_s=speed_m_s,
        temperature_c=given.temperature_c,
        evidence=Evidence(
            tof_s=range_m / speed_m_s,
            tof_sigma_s=np.where(
                np.isfinite(range_m),
                noise_s / np.sqrt(precision, dtype=np.float32),
                np.float32("nan"),
            ),
            used=judged.used,
            nominal_m=given.nominal_m,
        ),
        reasons=reasons_to_reject(solution, findings, given.limits),
        warnings=warnings_about(statuses, [], swapped),
        swapped_cables=swapped,
        scale_sigma_ppm=given.scale_sigma_ppm,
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


def nothing_found(given: Conditions, arrivals: Arrivals, reason: str) -> Calibration:
    count = len(arrivals.recorded)
    unknown = np.full((count, count), np.nan, np.float32)
    return Calibration(
        positions_m=np.zeros((count, 2)) if given.nominal_m is None else given.nominal_m,
        position_sigma_m=np.full(count, np.nan),
        tx_delay_s=np.zeros(count),
        rx_delay_s=np.zeros(count),
        element_status=["dead"] * count,
        sound_speed_m_s=given.speed_m_s,
        temperature_c=given.temperature_c,
        evidence=Evidence(
            arrivals.first.peak_s,
            unknown,
            np.isfinite(unknown),
            given.nominal_m,
            examples=arrivals.examples,
        ),
        reasons=[reason],
    )
