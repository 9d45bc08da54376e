"""A steady drift of the sound speed, in the order of firing, as one more unknown of the fit.

With drift g, the range of a shot fired at `when` (from -1/2 to 1/2) is shorter by g × when × d.
The other unknowns are eliminated, by a Schur complement. So g rests on the part of that pattern
which no change of positions or delays can absorb, and what is left in doubt adds to the sigmas.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ringtrue.calibration.association.solution import Solution
from ringtrue.calibration.basics.choices import Choice
from ringtrue.calibration.basics.numerics import Array, FloatArray, group_sums, rms
from ringtrue.calibration.fitting.sensitivity import Sensitivity

# Derived from physics or statistics.
_SIGNIFICANT_SIGMAS = 4.0  # chance passes this in six scans of 100,000

# Tuned on simulated water shots with lenses, uneven faces and drift.
# Most tanks drift by a tenth of a kelvin in a scan, and a few by a whole one. These are the sigmas
# of that mixture, relative to the sound speed, and their probabilities.
_PRIOR = ((2e-4, 0.9), (2e-3, 0.1))
_REFITTED_SIGMAS = 2.0  # enough for a refit, where the drift matters
_WORTH_A_REFIT = 0.5  # of the fit's own sigma
_TWO_WAY_PAIRS = 6  # for each element

# These set the cost or the resolution.
_MAX_REFITS = 3

# Numerical guards.
_LEAST_SIGMA = 2e-7  # a tenth of a millikelvin, so that exact data show no drift

Fitted = TypeVar("Fitted")


@dataclass(frozen=True)
class Drift:
    """From the first shot to the last, relative to the sound speed."""

    size: float
    sigma: float
    speed_ratio: (
        FloatArray | None
    )  # (N,) at each shot over that at mid-scan, if a refit is worth it
    error_m: FloatArray  # (N,) its part in the sigmas, after that refit
    effect_m: float  # RMS, on the positions

    def choice(self) -> Choice:
        hypothesis = "the sound speed drifted during the scan"
        sigmas = abs(self.size) / self.sigma
        return Choice.if_over(hypothesis, "the drift, in sigmas", sigmas, _SIGNIFICANT_SIGMAS)

    def notes(self, speed_m_s: float, harmless_m: float, fit_sigma_m: float) -> list[str]:
        notes = []
        if self.choice().adopted and self.effect_m > harmless_m:
            notes.append(
                f"the sound speed drifted by {abs(self.size) * speed_m_s:.2g} m/s during the scan; "
                "this was corrected, taking the given value as that of mid-scan"
            )
        if rms(self.error_m) > max(fit_sigma_m, harmless_m):
            notes.append(
                "these pairs can hardly show whether the water warmed during the scan, and that "
                "doubt is most of the sigma; give a temperature for each shot"
            )
        return notes


def corrected_for_drift(
    fit: Fitted,
    solution_of: Callable[[Fitted], Solution],
    refit: Callable[[Array], Fitted],
    firing_order: list[int],
) -> tuple[Fitted, Drift]:
    """`refit` takes the (N,) sound speed at each shot, over that at mid-scan.

    The priors' spreads have taken up some of a large drift, so it may take more than one round.
    """
    total = _estimate(solution_of(fit), firing_order)
    step = total
    ratio = np.ones(len(total.error_m))
    for done in range(1, _MAX_REFITS + 1):
        if step.speed_ratio is None:
            break
        ratio = ratio * step.speed_ratio
        fit = refit(ratio)
        step = _estimate(solution_of(fit), firing_order)
        is_applied = step.speed_ratio is not None and done < _MAX_REFITS
        total = replace(step, size=total.size + is_applied * step.size, effect_m=total.effect_m)
    return fit, total


def _estimate(solution: Solution, firing_order: list[int]) -> Drift:
    sensitivity = solution.sensitivity
    elements = solution.elements
    assert sensitivity is not None
    when = np.zeros(len(solution.used))
    when[firing_order] = np.linspace(-0.5, 0.5, len(firing_order))
    two_way = np.minimum(sensitivity.weight, sensitivity.weight.T)
    if np.count_nonzero(two_way) >= _TWO_WAY_PAIRS * len(elements):
        schedules = when[None]
        normal, score, shifts_m = _by_reciprocity(sensitivity, two_way, when[elements])
    else:
        schedules = _schedules(solution, when)
        normal, score, shifts_m = _by_all_pairs(
            sensitivity, schedules[:, elements], solution.noise_m
        )
    sizes, covariance = _posterior(normal, score)
    sigma = float(np.hypot(np.sqrt(covariance[0, 0]), _LEAST_SIGMA))

    effect_m = np.linalg.norm(np.tensordot(sizes, shifts_m, 1), axis=1)
    matters = rms(effect_m) > _WORTH_A_REFIT * rms(solution.formal_sigma_m)
    is_refitted = abs(sizes[0]) > (_REFITTED_SIGMAS if matters else _SIGNIFICANT_SIGMAS) * sigma
    variance_m2 = np.einsum("ked,kl,led->e", shifts_m, covariance, shifts_m)
    error_m = np.zeros(len(when))
    error_m[elements] = np.sqrt(variance_m2 if is_refitted else variance_m2 + effect_m**2)
    ratio = 1 + sizes @ schedules if is_refitted else None
    return Drift(float(sizes[0]), sigma, ratio, error_m, rms(effect_m))


def _posterior(normal: Array, score: Array) -> tuple[Array, Array]:
    """The (K,) mean and the covariance, under the mixture of normal priors."""
    covariances = np.array(
        [np.linalg.inv(normal + np.eye(len(score)) / sigma**2) for sigma, _ in _PRIOR]
    )
    means = covariances @ score
    log_evidence = (means @ score + np.linalg.slogdet(covariances)[1]) / 2
    log_evidence += [np.log(chance) - len(score) * np.log(sigma) for sigma, chance in _PRIOR]
    weight = np.exp(log_evidence - log_evidence.max())
    weight /= weight.sum()
    apart = means - weight @ means
    return weight @ means, np.tensordot(weight, covariances + apart[:, :, None] * apart[:, None], 1)


def _by_reciprocity(
    sensitivity: Sensitivity, two_way: Array, when: FloatArray
) -> tuple[Array, Array, Array]:
    """The drift's normal matrix and right-hand side, and the (1, E, D) shift for a drift of 1.

    i->j and j->i cross the same water at different times. Their difference shows the drift, and is
    free of the elements' own errors, such as a lens's.
    """
    fit = sensitivity.fit
    weight = np.minimum(two_way, 1)
    pattern_m = -when[:, None] * fit.distance_m
    shift_m = sensitivity.shift(pattern_m)[None, :, : fit.dimensions]
    visible_m, seen_m = (
        each - each.T for each in (sensitivity.leftover(pattern_m), fit.residual_m)
    )
    leverage_m2 = np.sum(weight * visible_m**2)
    if leverage_m2 == 0:
        return np.zeros((1, 1)), np.zeros(1), shift_m
    drift = np.sum(weight * seen_m * visible_m) / leverage_m2
    # A sandwich variance by shots, since a trigger error spoils all of a shot's pairs together.
    # Every difference stands in the matrix twice.
    by_shot_m2 = np.sum(weight * (seen_m - drift * visible_m) * visible_m, axis=1)
    variance = 4 * np.sum(by_shot_m2**2) / leverage_m2**2 + _LEAST_SIGMA**2
    return np.array([[1 / variance]]), np.array([drift / variance]), shift_m


def _by_all_pairs(
    sensitivity: Sensitivity, schedules: Array, noise_m: float
) -> tuple[Array, Array, Array]:
    """The same for (K, E) schedules, where pairs go one way. Here the priors tell much of it."""
    fit = sensitivity.fit
    penalty = sensitivity.equations.penalty
    shifts, visibles_m = zip(
        *(sensitivity.exact_response(-when[:, None] * fit.distance_m) for when in schedules),
        strict=True,
    )
    # Both are sums over the pairs and over the priors, of what the fit cannot absorb.
    pull, _ = penalty.pull(fit.unknowns)
    normal = np.zeros((len(schedules),) * 2)
    score = np.zeros(len(schedules))
    for row, (shift, visible_m) in enumerate(zip(shifts, visibles_m, strict=True)):
        force = sensitivity.weight * visible_m
        score[row] = np.vdot(force, fit.residual_m) + np.vdot(shift, pull)
        for column, other in enumerate(shifts):
            normal[row, column] = np.vdot(force, visibles_m[column])
            normal[row, column] += np.vdot(shift, penalty.times(other))
    return normal / noise_m**2, score / noise_m**2, np.array(shifts)[:, :, : fit.dimensions]


def _schedules(solution: Solution, when: FloatArray) -> Array:
    """(K, N) a module may be a probe at one stop, whose shots come close together.

    So the drift from module to module, and that within each, are separate unknowns.
    """
    modules = solution.priors.modules
    sends = solution.live[0, solution.elements]
    if modules is None or np.bincount(modules.group, sends).max() < 2:
        return when[None]
    shots = np.maximum(np.bincount(modules.group, sends), 1)
    by_module = when.copy()
    means = group_sums(when[solution.elements] * sends, modules.group) / shots
    by_module[solution.elements] = means[modules.group] * sends
    return np.array([by_module, when - by_module])
