"""Picking speed beside an AIC picker and a plain pass, and the memory of a 4 GB scan."""

import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
from vallenae.timepicker import aic

from benchmarks.measure import Stopwatch, print_table, run_command
from ringtrue.calibration.basics.numerics import Array
from ringtrue.config.settings import PlanSettings, Settings
from ringtrue.drivers import Ring, Shot, SimulatedScanner, SimulationSettings
from ringtrue.pipeline.acquisition import acquire
from tests.support.matrices import error_m
from tests.support.processes import RINGTRUE

_RING = SimulationSettings(elements=1024, samples=2048, element_width_m=0.6e-3, noise_seed=0)
_DISTINCT_SHOTS = 64  # 268 MB, far more than any cache holds


class _FromMemory:
    """Hands out ready shots, so that only the picking is timed."""

    def __init__(self, shots: list[Array], shot_time_s: float = 0.0) -> None:
        self._shots, self._shot_time_s = shots, shot_time_s

    def open(self) -> Ring:
        return Ring(_RING.elements)

    def fire(self, transmitter: int, receivers: Array) -> Shot:
        time.sleep(self._shot_time_s)
        return Shot(
            transmitter,
            receivers,
            self._shots[transmitter % len(self._shots)][1:],
            1 / _RING.sample_rate_hz,
        )

    def close(self) -> None:
        """Nothing is held."""


def _speed_rows() -> Iterator[list[str]]:
    scanner, settings = SimulatedScanner(_RING), Settings(plan=PlanSettings(fan_deg=90.0))
    shots = [scanner.fire(k, np.arange(_RING.elements)).traces for k in range(_DISTINCT_SHOTS)]
    with Stopwatch() as ours:
        scan = acquire(_FromMemory(shots), settings, None)
    assert np.isfinite(scan.arrivals.candidates.peak_s[0]).mean() > 0.7
    rate = _RING.elements * (_RING.elements - 1) / ours.seconds
    yield ["ringtrue, two threads", f"{rate:,.0f}", "1"]

    traces = np.concatenate(shots[:16]).astype(np.float32)
    aic(traces[0])  # numba compiles it here
    with Stopwatch() as peer:
        for trace in traces:
            aic(trace)
    with Stopwatch() as plain:
        for shot in shots:
            shot.sum(dtype=np.float32)
    for label, other in (
        ("a loop over vallenae's AIC, with numba", len(traces) / peer.seconds),
        ("one plain pass (a sum)", len(shots) * _RING.elements / plain.seconds),
    ):
        yield [label, f"{other:,.0f}", f"{rate / other:.2f}"]

    with Stopwatch() as paced:
        acquire(_FromMemory(shots, shot_time_s=0.02), settings, None)
    waiting_s = 0.02 * _RING.elements
    print(
        f"\nWith {waiting_s:.1f} s of acquisition and {ours.seconds:.1f} s of picking, the scan "
        f"took {paced.seconds:.1f} s."
    )


def _large_scan(folder: Path) -> None:
    scanner, count = SimulatedScanner(_RING.model_copy(update={"drift_k": 0.0})), _RING.elements
    with h5py.File(folder / "scan.mat", "w") as file:
        file["time"] = np.arange(2048)[:, None] / _RING.sample_rate_hz
        traces = file.create_dataset("full_dataset", (count, count, 2048), np.int16)
        for transmitter in range(count):
            traces[transmitter] = scanner.fire(transmitter, np.arange(count)).traces
    cost = run_command(
        RINGTRUE, "calibrate", folder / "scan.mat", "--temperature", 22, "--out", folder / "r.json"
    )
    result = json.loads((folder / "r.json").read_text())
    live = np.array(result["element_status"]) != "dead"
    error = error_m(np.array(result["positions_m"])[live], scanner.truth.positions_m[live])
    size_gb = (folder / "scan.mat").stat().st_size / 1e9
    print(
        f"\n`calibrate` on a {size_gb:.1f} GB scan: {cost.seconds:.0f} s, {cost.peak_mb:.0f} MB "
        f"at peak, {1e6 * error:.2f} µm RMS."
    )


def main() -> None:
    print_table("Picking", ["picker", "traces a second", "ringtrue's speed over it"], _speed_rows())
    with tempfile.TemporaryDirectory() as folder:
        _large_scan(Path(folder))
