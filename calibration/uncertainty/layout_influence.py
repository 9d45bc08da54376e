"""How much of the answer came from the layout?

With the Hessian H, and the precision P of the priors on the shape, a change d of the layout moves
the positions by H^-1 P d. That matrix is one minus the model resolution matrix (Menke, Geophysical
Data Analysis). Its largest eigenvalue is the largest share of any change that would pass.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ringtrue.calibration.array.layout import ROLES, Layout
from ringtrue.calibration.array.rigid_motion import free_motions
from ringtrue.calibration.association.solution import Solution
from ringtrue.calibration.basics.numerics import TINY_DOUBLE, Array, FloatArray, group_sums
from ringtrue.calibration.fitting.sensitivity import Sensitivity

# Derived from physics or statistics.
_MOSTLY = 0.5  # more than half
_HARMLESS_VARIANCE = 0.1  # it would add 5 % to the sigma

# These set the cost or the resolution.
_POWER_STEPS = 40
_SETTLED = 5e-4  # the change of the eigenvalue in a step

# Numerical guards.
_THIN = 1e-6  # a deformation that is so small beside the array does not exist in it


@dataclass(frozen=True)
class LayoutInfluence:
    share: float = 0.0
    unmeasured: list[str] = field(default_factory=list)  # deformations of which most would pass


def layout_influence(solution: Solution, layout: Layout) -> LayoutInfluence:
    sensitivity = solution.sensitivity
    priors = solution.priors
    assert sensitivity is not None
    if priors.modules is None and priors.outline is None:
        return LayoutInfluence()
    arm_m = sensitivity.fit.positions_m - sensitivity.fit.positions_m.mean(0)
    rigid = np.linalg.qr(free_motions(arm_m).reshape(arm_m.size, -1))[0]
    positions_m = np.full_like(solution.positions_m, np.nan)
    positions_m[solution.elements] = arm_m
    normals = layout.normals_at(positions_m)[solution.elements]

    largest = _largest_eigenvalue(sensitivity)
    unmeasured = []
    for name, change in _deformations(solution, arm_m, normals):
        flat = change.ravel() / (np.linalg.norm(change) + TINY_DOUBLE)
        flat -= rigid @ (rigid.T @ flat)
        if flat @ flat < _THIN:
            continue
        direction = flat.reshape(arm_m.shape) / np.linalg.norm(flat)
        share = float(np.vdot(direction, _passed(sensitivity, direction)[0]))
        largest = max(largest, share)
        if share > _MOSTLY and name not in unmeasured and _could_hide(solution, direction, share):
            unmeasured.append(name)
    return LayoutInfluence(min(largest, 1.0), unmeasured)


def _could_hide(solution: Solution, direction: FloatArray, share: float) -> bool:
    """Whether the times alone would leave this deformation in doubt, beside the result's sigma.

    They give the part 1 - share of the precision along the (E, D) unit direction.
    """
    assert solution.sensitivity is not None
    unknowns = np.zeros_like(solution.sensitivity.fit.unknowns)
    unknowns[:, : direction.shape[1]] = direction
    spread = np.vdot(unknowns, solution.sensitivity.equations.covariance_times(unknowns))
    harmless_m2 = _HARMLESS_VARIANCE * np.nansum(solution.formal_sigma_m**2)
    return bool(solution.noise_m**2 * spread > (1 - share) * harmless_m2)


def _passed(sensitivity: Sensitivity, change: Array) -> tuple[Array, Array]:
    """(E, D) H^-1 P d, and P d."""
    dimensions = change.shape[1]
    equations = sensitivity.equations
    unknowns = np.zeros_like(sensitivity.fit.unknowns)
    unknowns[:, :dimensions] = change
    pull = equations.penalty.times(unknowns)
    return equations.covariance_times(pull)[:, :dimensions], pull[:, :dimensions]


def _largest_eigenvalue(sensitivity: Sensitivity) -> float:
    """By power iteration, with the Rayleigh quotient in the inner product that P defines."""
    change = np.random.default_rng(0).standard_normal(sensitivity.fit.positions_m.shape)
    value = 0.0
    for _ in range(_POWER_STEPS):
        passed, pull = _passed(sensitivity, change)
        before = value
        value = float(np.vdot(pull, passed) / (np.vdot(pull, change) + TINY_DOUBLE))
        if abs(value - before) < _SETTLED:
            break
        change = passed / (np.linalg.norm(passed) + TINY_DOUBLE)
    return value


def _deformations(
    solution: Solution, arm_m: FloatArray, normals: FloatArray
) -> Iterator[tuple[str, Array]]:
    """(E, D) changes of shape that have a plain name. A name may stand for several."""
    priors = solution.priors
    dimensions = arm_m.shape[1]
    side = (priors.role == ROLES.index("tx")) * 1.0 - (priors.role == ROLES.index("rx"))
    is_two_sided = side.min() < 0 < side.max()
    if is_two_sided:
        side = (side - side.mean())[:, None]
        if priors.modules is None:  # or else it is a matter of their places and their pitch
            yield "the difference between the transmit and receive radii", side * arm_m
        for motion in np.moveaxis(free_motions(arm_m), 2, 0):
            yield "the place of the transmitters against the receivers", side * motion
    for axis in np.linalg.eigh(arm_m.T @ arm_m)[1].T:
        stretch_m = np.outer(arm_m @ axis, axis)
        stretch_m -= arm_m * np.vdot(stretch_m, arm_m) / np.vdot(arm_m, arm_m)
        yield f"the array's width against its {'length' if dimensions == 2 else 'depth'}", stretch_m

    if priors.modules is not None:
        group = priors.modules.group
        parts = "the modules"
    elif is_two_sided:
        group = np.unique(priors.role, return_inverse=True)[1]
        parts = "the two sides"
    else:
        return
    sizes = np.bincount(group)[group, None]
    within_m = arm_m - group_sums(arm_m, group)[group] / sizes
    squared_m2 = np.sum(within_m**2, axis=1, keepdims=True)
    bow = normals * (squared_m2 - group_sums(squared_m2, group)[group] / sizes)
    for sign in (1, side) if is_two_sided else (1,):
        if np.ptp(squared_m2) > _THIN * np.mean(np.sum(arm_m**2, axis=1)):
            yield f"the curvature of {parts}", sign * bow
        if priors.modules is not None:
            yield "the pitch within the modules", sign * within_m
