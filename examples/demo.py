"""Runs the real daemon on the hard simulated ring, recalibrates, and measures the error."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from ringtrue.calibration import rms_error_m
from ringtrue.client import Client, Subscriber
from ringtrue.drivers import SimulatedScanner, SimulationSettings

STEPS_M = np.linspace(-1e-3, 1e-3, 1001)


def main(report: str) -> None:
    ringtrue = str(Path(sys.executable).with_name("ringtrue"))
    truth = SimulatedScanner(SimulationSettings(preset="hard")).truth  # as the daemon simulates it
    with tempfile.TemporaryDirectory() as folder:
        publish, control = f"ipc://{folder}/publish", f"ipc://{folder}/control"
        config = Path(folder, "hard.toml")
        config.write_text('[simulation]\npreset = "hard"\n')
        places = [
            "--config",
            str(config),
            "--state-dir",
            folder,
            "--publish",
            publish,
            "--control",
            control,
        ]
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
        # The lens moves every acoustic centre by one step along its normal.
        errors_m = [
            rms_error_m(positions_m[live], (truth.positions_m + step_m * truth.facing)[live])
            for step_m in STEPS_M
        ]
        print(
            f"  {label:26}{1e6 * min(errors_m):8.1f} µm, apart from a common step of "
            f"{1e6 * STEPS_M[np.argmin(errors_m)]:.0f} µm along the normals"
        )


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "demo-report.html")
