"""The priors: similar delays, rigid modules, and the rough outline of the nominal layout."""

from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.array.layout import ROLES, Layout
from ringtrue.calibration.array.rigid_motion import best_poses, free_motions
from ringtrue.calibration.basics.geometry import rms_radius
from ringtrue.calibration.basics.numerics import TINY, Array, FloatArray, IndexArray, group_sums
from ringtrue.calibration.fitting.model import Fit, Ranges
from ringtrue.calibration.fitting.triggers import Triggers

# Tuned on simulated matrices with noise, gaps and outliers.
_FIRST_SPREAD_RADII = 0.01  # of every prior, before the data have tightened it
_FIRST_TRIGGER_SPREAD = 0.1  # of the first spread of the delays

# Numerical guards.
_RIGID_STIFFNESS = 1e5  # times an element's own weight
_ZERO_EIGENVALUE = 1e-12  # of the largest


@dataclass(frozen=True)
class Shape:
    """Elements stay near their nominal places, once their group has moved as a whole."""

    nominal_m: FloatArray  # (N, D)
    group: IndexArray  # (N,) from 0; alone in its group, an element is free
    typical_m: float  # per axis
    slack: FloatArray  # (N,) each element's spread over the typical one
    resize: bool = False

    def among(self, elements: Array) -> "Shape":
        group = np.unique(self.group[elements], return_inverse=True)[1]
        return replace(
            self, nominal_m=self.nominal_m[elements], group=group, slack=self.slack[elements]
        )

    @property
    def spread_m(self) -> FloatArray:
        return self.typical_m * self.slack

    def nearest_m(self, positions_m: FloatArray) -> FloatArray:
        """(N, D) the layout, moved onto these positions."""
        poses = best_poses(self.nominal_m, positions_m, self.group, self.slack**-2.0, self.resize)
        return poses.place(self.nominal_m, self.group)

    def departure_m(self, positions_m: FloatArray, tolerance_m: float) -> FloatArray:
        """(N, D) from the layout, once that has been moved onto the elements that keep to it."""
        shape = self
        for _ in range(8):
            away_m = positions_m - shape.nearest_m(positions_m)
            shape = replace(self, slack=1 + np.sum(away_m**2, axis=1) / (6 * tolerance_m) ** 2)
        return away_m


@dataclass(frozen=True)
class Priors:
    role: IndexArray  # (N,) index into ROLES
    delay_spread_m: FloatArray | None = (
        None  # (N, 2) of mean delay and skew; None ties all together
    )
    modules: Shape | None = None
    outline: Shape | None = None  # of the whole array; its size stays free
    tolerance_m: float | None = None  # of the modules, if it was stated
    bank: IndexArray | None = None  # (N,) from 0
    trigger_spread_m: float = 0.0

    @classmethod
    def none(cls, count: int) -> "Priors":
        return cls(np.zeros(count, int))

    @classmethod
    def at_first(
        cls,
        layout: Layout,
        elements: Array,
        start: Fit,
        nominal_m: FloatArray | None,
        own_delays: bool,
    ) -> "Priors":
        """Loose ones, for a start in the layout's frame. The data will tighten them."""
        radius_m = rms_radius(start.positions_m)
        count = len(elements)
        role = np.array([ROLES.index(each) for each in layout.element_roles])[elements]
        # A prior that is tighter than the start is wrong would hold the fit there.
        spread_m = max(_FIRST_SPREAD_RADII * radius_m, start.scale_m)
        priors = cls(role, np.full((count, 2), spread_m) if own_delays else None)
        if layout.bank_index is not None:
            bank = layout.bank_index[elements]
            priors = replace(priors, bank=bank, trigger_spread_m=_FIRST_TRIGGER_SPREAD * spread_m)
        if nominal_m is None:
            return priors
        module = layout.module_index[elements]
        _, group = np.unique(
            np.where(module < 0, -1 - np.arange(count), module), return_inverse=True
        )
        if group.max() + 1 < count:
            modules = Shape(nominal_m, group, spread_m, np.ones(count))
            priors = replace(priors, modules=modules, tolerance_m=layout.module_tolerance_m)
        if layout.needs_nominal:
            whole = np.zeros(count, int)
            loose_m = 3 * spread_m
            outline = Shape(nominal_m, whole, loose_m, np.sqrt(priors.module_sizes), resize=True)
            priors = replace(priors, outline=outline)
        return priors

    @property
    def module_sizes(self) -> Array:
        """(N,) how many elements move with each, itself included."""
        if self.modules is None:
            return np.ones(len(self.role))
        return np.bincount(self.modules.group)[self.modules.group]

    def among(self, elements: Array) -> "Priors":
        return replace(
            self,
            role=self.role[elements],
            bank=None if self.bank is None else self.bank[elements],
            delay_spread_m=None if self.delay_spread_m is None else self.delay_spread_m[elements],
            modules=self.modules and self.modules.among(elements),
            outline=self.outline and self.outline.among(elements),
        )


