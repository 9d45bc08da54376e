"""What bending a layout really does to the answer, found by solving again and again."""

from dataclasses import replace

import numpy as np

import ringtrue
from ringtrue.calibration import Layout, solve
from tests.support import arrays
from tests.support.matrices import SPEED_M_S, aligned, circle, rms
from tests.support.outside import SHARED_DATA

_BEND_M = 2e-6  # so small that the layout's estimated tolerances stay as they are


def passed_share(result_for, layout, steps=5):
    """The largest share of a bend that passes, by power iteration, and the share that is stated."""
    straight = result_for(layout)
    bend_m = np.random.default_rng(1).standard_normal(layout.positions_m.shape)
    for _ in range(steps):
        bend_m *= _BEND_M / (rms(bend_m) + 1e-30)
        result = result_for(replace(layout, positions_m=layout.positions_m + bend_m))
        bend_m = aligned(result.positions_m, straight.positions_m) - straight.positions_m
    return rms(bend_m) / _BEND_M, straight.layout_influence


def two_arms(stops=36, radius_m=0.13):
    """A source and a receiver, each of which is turned to every stop."""
    outward = np.tile(circle(2 * np.pi * np.arange(stops) / stops, 1), (2, 1))
    return arrays.Drawing(radius_m * outward, -outward, np.repeat(["tx", "rx"], stops))


def drawn_case(name, seed):
    """A function that solves one of `DRAWINGS` from any layout, and its own layout."""
    drawing = DRAWINGS[name]
    case = arrays.array_case(drawing, seed, 0.1e-3, 20e-6, fan_deg=70, noise_s=10e-9)
    tof_s = drawing.sides(case.tof_s)
    return (
        lambda layout: solve(tof_s, sound_speed_m_s=SPEED_M_S, layout=layout),
        Layout(**drawing.columns()),
    )


def mirrored_probe():
    """The same for the measured probe, from its waveforms."""
    folder = SHARED_DATA / "mirror-probe"
    options = {"sound_speed_m_s": 1480, "axes": "tx,rx,sample"}
    return (
        lambda layout: ringtrue.calibrate_file(folder / "copper.npz", layout=layout, **options),
        ringtrue.load_layout(folder / "layout.csv"),
    )


DRAWINGS = {
    "ring": arrays.without_modules(arrays.polygon(modules=8)),
    "polygon of rigid modules": arrays.polygon(modules=8),
    "two arms": two_arms(),
}
