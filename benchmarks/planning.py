"""Are `plan`'s forecasts true, and does a run with a target fire about the fewest pairs?"""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.measure import print_table, run_command
from tests.support import plans
from tests.support.processes import RINGTRUE, ringtrue
from tests.support.rings import WIDE_POLYGON

_SEED = 50_000
_RUNS: dict[str, tuple[float, dict[str, Any]]] = {
    "circle of 128, 3 µm": (3e-6, {}),
    "circle of 128, 28 dB, 10 µm": (10e-6, {"snr_db": 28.0}),
    "circle of 64, 2.5 µm": (2.5e-6, {"elements": 64}),
    "polygon of 128, wide elements, 1.5 µm": (1.5e-6, WIDE_POLYGON),
    "bowl of 128, 4 µm": (4e-6, {"layout": "bowl", "modules": 32, "module_tolerance_m": 1e-5}),
}


def _forecast_rows(layout: Path) -> Iterator[list[str]]:
    for name, (drawing, fan_deg) in plans.DESIGNS.items():
        design = ("--layout", drawing.save(layout), "--fan", fan_deg, *plans.NOISE)
        told = json.loads(ringtrue("plan", *design, "--json").stdout)
        errors_m = plans.achieved_m(drawing, fan_deg, range(_SEED, _SEED + 10))
        pairs = zip((told["position_sigma_m"], told["focus_sigma_m"]), errors_m, strict=True)
        yield [f"{name}, ±{fan_deg}°", *(f"{1e6 * a:.1f}, {1e6 * b:.1f}" for a, b in pairs)]


def _target_rows() -> Iterator[list[str]]:
    for label, (target_m, ring) in _RUNS.items():
        reached = frugal = 0
        for seed in range(_SEED, _SEED + 4):
            result, fired = plans.planned_run({"target_sigma_m": target_m}, seed, **ring)
            fewer = plans.planned_run({"pairs": int(fired / 1.3)}, seed, **ring)[0]
            reached += result.accepted and (result.rms_sigma_m or 1) <= target_m
            frugal += not (fewer.accepted and (fewer.rms_sigma_m or 1) <= target_m)
        yield [label, f"{fired:,}", f"{reached} of 4", f"{frugal} of 4"]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        layout = Path(folder) / "layout.csv"
        header = ["array", "position: forecast, error (µm)", "focusing: forecast, error (µm)"]
        print_table("Forecasts", header, _forecast_rows(layout))
        design = ("plan", "--layout", plans.ring(1024).save(layout), *plans.NOISE)
        rows = (
            [label, f"{run_command(RINGTRUE, *map(str, design + more)).seconds:.1f}"]
            for label, more in (("all pairs", ()), ("the fewest for 10 µm", ("--target", 1e-5)))
        )
        print_table("Planning for 1024 elements", ["question", "time (s)"], rows)
    header = ["ring and target", "pairs, in the last run", "reached", "under 30 % to spare"]
    print_table("Runs with a target", header, _target_rows())
