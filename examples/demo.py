"""Runs the real daemon on the hard simulated ring, recalibrates, and images wires with the result.

demo.py [REPORT.html [PICTURE.png]]
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from beamformer import delay_and_sum
from matplotlib.figure import Figure

import ringtrue
from ringtrue.calibration import rms_error_m
from ringtrue.client import Client, Result, Subscriber
from ringtrue.drivers import SimulatedScanner, SimulationSettings

OFFSETS_M = np.linspace(-1e-3, 1e-3, 1001)
WIRES_M = [[0.0, 0.0], [1.5e-3, 0.0], [2.3e-3, 0.0], [0.0, 1.8e-3], [-1.8e-3, -1.6e-3]]
TICKS_M = np.linspace(-3e-3, 3e-3, 61)


def main(report: str = "demo-report.html", keep_picture_as: str | None = None) -> None:
    command = str(Path(sys.executable).with_name("ringtrue"))
    with tempfile.TemporaryDirectory() as folder:
        publish, control = f"ipc://{folder}/publish", f"ipc://{folder}/control"
        config, picture = (
            Path(folder, "hard.toml"),
            Path(folder, "Five wires, before and after.png"),
        )
        config.write_text('[simulation]\npreset = "hard"\n')
        places = ["--state-dir", folder, "--publish", publish, "--control", control]
        daemon = subprocess.Popen([command, "serve", "--config", config, *places])
        try:
            with Subscriber(publish, silence_s=20) as subscriber:
                first = subscriber.next_result(timeout_s=50)
                print(f"The subscriber got result {first.id}. Recalibrating...", flush=True)
                Client(control).wait(first.id)
                subprocess.run([command, "recalibrate", "--control", control], check=True)
                result = subscriber.next_result(timeout_s=10)
                responses = ringtrue.load_responses(subscriber.responses())
            print_errors(result)
            draw_wires(result, responses, picture)
            options = ["--control", control, "--out", report, "--picture", str(picture)]
            subprocess.run([command, "report", *options], check=True)
        finally:
            daemon.terminate()
            daemon.wait()
        if keep_picture_as:
            shutil.copyfile(picture, keep_picture_as)


def print_errors(result: Result) -> None:
    truth = SimulatedScanner(SimulationSettings(preset="hard")).truth  # as the daemon simulates it
    live = np.array(result.element_status) != "dead"
    print(f"\nRMS error against the simulator's truth, over {live.sum()} live elements:")
    for label, positions_m in (
        ("before: nominal positions", truth.nominal_m),
        (f"after: result {result.id}", np.array(result.positions_m)),
    ):
        # The lens moves every acoustic centre by one offset along its normal.
        errors_m = [
            rms_error_m(positions_m[live], (truth.positions_m + offset_m * truth.facing)[live])
            for offset_m in OFFSETS_M
        ]
        print(
            f"  {label:26}{1e6 * min(errors_m):8.1f} µm, apart from a radial offset of "
            f"{-1e6 * OFFSETS_M[np.argmin(errors_m)]:+z.0f} µm"
        )


def draw_wires(result: Result, responses: Any, picture: Path) -> None:
    """The same scan of the same ring, imaged with ever more of the calibration."""
    settings = SimulationSettings(preset="hard", wires_m=WIRES_M, noise_seed=1)
    ring, everyone = SimulatedScanner(settings), np.arange(settings.elements)
    scan = np.array([ring.fire(k, everyone).traces for k in everyone])
    corrected = ringtrue.correct_waveforms(scan, settings.sample_rate_hz, responses)
    one_delay_s = corrected.time_s - np.mean(result.tx_delay_s)
    # The delay that suits the nominal positions also holds the lens's offset.
    radii_m = [
        np.linalg.norm(each, axis=1).mean()
        for each in (corrected.positions_m, ring.truth.nominal_m)
    ]
    offset_s = 2 * (radii_m[0] - radii_m[1]) / result.sound_speed_m_s
    points_m = np.stack(np.meshgrid(TICKS_M, TICKS_M), axis=-1).reshape(-1, 2)
    images = {
        title: delay_and_sum(*given, result.sound_speed_m_s, points_m)[0].reshape(len(TICKS_M), -1)
        for title, given in {
            "Nominal positions": (scan, one_delay_s - offset_s, ring.truth.nominal_m),
            "Calibrated positions alone": (scan, one_delay_s, corrected.positions_m),
            "After ringtrue correct": (
                corrected.waveforms,
                corrected.time_s,
                corrected.positions_m,
            ),
        }.items()
    }
    figure, best = (
        Figure(figsize=(9.6, 3.5), dpi=110, layout="constrained"),
        max(map(np.max, images.values())),
    )
    print("\nThe peak of five simulated wires, imaged by delay-and-sum:")
    for axes, (title, image) in zip(
        figure.subplots(1, 3, sharey=True), images.items(), strict=True
    ):
        extent_mm = 1e3 * TICKS_M[[0, -1, 0, -1]]
        level_db = 20 * np.log10(image / image.max() + 1e-9)
        shown = axes.imshow(
            level_db, "magma", vmin=-25, origin="lower", extent=extent_mm, interpolation="bicubic"
        )
        axes.set(title=f"{title}\npeak {image.max() / best:.2f}", xlabel="x (mm)")
        print(f"  {title:28}{image.max() / best:6.2f}", flush=True)
    figure.axes[0].set_ylabel("y (mm)")
    figure.colorbar(shown, label="dB under each image's own peak")
    figure.savefig(picture, metadata={"Software": None})


if __name__ == "__main__":
    main(*sys.argv[1:])
