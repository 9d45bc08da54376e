"""A water shot and a later scan of one ring, for the tests and the benchmark of `verify`."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ringtrue.calibration import Layout, Limits, ScanPicker, Shot, calibrate, sound_speed_m_s
from ringtrue.calibration.verifying.reference import reference_from
from ringtrue.calibration.verifying.verdict import verify
from ringtrue.config.settings import Settings
from ringtrue.drivers import SimulatedScanner, SimulationSettings
from ringtrue.pipeline.acquisition import acquire
from tests.support import scans
from tests.support.rings import pick_scan

PUSH_M = 50e-6
FLAWS = scans.Flaws(
    sides=16, tilt_rad=0.02, lens_m=5e-4, patchiness=0.08, bank_jitter_s=5e-9, ring_down=0.1
)


@dataclass
class Trial:
    found: object
    speed_m_s: float
    pushed: list[int]

    @property
    def speed_error_m_s(self):
        return (self.found.sound_speed_m_s or np.inf) - self.speed_m_s


@lru_cache(maxsize=8)
def reference_of(model, ring_seed):
    """`model` is "hard", the simulator's hard ring, or "second"."""
    if model == "hard":
        ring = SimulationSettings(preset="hard", seed=ring_seed, noise_seed=0)
        scan = acquire(SimulatedScanner(ring), Settings(), None)
        arrivals, layout, speed_m_s = scan.arrivals, scan.layout, sound_speed_m_s(22.05)
    else:
        scan = scans.make_scan(64, ring_seed, flaws=FLAWS, snr_db=46, noise_seed=0)
        arrivals, layout, speed_m_s = pick_scan(scan), Layout(scan.nominal_m), scans.SPEED_M_S
    return reference_from(arrivals, calibrate(arrivals, sound_speed_m_s=speed_m_s, layout=layout))


def later_scan(model, seed, body=True, pushes=0, pairs_per_element=None, rings=4):
    """The water is up to 3 K different. A body has 30 to 55 % of the radius, and is off centre."""
    random, reference = np.random.default_rng([seed, 4]), reference_of(model, seed % rings)
    count, radius_m = len(reference.layout), 0.11 if model == "hard" else 0.06
    warmer_k, angle = random.uniform(-3, 3), random.uniform(0, 2 * np.pi)
    x_m, y_m = radius_m * random.uniform(0.08, 0.25) * np.array([np.cos(angle), np.sin(angle)])
    size_m = radius_m * min(random.uniform(0.3, 0.65), 0.55)
    inside_m_s, left = random.choice([1450.0, 1540.0, 1580.0]), random.choice([0.0, 0.5, 1.0])
    live = np.flatnonzero(np.isfinite(reference.positions_m[:, 0]))
    pushed = sorted(random.choice(live, pushes, replace=False).tolist())
    outward_m = np.zeros(count)
    outward_m[pushed] = PUSH_M * random.choice([-1, 1], pushes)
    plan, picker = reference.plan(pairs_per_element), ScanPicker(count, pulse=reference.pulse)
    if model == "hard":
        disc = {
            "x_m": x_m,
            "y_m": y_m,
            "radius_m": size_m,
            "sound_speed_m_s": inside_m_s,
            "transmission": left,
        }
        ring = {"seed": seed % rings, "noise_seed": seed + 1, "temperature_c": 22 + warmer_k}
        scanner = SimulatedScanner(
            SimulationSettings(preset="hard", object=disc if body else None, **ring)
        )
        scanner.truth.positions_m[:] -= outward_m[:, None] * scanner.truth.normals
        fire, speed_m_s = scanner.fire, sound_speed_m_s(22.05 + warmer_k)
    else:
        speed_m_s = scans.SPEED_M_S + 3 * warmer_k
        disc = scans.Body((x_m, y_m), size_m, inside_m_s, left) if body else None
        later = {
            "body": disc,
            "speed_m_s": speed_m_s,
            "pushed_m": outward_m,
            "noise_seed": seed + 1,
        }
        scan = scans.make_scan(64, seed % rings, flaws=FLAWS, snr_db=46, **later)

        def fire(transmitter, receivers):
            step_s = scan.time_s[1] - scan.time_s[0]
            return Shot(
                transmitter, receivers, scan.traces[transmitter, receivers], step_s, scan.time_s[0]
            )

    for transmitter in np.flatnonzero(plan.any(1)):
        picker.add(fire(transmitter, np.flatnonzero(plan[transmitter])))
    return Trial(verify(reference, picker.finish(), Limits()), speed_m_s, pushed)
