"""Would another place explain an element's pairs as well? With few pairs, outliers can agree.

Each such element gets a small RANSAC of its own (Fischler and Bolles 1981).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ringtrue.calibration.basics.checkpoint import checkpoint
from ringtrue.calibration.basics.numerics import TINY, TINY_DOUBLE, Array, FloatArray, IndexArray
from ringtrue.calibration.fitting.jacobian import RECEIVE, TRANSMIT, end_slopes
from ringtrue.calibration.fitting.model import OUTLIER_SIGMAS, Fit, Ranges, delays_m
from ringtrue.calibration.fitting.priors import Penalty
from ringtrue.calibration.fitting.sensitivity import Sensitivity

# Tuned on simulated matrices with noise, gaps and outliers.
_FEW_PAIRS = 48  # with more pairs than this, outliers do not agree on another place
# In squared sigmas: what it costs to call a pair an outlier, or an element's delay odd.
_OUTLIER_COST = 11.0
_ODD_COST = 16.0

# These set the cost or the resolution.
_TRIALS = 64
_ELEMENTS_AT_ONCE = 32

# Numerical guards.
_LEAST_REDUNDANCY = 1e-4  # of a pair that the fit needs wholly
_IGNORED_PRIOR = 1e-4  # what a trial that does not lean on the prior keeps of it
_RIDGE = 1e-7  # of the weights; it keeps each trial's system solvable


@dataclass(frozen=True)
class LocalMinima:
    """Places that E elements could have, each found from a few of its pairs."""

    elements: IndexArray  # (E,)
    unknowns: FloatArray  # (E, trials, C)
    extra_cost: FloatArray  # (E, trials) in squared sigmas, over that of the present place


def find_local_minima(
    ranges: Ranges, fit: Fit, penalty: Penalty, noise_m: float, among: ArrayLike = True
) -> LocalMinima:
    """For every element with few pairs, while all the others stand still."""
    pairs = ranges.measured.sum(0) + ranges.measured.sum(1)
    elements = np.flatnonzero((pairs <= _FEW_PAIRS) & among)
    if len(elements) == 0:
        return LocalMinima(elements, np.zeros((0, 1, fit.unknowns.shape[1])), np.zeros((0, 1)))
    random = np.random.default_rng(0)
    parts = [
        _Local(ranges, fit, penalty, noise_m, some).search(random)
        for some in np.array_split(elements, -(-len(elements) // _ELEMENTS_AT_ONCE))
    ]
    return LocalMinima(elements, *(np.concatenate(each) for each in zip(*parts, strict=True)))


def undetectable_shift_m(sensitivity: Sensitivity, noise_m: float) -> FloatArray:
    """(N,) how far one outlier can move each element and yet pass for noise (Baarda).

    A pair that the fit needs is bent to, and its residual shows only the rest of its error.
    """
    ranges = sensitivity.ranges
    fit = sensitivity.fit
    dimensions = sensitivity.fit.dimensions
    few = ranges.measured.sum(0) + ranges.measured.sum(1) <= _FEW_PAIRS
    shift_m = np.zeros(len(few))
    if not few.any():
        return shift_m
    ends = np.nonzero(fit.inliers(ranges) & (few[:, None] | few))
    path_m = fit.positions_m[ends[0]] - fit.positions_m[ends[1]]
    root_weight = np.sqrt(sensitivity.weight[ends])[:, None]
    slopes = [
        root_weight * end_slopes(side * path_m, side, fit.unknowns.shape[1])[1]
        for side in (TRANSMIT, RECEIVE)
    ]
    pulls = [
        sum(
            np.einsum("pab,pb->pa", sensitivity.equations.covariance(end, e), s)
            for e, s in zip(ends, slopes, strict=True)
        )
        for end in ends
    ]
    leverage = sum(np.sum(pull * slope, axis=1) for pull, slope in zip(pulls, slopes, strict=True))
    undetectable_error_m = (
        OUTLIER_SIGMAS * noise_m / np.sqrt(np.maximum(1 - leverage, _LEAST_REDUNDANCY))
    )
    for end, pull in zip(ends, np.array(pulls), strict=True):
        np.maximum.at(
            shift_m, end, undetectable_error_m * np.linalg.norm(pull[:, :dimensions], axis=1)
        )
    return shift_m


class _Local:
    """Each of E elements as a small problem of its own, with its P pairs and its prior."""

    def __init__(
        self, ranges: Ranges, fit: Fit, penalty: Penalty, noise_m: float, elements: IndexArray
    ) -> None:
        count = len(fit.unknowns)
        self._dimensions = fit.dimensions
        precision = np.hstack([ranges.precision[elements], ranges.precision.T[elements]])
        widest = int(np.count_nonzero(precision, axis=1).max())
        slot = np.argsort(precision == 0, axis=1, kind="stable")[:, :widest]  # (E, P)
        transmit_m, receive_m = delays_m(fit.unknowns, fit.dimensions)
        range_m = ranges.range_m
        bank = penalty.priors.bank
        if bank is not None and fit.trigger_m.size:
            range_m = range_m - fit.trigger_m[:, bank]
        own_m = np.hstack([range_m[elements] - receive_m, range_m.T[elements] - transmit_m])
        self._range_m = np.take_along_axis(own_m, slot, 1)[:, None]
        self._weight = np.take_along_axis(precision, slot, 1)[:, None] / noise_m**2
        # The pairs are the last axis throughout, since numpy is slow along short ones.
        self._partners_m = fit.positions_m[slot % count].mT.copy()[:, None]  # (E, 1, D, P)
        self._side = np.where(slot < count, TRANSMIT, RECEIVE)[:, None]  # (E, 1, P)
        self._present = fit.unknowns[elements, None]
        away = penalty.pull(fit.unknowns)[0] / np.maximum(penalty.diagonal, TINY_DOUBLE)
        self._expected = self._present - away[elements, None]
        # The prior of an element's peers, since its own may have been loosened to suit this place.
        role = penalty.priors.role
        usual = {each: np.median(penalty.diagonal[role == each], axis=0) for each in set(role)}
        self._stiffness = np.array([usual[each] for each in role[elements]])[:, None]
        self._stiffness /= fit.scale_m**2

    def search(self, random: np.random.Generator) -> tuple[Array, Array]:
        checkpoint()
        count, _, components = self._present.shape
        # Half of the trials lean on the prior, and so need fewer pairs.
        leaning = (np.arange(_TRIALS) % 2 == 0)[:, None]
        draw = random.random((count, _TRIALS, self._weight.shape[2])) + (self._weight == 0)
        chosen = np.argsort(np.argsort(draw)) < np.where(leaning, self._dimensions, components)
        unknowns = np.repeat(self._present, _TRIALS, axis=1)
        for step in range(6):
            residual_m, jacobian = self._linearised(unknowns)
            away = unknowns - self._expected
            if step < 2:
                weight = self._weight * chosen
                stiffness = self._stiffness * np.where(leaning, 1, _IGNORED_PRIOR)
            else:
                weight = self._weight / (1 + (self._weight * residual_m**2 / _OUTLIER_COST) ** 2)
                stiffness = self._stiffness / (1 + self._stiffness * away**2 / _ODD_COST)
            weighted = jacobian * weight[:, :, None]
            normal = weighted @ jacobian.mT
            ridge = _RIDGE * weight.sum(2, keepdims=True) + TINY
            normal += (stiffness + ridge)[..., None] * np.eye(components)
            gradient = weighted @ residual_m[..., None] - (stiffness * away)[..., None]
            unknowns += np.linalg.solve(normal, gradient)[..., 0]
        return unknowns, self._cost(unknowns) - self._cost(self._present)

    def _linearised(self, unknowns: FloatArray) -> tuple[Array, Array]:
        """(E, trials, P) residuals, and the (E, trials, C, P) slopes of their ranges."""
        path_m = unknowns[:, :, : self._dimensions, None] - self._partners_m
        distance_m, slopes = end_slopes(path_m, self._side, unknowns.shape[2], axis=2)
        delay_m = unknowns[:, :, self._dimensions :] @ slopes[:, 0, self._dimensions :]
        return self._range_m - distance_m - delay_m, slopes

    def _cost(self, unknowns: FloatArray) -> Array:
        pairs = np.minimum(self._weight * self._linearised(unknowns)[0] ** 2, _OUTLIER_COST)
        priors = np.minimum(self._stiffness * (unknowns - self._expected) ** 2, _ODD_COST)
        return pairs.sum(2) + priors.sum(2)