@dataclass(frozen=True)
class GroupPenalty:
    """Stiffness on some unknowns, less the motions that each group may make for nothing."""

    columns: slice
    stiffness: FloatArray  # (N,)
    group: IndexArray  # (N,)
    free: Array  # (N, columns, M) so scaled that the matrix is stiffness - free @ free.T

    @classmethod
    def of(
        cls, columns: slice, stiffness: FloatArray, group: IndexArray, motions: FloatArray
    ) -> "GroupPenalty":
        weighted = stiffness[:, None, None] * motions
        values, vectors = np.linalg.eigh(group_sums(motions.mT @ weighted, group))
        real = (
            values > _ZERO_EIGENVALUE * values[:, -1:]
        )  # a turn about a row of elements moves none
        root = vectors * (real / np.sqrt(np.where(real, values, 1)))[:, None]
        return cls(columns, stiffness, group, weighted @ root[group])


class Penalty:
    """The priors as stiffness: the variance of a pair's noise over that of the prior."""

    def __init__(self, priors: Priors, ranges: Ranges, fit: Fit) -> None:
        (count, components) = fit.unknowns.shape
        dimensions = fit.dimensions
        self.priors = priors
        self._dimensions = dimensions
        rigid = _RIGID_STIFFNESS * ranges.count / count
        delays = np.full((count, 2), rigid)
        if priors.delay_spread_m is not None:
            delays = np.minimum((fit.scale_m / priors.delay_spread_m) ** 2, rigid)
        delays[priors.role > 0, 1] = rigid  # an element with one role has one delay
        self.diagonal = np.pad(delays, ((0, 0), (dimensions, 0)))[:, :components]  # (N, C)
        self.trigger_stiffness = (
            min(fit.scale_m / (priors.trigger_spread_m + TINY), rigid**0.5) ** 2
        )
        self.groups: list[GroupPenalty] = []
        self._shapes: list[tuple[Shape, Array]] = []
        if components > dimensions:
            everyone = np.zeros(count, int)
            together = np.ones((count, 1, 1))
            column = slice(dimensions, dimensions + 1)
            self.groups.append(GroupPenalty.of(column, delays[:, 0], everyone, together))
        for shape in filter(None, (priors.modules, priors.outline)):
            stiffness = min((fit.scale_m / shape.typical_m) ** 2, rigid) / shape.slack**2
            places_m = shape.nearest_m(fit.positions_m)
            centre_m = group_sums(places_m, shape.group) / np.bincount(shape.group)[:, None]
            arm = (places_m - centre_m[shape.group]) / rms_radius(places_m)
            stiffness *= np.bincount(shape.group)[shape.group] > 1
            motions = free_motions(arm, shape.resize)
            self.groups.append(GroupPenalty.of(slice(dimensions), stiffness, shape.group, motions))
            self.diagonal[:, :dimensions] += stiffness[:, None]
            self._shapes.append((shape, stiffness))

    def triggers(self, weight: FloatArray) -> Triggers | None:
        bank = self.priors.bank
        return None if bank is None else Triggers(bank, weight, self.trigger_stiffness)

    def pull(self, unknowns: FloatArray) -> tuple[Array, float]:
        """The (N, C) gradient of half the prior's cost, and that cost."""
        dimensions = self._dimensions
        away = unknowns[:, dimensions:].copy()
        force = np.zeros_like(unknowns)
        cost = 0.0
        if away.size:
            away[:, 0] -= np.average(away[:, 0], weights=self.diagonal[:, dimensions])
            force[:, dimensions:] = self.diagonal[:, dimensions:] * away
            cost += float(np.vdot(force[:, dimensions:], away))
        for shape, stiffness in self._shapes:
            away = unknowns[:, :dimensions] - shape.nearest_m(unknowns[:, :dimensions])
            force[:, :dimensions] += stiffness[:, None] * away
            cost += float(np.vdot(stiffness[:, None] * away, away))
        return force, cost

    def times(self, change: Array) -> Array:
        """The prior's matrix times a small (N, C) change."""
        product = self.diagonal * change
        for group in self.groups:
            amounts = group_sums(
                np.einsum("nam,na->nm", group.free, change[:, group.columns]), group.group
            )
            product[:, group.columns] -= np.einsum("nam,nm->na", group.free, amounts[group.group])
        return product
