"""The whole `solve` command against scipy's sparse robust least squares."""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measure import print_table, run_command
from tests.support.matrices import SPEED_M_S, error_m, ring_case
from tests.support.processes import RINGTRUE


def _rows(folder: Path) -> Iterator[list[object]]:
    tof, nominal, ours, theirs = (folder / name for name in ("t.npy", "n.npy", "r.json", "p.npy"))
    for count in (512, 1024, 2048, 4096):
        case = ring_case(count, spread_s=50e-9, outliers=0.02)
        np.save(tof, case.tof_s)
        np.save(nominal, case.nominal_m)
        cost = run_command(
            RINGTRUE, "solve", tof, "--sound-speed", SPEED_M_S, "--out", ours, repeats=3
        )
        error = error_m(json.loads(ours.read_text())["positions_m"], case.truth_m)
        yield [
            count,
            "ringtrue",
            f"{cost.seconds:.2f}",
            1,
            f"{cost.peak_mb:.0f}",
            f"{1e6 * error:.2f}",
        ]
        for loss in ("soft_l1", "huber", "cauchy") if count == 1024 else ():
            peer = run_command(
                sys.executable, "-m", "benchmarks.scipy_peer", tof, nominal, loss, theirs
            )
            error, slower = error_m(np.load(theirs), case.truth_m), peer.seconds / cost.seconds
            yield [
                count,
                f"scipy, {loss}",
                f"{peer.seconds:.2f}",
                f"{slower:.1f}",
                f"{peer.peak_mb:.0f}",
                f"{1e6 * error:.2f}",
            ]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        header = ["elements", "solver", "time (s)", "relative", "peak (MB)", "RMS error (µm)"]
        print_table("Solving", header, _rows(Path(folder)))
