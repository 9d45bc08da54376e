"""From arrivals to positions: a fit to the envelopes' peaks, then the phase step."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.pairs import TooFewPairsError
from ringtrue.calibration.array.plans import plan_pairs
from ringtrue.calibration.basics.geometry import pair_distances, rms_error_m
from ringtrue.calibration.basics.numerics import MEDIAN_TO_SIGMA, Array, rms, row_and_column_means
from ringtrue.calibration.picking.arrivals import Arrivals
from ringtrue.calibration.solving.positions import solve_again, solve_refined
from ringtrue.calibration.solving.solution import Solution
from ringtrue.calibration.timing.beam import WIDEST_FAN_RAD, Beam, measure_beam, strong_pairs
from ringtrue.calibration.timing.phase import PhaseTimes, phase_times

_MAX_ROUNDS = 8
_GOOD_ENOUGH_WAVELENGTHS = 1e-3  # with sigmas under this, the side lobes are left alone
_SURE_LOCK_WAVELENGTHS = 1 / 16
_NO_LOCK_WAVELENGTHS = 1 / 4  # the reach of a phase whose sign is unknown
_RESIDUAL_BIAS_WAVELENGTHS = 1 / 15_000  # from cutting the pulse out; seen in noiseless simulation


@dataclass(frozen=True)
class Refinement:
    solution: Solution
    range_m: Array  # (N, N) the refined picks, each times its own shot's sound speed
    precision: Array  # (N, N)
    phases: PhaseTimes
    beam: Beam
    main_lobe: Array  # (N, N)


def refine(arrivals: Arrivals, speeds_m_s: Array, layout: Layout) -> Refinement:
    """Solve a scan, given the (N,) sound speed at each transmitter's shot."""
    scan = _Scan(arrivals, speeds_m_s, layout)
    best = scan.converge(scan.start, with_side_lobes=False)
    sigma_m = rms(best.solution.sigma_m)
    worth_trying = _GOOD_ENOUGH_WAVELENGTHS < sigma_m / scan.wavelength_m < _NO_LOCK_WAVELENGTHS
    if worth_trying and scan.side_lobes.any():
        # Wide elements leave too narrow a main lobe to tell radius from delay. Their side lobes
        # can, but are believed only if the main lobe's own answer allows for theirs.
        wide = scan.converge(best.solution, with_side_lobes=True)
        if _confirms(wide.solution, best.solution, scan.wavelength_m):
            best = wide
    sigmas_m = np.hypot(best.solution.sigma_m, _RESIDUAL_BIAS_WAVELENGTHS * scan.wavelength_m)
    return replace(best, solution=replace(best.solution, sigma_m=sigmas_m))


def _confirms(wide: Solution, main: Solution, wavelength_m: float) -> bool:
    """Whether a fit with the side lobes is a sharper form of the main lobe's, and no other."""
    sigma_m = rms(main.sigma_m)
    # From a vague start, side lobes can lock on to the wrong half-cycle, and then fit worse.
    locked = sigma_m < _SURE_LOCK_WAVELENGTHS * wavelength_m or wide.noise_m < 1.4 * main.noise_m
    near = _moved_m(wide, main) < 3 * sigma_m
    return wide.converged and locked and near and rms(wide.sigma_m) < sigma_m


class _Scan:
    """A scan's packets, sorted into main lobe and side lobes by a first fit to their envelopes."""

    def __init__(self, arrivals: Arrivals, speeds_m_s: Array, layout: Layout) -> None:
        assert arrivals.pulse is not None
        self._arrivals, self._speed_m_s, self._layout = arrivals, speeds_m_s[:, None], layout
        band, mean_speed_m_s = arrivals.pulse.band, float(speeds_m_s.mean())
        self.wavelength_m = mean_speed_m_s / band.centre_hz
        half_width_m = band.half_width_s * mean_speed_m_s
        self.start = self._fit_envelopes(half_width_m)

        model_m = self.start.model_range_m()
        gate_m = max(half_width_m, 1.6 * self.wavelength_m)
        first_on_time, faint_on_time = (
            np.abs(table.peak_s * self._speed_m_s - model_m) < gate_m
            for table in (arrivals.first, arrivals.faint)
        )
        self._packets = arrivals.first.replaced(faint_on_time & ~first_on_time, arrivals.faint)
        self._envelope_m = self._packets.peak_s * self._speed_m_s
        self._on_time = first_on_time | faint_on_time

        fan_rad = layout.fan_rad(self.start.positions_m)
        distance_m = pair_distances(self.start.positions_m)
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

    def converge(self, solution: Solution, with_side_lobes: bool) -> Refinement:
        """Alternate between the pairs' phases and the fit until the positions stop moving."""
        # A first arrival far from the model keeps its envelope time, as evidence for the verdict.
        stray = self._main_lobe & ~self._on_time
        trusted = self._main_lobe & self._on_time
        floor_m2 = 0.0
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
            typical_m2 = np.nanmedian(variance_m2[lobe])
            if round_index:
                floor_m2 = _variance_floor_m2(correction_m[lobe], variance_m2[lobe])
            precision = np.nan_to_num((typical_m2 + floor_m2) / (variance_m2 + floor_m2), nan=1.0)
            precision = np.minimum(precision, 50)
            previous, solution = solution, solve_again(range_m, precision, self._layout, solution)
            trusted = solution.used
            enough_m = np.hypot(0.25 * rms(solution.sigma_m), 1e-5 * self.wavelength_m)
            if settled := round_index > 0 and _moved_m(solution, previous) < enough_m:
                break
        # The responses absorb any delay, so the envelopes must say what the delays are.
        lag_m = self._envelope_m - solution.model_range_m()
        # Oblique envelopes are biased, and count only for an element that has no others.
        weight = solution.used * np.where(self._on_axis, 1, 1e-3) * self._on_time
        transmit_m, receive_m = row_and_column_means(lag_m, weight)
        solution = replace(
            solution,
            transmit_m=solution.transmit_m + transmit_m,
            receive_m=solution.receive_m + receive_m,
            converged=solution.converged and bool(settled),
        )
        range_m += transmit_m[:, None] + receive_m
        # Phase is blind to whole cycles, so for a refuted pair the envelope is the better witness.
        range_m = np.where(self._on_axis & ~solution.used, self._envelope_m, range_m)
        return Refinement(solution, range_m, precision, phases, self._beam, self._main_lobe)


def _moved_m(solution: Solution, previous: Solution) -> float:
    both = solution.located & previous.located
    return rms_error_m(solution.positions_m[both], previous.positions_m[both])


def _variance_floor_m2(residual_m: Array, variance_m2: Array) -> float:
    """The part of the scatter that a louder pulse does not reduce, such as trigger jitter."""
    known = np.flatnonzero(np.isfinite(variance_m2))
    known = known[:: max(1, len(known) // 50_000)]
    groups = np.array_split(known[np.argsort(variance_m2[known])], 6)
    if len(groups[-1]) < 30:
        return float(0.3 * np.nanmedian(variance_m2))
    predicted = np.array([np.median(variance_m2[group]) for group in groups])
    seen = np.array([(MEDIAN_TO_SIGMA * np.median(np.abs(residual_m[g]))) ** 2 for g in groups])
    design = np.column_stack([predicted, np.full(6, predicted[3])]) / (seen[:, None] + 1e-300)
    slope, floor = np.linalg.lstsq(design, np.ones(6), rcond=None)[0]
    return float(predicted[3] * np.clip(floor / max(slope, 1e-30), 0, 100))
