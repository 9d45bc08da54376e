"""Images the corrected scan of docs/tour.md by delay-and-sum, and writes wires.png."""

import json
from pathlib import Path

import numpy as np
from beamformer import delay_and_sum
from matplotlib.figure import Figure

waveforms, facts = np.load("corrected.npy"), json.loads(Path("corrected.npy.json").read_text())
time_s = facts["start_s"] + np.arange(waveforms.shape[2]) / facts["sample_rate_hz"]
ticks_m = np.linspace(-5e-3, 5e-3, 61)
points_m = np.stack(np.meshgrid(ticks_m, ticks_m), axis=-1).reshape(-1, 2)
positions_m, speed_m_s = np.array(facts["positions_m"]), facts["sound_speed_m_s"]
image = delay_and_sum(waveforms, time_s, positions_m, speed_m_s, points_m)[0]

axes = Figure(figsize=(4.2, 3.4), dpi=100, layout="constrained").subplots()
level_db = 20 * np.log10(image / image.max()).reshape(len(ticks_m), -1)
extent_mm = 1e3 * ticks_m[[0, -1, 0, -1]]
shown = axes.imshow(
    level_db, "magma", vmin=-25, origin="lower", extent=extent_mm, interpolation="bicubic"
)
axes.set(xlabel="x (mm)", ylabel="y (mm)")
axes.figure.colorbar(shown, label="dB")
axes.figure.savefig("wires.png", metadata={"Software": None})
