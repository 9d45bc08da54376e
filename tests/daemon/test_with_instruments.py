"""The unchanged daemon on emulated instruments."""

import time

import pytest

from ringtrue.client import DaemonError, RefusedError
from tests.support.labs import small_lab
from tests.support.processes import ringtrue, ringtrue_json, wait_for
from tests.support.rings import live_error_m

RIGS = [
    ("infiniivision", "34980a", "fluke"),
    ("tektronix-mdo", "cytec", "scpi"),
    ("tektronix-mso5", "34980a", "scpi"),
    ("ds1000z", "cytec", "fluke"),
]


def assert_calibrates(lab, daemon, **options):
    result = daemon.recalibrate(**options)
    assert result.accepted and result.simulated
    assert live_error_m(result, lab.bench.tank.truth.positions_m) < 20e-6
    assert lab.bench.is_safe and lab.bench.violations == []
    return result


@pytest.mark.parametrize(
    ("scope", "switch", "thermometer", "link"),
    [(*rig, link) for rig, link in zip(RIGS, ["hislip", "socket", "vxi11", "socket"], strict=True)],
)
@pytest.mark.slow
def test_every_rig_comes_within_20_um(start_daemon, scope, switch, thermometer, link):
    with small_lab(scope=scope, switch=switch, thermometer=thermometer, link=link) as lab:
        daemon = start_daemon(lab.config_text())
        assert daemon.client.status().state == "idle" and not lab.servers["generator"].connections
        assert_calibrates(lab, daemon)
        wait_for(lambda: not lab.servers["digitizer"].connections)


def fail_from(lab, transmitter, role):
    """The instrument falls silent once this element has been switched to the pulser."""
    sync = lab.bench.on_sync

    def on_sync(sampler):
        lab.servers[role].faults.silent |= transmitter in lab.bench.transmitters
        sync(sampler)

    lab.bench.on_sync = on_sync


@pytest.mark.parametrize(
    ("role", "said"),
    [("thermometer", "temperature could not be read"), ("digitizer", "ended after 29 of 32")],
)
@pytest.mark.slow
def test_a_failure_at_92_percent_loses_nothing_before_it(start_daemon, role, said):
    with small_lab(timeout_s=0.1) as lab:
        fail_from(lab, 29, role)
        daemon = start_daemon(lab.config_text().replace("retries = 6", "retries = 1"))
        result = assert_calibrates(lab, daemon, keep_waveforms=True)
        assert said in " ".join(result.warnings)
        assert ringtrue_json("calibrate", daemon.state_dir / "runs/00000001/waveforms.mat")[
            "accepted"
        ]


@pytest.mark.slow
def test_an_early_failure_fails_the_run_but_keeps_its_waveforms(start_daemon):
    with small_lab(timeout_s=0.1) as lab:
        fail_from(lab, 2, "digitizer")
        daemon = start_daemon(lab.config_text().replace("retries = 6", "retries = 1"))
        with pytest.raises(DaemonError, match="failed: digitizer"):
            daemon.recalibrate(keep_waveforms=True)
        ringtrue("calibrate", daemon.state_dir / "runs/00000001/waveforms.mat", code=3)


@pytest.mark.parametrize("silent", [False, True], ids=["slow", "silent"])
@pytest.mark.slow
def test_trouble_in_opening_the_relays_is_a_matter_of_its_own(start_daemon, silent):
    with small_lab(elements=16, timeout_s=0.2 if silent else 3.0) as lab:
        switch = lab.servers["switch"]

        def open_all(*_):
            if lab.bench.bursts:
                switch.faults.silent = silent
                time.sleep(0 if silent else 1.2)
            lab.bench.closed = set()

        switch.device.on("ROUTe:OPEN:ALL", open_all)
        daemon = start_daemon(lab.config_text())
        done = ringtrue("recalibrate", "--control", daemon.control)
        status = daemon.client.status()
        assert status.current.id == 1 and status.rig_may_be_live == silent
        assert ("may not be safe" in done.stderr) == bool(status.last_run.rig_problem) == silent


@pytest.mark.slow
def test_with_no_thermometer_the_technician_gives_the_temperature(start_daemon):
    with small_lab(elements=16, thermometer="none") as lab:
        daemon = start_daemon(lab.config_text())
        with pytest.raises(RefusedError, match="no thermometer"):
            daemon.client.recalibrate()
        assert lab.bench.bursts == 0
        assert daemon.recalibrate(temperature_c=22.05).temperature_c == 22.05
