"""The Gauss-Newton system of the range model: its steps and its posterior variances.

The model is  range[i, j] = |x_i - x_j| + (s_i + k_i) + (s_j - k_j),  all in metres, where s is the
mean of an element's transmit and receive delays and k (the skew) is half their difference. The
unknowns are an (N, C) array of the first C of (x, y, s, k).
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ringtrue.calibration.basics.geometry import ring_angles
from ringtrue.calibration.basics.numerics import Array

X, Y, MEAN_DELAY, SKEW = range(4)

_DENSE_ELEMENTS = 160  # up to here factorising is as quick as iterating
_EXACT_VARIANCE_ELEMENTS = 320
_COARSE_HARMONICS = 24
_MAX_ITERATIONS = 60
# A pair's derivative at its receiver, over that at its transmitter, for (x, y, s, k).
_FAR_END_SIGN = (-1, -1, 1, -1)


@dataclass(frozen=True)
class DelayPrior:
    """(N,) stiffness (noise variance over prior variance) on each s and each k.

    An s is pulled towards the ring's mean, which stays free; a k is pulled towards zero.
    """

    mean_delay: Array
    skew: Array

    def pull(self, unknowns: Array) -> Array:
        """The prior's matrix times (N, C) unknowns."""
        force = np.zeros_like(unknowns)
        if unknowns.shape[1] > MEAN_DELAY:
            delay = unknowns[:, MEAN_DELAY]
            centre = np.average(delay, weights=self.mean_delay)
            force[:, MEAN_DELAY] = self.mean_delay * (delay - centre)
        if unknowns.shape[1] > SKEW:
            force[:, SKEW] = self.skew * unknowns[:, SKEW]
        return force


def data_gradient(positions_m: Array, distance_m: Array, force: Array, components: int) -> Array:
    """(N, C) J^T force, for (N, N) weighted residuals `force`."""
    per_metre = force / distance_m
    homogeneous = np.column_stack([positions_m, np.ones(len(positions_m))])
    sums = per_metre @ homogeneous + (homogeneous.T @ per_metre).T
    sent, heard = force.sum(1), force.sum(0)
    along = positions_m * sums[:, 2:] - sums[:, :2]
    return np.column_stack([along, sent + heard, sent - heard])[:, :components]


