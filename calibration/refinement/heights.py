"""Do the elements of a flat array lie above and below its plane?

A difference in height h lengthens a path d by h^2 / 2d. A flat fit takes most of that for a change
of shape, so its sigmas miss it. What it leaves is of rank one, and gives a fit in space its start.
"""

from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.association.solution import Solution
from ringtrue.calibration.basics.choices import Choice, Choices
from ringtrue.calibration.basics.geometry import pair_distances, rms_radius
from ringtrue.calibration.basics.numerics import TINY_DOUBLE, Array, FloatArray, rms
from ringtrue.calibration.fitting.gauss_newton import GaussNewton
from ringtrue.calibration.fitting.model import Fit
from ringtrue.calibration.fitting.sensitivity import Sensitivity

# Derived from physics or statistics.
_SIGNIFICANT_SIGMAS = 4.0  # chance passes this in three scans of 100,000

# Tuned on simulated water shots with lenses, uneven faces and drift.
_CONVINCING_SHARE = 0.7  # of the shared error, that the heights must explain

# These set the cost or the resolution.
_POWER_STEPS = 60
_MAX_STEPS = 12


@dataclass(frozen=True)
class Heights:
    """Over the plane that fits the array best."""

    rms_m: float
    climb_m: FloatArray  # (N, N) what they add to each path
    sigma_m: float  # of the positions, since the scanner's own plane may be tilted against that one


def find_heights(solution: Solution, choices: Choices) -> Heights | None:
    """None unless they explain most of the error that i->j and j->i share."""
    sensitivity = solution.sensitivity
    assert sensitivity is not None
    flat = sensitivity.fit
    if solution.priors.outline is not None:  # only a flat, closed ring is stiff enough to tell
        return None
    shared_m2, chance_m2 = _shared_m2(flat, sensitivity.weight)
    hypothesis = "the two directions of a path share an error"
    sigmas = shared_m2 / (chance_m2 + TINY_DOUBLE)
    if not choices.adopts(Choice.if_over(hypothesis, "in sigmas", sigmas, _SIGNIFICANT_SIGMAS)):
        return None
    start_m = _first_guess(sensitivity)
    fit = GaussNewton(replace(sensitivity.ranges, dimensions=3)).run(
        np.insert(flat.unknowns, 2, start_m, axis=1),
        replace(solution.priors, modules=None, outline=None),
        cauchy=True,
        max_steps=_MAX_STEPS,
    )
    hypothesis = "the elements lie out of one plane"
    statistic = "share of that error explained"
    explained = 1 - _shared_m2(fit, sensitivity.weight)[0] / shared_m2
    if not choices.adopts(Choice.if_over(hypothesis, statistic, explained, _CONVINCING_SHARE)):
        return None
    centred_m = fit.positions_m - fit.positions_m.mean(0)
    placed_m = centred_m @ np.linalg.svd(centred_m, full_matrices=False)[2].T  # heights come last
    height_m = rms(placed_m[:, 2])
    climb_m = np.zeros(solution.used.shape)
    among = np.ix_(solution.elements, solution.elements)
    climb_m[among] = pair_distances(placed_m) - pair_distances(placed_m[:, :2])
    return Heights(height_m, climb_m, height_m * _likely_tilt_rad(placed_m))


def _likely_tilt_rad(placed_m: FloatArray) -> float:
    """A tilt is the heights' first harmonic round the ring, and likely as large as the next few."""
    x_m, y_m, z_m = placed_m.T
    waves = np.exp(1j * np.outer(np.arange(2, 7), np.arctan2(y_m, x_m)))
    return rms(np.abs(2 * waves @ z_m / len(z_m))) / rms_radius(placed_m)


def _shared_m2(fit: Fit, weight: FloatArray) -> tuple[float, float]:
    """The weighted sum of the squares that both directions share, and its sigma by chance."""
    products_m2 = np.minimum(weight, weight.T) * fit.residual_m * fit.residual_m.T
    return float(products_m2.sum()), float(np.sqrt(2 * np.sum(products_m2**2)))


def _first_guess(sensitivity: Sensitivity) -> Array:
    """(E,) heights along the residuals' leading eigenvector."""
    fit = sensitivity.fit
    force_m = sensitivity.weight * fit.residual_m
    matrix = (-(force_m + force_m.T) / fit.distance_m).astype(np.float32)
    shape = np.random.default_rng(0).standard_normal(len(matrix), np.float32)
    for _ in range(_POWER_STEPS):
        turned = matrix @ shape
        shape = turned / np.linalg.norm(turned) + shape / np.linalg.norm(shape)  # the positive one
    pattern = sensitivity.leftover((shape[:, None] - shape) ** 2 / (2 * fit.distance_m))
    along = max(float(np.vdot(force_m, pattern)), 0.0)
    size_m2 = along / (float(np.vdot(sensitivity.weight * pattern, pattern)) + TINY_DOUBLE)
    return np.sqrt(size_m2) * shape
