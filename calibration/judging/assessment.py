"""Puts a solution in the result's frame, and judges it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ringtrue.calibration.array.frame import place_in_frame
from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.pairs import (
    is_mirrored,
)
from ringtrue.calibration.basics.geometry import rms_radius
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.judging.conditions import Conditions
from ringtrue.calibration.judging.module_poses import loose_elements, module_poses, moved_modules
from ringtrue.calibration.judging.notes import notes_about
from ringtrue.calibration.judging.reasons import Findings, reasons_to_reject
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
from ringtrue.calibration.solving.solution import Solution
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
    flipped: Array | None = None,
) -> Calibration:
    """Frame and judge a solution. The water is judged on the best fit's residuals, `judged`."""
    located, speed_m_s, layout = solution.located, given.speed_m_s, given.layout
    residual_m = range_m - judged.model_range_m()
    sound = np.isfinite(residual_m) & np.isfinite(judged.transmit_noise)[:, None]
    sound &= np.isfinite(judged.receive_noise)
    independent = np.triu(sound) if is_mirrored(range_m) else sound
    model_error_m = shared_error_m(residual_m, independent, judged.positions_m)
    # What the fit absorbed of such an error cannot be seen, but is of the size of what it left.
    solution = replace(solution, sigma_m=np.hypot(solution.sigma_m, model_error_m))

    misplaced, size_ratio, size_sigma = np.zeros(len(located), bool), None, 0.0
    swapped: list[tuple[int, int]] = []
    if layout.nominal_m is not None:
        misplaced, swapped, size_ratio, size_sigma = compare_with_nominal(
            solution, layout, given.limits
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
        layout=layout,
        radius_m=rms_radius(solution.positions_m[located]),
        wavelength_m=wavelength_m,
        outlier_fraction=1 - judged.used.sum() / max(sound.sum(), 1),
        model_error_m=model_error_m,
        shadow_fraction=shadow,
        size_ratio=size_ratio,
        size_ratio_sigma=size_sigma,
        crossed=crossed,
    )
    loose = loose_elements(judged)
    statuses = element_statuses(solution, layout, expected, beam, misplaced | loose, given.limits)
    tx_delay_s, rx_delay_s = _delays_s(solution, speed_m_s)
    noise_s = np.float32(judged.noise_m / speed_m_s)
    moved = moved_modules(layout.module_index, misplaced, located)
    astray = misplaced & ~np.isin(layout.module_index, moved) | loose
    positions_m = place_in_frame(solution.positions_m, layout, astray)
    result = Calibration(
        **_as_laid_out(layout, positions_m),
        modules=module_poses(layout, positions_m, located, astray, moved),
        module_tolerance_m=judged.module_tolerance_m,
        reversed_polarity=[] if flipped is None else np.flatnonzero(flipped & located).tolist(),
        position_sigma_m=solution.sigma_m,
        tx_delay_s=tx_delay_s,
        rx_delay_s=rx_delay_s,
        element_status=statuses,
        sound_speed_m_s=speed_m_s,
        temperature_c=given.temperature_c,
        evidence=Evidence(
            tof_s=(range_m + layout.climb_m()) / speed_m_s,
            tof_sigma_s=np.where(
                np.isfinite(range_m),
                noise_s / np.sqrt(precision, dtype=np.float32),
                np.float32("nan"),
            ),
            used=judged.used,
            layout=layout,
        ),
        reasons=reasons_to_reject(solution, findings, given.limits),
        swapped_cables=swapped,
        scale_sigma_ppm=given.scale_sigma_ppm,
        pairs_used=int(judged.used.sum()),
        residual_rms_s=float(np.sqrt(np.mean(residual_m[judged.used] ** 2)) / speed_m_s),
        model_error_m=model_error_m,
    )
    return replace(result, warnings=notes_about(result, layout))


def _as_laid_out(layout: Layout, positions_m: Array) -> dict[str, Any]:
    return {
        "positions_m": positions_m,
        "positions_xyz_m": layout.plane and layout.plane.in_space(positions_m),
        "element_role": layout.element_roles,
        "element_label": layout.names,
        "element_module": [name or None for name in layout.modules] if layout.modules else None,
    }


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
    count, nominal_m = len(given.layout), given.layout.nominal_m
    unknown = np.full((count, count), np.nan, np.float32)
    return Calibration(
        **_as_laid_out(given.layout, np.zeros((count, 2)) if nominal_m is None else nominal_m),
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
            given.layout,
            examples=arrivals.examples,
        ),
        reasons=[reason],
    )