class NormalEquations:
    """J^T W J plus the prior, with rigid motion pinned.

    Small rings are factorised. For large ones, the coupling between elements is smooth round the
    ring, so the inverse is nearly each element's own C x C block plus an exact solve on the low
    harmonics of the angle. That serves as preconditioner and as covariance, costs O(N^2), and
    does not need even spacing.
    """

    def __init__(
        self,
        positions_m: Array,
        distance_m: Array,
        weight: Array,
        prior: DelayPrior,
        components: int,
    ) -> None:
        self._count, self._components = len(positions_m), components
        self._positions_m, self._prior = positions_m, prior
        self._pair_count = np.count_nonzero(weight)
        exact = self._count <= _EXACT_VARIANCE_ELEMENTS
        self._coupling = _coupling_blocks(
            positions_m, distance_m, weight, components, np.float64 if exact else np.float32
        )
        self._own = np.zeros((self._count, components, components))
        for (a, b), block in self._coupling.items():
            self._own[:, a, b] = self._own[:, b, a] = _FAR_END_SIGN[b] * block.sum(1)
        self._stiffness = float(np.mean(self._own[:, X, X] + self._own[:, Y, Y])) + 1e-30
        # The ridge outweighs rounding, so that what no pair measures has a huge, finite variance.
        self._own += (1e-11 if exact else 1e-7) * self._stiffness * np.eye(components)
        self._rigid = _rigid_motions(positions_m, components)

    def step(self, gradient: Array) -> Array:
        """Solve for (N, C) unknowns."""
        if self._count > _DENSE_ELEMENTS:
            return self._conjugate_gradients(gradient)
        solution = np.linalg.solve(self._projected(None)[1], gradient.T.ravel())
        return solution.reshape(self._components, -1).T

    def variances(self) -> Array:
        """(N, C) posterior variances for unit noise, after rigid alignment.

        That of a mean delay is of its departure from the ring's mean.
        """
        if self._count <= _EXACT_VARIANCE_ELEMENTS:
            variance = np.diag(self._dense_inverse).reshape(self._components, -1).T.copy()
        else:
            # Each pair is partly spent on its other end, which the blocks do not know.
            spent = min(0.5, 0.5 * self._count * self._components / self._pair_count)
            variance = np.einsum("naa->na", self._own_inverse).copy()
            variance[:, :2] /= 1 - spent
            harmonics = self._harmonics
            size = harmonics.shape[1]
            for a in range(self._components):
                part = self._coarse_correction[a * size : (a + 1) * size, a * size : (a + 1) * size]
                variance[:, a] += np.sum((harmonics @ part) * harmonics, axis=1)
        if self._components > MEAN_DELAY:
            mean = np.zeros_like(variance)
            mean[:, MEAN_DELAY] = self._prior.mean_delay / self._prior.mean_delay.sum()
            exact = self._count <= _EXACT_VARIANCE_ELEMENTS
            with_mean = self._dense_times(mean) if exact else self._precondition(mean)
            variance[:, MEAN_DELAY] += np.vdot(mean, with_mean) - 2 * with_mean[:, MEAN_DELAY]
        return np.maximum(variance - np.sum(self._rigid**2, axis=0) / self._stiffness, 0)

    @cached_property
    def _own_with_prior(self) -> Array:
        own = self._own.copy()
        for a, stiffness in ((MEAN_DELAY, self._prior.mean_delay), (SKEW, self._prior.skew)):
            if a < self._components:
                own[:, a, a] += stiffness
        return own

    @cached_property
    def _own_inverse(self) -> Array:
        return np.linalg.inv(self._own_with_prior)

    @cached_property
    def _harmonics(self) -> Array:
        """(N, K) orthonormal smooth functions of position, which span rigid motion."""
        # Ranks, not angles, so that crowded stretches of the ring get their share of detail.
        rank = np.argsort(np.argsort(ring_angles(self._positions_m)))
        phase = np.outer(rank * (2 * np.pi / self._count), np.arange(1, _COARSE_HARMONICS + 1))
        centred = self._positions_m - self._positions_m.mean(0)
        columns = [np.ones(self._count), centred, np.cos(phase), np.sin(phase)]
        return np.linalg.qr(np.column_stack(columns))[0]

    def _projected(self, basis: Array | None) -> tuple[Array, Array]:
        """The elements' own blocks, and the whole matrix, on a basis (None: every element)."""
        size = self._count if basis is None else basis.shape[1]
        own = np.zeros((self._components, size, self._components, size))
        whole = np.zeros_like(own)
        for (a, b), block in self._coupling.items():
            diagonal = self._own_with_prior[:, a, b]
            if basis is None:
                own_part, part = np.diag(diagonal), block
            else:
                own_part = (basis.T * diagonal) @ basis
                part = basis.T @ (block @ basis.astype(block.dtype))
            own[a, :, b] = own[b, :, a] = own_part
            whole[a, :, b] = own_part + part
            whole[b, :, a] = whole[a, :, b].T
        if self._components > MEAN_DELAY:
            stiffness = self._prior.mean_delay
            free = stiffness if basis is None else basis.T @ stiffness
            whole[MEAN_DELAY, :, MEAN_DELAY] -= np.outer(free, free / stiffness.sum())
        rigid = self._rigid.transpose(0, 2, 1)
        rigid = (rigid if basis is None else rigid @ basis).reshape(len(rigid), -1)
        square = (self._components * size,) * 2
        return own.reshape(square), whole.reshape(square) + self._stiffness * rigid.T @ rigid

    @cached_property
    def _dense_inverse(self) -> Array:
        return _positive_inverse(self._projected(None)[1], self._stiffness)

    @cached_property
    def _coarse_correction(self) -> Array:
        own, whole = (
            _positive_inverse(m, self._stiffness) for m in self._projected(self._harmonics)
        )
        return whole - own

    def _dense_times(self, vector: Array) -> Array:
        return (self._dense_inverse @ vector.T.ravel()).reshape(self._components, -1).T

    def _precondition(self, vector: Array) -> Array:
        coarse = self._coarse_correction @ (vector.T @ self._harmonics).ravel()
        smooth = self._harmonics @ coarse.reshape(self._components, -1).T
        return np.einsum("nab,nb->na", self._own_inverse, vector) + smooth

    def _multiply(self, vector: Array) -> Array:
        product = np.einsum("nab,nb->na", self._own, vector) + self._prior.pull(vector)
        product += self._stiffness * np.tensordot(np.tensordot(self._rigid, vector), self._rigid, 1)
        rows = np.ascontiguousarray(vector.T, self._coupling[X, X].dtype)
        for (a, b), block in self._coupling.items():
            product[:, a] += block @ rows[b]
            if a != b:
                product[:, b] += rows[a] @ block
        return product

    def _conjugate_gradients(self, gradient: Array) -> Array:
        solution, remainder = np.zeros_like(gradient), gradient.copy()
        direction = self._precondition(remainder)
        size = first_size = np.vdot(remainder, direction)
        for _ in range(_MAX_ITERATIONS):
            if size <= 1e-4 * first_size:
                break
            product = self._multiply(direction)
            curvature = np.vdot(direction, product)
            if curvature <= 0:
                break
            solution += size / curvature * direction
            remainder -= size / curvature * product
            smoothed = self._precondition(remainder)
            size, last_size = np.vdot(remainder, smoothed), size
            direction = smoothed + size / last_size * direction
        return solution


