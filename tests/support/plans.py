"""Designs to plan for, and what solving them achieves."""

import numpy as np

from ringtrue.config.settings import Settings
from ringtrue.drivers import SimulatedScanner
from ringtrue.pipeline.acquisition import acquire, solve_scan
from tests.support import arrays
from tests.support.matrices import SPEED_M_S, circle, error_m, rms
from tests.support.wires import focusing_error_m

NOISE = ("--timing-noise", 2e-8, "--delay-spread", 5e-8, "--sound-speed", SPEED_M_S)


def ring(count):
    outward = circle(2 * np.pi * np.arange(count) / count, 1)
    return arrays.Drawing(0.1 * outward, -outward)


DESIGNS = {
    "circle": (ring(96), 50),
    "modular polygon": (arrays.polygon(), 30),
    "bowl": (arrays.bowl(), 60),
}


def achieved_m(drawing, fan_deg, seeds):
    """The true position error and focusing error."""
    errors_m = []
    for seed in seeds:
        case = arrays.array_case(drawing, seed, fan_deg=fan_deg)
        result = arrays.solved(drawing, case)
        live = np.isfinite(result.position_sigma_m)
        position_m = error_m(result.positions_m[live], case.truth_m[live])
        errors_m.append((position_m, focusing_error_m(result, case, SPEED_M_S)))
    return tuple(map(rms, np.transpose(errors_m)))


def planned_run(plan, seed=0, **ring):
    """The result, and how many pairs were fired."""
    simulation = {"seed": seed, "noise_seed": seed, **ring}
    settings = Settings.model_validate({"simulation": simulation, "plan": plan})
    scan = acquire(SimulatedScanner(settings.simulation), settings, None)
    return solve_scan(scan, settings), int(scan.arrivals.recorded.sum())
