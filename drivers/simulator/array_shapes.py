"""The shapes in which a simulated array can be drawn."""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.geometry import on_circle
from ringtrue.calibration.basics.numerics import Array
from ringtrue.config.simulation import SimulationSettings

_MODULE_FILL = 0.929  # of a side; open-UST's 16 elements at 2.54 mm on a 110 mm apothem
_BOWL_FILL = 0.6  # of the side of a module's share of the half sphere
_GOLDEN_ANGLE_RAD = np.pi * (3 - 5**0.5)
_ARC_RAD = 2 * np.pi / 3
_ARC_GAP_RADII = 0.2  # how much further apart the arcs stand than on one circle


@dataclass(frozen=True)
class Shape:
    """(N, D) or (N,) arrays."""

    nominal_m: Array
    normals: Array  # inward
    module: Array | None = None
    roles: Array | None = None


def draw(settings: SimulationSettings, random: np.random.Generator) -> Shape:
    count, radius_m, modules = settings.elements, settings.radius_m, settings.modules
    index = np.arange(count)
    match settings.layout:
        case "polygon":
            return _faces(settings, 2 * np.pi * np.arange(modules) / modules, 2 * np.pi / modules)
        case "arcs":
            side, step_rad = np.arange(modules) < modules // 2, 2 * _ARC_RAD / modules
            place = np.arange(modules) - np.where(
                side, np.mean(np.flatnonzero(side)), np.mean(np.flatnonzero(~side))
            )
            faces = _faces(settings, np.pi * side + step_rad * place, step_rad)
            sends = side[faces.module]
            gap_m = np.outer(0.5 - sends, [_ARC_GAP_RADII * radius_m, 0])
            roles = np.where(sends, "tx", "rx")
            return Shape(faces.nominal_m + gap_m, faces.normals, faces.module, roles)
        case "bowl":
            return _bowl(settings)
        case "stacked":
            upper = index >= count // 2
            share = (index - upper * (count // 2)) / np.where(upper, count - count // 2, count // 2)
            outward = np.pad(on_circle(2 * np.pi * share), ((0, 0), (0, 1)))
            heights_m = np.outer(upper - 0.5, [0, 0, settings.stack_height_m])
            return Shape(radius_m * outward + heights_m, -outward)
        case "band":
            outward = on_circle(np.sort(random.uniform(0, 2 * np.pi, count)))
        case _:
            outward = on_circle(2 * np.pi * index / count)
    return Shape(radius_m * outward, -outward)


def _faces(settings: SimulationSettings, angles_rad: Array, step_rad: float) -> Shape:
    """Straight modules that touch a circle at these angles."""
    per_module = settings.elements // settings.modules
    module, slot = np.divmod(np.arange(settings.elements), per_module)
    outward, side_m = on_circle(angles_rad[module]), 2 * settings.radius_m * np.tan(step_rad / 2)
    along_m = (slot - (per_module - 1) / 2) * _MODULE_FILL * side_m / per_module
    nominal_m = settings.radius_m * outward + along_m[:, None] * outward @ [[0, 1], [-1, 0]]
    return Shape(nominal_m, -outward, module)


def _bowl(settings: SimulationSettings) -> Shape:
    """Square modules on a spiral that covers the half sphere evenly."""
    per_module = settings.elements // settings.modules
    module, slot = np.divmod(np.arange(settings.elements), per_module)
    depth, turn_rad = (module + 0.5) / settings.modules, _GOLDEN_ANGLE_RAD * module
    outward = np.column_stack([on_circle(turn_rad) * np.sqrt(1 - depth**2)[:, None], -depth])
    across = np.pad(on_circle(turn_rad + np.pi / 2), ((0, 0), (0, 1)))
    columns = int(np.ceil(np.sqrt(per_module)))
    pitch = _BOWL_FILL * np.sqrt(2 * np.pi / settings.modules) / columns
    row, column = (pitch * (each - each.mean())[:, None] for each in np.divmod(slot, columns))
    places = outward + column * across + row * np.cross(outward, across)
    return Shape(settings.radius_m * places, -outward, module)
