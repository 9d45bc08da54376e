"""Alternates between the pairs' phases and the fit, until the positions stop moving."""

from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.array.pairs import TooFewPairsError
from ringtrue.calibration.association.positions import solve_again
from ringtrue.calibration.association.solution import Solution
from ringtrue.calibration.basics.geometry import off_axis_rad, rms_error_m
from ringtrue.calibration.basics.numerics import (
    TINY_DOUBLE,
    Array,
    FloatArray,
    rms,
    row_and_column_means,
)
from ringtrue.calibration.refinement import weights
from ringtrue.calibration.refinement.angle_curve import angle_curve_m
from ringtrue.calibration.refinement.lobes import Lobes
from ringtrue.calibration.refinement.phase import PhaseTimes, phase_times

# Derived from physics or statistics.
_SETTLED_SIGMAS = 0.25  # a movement that adds 3 % to the error

# Tuned on simulated water shots with lenses, uneven faces and drift.
_OBLIQUE_WEIGHT = 1e-3  # of an envelope that is off the axis

# These set the cost or the resolution.
_MAX_ROUNDS = 8
_WEIGHING_ROUNDS = 4  # later ones keep the weights, or they could cycle
_TRUSTING_ROUNDS = 3  # and likewise, no pair that was dropped comes back to shape the responses

# Numerical guards.
_LEAST_COHERENCE = 0.01
_SETTLED_WAVELENGTHS = 1e-5  # for data with no noise


@dataclass(frozen=True)
class PhaseFit:
    lobes: Lobes
    solution: Solution
    range_m: FloatArray  # (N, N) the refined picks, each times its own shot's sound speed
    precision: FloatArray  # (N, N)
    phases: PhaseTimes
    with_side_lobes: bool
    side_lobe_coherence: float  # what the sigmas must be divided by

    def angle_share(self) -> float:
        """The share of the squared misfit that is the same at each angle, all round the array."""
        weight = self.precision * self.solution.used
        residual_m = np.nan_to_num(self.range_m - self.solution.model_range_m())
        curve_m = _curve_m(self.lobes, residual_m, weight, self.solution)
        return float(np.vdot(weight, curve_m**2) / (np.vdot(weight, residual_m**2) + TINY_DOUBLE))


def lock_on(
    lobes: Lobes, solution: Solution, with_side_lobes: bool, less_curve: bool = False
) -> PhaseFit:
    """From a start within a fraction of a cycle.

    With `less_curve`, whatever all faces add at each angle is kept out of the fit.
    """
    main = lobes.main & lobes.pulses.on_time
    side = lobes.side
    speed_m_s = lobes.speed_m_s
    # A packet far from the model keeps its envelope time, as evidence for the verdict.
    off_time = lobes.main & ~lobes.pulses.on_time
    envelope_m = lobes.envelope_m
    trusted = main
    curve_m: FloatArray | float = 0.0
    for round_index in range(_MAX_ROUNDS):
        # Phases wrap round about the model, so the model must hold the curve as far as it is known.
        model_m = solution.model_range_m() + curve_m
        modelled = np.isfinite(model_m)
        lobe = main & modelled
        outer = side & modelled & with_side_lobes
        if not (trusted & lobe).any():
            raise TooFewPairsError("too few pairs: none lies within the beam")
        phases = phase_times(lobes.pulses, model_m / speed_m_s, lobe, outer, trusted & lobe)
        correction_m = phases.correction_s * speed_m_s
        variance_m2 = phases.variance_s2 * speed_m_s**2
        range_m = np.where(off_time, envelope_m, model_m + correction_m)
        if round_index < _WEIGHING_ROUNDS:
            if round_index == 0 and not less_curve:
                precision = weights.by_loudness(variance_m2, lobe)
            else:
                precision = weights.by_fit(correction_m, variance_m2, lobes.fan_rad, lobe)
            turn_rad = 4 * np.pi * correction_m / lobes.wavelength_m
            precision *= weights.by_coherence(turn_rad, precision, lobes.fan_rad, outer)
        previous = replace(solution, sensitivity=None)
        del solution  # two Hessians would not fit in memory
        if less_curve:
            curve_m = _curve_m(lobes, correction_m + curve_m, precision, previous)
        solution = solve_again(range_m - curve_m, precision, lobes.layout, previous)
        trusted = solution.used & (trusted | (round_index < _TRUSTING_ROUNDS))
        moved_m = _moved_m(solution, previous)
        if round_index and _has_settled(lobes, solution, moved_m):
            break
    coherence = _coherence(correction_m[outer], precision[outer], lobes.wavelength_m)
    transmit_m, receive_m = _envelope_delays_m(lobes, solution)
    solution = replace(
        solution,
        transmit_m=solution.transmit_m + transmit_m,
        receive_m=solution.receive_m + receive_m,
        converged=solution.converged and _has_settled(lobes, solution, moved_m),
    )
    range_m += transmit_m[:, None] + receive_m
    # Phase is blind to whole cycles, so for a refuted pair the envelope's time is kept.
    range_m = np.where(lobes.on_axis & ~solution.used, envelope_m, range_m)
    return PhaseFit(lobes, solution, range_m, precision, phases, with_side_lobes, coherence)


def _coherence(residual_m: FloatArray, precision: FloatArray, wavelength_m: float) -> float:
    """Of the side lobes, whose times wrap round every half wavelength.

    Wrapped times follow the model wherever it goes. So they tell less than their scatter suggests,
    by this factor, which is 1 if none comes near wrapping.
    """
    known = np.isfinite(residual_m)
    if not known.any():
        return 1.0
    agreement = np.cos(4 * np.pi * residual_m[known] / wavelength_m)
    return max(float(np.average(agreement, weights=precision[known])), _LEAST_COHERENCE)


def _envelope_delays_m(lobes: Lobes, solution: Solution) -> tuple[Array, Array]:
    """(N,) what to add to each side's delays. The responses absorb any, so envelopes must tell."""
    loudness = (lobes.pulses.amplitude / lobes.pulses.amplitude.max()) ** 2
    # Oblique envelopes are biased, and count only for an element that has no others.
    weight = (
        (solution.used & lobes.pulses.on_time)
        * np.where(lobes.on_axis, 1, _OBLIQUE_WEIGHT)
        * loudness
    )
    return row_and_column_means(lobes.envelope_m - solution.model_range_m(), weight)


def _curve_m(lobes: Lobes, residual_m: FloatArray, weight: FloatArray, fit: Solution) -> FloatArray:
    angle_rad = off_axis_rad(fit.positions_m, lobes.layout.normals_at(fit.positions_m))
    return angle_curve_m(residual_m, weight, angle_rad)


def _moved_m(solution: Solution, previous: Solution) -> float:
    both = solution.located & previous.located
    return rms_error_m(solution.positions_m[both], previous.positions_m[both])


def _has_settled(lobes: Lobes, solution: Solution, moved_m: float) -> bool:
    return bool(
        moved_m
        < np.hypot(
            _SETTLED_SIGMAS * rms(solution.formal_sigma_m),
            _SETTLED_WAVELENGTHS * lobes.wavelength_m,
        )
    )
