"""Bowls, arcs and rigid modules: their errors, and USCT III beside scipy."""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy import HEADER, row, simulated
from benchmarks.measure import print_table, run_command
from tests.support import arrays
from tests.support.matrices import SPEED_M_S, error_m
from tests.support.outside import SHARED_DATA
from tests.support.processes import RINGTRUE


def _from_matrices(label: str, drawing: arrays.Drawing, seeds: int, **options: Any) -> list[str]:
    cases = (arrays.array_case(drawing, seed, **options) for seed in range(seeds))
    return row(label, [(arrays.solved(drawing, case), case.truth_m) for case in cases])


def _rows() -> Iterator[list[str]]:
    narrow, rigid = {"fan_deg": 27, "spread_s": 60e-9}, {"module_tolerance_m": 10e-6}
    yield _from_matrices(
        "polygon, ±27°, free", arrays.without_modules(arrays.polygon()), 20, **narrow
    )
    yield _from_matrices("polygon, ±27°, modules", arrays.polygon(), 20, **narrow)
    for name in ("usct2", "usct3") if SHARED_DATA.is_dir() else ():
        drawing = arrays.read_drawing(SHARED_DATA / "kit-bowls" / f"{name}.csv")
        yield _from_matrices(f"{name}, modules", drawing, 3, outliers=0.05)
    yield simulated("waveforms: bowl of 256", 2, layout="bowl", elements=256, modules=32)
    yield simulated("waveforms: two stacked rings", layout="stacked")
    yield simulated("waveforms: a ring of which every fourth sends", sender_step=4)
    yield simulated("waveforms: two arcs, free", 6, layout="arcs")
    yield simulated("waveforms: two arcs, modules", 6, layout="arcs", **rigid)


def _speed_rows(folder: Path) -> Iterator[list[str]]:
    layout = SHARED_DATA / "kit-bowls" / "usct3.csv"
    case = arrays.array_case(arrays.read_drawing(layout), outliers=0.05)
    tof, nominal, ours, theirs = (folder / name for name in ("t.npy", "n.npy", "r.json", "p.npy"))
    np.save(tof, case.tof_s)
    np.save(nominal, case.nominal_m)
    cost = run_command(
        RINGTRUE, "solve", tof, "--sound-speed", SPEED_M_S, "--layout", layout, "--out", ours
    )
    peer = run_command(
        sys.executable, "-m", "benchmarks.scipy_peer", tof, nominal, "soft_l1", theirs
    )
    for label, each, positions_m in (
        ("ringtrue, with sigmas", cost, json.loads(ours.read_text())["positions_m"]),
        ("scipy, soft_l1", peer, np.load(theirs)),
    ):
        figures = (
            each.seconds,
            each.seconds / cost.seconds,
            1e6 * error_m(positions_m, case.truth_m),
        )
        yield [label, *(f"{figure:.1f}" for figure in figures), f"{each.peak_mb:.0f}"]


def main() -> None:
    print_table("Other arrays", ["array", *HEADER], _rows())
    if SHARED_DATA.is_dir():
        with tempfile.TemporaryDirectory() as folder:
            header = ["solver", "time (s)", "relative", "RMS error (µm)", "peak (MB)"]
            print_table("Solving USCT III", header, _speed_rows(Path(folder)))
