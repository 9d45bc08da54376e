"""Solves the Gauss-Newton system, for its steps and for its posterior variances.

No range changes if the whole array moves rigidly, or if a constant goes from all transmit delays to
all receive delays. This is the gauge freedom (Triggs and others 2000). Adding stiffness × G G^T,
for an orthonormal basis G of those changes, fixes it. The variances are then those of the
pseudo-inverse, which is to say after rigid alignment.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ringtrue.calibration.array.rigid_motion import free_motions
from ringtrue.calibration.basics import cholesky
from ringtrue.calibration.basics.checkpoint import checkpoint
from ringtrue.calibration.basics.numerics import Array, FloatArray, IndexArray
from ringtrue.calibration.fitting.hessian import DOUBLE_RIDGE, Hessian
from ringtrue.calibration.fitting.priors import Penalty

# These set the cost or the resolution.
_MAX_ITERATIONS = 60
_ALIKE_SHARE = 0.98  # of the elements, for a preconditioner to serve again
_COST_LEFT = 1e-4  # of what a whole step would gain

# Numerical guards.
_LEAST_RATIO = 1e-9


@dataclass(frozen=True)
class NearInverse:
    """Each element's own block, plus an exact solve on a smooth basis."""

    own: Array  # (N, C, C) the inverses of those blocks
    basis: Array  # (N, K)
    correction: Array  # (C K, C K) what the inverse has on the basis, beyond `own`

    def times(self, vector: Array) -> Array:
        amounts = self.correction @ (vector.T @ self.basis).ravel()
        smooth = self.basis @ amounts.reshape(vector.shape[1], -1).T
        return np.einsum("nab,nb->na", self.own, vector) + smooth


