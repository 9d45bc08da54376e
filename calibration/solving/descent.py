"""Robust, weighted least squares on range = distance + delays, from a given start."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ringtrue.calibration.basics.checkpoint import checkpoint
from ringtrue.calibration.basics.geometry import pair_distances, rms_radius
from ringtrue.calibration.basics.numerics import MEDIAN_TO_SIGMA, Array
from ringtrue.calibration.solving.normal_equations import (
    MEAN_DELAY,
    SKEW,
    DelayPrior,
    NormalEquations,
    data_gradient,
)

OUTLIER_SIGMAS = 3.8
_CAUCHY_SIGMAS = 2.4
_NOISE_FLOOR_RADII = 1e-9  # keeps exact data from turning rounding into outliers
_SCALE_SAMPLE = 60_000
_RIGID_STIFFNESS = 1e5  # times an element's own weight: one delay for all


@dataclass(frozen=True)
class Ranges:
    """Sound speed times time of flight, as (N, N) arrays."""

    range_m: Array  # 0 where missing
    precision: Array  # inverse variance up to a common factor; 0 where missing

    @classmethod
    def of(cls, range_m: Array, precision: Array | float = 1.0) -> "Ranges":
        """From a matrix with NaN for missing."""
        measured = np.isfinite(range_m)
        return cls(np.where(measured, range_m, 0.0), np.where(measured, precision, 0.0))

    def among(self, elements: Array) -> "Ranges":
        if np.array_equal(elements, np.arange(len(self.range_m))):
            return self
        pairs = np.ix_(elements, elements)
        return Ranges(self.range_m[pairs], self.precision[pairs])

    @cached_property
    def measured(self) -> Array:
        return self.precision > 0

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.measured))

    @cached_property
    def root_precision(self) -> Array:
        return np.sqrt(self.precision, dtype=np.float32)

    @cached_property
    def sample(self) -> Array:
        """Flat indices of enough measured pairs to estimate a scale."""
        index = np.flatnonzero(self.measured)
        if len(index) > _SCALE_SAMPLE:
            index = np.sort(
                index[np.random.default_rng(0).integers(len(index), size=_SCALE_SAMPLE)]
            )
        return index


@dataclass(frozen=True)
class Fit:
    """Unknowns, and how the pairs agree with them."""

    unknowns: Array  # (N, C): the first C of x, y, mean delay, skew
    distance_m: Array  # (N, N)
    residual_m: Array  # (N, N), meaningless where missing
    scale_m: float  # robust noise of a pair of unit precision
    converged: bool = False

    @property
    def positions_m(self) -> Array:
        return self.unknowns[:, :2]

    def sigmas_off(self, ranges: Ranges) -> Array:
        """(N, N) residuals in units of their noise; 0 where missing."""
        standard = np.multiply(self.residual_m, 1 / self.scale_m, dtype=np.float32)
        standard *= ranges.root_precision
        return np.clip(standard, -1e4, 1e4, out=standard)

    def inliers(self, ranges: Ranges) -> Array:
        return ranges.measured & (np.abs(self.sigmas_off(ranges)) < OUTLIER_SIGMAS)


def delays_m(unknowns: Array) -> tuple[Array, Array]:
    """(N,) transmit and receive delays, as path lengths."""
    padded = np.pad(unknowns, ((0, 0), (0, 4 - unknowns.shape[1])))
    return padded[:, MEAN_DELAY] + padded[:, SKEW], padded[:, MEAN_DELAY] - padded[:, SKEW]


def evaluate(ranges: Ranges, unknowns: Array) -> Fit:
    """Residuals and their robust scale at the given unknowns."""
    radius_m = rms_radius(unknowns[:, :2])
    distance_m = pair_distances(unknowns[:, :2])
    np.maximum(distance_m, 1e-9 * radius_m, out=distance_m)
    transmit_m, receive_m = delays_m(unknowns)
    residual_m = ranges.range_m - distance_m
    residual_m -= transmit_m[:, None]
    residual_m -= receive_m
    sizes = np.abs(residual_m.ravel()[ranges.sample]) * ranges.root_precision.ravel()[ranges.sample]
    # A fit can zero as many residuals as it has unknowns, so those do not count as small.
    spent = min(0.7, unknowns.size / ranges.count)
    scale_m = MEDIAN_TO_SIGMA * float(np.quantile(sizes, 0.5 + 0.5 * spent))
    return Fit(unknowns, distance_m, residual_m, max(scale_m, _NOISE_FLOOR_RADII * radius_m))


def delay_prior(ranges: Ranges, fit: Fit, spread_m: Array | None) -> DelayPrior:
    """The prior for (N, 2) spreads of mean delay and skew; None ties all delays together."""
    count = len(fit.unknowns)
    rigid = _RIGID_STIFFNESS * ranges.count / count
    if spread_m is None:
        return DelayPrior(np.full(count, rigid), np.full(count, rigid))
    stiffness = np.minimum((fit.scale_m / spread_m) ** 2, rigid)
    return DelayPrior(stiffness[:, 0], stiffness[:, 1])


def pair_weights(ranges: Ranges, fit: Fit, forgiving: bool) -> Array:
    """Cauchy weights while `forgiving`; then nearly 1 for inliers and nearly 0 for the rest."""
    ratio = fit.sigmas_off(ranges)
    ratio *= 1 / (_CAUCHY_SIGMAS if forgiving else OUTLIER_SIGMAS)
    for _ in range(1 if forgiving else 3):
        ratio *= ratio
    ratio += 1
    return np.divide(ranges.precision, ratio, dtype=np.float32)


def descend(
    ranges: Ranges,
    start: Array | Fit,
    spread_m: Array | None = None,
    *,
    forgiving: bool,
    max_steps: int = 60,
) -> Fit:
    """Reweighted Gauss-Newton until a step is small beside the unknowns' own uncertainty."""
    fit = start if isinstance(start, Fit) else evaluate(ranges, start)
    components = fit.unknowns.shape[1]
    enough = (0.5 if forgiving else 0.004) * fit.unknowns.size
    for _ in range(max_steps):
        checkpoint()
        weight = pair_weights(ranges, fit, forgiving)
        prior = delay_prior(ranges, fit, spread_m)
        force = weight * fit.residual_m
        pull = prior.pull(fit.unknowns)
        gradient = data_gradient(fit.positions_m, fit.distance_m, force, components) - pull
        cost = np.vdot(force, fit.residual_m) + np.vdot(pull, fit.unknowns)
        del force
        equations = NormalEquations(fit.positions_m, fit.distance_m, weight, prior, components)
        step = equations.step(gradient)
        del equations
        small = bool(np.vdot(step, gradient) < enough * fit.scale_m**2)
        for length in (1.0, 0.4, 0.15, 0.04, 0.01):
            trial = evaluate(ranges, fit.unknowns + length * step)
            trial_cost = np.vdot(weight * trial.residual_m, trial.residual_m)
            if small or trial_cost + np.vdot(prior.pull(trial.unknowns), trial.unknowns) < cost:
                break
        else:
            break
        settled = trial.scale_m > 0.9 * fit.scale_m
        fit = trial
        if small and settled:
            return replace(fit, converged=True)
    return replace(fit, converged=False)
