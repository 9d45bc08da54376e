"""The one model of an array: where its elements are drawn, and what each of them is."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ringtrue.calibration.array.normals import infer_normals
from ringtrue.calibration.array.plane import Plane, plane_of
from ringtrue.calibration.basics.geometry import best_turn, off_axis_rad, pair_distances, rms_radius
from ringtrue.calibration.basics.numerics import (
    MAJORITY,
    Array,
    FloatArray,
    IndexArray,
    Mask,
    as_numbers,
)
from ringtrue.common.arguments import check_argument
from ringtrue.common.errors import InputError
from ringtrue.common.wording import list_text, shape_text
from ringtrue.config.base import MAX_ELEMENTS, MIN_ELEMENTS

# Derived from physics or statistics.
_MIN_TWO_WAY_ELEMENTS = 4  # with fewer, transmitters and receivers can slide against each other

# Tuned on simulated rings, polygons, arcs and bowls.
# An element that is further from its nominal place may be on another's cable.
_OWN_PLACE_RADII = 0.1
_WIDE_GAP_RAD = np.radians(35)  # a gap that parts two arcs is wider than this,
_WIDE_GAP_PITCHES = 8  # and than so many of the other gaps

ROLES = ("both", "tx", "rx")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Layout:
    """An array as it was drawn. Every argument has one entry for each of its N elements.

    Parameters
    ----------
    positions_m : array_like of shape (N, 2) or (N, 3), or None
        Nominal positions. If they lie in one plane, the array is solved in that plane.
    normals : array_like, optional
        The way each element faces. By default this is inferred from the positions.
    roles : sequence of {"both", "tx", "rx"}, optional
        Whether each element sends, listens, or by default does both.
    modules : sequence, optional
        Elements with one value move as a rigid body. None or "" stands for no module.
    banks : sequence, optional
        Receivers with one value are digitized together.
    labels : sequence, optional
        The numbers or names by which people know the elements. By default 0 to N - 1.
    module_tolerance_m : float, optional
        How true to the drawing a module's elements are, per axis. By default it is estimated.
    element_height_m : float, optional
        Of a flat array's elements, across its plane. Their near-field phase is then taken out of
        waveforms. 0 says that they are points.
    elevation_focus_m : float, optional
        The distance at which they are focused in that direction. By default they are not.

    Examples
    --------
    >>> angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    >>> ring_m = 0.1 * np.column_stack([np.cos(angles), np.sin(angles)])
    >>> Layout(ring_m, roles=["both", "rx"] * 16, modules=np.arange(32) // 8)
    <Layout: 32 elements in 2-D, 16 transmit, 32 receive, 4 modules>
    """

    positions_m: FloatArray | None
    normals: FloatArray | None
    roles: list[str] | None
    modules: list[str] | None
    banks: list[str] | None
    labels: list[str] | None
    module_tolerance_m: float | None
    element_height_m: float | None
    elevation_focus_m: float | None

    def __init__(
        self,
        positions_m: ArrayLike | None,
        *,
        normals: ArrayLike | None = None,
        roles: Iterable[object] | None = None,
        modules: Iterable[object] | None = None,
        banks: Iterable[object] | None = None,
        labels: Iterable[object] | None = None,
        module_tolerance_m: float | None = None,
        element_height_m: float | None = None,
        elevation_focus_m: float | None = None,
    ) -> None:
        texts = {"roles": roles, "modules": modules, "banks": banks, "labels": labels}
        for name, column in texts.items():
            object.__setattr__(self, name, None if column is None else _as_texts(column, name))
        for name, vectors in (("positions_m", positions_m), ("normals", normals)):
            object.__setattr__(self, name, None if vectors is None else _as_vectors(vectors, name))
        for name, size_m in (
            ("module_tolerance_m", module_tolerance_m),
            ("element_height_m", element_height_m),
            ("elevation_focus_m", elevation_focus_m),
        ):
            check_argument(name, size_m, float | None)
            object.__setattr__(self, name, size_m)
        self._check_columns()
        self._check_geometry()
        self._check_elevation()

    @classmethod
    def undrawn(cls, count: int) -> "Layout":
        """A flat ring of which nothing is known."""
        check_element_count(count)
        return cls(None, roles=["both"] * count)

    def __len__(self) -> int:
        return max(map(len, self._columns().values()), default=0)

    def __repr__(self) -> str:
        return (
            f"<Layout: {len(self)} elements in {self.dimensions}-D, {self.sends.sum()} transmit, "
            f"{self.listens.sum()} receive, {len(self.module_names)} modules>"
        )

    # What each element is.

    @cached_property
    def element_roles(self) -> list[str]:
        return [each.lower() or "both" for each in self.roles or [""] * len(self)]

    @cached_property
    def sends(self) -> Mask:
        return np.array(self.element_roles) != "rx"

    @cached_property
    def listens(self) -> Mask:
        return np.array(self.element_roles) != "tx"

    @property
    def sides(self) -> tuple[int, int]:
        """How many send, and how many listen."""
        return int(self.sends.sum()), int(self.listens.sum())

    @cached_property
    def names(self) -> list[str]:
        return self.labels or [str(k) for k in range(len(self))]

    @cached_property
    def module_names(self) -> list[str]:
        return [name for name in dict.fromkeys(self.modules or []) if name]

    @cached_property
    def module_index(self) -> IndexArray:
        """(N,) into `module_names`; -1 for none."""
        index = {name: k for k, name in enumerate(self.module_names)}
        return np.array([index.get(name, -1) for name in self.modules or [""] * len(self)])

    @cached_property
    def bank_index(self) -> Array | None:
        """(N,) from 0, or None unless the receivers are in several banks."""
        if self.banks is None or len(set(np.array(self.banks)[self.listens])) < 2:
            return None
        return np.unique(self.banks, return_inverse=True)[1]

    def named(self, elements: Iterable[int], at_most: int = 12) -> str:
        return list_text([self.names[k] for k in elements], at_most)

    def wired(self, sends: Mask, listens: Mask) -> "Layout":
        """With each element's role narrowed to what it can be, or was, asked to do."""
        sends = self.sends & sends
        listens = self.listens & listens
        roles = np.select([sends & ~listens, listens & ~sends], ["tx", "rx"], self.element_roles)
        return self if roles.tolist() == self.element_roles else replace(self, roles=roles.tolist())

    def rewired(self, rows: Array) -> "Layout":
        """With channel k at the place of row `rows[k]`. Roles, banks and labels are a channel's."""
        if self.positions_m is None or np.array_equal(rows, np.arange(len(self))):
            return self
        normals = None if self.normals is None else self.normals[rows]
        modules = self.modules and [self.modules[k] for k in rows]
        return replace(self, positions_m=self.positions_m[rows], normals=normals, modules=modules)

    def with_sizes(self, **sizes_m: float | None) -> "Layout":
        """With those of the module tolerance, the height and the focus that are not None."""
        stated: dict[str, Any] = {name: size for name, size in sizes_m.items() if size is not None}
        return replace(self, **stated) if stated else self

    def with_tolerance(self, tolerance_m: float | None) -> "Layout":
        """With this module tolerance, unless it is None."""
        return self.with_sizes(module_tolerance_m=tolerance_m)

    def check_sides(self, shape: tuple[int, ...], what: str) -> None:
        """Data need a row per transmitter and a column per receiver, or one of each per element."""
        sides = self.sides
        if shape in (sides, (len(self),) * 2):
            return
        if sides == (len(self),) * 2 and shape[0] == shape[1]:
            raise InputError(
                f"{what} has {shape[0]} elements, but the nominal layout has {len(self)}"
            )
        advice = "; transpose it" if shape[::-1] == sides else ""
        if self.roles is None:
            advice = "; say which is which in the layout's column `role`"
        raise InputError(
            f"{what} has {shape[0]} transmitters and {shape[1]} receivers, but in the nominal "
            f"layout {sides[0]} elements transmit and {sides[1]} receive{advice}"
        )

    def square(self, matrix: Array, what: str) -> Array:
        """(N, N) from [transmitter, receiver], with NaN where the roles allow no pair."""
        self.check_sides(matrix.shape, what)
        if len(matrix) == matrix.shape[1] == len(self):
            return np.where(self.sends[:, None] & self.listens, matrix, np.nan)
        square = np.full((len(self),) * 2, np.nan)
        square[np.ix_(self.sends, self.listens)] = matrix
        return square

    # Where they are.

    @cached_property
    def plane(self) -> Plane | None:
        """Of a flat array that was drawn with three coordinates."""
        if self.positions_m is None or self.positions_m.shape[1] != 3:
            return None
        return plane_of(self.positions_m)

    @cached_property
    def nominal_m(self) -> FloatArray | None:
        """(N, D) in the coordinates of the solution: those of its plane, if the array is flat."""
        if self.plane is None or self.positions_m is None:
            return self.positions_m
        return self.plane.flattened(self.positions_m)

    @property
    def dimensions(self) -> int:
        return 2 if self.nominal_m is None else self.nominal_m.shape[1]

    @cached_property
    def needs_nominal(self) -> bool:
        """Whether the times alone leave the shape open, or give no start from which to find it."""
        if self.dimensions == 3 or (self.sends & self.listens).sum() < _MIN_TWO_WAY_ELEMENTS:
            return True
        return self.nominal_m is not None and _is_in_arcs(self.nominal_m)

    @property
    def needs_drawing(self) -> bool:
        """Another name for `needs_nominal`."""
        return self.needs_nominal

    def climb_m(self) -> FloatArray | float:
        """(N, N) length that the drawn heights of a nearly flat array add to its paths."""
        if self.plane is None or self.positions_m is None or self.plane.is_exact:
            return 0.0
        flat_m = self.plane.flattened(self.positions_m)
        return pair_distances(self.positions_m) - pair_distances(flat_m)

    def normals_at(self, positions_m: FloatArray) -> Array:
        """(N, D) unit normals of elements measured at these places, in any frame; NaN stays NaN."""
        located = np.isfinite(positions_m[:, 0])
        normals = np.full_like(positions_m, np.nan)
        centred_m = positions_m[located] - positions_m[located].mean(0)
        if self.nominal_m is not None:
            drawn_m = self.nominal_m[located] - self.nominal_m[located].mean(0)
            turn = best_turn(centred_m, drawn_m)
            radius_m = rms_radius(drawn_m)
            placed_m = centred_m @ turn * (radius_m / rms_radius(centred_m))
            own = np.linalg.norm(placed_m - drawn_m, axis=1) < _OWN_PLACE_RADII * radius_m
            if own.mean() > MAJORITY:
                # An element on another's cable faces the way that its place does.
                place = np.arange(len(own))
                place[~own] = pair_distances(placed_m[~own], drawn_m).argmin(1)
                normals[located] = self._nominal_normals[located][place] @ turn.T
                return normals
        normals[located] = infer_normals(centred_m, np.full(len(centred_m), -1))
        return normals

    def fan_rad(self, positions_m: FloatArray) -> FloatArray:
        """(N, N) the larger of each path's angles to the normals at its two ends."""
        angle_rad = off_axis_rad(positions_m, self.normals_at(positions_m))
        return np.maximum(angle_rad, angle_rad.T)

    @cached_property
    def _nominal_normals(self) -> Array:
        assert self.nominal_m is not None
        if self.normals is None:
            return infer_normals(self.nominal_m, self.module_index)
        normals = np.pad(self.normals, ((0, 0), (0, 3 - self.normals.shape[1])))
        normals = normals @ self.plane.axes.T if self.plane else normals[:, : self.dimensions]
        length = np.linalg.norm(normals, axis=1, keepdims=True)
        if not length.all():
            raise InputError(
                f"the normal of element {self.names[length.argmin()]} is zero, or points straight "
                "out of the array's plane"
            )
        return normals / length

    def _columns(self) -> dict[str, Any]:
        names = ("positions_m", "normals", "roles", "modules", "banks", "labels")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def _check_columns(self) -> None:
        for name, column in self._columns().items():
            if len(column) != len(self):
                raise InputError(f"the layout has {len(self)} elements, but {len(column)} {name}")
        check_element_count(len(self))
        if not all(self.names):
            raise InputError(f"row {self.names.index('') + 1} of the layout has no element label")
        label, count = Counter(self.names).most_common(1)[0]
        if count > 1:
            raise InputError(f"the layout has {count} elements labelled {label}")
        for name, role in zip(self.names, self.element_roles, strict=True):
            if role not in ROLES:
                raise InputError(f"the role of element {name} is {role!r}, not both, tx or rx")
        if not (self.sends.any() and self.listens.any()):
            raise InputError(f"every element of the layout has the role {self.element_roles[0]}")
        if self.module_tolerance_m is not None and not 0 < self.module_tolerance_m < np.inf:
            raise InputError("the module tolerance must be a positive number of metres")
        if self.module_tolerance_m is not None and not self.module_names:
            raise InputError("a module tolerance needs a layout with a column `module`")

    def _check_geometry(self) -> None:
        if self.positions_m is None:
            if self.modules or self.normals is not None:
                raise InputError("a layout with modules or normals needs positions too")
            return
        for what, vectors in (("nominal position", self.positions_m), ("normal", self.normals)):
            if vectors is not None and not np.isfinite(vectors).all():
                name = self.names[np.argwhere(~np.isfinite(vectors))[0, 0]]
                raise InputError(f"the {what} of element {name} is missing or infinite")
        if np.linalg.matrix_rank(self.positions_m - self.positions_m.mean(0)) < 2:
            raise InputError("the nominal positions lie on one line or point, not round a ring")
        if self.normals is not None:
            _ = self._nominal_normals

    def _check_elevation(self) -> None:
        height_m = self.element_height_m
        focus_m = self.elevation_focus_m
        size_m = 0.5 if self.positions_m is None else 2 * rms_radius(self.positions_m)
        if height_m is not None and not 0 <= height_m < size_m:
            raise InputError(f"the element height must be in metres, as in 0.01, not {height_m:g}")
        if focus_m is not None and not height_m:
            raise InputError("an elevation focus needs the element height too")
        if focus_m is not None and not (height_m or 0) / 2 < focus_m < 20 * size_m:
            raise InputError(f"the elevation focus must be in metres, as in 0.09, not {focus_m:g}")
        if height_m and self.dimensions == 3:
            raise InputError("an element height is only for a flat array, and this one is 3-D")


def check_element_count(count: int) -> None:
    if not isinstance(count, int | np.integer):
        raise InputError(f"the number of elements must be a whole number, not {count!r:.40}")
    if not MIN_ELEMENTS <= count <= MAX_ELEMENTS:
        raise InputError(f"an array needs {MIN_ELEMENTS} to {MAX_ELEMENTS} elements, not {count}")


def layout_from_either(layout: Layout | None, nominal_m: ArrayLike | None) -> Layout | None:
    if layout is not None and nominal_m is not None:
        raise InputError("give either the layout or the nominal positions, and not both")
    if not isinstance(layout, Layout | None):
        raise InputError(
            "layout must be a Layout; give plain positions as nominal_m, and read a file with "
            "ringtrue.load_layout"
        )
    return layout if nominal_m is None else Layout(nominal_m)


def _is_in_arcs(flat_m: FloatArray) -> bool:
    """Whether two wide gaps part it. Facing arcs can flex and yet keep every distance across."""
    arm_m = flat_m - flat_m.mean(0)
    angles_rad = np.sort(np.arctan2(arm_m[:, 1], arm_m[:, 0]))
    gaps_rad = np.sort(np.diff(angles_rad, append=angles_rad[0] + 2 * np.pi))
    return bool(gaps_rad[-2] > max(_WIDE_GAP_RAD, _WIDE_GAP_PITCHES * gaps_rad[:-2].mean()))


def _as_texts(column: Iterable[object], name: str) -> list[str]:
    if not np.iterable(column):
        raise InputError(f"{name} must have an entry for each element")
    return [_as_text(each) for each in column]


def _as_text(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else f"{value:.15g}"
    return "" if value is None else str(value).strip()


def _as_vectors(values: Any, name: str) -> Array:
    what = "nominal positions" if name == "positions_m" else name
    vectors = as_numbers(values, f"the {what}").astype(float)
    if vectors.ndim != 2 or vectors.shape[1] not in (2, 3):
        advice = "; transpose them" if vectors.ndim == 2 and len(vectors) in (2, 3) else ""
        shape = shape_text(vectors.shape)
        raise InputError(f"the {what} must be N × 2 or N × 3, but are {shape}{advice}")
    return vectors
