"""From a config with addresses alone to an accepted result."""

import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from ringtrue.config.simulation import SimulationSettings
from ringtrue.drivers.emulators.lab import EmulatedLab
from ringtrue.drivers.instruments.router import ChannelMap
from ringtrue.formats.settings_file import load_settings
from tests.support.labs import small_lab
from tests.support.processes import RINGTRUE, complaint, ringtrue_json, said, wait_for


@pytest.mark.slow
def test_a_shuffled_ring_on_the_low_cost_bench(start_daemon):
    bench = "--scope siglent-sds --generator siglent-sdg --switch arduino --timeout 3"
    command = [RINGTRUE, "emulate", "--new-ring", "--elements", "20", "--out", "new.toml"]
    with subprocess.Popen([*command, *bench.split()], stdout=subprocess.PIPE, text=True) as lab:
        try:
            wait_for(Path("new.toml").exists)
            assert "is required" in complaint("check", "--config", "new.toml")
            assert "UNSAFE" in said("commission", "--config", "new.toml", "--out", "rig.toml")
            result = start_daemon(Path("rig.toml").read_text()).recalibrate()
        finally:
            lab.send_signal(signal.SIGINT)
        farewell = lab.stdout.read()
    assert result.accepted and result.tx_channel_element is result.rx_channel_element is None
    assert "left safe" in farewell and "Unsafe" not in farewell


def test_two_swapped_relays_are_named_and_the_drive_is_tuned():
    order = [0, 1, 5, 3, 4, 2, *range(6, 20)]
    ring = SimulationSettings(
        elements=20,
        radius_m=0.05,
        frequency_hz=2.2e6,
        element_width_m=5e-4,
        tx_order=order,
        noise_seed=0,
    )
    with EmulatedLab(ring, thermometer="none", timeout_s=3.0) as lab:
        text = lab.config_text().replace("frequency_hz = 2200000.0", "frequency_hz = 7e5")
        Path("new.toml").write_text(text[text.index("[rig]") :])
        found = ringtrue_json("commission", "--config", "new.toml", "--out", "rig.toml")
        assert lab.bench.violations == [] and lab.bench.is_safe
        findings, rig = dict(found["findings"]), load_settings(Path("rig.toml")).rig
        assert "transmit relay 1003 with relay 2006 of input 1" in findings["UNSAFE"]
        assert findings["transmit"] == "channels 2 and 5 are swapped"
        assert findings["input 1"] == "in the order of the map"
        transmit = ChannelMap(rig.switch).transmit
        assert [lab.bench.transmit_relays[relay] for relay in transmit] == list(range(20))
        assert rig.generator.frequency_hz == pytest.approx(2.2e6, rel=0.05)
        assert rig.generator.amplitude_vpp == 5 and rig.averages == 1
        assert 0.2 < rig.digitizer.range_v < 0.6 and 72e-6 < rig.digitizer.duration_s < 100e-6
        fired = said("check", "--config", "rig.toml", "--fire", 0, 10)
        assert float(fired.split("peaks at ")[1].split()[0]) == pytest.approx(2.2, rel=0.08)


def test_what_cannot_be_commissioned_is_refused_before_anything_fires():
    with small_lab() as lab:
        pulser = "[rig.generator]\npulser_voltage_v = 40.0"
        Path("rig.toml").write_text(lab.config_text().replace("[rig.generator]", pulser))
        assert "a pulser cannot be turned down" in complaint("commission", "--config", "rig.toml")
        assert "already an input" in complaint(
            "commission", "--config", "rig.toml", "--out", "rig.toml"
        )
        Path("rig.toml").write_text("[simulation]\n")
        assert "has no [rig]" in complaint("commission", "--config", "rig.toml")
        assert lab.bench.bursts == 0


def test_the_emulated_ring_is_loudest_at_its_resonance():
    with small_lab() as lab:
        tank, peaks = lab.bench.tank, []
        for drive_hz in (0.6e6, 1.2e6, 2.4e6):
            tank.drive_with((drive_hz, 8))
            peaks.append(np.ptp(tank.signals(0, np.array([16]), 22.0, 1.4e-4, 8e-8, 512)))
    assert peaks[1] > 4 * max(peaks[0], peaks[2])