def _coupling_blocks(
    positions_m: Array, distance_m: Array, weight: Array, components: int, dtype: type
) -> dict[tuple[int, int], Array]:
    """For components a <= b, the (N, N) coupling of element i's a to element j's b."""
    weight = weight.astype(dtype, copy=False)
    distance_m = distance_m.astype(dtype, copy=False)
    centred: Array = (positions_m - positions_m.mean(0)).astype(dtype)
    unit_x, unit_y = (np.subtract.outer(axis, axis) / distance_m for axis in centred.T)
    reverse = np.ascontiguousarray(weight.T)
    both = weight + reverse
    along_x, along_y = both * unit_x, both * unit_y
    blocks = {(X, X): along_x * unit_x, (X, Y): along_x * unit_y, (Y, Y): along_y * unit_y}
    for block in blocks.values():
        np.negative(block, out=block)
    if components > MEAN_DELAY:
        blocks |= {(X, MEAN_DELAY): along_x, (Y, MEAN_DELAY): along_y}
        blocks[MEAN_DELAY, MEAN_DELAY] = both
    if components > SKEW:
        uneven = reverse - weight
        blocks[X, SKEW] = np.multiply(uneven, unit_x, out=unit_x)
        blocks[Y, SKEW] = np.multiply(uneven, unit_y, out=unit_y)
        blocks |= {(MEAN_DELAY, SKEW): uneven, (SKEW, SKEW): -both}
    return blocks


def _rigid_motions(positions_m: Array, components: int) -> Array:
    """(3 or 4, N, C) orthonormal changes that no pair sees: shifts, a turn, a constant skew."""
    centred = positions_m - positions_m.mean(0)
    motions = np.zeros((4, len(centred), 4))
    motions[0, :, X] = motions[1, :, Y] = motions[3, :, SKEW] = 1
    motions[2, :, X], motions[2, :, Y] = -centred[:, 1], centred[:, 0]
    motions /= np.sqrt(np.sum(motions**2, axis=(1, 2), keepdims=True)) + 1e-300
    return motions[: 4 if components > SKEW else 3, :, :components]


def _positive_inverse(matrix: Array, typical_diagonal: float) -> Array:
    """A positive definite inverse, with as little added to the diagonal as rounding demands."""
    for ridge in (0, *np.logspace(-9, 2, 12)):
        with suppress(np.linalg.LinAlgError):
            root = _lower_inverse(
                np.linalg.cholesky(matrix + ridge * typical_diagonal * np.eye(len(matrix)))
            )
            return root.T @ root
    return np.eye(len(matrix)) / (1e-11 * typical_diagonal)  # nothing is known


def _lower_inverse(lower: Array) -> Array:
    """By halves. scipy has this, but importing it costs a large `solve` a tenth of its time."""
    half = len(lower) // 2
    if half < 48:
        return np.linalg.inv(lower)
    first, second = _lower_inverse(lower[:half, :half]), _lower_inverse(lower[half:, half:])
    return np.block(
        [[first, np.zeros((half, len(second)))], [-second @ lower[half:, :half] @ first, second]]
    )
