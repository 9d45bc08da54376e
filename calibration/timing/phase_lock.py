"""From arrivals to positions: a fit to the envelopes' peaks, then the phase step."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.pairs import TooFewPairsError
from ringtrue.calibration.array.plans import plan_pairs
from ringtrue.calibration.basics.geometry import off_axis_rad, pair_distances
from ringtrue.calibration.basics.numerics import Array, rms, row_and_column_means
from ringtrue.calibration.picking.arrivals import Arrivals
from ringtrue.calibration.solving.heights import find_heights
from ringtrue.calibration.solving.positions import solve_again, solve_refined
from ringtrue.calibration.solving.solution import Solution
from ringtrue.calibration.timing import weights
from ringtrue.calibration.timing.agreement import disagreement_m, rms_apart_m, with_offset_of
from ringtrue.calibration.timing.angle_curve import angle_curve_m
from ringtrue.calibration.timing.beam import WIDEST_FAN_RAD, Beam, measure_beam, strong_pairs
from ringtrue.calibration.timing.near_field import without_near_field
from ringtrue.calibration.timing.phase import PhaseTimes, phase_times
from ringtrue.calibration.uncertainty.model_error import with_model_error

_MAX_ROUNDS = 8
_WEIGHING_ROUNDS = 4
_GOOD_ENOUGH_WAVELENGTHS = 1e-3  # with sigmas under this, the side lobes are left alone
_SURE_LOCK_WAVELENGTHS = 1 / 16
_NO_LOCK_WAVELENGTHS = 1 / 4  # the reach of a phase whose sign is unknown
_LOCKED_SHARE = 0.7  # of the side lobes that fit; by chance a quarter would
_NEAR_WAVELENGTHS = 1 / 8
_MISSED_OF_CURVE = 0.4  # as where its phase wraps round
_CURVE_SHARE = 0.1
_CURVE_BY_CHANCE_PAIRS = 60  # noise alone gives a curve of some 40 bands that many pairs' worth
_RESIDUAL_BIAS_WAVELENGTHS = 1 / 15_000  # from cutting the pulse out; seen in noiseless simulation


@dataclass(frozen=True)
class Refinement:
    solution: Solution
    range_m: Array  # (N, N) the refined picks, each times its own shot's sound speed
    precision: Array  # (N, N)
    phases: PhaseTimes
    beam: Beam
    main_lobe: Array  # (N, N)
    less_curve: bool  # a delay by angle, as of a lens, was kept out of the fit
    left_out: str | None = None  # why most pairs were, if they were


def refine(
    arrivals: Arrivals, speeds_m_s: Array, layout: Layout, unseen_m: float = 0.0
) -> Refinement:
    """Solve a scan, given the (N,) sound speed at each shot. `unseen_m` is added to the sigmas."""
    scan = _Scan(arrivals, speeds_m_s, layout)
    best = scan.converge(scan.start, with_side_lobes=False)
    sigma_m = rms(best.solution.sigma_m)
    # A ring on the wrong half-cycle fits badly. An open array may flex to suit it.
    vaguest = _SURE_LOCK_WAVELENGTHS if layout.needs_nominal else _NO_LOCK_WAVELENGTHS
    worth_trying = _GOOD_ENOUGH_WAVELENGTHS < sigma_m / scan.wavelength_m < vaguest
    why = (
        "were not needed"
        if sigma_m < _GOOD_ENOUGH_WAVELENGTHS * scan.wavelength_m
        else "could not be timed from so rough a start"
    )
    if worth_trying and scan.side_lobes.any():
        # Wide elements leave too narrow a main lobe to tell radius from delay. Their side lobes
        # can, but are believed only if the main lobe's own answer allows for theirs.
        wide = scan.converge(best.solution, with_side_lobes=True)
        if scan.bends_with_angle(wide) and find_heights(wide.solution) is None:
            start = with_offset_of(best.solution, wide.solution, layout)
            wide = scan.converge(start, with_side_lobes=True, less_curve=True)
        if scan.confirms(wide, best.solution):
            # Where the side lobes show nothing but noise, it is the vaguer answer that strayed.
            if wide.less_curve or wide.solution.shared_sigma_m:
                unseen_m = np.hypot(unseen_m, disagreement_m(wide.solution, best.solution, layout))
            best = wide
        why = "" if best is wide else "did not agree with it"
    if why and scan.side_lobes.sum() > best.solution.used.sum():
        left_out = (
            f"{scan.side_lobes.sum():,} pairs with an arrival were left out: they lie beyond the "
            f"main lobe of ±{np.degrees(best.beam.half_angle_rad):.0f}°, and {why}"
        )
        best = replace(best, left_out=left_out)
    unseen_m = np.hypot(unseen_m, _RESIDUAL_BIAS_WAVELENGTHS * scan.wavelength_m)
    sigmas_m = np.hypot(best.solution.sigma_m, unseen_m)
    return replace(best, solution=replace(best.solution, sigma_m=sigmas_m))


class _Scan:
    """A scan's packets, sorted into main lobe and side lobes by a first fit to their envelopes."""

    def __init__(self, arrivals: Arrivals, speeds_m_s: Array, layout: Layout) -> None:
        assert arrivals.pulse is not None
        self._arrivals, self._speed_m_s, self._layout = arrivals, speeds_m_s[:, None], layout
        band, mean_speed_m_s = arrivals.pulse.band, float(speeds_m_s.mean())
        self.wavelength_m = mean_speed_m_s / band.centre_hz
        half_width_m = band.half_width_s * mean_speed_m_s
        self.start = replace(self._fit_envelopes(half_width_m), sensitivity=None)

        model_m = self.start.model_range_m()
        gate_m = max(half_width_m, 1.6 * self.wavelength_m)
        first_on_time, faint_on_time = (
            np.abs(table.peak_s * self._speed_m_s - model_m) < gate_m
            for table in (arrivals.first, arrivals.faint)
        )
        distance_m = pair_distances(self.start.positions_m)
        packets = arrivals.first.replaced(faint_on_time & ~first_on_time, arrivals.faint)
        wavenumbers = 2 * np.pi * arrivals.pulse.frequencies_hz / mean_speed_m_s
        self._packets = without_near_field(packets, distance_m, wavenumbers, mean_speed_m_s, layout)
        self._envelope_m = self._packets.peak_s * self._speed_m_s
        self._on_time = first_on_time | faint_on_time

        fan_rad = self._fan_rad = layout.fan_rad(self.start.positions_m)
        self._beam = measure_beam(
            arrivals, self._packets.amplitude, fan_rad, distance_m, self._on_time
        )
        self._main_lobe = fan_rad < self._beam.half_angle_rad
        self.side_lobes = self._on_time & ~self._main_lobe & (fan_rad < WIDEST_FAN_RAD)
        self._on_axis = self._on_time & (fan_rad < 0.7 * self._beam.half_angle_rad)

    def _fit_envelopes(self, half_width_m: float) -> Solution:
        """From the loud first arrivals or, where echoes spoil those, from safer selections."""
        first, faint, outdone = self._arrivals.first, self._arrivals.faint, self._arrivals.outdone
        heard = np.isfinite(first.peak_s)
        preceded = heard & (faint.amplitude > 5 * self._arrivals.noise)

        def fitted(peak_s: Array, amplitude: Array) -> tuple[int, Solution]:
            """A fit, and how many pairs' earliest clear packet it explains."""
            range_m = np.where(strong_pairs(peak_s, amplitude), peak_s * self._speed_m_s, np.nan)
            solution = solve_refined(range_m, 1.0, self._layout, "element")
            model_s = solution.model_range_m() / self._speed_m_s
            first_fits, faint_fits = (
                np.abs(table.peak_s - model_s) * self._speed_m_s < half_width_m / 2
                for table in (first, faint)
            )
            return int(
                np.count_nonzero(faint_fits | (first_fits & (outdone | ~preceded)))
            ), solution

        explained, solution = fitted(first.peak_s, first.amplitude)
        # Echoes alone can fit a larger ring. They give themselves away by what comes before them.
        if explained > 0.6 * heard.sum() and preceded.sum() < 0.1 * heard.sum():
            return solution
        early_s = np.where(outdone, first.peak_s, np.where(preceded, faint.peak_s, np.nan))
        facing = plan_pairs(len(heard), fan_deg=25, layout=self._layout)
        facing_s = np.where(facing, first.peak_s, np.nan)
        for selection in (
            (early_s, np.where(outdone, first.amplitude, faint.amplitude)),
            (facing_s, first.amplitude),
        ):
            with suppress(TooFewPairsError):
                other_explained, other = fitted(*selection)
                if other_explained > 1.15 * explained:
                    explained, solution = other_explained, other
        return solution

    def converge(
        self, solution: Solution, with_side_lobes: bool, less_curve: bool = False
    ) -> Refinement:
        """Alternate between the pairs' phases and the fit until the positions stop moving.

        With `less_curve`, whatever all faces add at each angle is kept out of the fit.
        """
        # A first arrival far from the model keeps its envelope time, as evidence for the verdict.
        stray = self._main_lobe & ~self._on_time
        trusted = self._main_lobe & self._on_time
        least_scale_m = 0.0
        for round_index in range(_MAX_ROUNDS):
            model_m = solution.model_range_m()
            modelled = np.isfinite(model_m)
            lobe = self._main_lobe & self._on_time & modelled
            if not (trusted & lobe).any():
                raise TooFewPairsError("too few pairs: none lies within the beam")
            phases = phase_times(
                self._arrivals,
                self._packets,
                model_m / self._speed_m_s,
                lobe,
                self.side_lobes & modelled & with_side_lobes,
                trusted & lobe,
            )
            correction_m = phases.correction_s * self._speed_m_s
            range_m = np.where(stray, self._envelope_m, model_m + correction_m)
            variance_m2 = phases.variance_s2 * self._speed_m_s**2
            if round_index == 0 and not less_curve:
                precision = weights.by_loudness(variance_m2, lobe)
            elif round_index < _WEIGHING_ROUNDS:  # later ones keep the weights, or they could cycle
                precision = weights.by_fit(correction_m, variance_m2, self._fan_rad, lobe)
                slight_m = weights.least_scale_m(
                    correction_m[lobe], precision[lobe], self.wavelength_m
                )
                least_scale_m = max(slight_m, 0.9 * least_scale_m)
            previous = replace(solution, sensitivity=None)
            del solution
            curve_m = self._curve_m(correction_m, precision, previous) if less_curve else None
            fitted_m = range_m if curve_m is None else range_m - curve_m
            solution = solve_again(fitted_m, precision, self._layout, previous, least_scale_m)
            trusted = solution.used
            moved_m = rms_apart_m(solution, previous)
            if round_index and self._has_settled(solution, moved_m):
                break
        missed_m = None if curve_m is None else _MISSED_OF_CURVE * curve_m
        solution = with_model_error(solution, self._layout, centre_is_free=True, also_m=missed_m)
        # The responses absorb any delay, so the envelopes must say what the delays are.
        lag_m = self._envelope_m - solution.model_range_m()
        # Oblique envelopes are biased, and count only for an element that has no others.
        weight = solution.used * np.where(self._on_axis, 1, 1e-3) * self._on_time
        weight = weight * (self._packets.amplitude / self._packets.amplitude.max()) ** 2
        transmit_m, receive_m = row_and_column_means(lag_m, weight)
        solution = replace(
            solution,
            transmit_m=solution.transmit_m + transmit_m,
            receive_m=solution.receive_m + receive_m,
            converged=solution.converged and self._has_settled(solution, moved_m),
        )
        range_m += transmit_m[:, None] + receive_m
        # Phase is blind to whole cycles, so for a refuted pair the envelope is the better witness.
        range_m = np.where(self._on_axis & ~solution.used, self._envelope_m, range_m)
        return Refinement(
            solution, range_m, precision, phases, self._beam, self._main_lobe, less_curve
        )

    def bends_with_angle(self, refined: Refinement) -> bool:
        """Whether a fair share of the misfit is the same at each angle, all round the array."""
        fit, weight = refined.solution, refined.precision * refined.solution.used
        residual_m = np.nan_to_num(refined.range_m - fit.model_range_m())
        curved_m2 = np.vdot(weight, self._curve_m(residual_m, weight, fit) ** 2)
        chance = _CURVE_BY_CHANCE_PAIRS / fit.used.sum()
        return bool(curved_m2 > (_CURVE_SHARE + chance) * np.vdot(weight, residual_m**2))

    def _curve_m(self, residual_m: Array, weight: Array, fit: Solution) -> Array:
        angle_rad = off_axis_rad(fit.positions_m, self._layout.normals_at(fit.positions_m))
        return angle_curve_m(residual_m, weight, angle_rad)

    def confirms(self, refined: Refinement, main: Solution) -> bool:
        """Whether a fit with the side lobes is a sharper form of the main lobe's, and no other."""
        wide, sigma_m = refined.solution, rms(main.sigma_m)
        lock_m = _SURE_LOCK_WAVELENGTHS * self.wavelength_m
        # From a vague start, side lobes can lock on to the wrong half-cycle, and then they scatter
        # about whatever a lens does to all of them.
        misfit_m = (refined.range_m - wide.model_range_m())[self.side_lobes]
        bands = np.array_split(misfit_m[np.argsort(self._fan_rad[self.side_lobes])], 12)
        fitting = sum(
            np.sum(np.abs(m - np.median(np.nan_to_num(m))) < lock_m) for m in bands if len(m)
        )

        locked = sigma_m < lock_m or fitting > _LOCKED_SHARE * len(misfit_m)
        near = rms_apart_m(wide, main) < max(3 * sigma_m, _NEAR_WAVELENGTHS * self.wavelength_m)
        # A narrow lobe hides more of its error, so it must look clearly better to be preferred.
        return wide.converged and locked and near and rms(wide.sigma_m) < 2 * sigma_m

    def _has_settled(self, solution: Solution, moved_m: float) -> bool:
        return bool(moved_m < np.hypot(0.25 * rms(solution.sigma_m), 1e-5 * self.wavelength_m))
