"""The Gauss-Newton Hessian of the pairs' misfits, and a smooth basis on which it is small."""

from functools import cached_property

import numpy as np

from ringtrue.calibration.basics.geometry import patches
from ringtrue.calibration.basics.numerics import TINY, TINY_DOUBLE, Array, FloatArray, group_sums
from ringtrue.calibration.fitting.jacobian import normal_blocks, receiver_signs, weighted_slopes
from ringtrue.calibration.fitting.model import Fit
from ringtrue.calibration.fitting.priors import Priors
from ringtrue.calibration.fitting.triggers import Triggers

# Tuned on simulated matrices with noise, gaps and outliers.
_THIN = 0.02  # a patch thinner than this, for its width, has no slope across it

# These set the cost or the resolution.
_DENSE_UNKNOWNS = 640  # up to here factorising is as quick as iterating
_EXACT_UNKNOWNS = 1400  # up to here the whole matrix can be inverted
_PLENTY_OF_PAIRS = 25  # for each unknown
_PATCHES = {2: 40, 3: 128}  # by the number of dimensions
_MAX_MODULE_PATCHES = 256

# Numerical guards.
DOUBLE_RIDGE = 1e-11  # of the stiffness; it outweighs the rounding of double precision,
_SINGLE_RIDGE = 1e-7  # and this one that of single precision


class SmoothBasis:
    """K orthonormal functions of the elements, each linear on one patch and zero elsewhere.

    Patches never straddle modules, so every rigid motion of a module can be built from them.
    """

    def __init__(self, positions_m: FloatArray, priors: Priors) -> None:
        label = _patch_labels(positions_m, priors)
        self.patches: list[tuple[Array, slice, Array]] = []  # elements, columns, their values
        size = 0
        for members in np.split(
            np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1]
        ):
            arm_m = positions_m[members] - positions_m[members].mean(0)
            slopes = arm_m / (np.linalg.norm(arm_m) + TINY_DOUBLE) * np.sqrt(len(members))
            roles = priors.role[members, None] == np.arange(3)
            values, sizes, _ = np.linalg.svd(np.hstack([roles, slopes]), full_matrices=False)
            values = values[:, sizes > _THIN * sizes[0]]
            self.patches.append((members, slice(size, size + values.shape[1]), values))
            size += values.shape[1]
        self.matrix = np.zeros((len(label), size))
        for members, columns, values in self.patches:
            self.matrix[members, columns] = values

    def project(self, rows: Array) -> Array:
        """(K, M) from (N, M)."""
        return np.vstack(
            [values.T.astype(rows.dtype) @ rows[members] for members, _, values in self.patches]
        )


class Hessian:
    """J^T W J: each element's own (C, C) block, and its (N, N) couplings to the others."""

    def __init__(
        self, fit: Fit, weight: FloatArray, priors: Priors, triggers: Triggers | None = None
    ) -> None:
        (self.count, self.components) = fit.unknowns.shape
        self.dimensions = fit.dimensions
        self.positions_m = fit.positions_m
        self._priors = priors
        self.pair_count = np.count_nonzero(weight)
        size = fit.unknowns.size
        # A ring with plenty of pairs is coupled smoothly, and gains nothing from the whole inverse.
        is_plain = self.pair_count > _PLENTY_OF_PAIRS * size and not (
            priors.modules or priors.outline
        )
        self.is_small = size <= _DENSE_UNKNOWNS
        self.is_exact = self.is_small or (size <= _EXACT_UNKNOWNS and not is_plain)
        self.couplings = normal_blocks(fit, weight, np.float64 if self.is_exact else np.float32)
        signs = receiver_signs(fit)
        self.own = np.zeros((self.count, self.components, self.components))
        for (a, b), block in self.couplings.items():
            self.own[:, a, b] = self.own[:, b, a] = signs[b] * block.sum(1)
        if triggers is not None:
            slopes = weighted_slopes(fit, weight.astype(self.couplings[0, 0].dtype))
            triggers.eliminate(self.own, self.couplings, slopes, signs)
        position = slice(fit.dimensions)
        self.stiffness = float(np.einsum("naa->", self.own[:, position, position]) / self.count)
        self.stiffness += TINY
        # The ridge outweighs rounding, so that what no pair measures has a huge, finite variance.
        self.own += (
            (DOUBLE_RIDGE if self.is_exact else _SINGLE_RIDGE)
            * self.stiffness
            * np.eye(self.components)
        )

    def times(self, change: Array) -> Array:
        product = np.einsum("nab,nb->na", self.own, change)
        rows = np.ascontiguousarray(change.T, self.couplings[0, 0].dtype)
        for (a, b), block in self.couplings.items():
            product[:, a] += block @ rows[b]
            if a != b:
                product[:, b] += rows[a] @ block
        return product

    @cached_property
    def basis(self) -> SmoothBasis:
        return SmoothBasis(self.positions_m, self._priors)

    @cached_property
    def smooth_couplings(self) -> dict[tuple[int, int], Array]:
        project = self.basis.project
        return {key: project(project(block).T).T for key, block in self.couplings.items()}


def _patch_labels(positions_m: FloatArray, priors: Priors) -> Array:
    """(N,) from 0: small modules whole or several together, large ones and the rest cut up."""
    wanted = min(_PATCHES[positions_m.shape[1]] / len(positions_m), 1 / 6)
    part = np.zeros(len(positions_m), int)
    if priors.modules is not None:
        group = priors.modules.group
        centres_m = group_sums(positions_m, group) / np.bincount(group)[:, None]
        part = (1 + patches(centres_m, _MAX_MODULE_PATCHES)[group]) * (priors.module_sizes > 1)
    label = np.zeros(len(part), int)
    for each in np.unique(part):
        members = part == each
        cut = patches(positions_m[members], round(wanted * members.sum()))
        label[members] = each * len(part) + cut
    return np.unique(label, return_inverse=True)[1]
