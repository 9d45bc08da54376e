"""Runs the real daemon on the simulated ring, recalibrates, and measures the error."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from ringtrue.calibration import rms_error_m
from ringtrue.client import Client, Subscriber
from ringtrue.drivers import SimulatedScanner, SimulationSettings


def main(report: str) -> None:
    ringtrue = str(Path(sys.executable).with_name("ringtrue"))
    truth = SimulatedScanner(SimulationSettings()).truth  # the ring that the daemon simulates too
    with tempfile.TemporaryDirectory() as folder:
        publish, control = f"ipc://{folder}/publish", f"ipc://{folder}/control"
        places = ["--state-dir", folder, "--publish", publish, "--control", control]
        daemon = subprocess.Popen([ringtrue, "serve", *places])
        try:
            with Subscriber(publish, silence_s=20) as subscriber:
                first = subscriber.next_result(timeout_s=50)
                print(f"The subscriber got result {first.id}. Recalibrating...", flush=True)
                Client(control).wait(first.id)
                subprocess.run([ringtrue, "recalibrate", "--control", control], check=True)
                result = subscriber.next_result(timeout_s=10)
            subprocess.run([ringtrue, "report", "--control", control, "--out", report], check=True)
        finally:
            daemon.terminate()
            daemon.wait()

    live = np.array(result.element_status) != "dead"
    print(f"\nRMS error against the simulator's truth, over {live.sum()} live elements:")
    for label, positions_m in (
        ("before: nominal positions", truth.nominal_m),
        (f"after: result {result.id}", np.array(result.positions_m)),
    ):
        print(
            f"  {label:26}{1e6 * rms_error_m(positions_m[live], truth.positions_m[live]):8.2f} µm"
        )


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "demo-report.html")
