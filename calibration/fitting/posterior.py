"""How sure is a fit, given the noise that its residuals show?"""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.geometry import rms_radius
from ringtrue.calibration.basics.numerics import TINY, FloatArray
from ringtrue.calibration.fitting.model import Fit, Ranges
from ringtrue.calibration.fitting.sensitivity import Sensitivity

# Tuned on simulated matrices with noise, gaps and outliers.
# Degrees of freedom that a small ring takes from the differences of two directions.
_POOLED_LINKS = 4
_LARGEST_NOISE_RADII = 0.03  # with more, no array would have been found

# Numerical guards.
_LEAST_FREEDOM = 1e-9
_LEAST_SQUARES = 1e-6  # for each link, in units of the scale


@dataclass(frozen=True)
class Posterior:
    """The linearised uncertainty of a fit."""

    variance_m2: FloatArray  # (N, C)
    own_blocks: FloatArray  # (N, C, C) of the normal equations
    noise_m: float  # of a pair of unit precision
    free_unknowns: float  # how many unknowns the pairs, not the prior, determine
    free_triggers: float  # of those


def posterior(sensitivity: Sensitivity) -> Posterior:
    """Variances of all unknowns, scaled by the noise seen in the residuals."""
    equations = sensitivity.equations
    fit = sensitivity.fit
    dimensions = sensitivity.fit.dimensions
    priors = equations.penalty.priors
    unit = equations.variances()
    free = np.clip(1 - equations.penalty.diagonal * unit, 0, 1).sum(0)
    if priors.modules or priors.outline:
        # A group's own motion adds to its elements' variances, though the prior does not resist it.
        own = np.einsum("naa->na", np.linalg.inv(equations.own_blocks))
        held = (equations.penalty.diagonal * own)[:, :dimensions]
        given_back = sum(
            np.sum(group.free**2 * own[:, group.columns, None])
            for group in equations.penalty.groups
            if group.columns.stop == dimensions
        )
        free[:dimensions] = (np.sum(1 - held) + given_back) / dimensions
    symmetric = free[: dimensions + 1].sum() - dimensions * (dimensions + 1) / 2
    skews = free[dimensions + 1 :].sum()
    offsets = 0.0
    if sensitivity.triggers is not None:
        from_data = sensitivity.triggers.bank_weight * sensitivity.triggers.variance
        offsets = float(
            np.sum(from_data.sum(1) - from_data.max(1))
        )  # one is the transmitter's delay
    noise_m = _noise_m(sensitivity.ranges, fit, symmetric + offsets / 2, skews + offsets / 2)
    return Posterior(
        unit * noise_m**2,
        equations.own_blocks,
        noise_m,
        float(symmetric + skews + offsets),
        offsets,
    )


def _noise_m(ranges: Ranges, fit: Fit, free_symmetric: float, free_skews: float) -> float:
    """Noise per pair, judged on the mean of i->j and j->i.

    Positions rest on that mean alone, so an error that both directions share counts twice.
    """
    weight = np.where(fit.inliers(ranges), ranges.precision, 0).astype(np.float32)
    force = np.multiply(weight, fit.residual_m / fit.scale_m, dtype=np.float32)
    both = weight + weight.T
    links = np.count_nonzero(both) / 2
    pairs = np.count_nonzero(weight)
    pooled = np.sum(force**2 / np.maximum(weight, TINY), dtype=np.float64)
    redundancy = max(pairs - free_symmetric - free_skews, 0)
    force = force + force.T
    misfit = np.sum(force**2 / np.maximum(both, TINY), dtype=np.float64) / 2
    # Skews use up two-way differences first, and links only where those run out.
    one_way_share = 2 - pairs / max(links, 1)
    spare = max(links - free_symmetric - one_way_share * free_skews, 0)
    # A small ring has few links to spare, so it leans on all its residuals.
    pooled_freedom = min(_POOLED_LINKS, redundancy - min(spare, redundancy))
    squares_m2 = fit.scale_m**2 * max(
        misfit + pooled * pooled_freedom / max(redundancy, _LEAST_FREEDOM), _LEAST_SQUARES * links
    )
    return _expected_noise_m(
        squares_m2, spare + pooled_freedom, _LARGEST_NOISE_RADII * rms_radius(fit.positions_m)
    )


def _expected_noise_m(squares_m2: float, freedom: float, largest_m: float) -> float:
    """The root of the noise's posterior variance, under Jeffreys's prior up to a largest value.

    With many degrees of freedom this is the usual estimate. With few it grows, as Student's t does,
    since residuals that are free to vanish say nothing about the noise.
    """
    if freedom > 30:
        return float(np.sqrt(squares_m2 / (freedom - 2)))
    least_m = np.sqrt(squares_m2 / (freedom + 30))
    noise_m = np.geomspace(least_m, max(largest_m, 20 * least_m), 400)
    log_mass = -freedom * np.log(noise_m) - squares_m2 / (2 * noise_m**2)
    return float(np.sqrt(np.average(noise_m**2, weights=np.exp(log_mass - log_mass.max()))))