class NormalEquations:
    """J^T W J plus the prior, with the gauge fixed.

    Small arrays are factorised. In large ones the coupling between elements is smooth, so a
    NearInverse serves as preconditioner and as covariance. It costs O(N^2), and needs no particular
    shape or spacing.
    """

    def __init__(
        self, hessian: Hessian, penalty: Penalty, earlier: NearInverse | None = None
    ) -> None:
        """The `earlier` preconditioner is kept if its system was much like this one."""
        self.hessian = hessian
        self.penalty = penalty
        self._components = hessian.components
        self._stiffness = hessian.stiffness
        self._gauge = _gauge_motions(hessian, penalty.priors.role)
        self.preconditioner = earlier if earlier and self._is_like(earlier) else None

    def step(self, gradient: FloatArray) -> Array:
        """Solve for (N, C) unknowns."""
        if not self.hessian.is_small:
            return self._conjugate_gradients(gradient)
        return self._by_element(cholesky.solve(self._matrix(smooth=False), gradient.T.ravel()))

    def covariance_times(self, gradient: FloatArray) -> Array:
        """Like `step`, but cheap once the variances are known, and as true as they are."""
        if self.hessian.is_exact:
            return self._by_element(self._dense_inverse @ gradient.T.ravel())
        return (self.preconditioner or self._near_inverse).times(gradient)

    def covariance(self, first: Array, second: Array) -> Array:
        """(P, C, C) between P pairs of elements. In a large array, only an element's own counts."""
        if self.hessian.is_exact:
            blocks = self._dense_inverse.reshape((self._components, self.hessian.count) * 2)
            return blocks[:, first, :, second]
        own = (self.preconditioner or self._near_inverse).own
        return own[first] * (first == second)[:, None, None]

    def variances(self) -> Array:
        """(N, C) posterior variances for unit noise, after rigid alignment.

        That of a mean delay is of its departure from the array's mean.
        """
        dimensions = self.hessian.dimensions
        variance = np.einsum("naa->na", self._blocks).copy()
        if self._components > dimensions:
            mean = np.zeros_like(variance)
            stiffness = self.penalty.diagonal[:, dimensions]
            mean[:, dimensions] = stiffness / stiffness.sum()
            with_mean = self.covariance_times(mean)
            variance[:, dimensions] += np.vdot(mean, with_mean) - 2 * with_mean[:, dimensions]
        return np.maximum(variance - np.sum(self._gauge**2, axis=0) / self._stiffness, 0)

    def variance_among(self, slopes: FloatArray, members: Array) -> Array:
        """(G,) the expected variance, among the (N,) members, of `slopes` times their errors.

        `slopes` is (G, N, C). This is for unit noise, after rigid alignment.
        """
        count = members.sum()
        slopes = slopes * members[:, None]
        own = np.einsum("gnb,gnb->g", (slopes.swapaxes(0, 1) @ self._blocks).swapaxes(0, 1), slopes)
        if self.hessian.is_exact:
            flat = slopes.mT.reshape(len(slopes), -1)
            of_sum = np.sum((flat @ self._dense_inverse) * flat, axis=1)
        else:
            near = self._near_inverse
            flat = (slopes.mT @ near.basis).reshape(len(slopes), -1)
            of_sum = np.sum((flat @ near.correction) * flat, axis=1)
            of_sum += np.einsum(
                "gnb,gnb->g", (slopes.swapaxes(0, 1) @ near.own).swapaxes(0, 1), slopes
            )
        pinned = np.einsum(
            "gna,mna->gmn", slopes[:, members], self._gauge[:, members], optimize=True
        )
        return np.maximum(
            own / count - of_sum / count**2 - pinned.var(2).sum(1) / self._stiffness, 0
        )

    @cached_property
    def _blocks(self) -> Array:
        """(N, C, C) each element's own block of the inverse."""
        hessian = self.hessian
        everyone = np.arange(self.hessian.count)
        if hessian.is_exact:
            return self.covariance(everyone, everyone)
        # Each pair is partly spent on its other end, which the blocks do not know.
        spent = min(0.5, 0.5 * hessian.count * self._components / hessian.pair_count)
        near = self.preconditioner = self._near_inverse
        blocks = near.own / (1 - spent)
        parts = near.correction.reshape((self._components, near.basis.shape[1]) * 2)
        for members, columns, values in hessian.basis.patches:
            blocks[members] += np.einsum(
                "akbl,nk,nl->nab", parts[:, columns, :, columns], values, values
            )
        return blocks

    @cached_property
    def own_blocks(self) -> FloatArray:
        """(N, C, C) with the prior, as if all other elements were held still."""
        return self.hessian.own + self.penalty.diagonal[:, :, None] * np.eye(self._components)

    def _is_like(self, other: NearInverse) -> bool:
        if other.own.shape != self.own_blocks.shape:
            return False
        ratio = np.einsum("nab,nba->na", other.own, self.own_blocks)
        return bool(
            np.quantile(np.maximum(ratio, 1 / np.maximum(ratio, _LEAST_RATIO)).max(1), _ALIKE_SHARE)
            < 2
        )

    def _by_element(self, flat: Array) -> Array:
        return flat.reshape(self._components, -1).T

    def _matrix(self, smooth: bool) -> Array:
        """The whole system, component by component, on the smooth basis or on every element."""
        hessian = self.hessian
        components = self._components
        project = hessian.basis.project if smooth else np.asarray
        size = hessian.basis.matrix.shape[1] if smooth else hessian.count
        matrix = np.zeros((components, size, components, size))
        for (a, b), block in (hessian.smooth_couplings if smooth else hessian.couplings).items():
            matrix[a, :, b] = block
            matrix[b, :, a] = block.T
        if smooth:
            for columns, block in self._own_on_patches:
                matrix[:, columns, :, columns] += block
        else:
            matrix[:, np.arange(size), :, np.arange(size)] += self.own_blocks
        for group in self.penalty.groups:
            count, width, motions = group.free.shape
            spread = np.zeros((width, count, group.group.max() + 1, motions))
            spread[:, np.arange(count), group.group] = group.free.transpose(1, 0, 2)
            free = np.vstack([project(each.reshape(count, -1)) for each in spread])
            matrix[group.columns, :, group.columns] -= (free @ free.T).reshape((width, size) * 2)
        pins = np.vstack([project(each) for each in self._gauge.T])
        return matrix.reshape(len(pins), -1) + self._stiffness * pins @ pins.T

    @cached_property
    def _own_on_patches(self) -> list[tuple[slice, Array]]:
        return [
            (columns, np.einsum("nab,nk,nl->akbl", self.own_blocks[members], values, values))
            for members, columns, values in self.hessian.basis.patches
        ]

    @cached_property
    def _dense_inverse(self) -> Array:
        return _positive_inverse(self._matrix(smooth=False), self._stiffness)

    @cached_property
    def _near_inverse(self) -> NearInverse:
        inverse = np.ascontiguousarray(
            _positive_inverse(self._matrix(smooth=True), self._stiffness)
        )
        parts = inverse.reshape((self._components, len(inverse) // self._components) * 2)
        for columns, block in self._own_on_patches:
            square = block.reshape(self._components * block.shape[1], -1)
            parts[:, columns, :, columns] -= np.linalg.inv(square).reshape(block.shape)
        return NearInverse(np.linalg.inv(self.own_blocks), self.hessian.basis.matrix, inverse)

    def _multiply(self, vector: Array) -> Array:
        pinned = np.tensordot(np.tensordot(self._gauge, vector), self._gauge, 1)
        return self.hessian.times(vector) + self.penalty.times(vector) + self._stiffness * pinned

    def _conjugate_gradients(self, gradient: FloatArray) -> Array:
        """Preconditioned conjugate gradients (Hestenes and Stiefel 1952).

        It is written out, since scipy's stops on the residual and not on the cost that is left.
        """
        self.preconditioner = self.preconditioner or self._near_inverse
        precondition = self.preconditioner.times
        solution = np.zeros_like(gradient)
        remainder = gradient.copy()
        direction = precondition(remainder)
        size = first_size = np.vdot(remainder, direction)
        for _ in range(_MAX_ITERATIONS):
            if size <= _COST_LEFT * first_size:
                break
            checkpoint()
            product = self._multiply(direction)
            curvature = np.vdot(direction, product)
            if curvature <= 0:
                break
            solution += size / curvature * direction
            remainder -= size / curvature * product
            smoothed = precondition(remainder)
            last_size = size
            size = np.vdot(remainder, smoothed)
            direction = smoothed + size / last_size * direction
        return solution


def _gauge_motions(hessian: Hessian, role: IndexArray) -> Array:
    """(M, N, C) orthonormal changes: rigid motions, and a constant moved between tx and rx."""
    count = hessian.count
    components = hessian.components
    dimensions = hessian.dimensions
    rigid = free_motions(hessian.positions_m - hessian.positions_m.mean(0))
    motions = np.zeros((count, components, rigid.shape[2] + 1))
    motions[:, :dimensions, :-1] = rigid
    if components > dimensions + 1 and (role == 0).any():
        motions[:, -1, -1] = role == 0
    elif components > dimensions and role.all():
        motions[:, dimensions, -1] = (role == 1) - np.mean(role == 1)
    flat = motions.reshape(count * components, -1)
    return np.linalg.qr(flat[:, flat.any(0)])[0].T.reshape(-1, count, components)


def _positive_inverse(matrix: Array, typical_diagonal: float) -> Array:
    """A positive definite inverse, with as little added to the diagonal as rounding demands."""
    diagonal = matrix.diagonal().copy()
    for ridge in (0, *np.logspace(-9, 2, 12)):
        np.fill_diagonal(matrix, diagonal + ridge * typical_diagonal)
        with suppress(np.linalg.LinAlgError):
            return cholesky.inverse(matrix)
    return np.eye(len(matrix)) / (DOUBLE_RIDGE * typical_diagonal)  # nothing is known
