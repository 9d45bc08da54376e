"""Arrays other than a plain ring, and their times of flight, made with no ringtrue code."""

import csv
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ringtrue.calibration import Layout, solve
from tests.support.matrices import SPEED_M_S, Case, circle, distances


@dataclass
class Drawing:
    """The columns of a layout file."""

    positions_m: np.ndarray
    normals: np.ndarray
    roles: np.ndarray | None = None
    modules: np.ndarray | None = None
    banks: np.ndarray | None = None
    labels: np.ndarray | None = None

    def columns(self):
        return {name: value for name, value in vars(self).items() if value is not None}

    def save(self, path):
        columns = dict(zip(("x_m", "y_m", "z_m"), self.positions_m.T, strict=False))
        columns |= dict(zip(("nx", "ny", "nz"), self.normals.T, strict=False))
        more = {"role": self.roles, "module": self.modules, "bank": self.banks}
        columns |= {k: v for k, v in (more | {"element": self.labels}).items() if v is not None}
        with open(path, "w", newline="") as file:
            csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])
        return path

    def sides(self, tof_s):
        """A square matrix cut down to a row per transmitter and a column per receiver."""
        roles = np.full(len(tof_s), "both") if self.roles is None else self.roles
        return tof_s[np.ix_(roles != "rx", roles != "tx")]


def read_drawing(path):
    table = np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
    positions_m, normals = (
        np.column_stack([table[name] for name in names])
        for names in (("x_m", "y_m", "z_m"), ("nx", "ny", "nz"))
    )
    return Drawing(positions_m, normals, table["role"], table["module"])


def polygon(modules=16, each=8, apothem_m=0.11):
    module, slot = np.divmod(np.arange(modules * each), each)
    angle = 2 * np.pi * module / modules
    along_m = (slot - (each - 1) / 2) / each * 1.86 * apothem_m * np.tan(np.pi / modules)
    positions_m = circle(angle, apothem_m) + circle(angle + np.pi / 2, along_m)
    return Drawing(positions_m, -circle(angle, 1), modules=module)


def stacked_rings(each=48, radius_m=0.1, height_m=0.01):
    outward = np.pad(
        np.tile(circle(2 * np.pi * np.arange(each) / each, 1), (2, 1)), [(0, 0), (0, 1)]
    )
    heights_m = np.repeat([-height_m, height_m], each)
    return Drawing(radius_m * outward + np.outer(heights_m, [0, 0, 1]), -outward)


def facing_arcs(transmitters=32, receivers=48, radius_m=0.1):
    """Each is 120° of a circle, and they stand 20 mm further apart than one circle would."""
    angle = np.concatenate([np.linspace(-1, 1, transmitters) + 3, np.linspace(-1, 1, receivers)])
    outward, roles = (
        circle(angle * np.pi / 3, 1),
        np.repeat(["tx", "rx"], [transmitters, receivers]),
    )
    return Drawing(radius_m * outward + np.sign(outward) * [0.01, 0], -outward, roles)


def bowl(modules=40, radius_m=0.1):
    """Flat modules of five elements on a half sphere. The middle one of each sends."""
    depth, turn = (np.arange(modules) + 0.5) / modules, 2.39996 * np.arange(modules)
    outward = np.column_stack([circle(turn, np.sqrt(1 - depth**2)), -depth])
    across = np.pad(circle(turn + np.pi / 2, 1), [(0, 0), (0, 1)])
    face = np.stack([across, np.cross(outward, across)], axis=1)
    slots_m = 0.008 * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
    positions_m = (radius_m * outward[:, None] + slots_m @ face).reshape(-1, 3)
    roles = np.tile(["tx", "rx", "rx", "rx", "rx"], modules)
    return Drawing(positions_m, -np.repeat(outward, 5, 0), roles, np.repeat(np.arange(modules), 5))


def array_case(
    drawing,
    seed=0,
    module_m=0.3e-3,
    element_m=10e-6,
    fan_deg=45,
    noise_s=20e-9,
    spread_s=50e-9,
    outliers=0.0,
):
    """Errors are per axis; modules also turn by 0.3°. With no modules, each element is one."""
    random, nominal_m = np.random.default_rng(seed), drawing.positions_m
    (n, d), truth_m = nominal_m.shape, nominal_m.copy()
    modules = np.arange(n) if drawing.modules is None else drawing.modules
    for module in np.unique(modules):
        centre_m = nominal_m[modules == module].mean(0)
        angles = random.normal(0, np.radians(0.3), 3) * [d == 3, d == 3, 1]
        turn = Rotation.from_rotvec(angles).as_matrix()[:d, :d]
        turned_m = (nominal_m[modules == module] - centre_m) @ turn
        truth_m[modules == module] = centre_m + turned_m + random.normal(0, module_m, d)
    truth_m += random.normal(0, element_m, (n, d))
    tx_s, rx_s = 3e-6 + random.normal(0, spread_s, n), random.normal(0, spread_s, n)
    tof_s = distances(truth_m) / SPEED_M_S + tx_s[:, None] + rx_s
    tof_s += random.normal(0, noise_s, (n, n))
    ahead_m = drawing.normals @ nominal_m.T - np.sum(drawing.normals * nominal_m, 1)[:, None]
    faces = ahead_m > np.cos(np.radians(fan_deg)) * distances(nominal_m) + 1e-12
    measured = faces & faces.T
    if drawing.roles is not None:
        measured &= (drawing.roles != "rx")[:, None] & (drawing.roles != "tx")
    draw = random.random((n, n))
    tof_s[draw < outliers / 2] += 0.4e-6
    wild = (draw >= outliers / 2) & (draw < outliers)
    tof_s[wild] = random.uniform(0, 1.2 * tof_s.max(), wild.sum())
    clean = measured & (draw >= outliers)
    return Case(np.where(measured, tof_s, np.nan), truth_m, nominal_m, tx_s, rx_s, clean, noise_s)


def without_modules(drawing):
    return replace(drawing, modules=None)


def solved(drawing, case, settings=None, **more):
    layout = Layout(**drawing.columns(), **more)
    tof_s = drawing.sides(case.tof_s)
    return solve(tof_s, sound_speed_m_s=SPEED_M_S, layout=layout, settings=settings)
