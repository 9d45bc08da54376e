"""Emulated rigs."""

import numpy as np
import pytest

from ringtrue.calibration import pick_first_arrival
from ringtrue.config.rig import RigSettings
from ringtrue.config.simulation import SimulationSettings
from ringtrue.drivers.emulators.lab import EmulatedLab
from ringtrue.drivers.instruments.rig import InstrumentScanner
from tests.support.processes import wait_for

SCOPES = ["infiniivision", "tektronix-mdo", "tektronix-mso5", "ds1000z", "siglent-sds"]
RECEIVERS = np.array([8, 10, 12, 16])


def assert_right_pairs(lab, shot, receivers=RECEIVERS):
    """Each trace's arrival must be its own pair's; neighbours here differ by over 10 µs."""
    assert shot.receivers.tolist() == list(receivers)
    positions_m = lab.bench.tank.truth.positions_m
    for receiver, trace, start_s in zip(shot.receivers, shot.traces, shot.starts_s, strict=True):
        skip = int(30e-6 / shot.interval_s)
        pick = pick_first_arrival(trace[skip:], shot.interval_s, start_s + skip * shot.interval_s)
        flight_s = np.linalg.norm(positions_m[receiver] - positions_m[shot.transmitter]) / 1488.3
        assert pick.time_s == pytest.approx(flight_s + 3e-6, abs=1e-6)
    assert lab.bench.violations == []


def small_lab(elements=32, timeout_s=0.3, **options):
    return EmulatedLab(
        SimulationSettings(elements=elements, noise_seed=0), timeout_s=timeout_s, **options
    )


def scanner_for(lab, **changes):
    """A dict among the changes updates that instrument's table."""
    table = lab.rig_table()
    for key, value in changes.items():
        table[key] = table[key] | value if isinstance(value, dict) else value
    return InstrumentScanner(RigSettings.model_validate(table))


def slow_run(lab, start_daemon, arming_s=0.02):
    lab.scope.arming_s = arming_s
    daemon = start_daemon(lab.config_text())
    daemon.client.recalibrate()
    wait_for(lambda: lab.bench.bursts > 3)
    assert not lab.bench.is_safe
    return daemon
