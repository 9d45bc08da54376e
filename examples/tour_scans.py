"""Writes the files for docs/tour.md: a layout, and three scans of one simulated ring."""

import numpy as np
import scipy.io

from ringtrue.drivers import SimulatedScanner, SimulationSettings

RING = {"elements": 64, "radius_m": 0.06, "frequency_hz": 0.8e6, "sample_rate_hz": 6.25e6}
RING |= {"snr_db": 50.0, "drift_k": 0.0, "seed": 7}
SCANS = {
    "water.mat": {},
    "wires.mat": {"wires_m": [[0.0, 0.0], [3e-3, 1e-3], [-2e-3, 3e-3]]},
    "next-week.mat": {"temperature_c": 23.5, "misplaced": [40], "object": {"x_m": 0.005}},
}

for noise_seed, (name, changes) in enumerate(SCANS.items()):
    settings = SimulationSettings.model_validate(RING | changes | {"noise_seed": noise_seed})
    ring, everyone = SimulatedScanner(settings), np.arange(settings.elements)
    traces = np.array([ring.fire(k, everyone).traces for k in everyone])
    time_s = np.arange(traces.shape[2]) / settings.sample_rate_hz
    scipy.io.savemat(name, {"full_dataset": traces.T, "time": time_s})
np.savetxt("ring.csv", 1e3 * ring.truth.nominal_m, "%.4f", ",", header="x (mm),y (mm)", comments="")
