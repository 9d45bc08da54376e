"""Puts a solution in the result's frame, and judges it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ringtrue.calibration.array.frame import place_in_frame
from ringtrue.calibration.association.solution import Solution
from ringtrue.calibration.basics.choices import Choices
from ringtrue.calibration.basics.geometry import align, rms_radius
from ringtrue.calibration.basics.numerics import Array, FloatArray, Mask, rms
from ringtrue.calibration.judging.conditions import Conditions
from ringtrue.calibration.judging.module_poses import loose_elements, module_poses, moved_modules
from ringtrue.calibration.judging.notes import about_the_radius, notes_about, shows_a_lens
from ringtrue.calibration.judging.path_errors import object_in_paths, path_errors
from ringtrue.calibration.judging.reasons import SOUND_FIT_RADII, Findings, Verdict
from ringtrue.calibration.judging.result import Calibration, Evidence
from ringtrue.calibration.judging.shared_error import reciprocal_error_m, shadow_fraction
from ringtrue.calibration.judging.split_centres import split_centres
from ringtrue.calibration.judging.suspect_elements import (
    Placement,
    compare_with_nominal,
    element_statuses,
    unfaced_elements,
)
from ringtrue.calibration.judging.units import about_temperature, check_size
from ringtrue.calibration.picking.arrivals import Arrivals
from ringtrue.calibration.picking.credibility import likeliest
from ringtrue.calibration.refinement.beam import Beam
from ringtrue.calibration.uncertainty.estimate import Estimate


@dataclass(frozen=True)
class Times:
    """The (N, N) picks that were solved, as ranges."""

    range_m: FloatArray
    precision: FloatArray | float
    expected: Mask  # pairs whose absence says something about their elements
    published_m: FloatArray | None = None  # those of another picker, if its answer is published


@dataclass(frozen=True)
class Pulses:
    """What waveforms tell, beyond the times."""

    wavelength_m: float
    envelope_m: FloatArray  # (N, N) the strong pairs' envelope peaks, as ranges
    main_lobe: Mask  # (N, N)
    beam: Beam
    flipped: Mask  # (N,)
    height_offsets_m: list[float] | None  # what a height that was not given could add


def assess(
    given: Conditions,
    published: Estimate,
    best: Estimate,
    times: Times,
    pulses: Pulses | None = None,
) -> Calibration:
    """Frame and judge an estimate. The paths are judged on the residuals of the `best` one."""
    solution = published.solution
    judged = best.solution
    located = solution.located
    speed_m_s = given.speed_m_s
    layout = given.layout
    placement = compare_with_nominal(published, layout, given.limits)
    loose = loose_elements(best)
    moved = moved_modules(layout.module_index, placement.misplaced, located)
    astray = placement.misplaced & ~np.isin(layout.module_index, moved) | loose
    positions_m = place_in_frame(solution.positions_m, layout, astray)

    residual_m = times.range_m - judged.model_range_m()
    in_frame_m = align(judged.positions_m, positions_m, judged.located)
    findings = _findings(
        given, replace(judged, positions_m=in_frame_m), residual_m, times, pulses, placement
    )
    # What is published may be of another method, or have simpler delays than the fit had.
    picks_m = times.range_m if times.published_m is None else times.published_m
    published_m = residual_m if published is best else picks_m - solution.model_range_m()
    if published is not best and solution.positions_m is judged.positions_m:
        findings = replace(findings, left_out_delays_m=rms((published_m - residual_m)[judged.used]))
    if best.sigmas.rms_m < SOUND_FIT_RADII * findings.radius_m:
        check_size(2 * findings.radius_m, speed_m_s, layout)
    verdict = Verdict(solution, published.sigmas, findings, given.limits)
    statuses = element_statuses(
        published,
        layout,
        times.expected,
        pulses.beam if pulses else None,
        placement.misplaced | loose,
        given.limits,
    )
    tx_delay_s, rx_delay_s = _delays_s(solution, speed_m_s)
    noise_s = np.float32(judged.noise_m / speed_m_s) / np.sqrt(times.precision, dtype=np.float32)
    trigger_m = judged.priors.trigger_spread_m
    focus_m = published.focusing.sigma_m
    sides_m = zip((judged.transmit_m, judged.receive_m), judged.live, strict=True)
    delay_spread_m = rms(np.array([np.std(delay_m[live]) for delay_m, live in sides_m]))
    result = Calibration(
        **_as_given(given, positions_m),
        focus_sigma_m=focus_m,
        focus_without_delays_m=float(np.hypot(focus_m, delay_spread_m)),
        position_sigma_m=published.sigmas.position_m,
        tx_delay_s=tx_delay_s,
        rx_delay_s=rx_delay_s,
        element_status=statuses,
        evidence=Evidence(
            tof_s=(times.range_m + layout.climb_m() - judged.trigger_m) / speed_m_s,
            tof_sigma_s=np.where(np.isfinite(times.range_m), noise_s, np.float32("nan")),
            used=judged.used,
            layout=layout,
            focus_map_m=best.focusing.map_m,
        ),
        unfaced_elements=np.flatnonzero(findings.unfaced).tolist(),
        reasons=verdict.reasons,
        margins=verdict.margins,
        modules=module_poses(layout, positions_m, located, astray, moved),
        module_tolerance_m=judged.module_tolerance_m,
        reversed_polarity=np.flatnonzero(pulses.flipped & located).tolist() if pulses else [],
        scale_sigma_ppm=given.scale_sigma_ppm,
        gradient_sigma_m=given.gradient_sigma_m(positions_m),
        shared_sigma_m=best.sigmas.shared_m,
        trigger_error_s=trigger_m / speed_m_s or None,
        pairs_used=int(judged.used.sum()),
        residual_rms_s=rms(published_m[solution.used]) / speed_m_s,
        model_error_m=findings.model_error_m,
        height_offsets_m=pulses.height_offsets_m if pulses else None,
        layout_influence=best.influence.share,
        lens_offset_m=(findings.lens_step_m or None) if shows_a_lens(best, findings) else None,
        choices=[
            *filter(None, (judged.bank_choice, findings.object_choice, findings.split_choice))
        ],
    )
    notes = about_temperature(given.temperature_c) + notes_about(
        result, best, findings, given.limits
    )
    notes += about_the_radius(result, findings.size_ratio, findings.size_ratio_sigma)
    return replace(result, warnings=notes)


def _findings(
    given: Conditions,
    fit: Solution,
    residual_m: FloatArray,
    times: Times,
    pulses: Pulses | None,
    placement: Placement,
) -> Findings:
    layout = given.layout
    sound = np.isfinite(residual_m) & np.isfinite(fit.transmit_noise)[:, None]
    sound &= np.isfinite(fit.receive_noise)
    if pulses is None:
        main_lobe = sound
        rough_m = times.range_m
        shadow = 0.0
        reciprocal_m = 0.0
    else:
        main_lobe = pulses.main_lobe
        rough_m = pulses.envelope_m
        beam = pulses.beam
        shadow = shadow_fraction(beam.shadowed, beam.central, fit.positions_m)
        reciprocal_m = reciprocal_error_m(residual_m, fit.used, np.asarray(times.precision))
    wavelength_m = pulses.wavelength_m if pulses else None
    errors = path_errors(residual_m, sound, main_lobe, fit.positions_m, layout)
    tried = Choices()
    disc = object_in_paths(
        rough_m, residual_m, fit.positions_m, layout, errors, wavelength_m, tried
    )
    # Phases are the finer, but a long step makes them wrap round, and then only envelopes show it.
    pickings_m = [np.where(fit.used, times.range_m, np.nan), rough_m] if pulses else [rough_m]
    normals = layout.normals_at(fit.positions_m)
    splits = filter(None, (split_centres(each, fit.positions_m, normals) for each in pickings_m))
    # An object bends the fit, and the phases with it, so the two directions then show nothing.
    split = None if disc else max(splits, key=lambda test: test[0].value, default=None)
    return Findings(
        layout=layout,
        radius_m=rms_radius(fit.positions_m[fit.located]),
        speed_m_s=given.speed_m_s,
        wavelength_m=wavelength_m,
        outlier_fraction=1 - fit.used.sum() / max(sound.sum(), 1),
        errors=errors,
        disc=disc,
        object_choice=replace(tried[-1], adopted=disc is not None) if tried else None,
        reciprocal_m=reciprocal_m,
        shadow_fraction=shadow,
        size_ratio=placement.size_ratio,
        size_ratio_sigma=placement.size_ratio_sigma,
        unfaced=unfaced_elements(fit, layout, pulses.beam if pulses else None),
        split_m=split[1] if split and split[0].adopted else 0.0,
        split_choice=split[0] if split else None,
    )


def _as_given(given: Conditions, positions_m: FloatArray) -> dict[str, Any]:
    layout = given.layout
    return {
        "sound_speed_m_s": given.speed_m_s,
        "temperature_c": given.temperature_c,
        "method": given.settings.method,
        "delays": given.settings.delay_model,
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
    count = len(given.layout)
    nominal_m = given.layout.nominal_m
    unknown = np.full((count, count), np.nan, np.float32)
    return Calibration(
        **_as_given(given, np.zeros((count, 2)) if nominal_m is None else nominal_m),
        position_sigma_m=np.full(count, np.nan),
        tx_delay_s=np.zeros(count),
        rx_delay_s=np.zeros(count),
        element_status=["dead"] * count,
        evidence=Evidence(
            likeliest(arrivals).peak_s + arrivals.origin_s,
            unknown,
            np.isfinite(unknown),
            given.layout,
            examples=arrivals.examples,
        ),
        reasons=[reason],
        warnings=about_temperature(given.temperature_c),
    )
