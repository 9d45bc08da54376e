"""The measurement model and the cost function. Every fit in the package minimises this cost.

All times are multiplied by the sound speed, so everything is in metres. The residual of a pair is

    r[i, j] = range[i, j] - |x_i - x_j| - (s_i + k_i) - (s_j - k_j) - b[i, bank(j)]

where s is the mean of an element's transmit and receive delays, k (the skew) is half their
difference, and b is the trigger error of a shot in one bank of receivers. The cost is

    sum of rho(r[i, j] sqrt(precision[i, j]) / scale)
    + sum of ((s_i - mean s) / delay spread)^2 + (k_i / skew spread)^2
    + sum of (b / trigger spread)^2
    + sum of |x_i - its place in its rigidly moved module|^2 / tolerance^2
    + sum of |x_i - its place in the rigidly moved layout|^2 / layout spread^2

rho is a robust loss (`Fit.weights`), and the other terms are the priors (`priors.py`). The last
one is used only where the times leave the shape open. The scale and the spreads are variance
components, which are estimated from the data (`variance_components.py`).

The unknowns are an (N, C) array: D coordinates, then s if there are delays, then k if they differ.
The trigger errors are eliminated (`triggers.py`).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ringtrue.calibration.basics.geometry import pair_distances, rms_radius
from ringtrue.calibration.basics.numerics import (
    MEDIAN_TO_SIGMA,
    Array,
    FloatArray,
    IndexArray,
    Mask,
)
from ringtrue.calibration.fitting.triggers import Triggers

# Derived from physics or statistics.
OUTLIER_SIGMAS = 3.8  # normal noise passes this in one pair of 7,000
CAUCHY_SIGMAS = 2.4  # gives 95 % efficiency in normal noise (Holland and Welsch 1977)

# Tuned on simulated matrices with noise, gaps and outliers.
_MOST_SPENT = 0.7  # of the residuals; the scale must still pass over the outliers

# These set the cost or the resolution.
_SCALE_SAMPLE = 60_000

# Numerical guards.
_NOISE_FLOOR_RADII = 1e-9  # keeps exact data from turning rounding into outliers
_WILDEST_SIGMAS = 1e4  # keeps the powers of a residual within single precision
_SHORTEST_PATH_RADII = 1e-9  # an element's path to itself is divided by


@dataclass(frozen=True)
class Ranges:
    """Sound speed times time of flight, as (N, N) arrays."""

    range_m: FloatArray  # 0 where missing
    precision: FloatArray  # inverse variance up to a common factor; 0 where missing
    dimensions: int = 2

    @classmethod
    def of(
        cls, range_m: FloatArray, precision: FloatArray | float = 1.0, dimensions: int = 2
    ) -> "Ranges":
        """From a matrix with NaN for missing."""
        measured = np.isfinite(range_m)
        return cls(np.where(measured, range_m, 0.0), np.where(measured, precision, 0.0), dimensions)

    def among(self, elements: IndexArray) -> "Ranges":
        if np.array_equal(elements, np.arange(len(self.range_m))):
            return self
        pairs = np.ix_(elements, elements)
        return replace(self, range_m=self.range_m[pairs], precision=self.precision[pairs])

    @cached_property
    def measured(self) -> Mask:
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

    unknowns: FloatArray  # (N, C)
    dimensions: int
    distance_m: FloatArray  # (N, N)
    residual_m: FloatArray  # (N, N), meaningless where missing
    scale_m: float  # robust noise of a pair of unit precision
    trigger_m: FloatArray  # (N, B) offset of each shot in each bank, already out of the residuals
    converged: bool = False

    @property
    def positions_m(self) -> FloatArray:
        return self.unknowns[:, : self.dimensions]

    def sigmas_off(self, ranges: Ranges) -> Array:
        """(N, N) residuals in units of their noise; 0 where missing."""
        standard = np.multiply(self.residual_m, 1 / self.scale_m, dtype=np.float32)
        standard *= ranges.root_precision
        return np.clip(standard, -_WILDEST_SIGMAS, _WILDEST_SIGMAS, out=standard)

    def inliers(self, ranges: Ranges) -> Array:
        return ranges.measured & (np.abs(self.sigmas_off(ranges)) < OUTLIER_SIGMAS)

    def weights(self, ranges: Ranges, cauchy: bool) -> Array:
        """Cauchy's weights, or else nearly 1 for inliers and nearly 0 for the rest."""
        ratio = self.sigmas_off(ranges)
        ratio *= 1 / (CAUCHY_SIGMAS if cauchy else OUTLIER_SIGMAS)
        if not cauchy:
            np.clip(ratio, -100, 100, out=ratio)  # smaller weights would be slow subnormals
        for _ in range(1 if cauchy else 3):
            ratio *= ratio
        ratio += 1
        return np.divide(ranges.precision, ratio, dtype=np.float32)


def delays_m(unknowns: FloatArray, dimensions: int) -> tuple[Array, Array]:
    """(N,) transmit and receive delays, as path lengths."""
    mean_m = unknowns[:, dimensions : dimensions + 1].sum(1)
    skew_m = unknowns[:, dimensions + 1 :].sum(1)
    return mean_m + skew_m, mean_m - skew_m


def evaluate(ranges: Ranges, unknowns: FloatArray, triggers: Triggers | None = None) -> Fit:
    """Residuals and their robust scale at the given unknowns."""
    positions_m = unknowns[:, : ranges.dimensions]
    radius_m = rms_radius(positions_m)
    distance_m = pair_distances(positions_m)
    np.maximum(distance_m, _SHORTEST_PATH_RADII * radius_m, out=distance_m)
    transmit_m, receive_m = delays_m(unknowns, ranges.dimensions)
    residual_m = ranges.range_m - distance_m
    residual_m -= transmit_m[:, None]
    residual_m -= receive_m
    trigger_m = np.zeros((len(unknowns), 0))
    if triggers is not None:
        trigger_m = triggers.offsets(residual_m)
        residual_m -= trigger_m[:, triggers.bank]
    sizes = np.abs(residual_m.ravel()[ranges.sample]) * ranges.root_precision.ravel()[ranges.sample]
    # A fit can zero as many residuals as it has unknowns, so those do not count as small.
    spent = min(_MOST_SPENT, unknowns.size / ranges.count)
    scale_m = MEDIAN_TO_SIGMA * float(np.quantile(sizes, 0.5 + 0.5 * spent))
    scale_m = max(scale_m, _NOISE_FLOOR_RADII * radius_m)
    return Fit(unknowns, ranges.dimensions, distance_m, residual_m, scale_m, trigger_m)
