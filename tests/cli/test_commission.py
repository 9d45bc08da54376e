"""From a config with addresses alone to an accepted result."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ringtrue import solve
from ringtrue.config.simulation import SimulationSettings
from ringtrue.drivers.emulators.bench import Electronics
from ringtrue.drivers.emulators.lab import EmulatedLab
from ringtrue.drivers.instruments.router import ChannelMap
from ringtrue.formats.settings_file import load_settings
from ringtrue.pipeline.commissioning.order import _shows_the_order
from tests.support.commissioning import RATING_V, matched
from tests.support.labs import small_lab
from tests.support.matrices import SPEED_M_S, ring_case
from tests.support.processes import RINGTRUE, complaint, ringtrue, ringtrue_json, said, wait_for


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


@pytest.mark.slow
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
        assert 0.02 <= rig.digitizer.range_v < 0.06 and 72e-6 < rig.digitizer.duration_s < 100e-6
        fired = said("check", "--config", "rig.toml", "--fire", 0, 10)
        assert float(fired.split("peaks at ")[1].split()[0]) == pytest.approx(2.2, rel=0.08)


NEIGHBOURS_SWAPPED = [0, 1, 2, 4, 3, 5, 6, 7, 8, 9]


@pytest.mark.parametrize(
    ("electronics", "start_s"),
    [
        (Electronics(preamplifier_gain=31.6, crosstalk_db=-37), 0.0),
        (Electronics(), 20e-6),
        (Electronics(blocked_v=0.6), 0.0),
    ],
    ids=["preamplifier", "late start", "diodes"],
)
@pytest.mark.slow
def test_swapped_neighbours_are_found_and_a_right_map_passes(electronics, start_s):
    wrong = matched(electronics, NEIGHBOURS_SWAPPED, start_s=start_s)
    assert wrong.kinds == ["UNSAFE"] and wrong.is_mended
    assert matched(electronics, start_s=start_s).kinds == ["relays"]


@pytest.mark.parametrize("gain", [3, 30, 316, 1000])
def test_an_undeclared_amplifier_stops_it_before_any_harm(gain):
    found = matched(Electronics(amplifier_gain=gain), NEIGHBOURS_SWAPPED)
    assert found.kinds == ["stopped"] and 0 < found.highest_input_v < RATING_V


@pytest.mark.slow
def test_a_drive_that_is_not_seen_leaves_the_map_not_checked():
    def one_cable_is_wrong(bench):
        bench.receive_relays["2004"] = (1, 5)

    assert matched(Electronics(blocked_v=2.0)).kinds == ["NOT CHECKED"]
    assert "NOT CHECKED" in matched(Electronics(), spoil=one_cable_is_wrong).kinds


@pytest.mark.slow
def test_weak_signals_are_named_with_the_drive_that_then_works():
    ring = SimulationSettings(elements=12, noise_seed=0)
    with EmulatedLab(ring, timeout_s=3.0, electronics=Electronics(2e-4, 0.15e-3)) as lab:
        Path("new.toml").write_text(config := lab.config_text(tuned=False))
        done = ringtrue("commission", "--config", "new.toml", code=1)
        assert done.stdout.startswith("On real instruments this takes about")
        assert "never joins" in done.stdout and "the signals are weak" in done.stderr
        drive_v = float(done.stderr.split("max_voltage_v for a drive of ")[1].split()[0])
        assert 2 < drive_v < 10
        louder = config.replace("[rig.generator]", f"[rig.generator]\namplitude_vpp = {drive_v}")
        Path("new.toml").write_text(louder)
        found = ringtrue_json("commission", "--config", "new.toml")["rig"]
        assert found["generator"]["frequency_hz"] == pytest.approx(1.2e6, rel=0.08)
        assert lab.bench.violations == [] and lab.bench.highest_input_v < 0.01


def test_a_warning_goes_to_the_stream_that_a_progress_bar_has_put_in_place():
    script = (
        "import io, logging, sys; from ringtrue.daemon.systemd import start_logging; "
        "start_logging(); sys.stderr = bar = io.StringIO(); "
        "logging.getLogger('ringtrue').warning('late reply'); print(bar.getvalue())"
    )
    assert "late reply" in subprocess.check_output([sys.executable, "-c", script], text=True)


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("frequency_hz = 1200000.0", "frequency_hz = 1.2", "Did you mean 1.2e6?"),
        ("duration_s = ", "duration_s = 100e-6 # ", "sound needs 148 µs"),
        ("duration_s = ", "start_s = 2e-3\nduration_s = ", "sound needs 148 µs"),
        ("[rig]", "[plan]\ntarget_sigma_m = 20\n[rig]", "Did you mean metres?"),
    ],
)
def test_check_refuses_what_cannot_work(old, new, problem):
    with small_lab() as lab:
        Path("rig.toml").write_text(lab.config_text().replace(old, new))
        assert problem in complaint("check", "--config", "rig.toml")


@pytest.mark.slow
def test_plan_asks_about_metres_and_goes_by_published_rates():
    with small_lab() as lab:
        Path("rig.toml").write_text(lab.config_text())
        plan = ("plan", "--config", "rig.toml", "--timing-noise", 2e-9)
        assert "For 20 µm, write 20e-6" in complaint(*plan, "--target", 20)
        facts = ringtrue_json(*plan)
    assert facts["shots"] / np.array(facts["duration_range_s"]) == pytest.approx([3.3, 2.5])


@pytest.mark.slow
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


def test_a_survey_that_is_too_noisy_to_publish_can_still_show_the_order():
    def survey(noise_s):
        case = ring_case(16, fan_deg=89)
        noise = noise_s * np.random.default_rng(0).standard_normal(case.tof_s.shape)
        return solve(case.tof_s + noise, sound_speed_m_s=SPEED_M_S)

    assert not survey(4e-7).accepted and _shows_the_order(survey(4e-7))
    assert not _shows_the_order(survey(1e-5))
