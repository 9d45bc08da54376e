"""The unchanged daemon on emulated instruments."""

import time

import pytest

from ringtrue.client import DaemonError, RefusedError
from tests.support.labs import small_lab
from tests.support.processes import ringtrue, wait_for
from tests.support.rings import live_error_m

RIGS = [
    ("infiniivision", "34980a", "fluke"),
    ("tektronix-mdo", "cytec", "scpi"),
    ("tektronix-mso5", "34980a", "scpi"),
    ("ds1000z", "cytec", "fluke"),
]


def assert_calibrates(lab, daemon):
    result = daemon.recalibrate()
    assert result.accepted and result.simulated
    assert live_error_m(result, lab.bench.tank.truth.positions_m) < 20e-6
    assert lab.bench.is_safe and lab.bench.violations == []


@pytest.mark.parametrize(("scope", "switch", "thermometer"), RIGS)
def test_every_rig_comes_within_20_um(start_daemon, scope, switch, thermometer):
    with small_lab(scope=scope, switch=switch, thermometer=thermometer) as lab:
        daemon = start_daemon(lab.config_text())
        assert daemon.client.status().state == "idle" and not lab.servers["generator"].connections
        assert_calibrates(lab, daemon)
        wait_for(lambda: not lab.servers["digitizer"].connections)


@pytest.mark.parametrize(("scope", "switch", "thermometer"), [RIGS[0], RIGS[1], RIGS[3]])
def test_and_with_2_percent_of_exchanges_faulted(start_daemon, scope, switch, thermometer):
    with small_lab(
        scope=scope, switch=switch, thermometer=thermometer, fault_rate=0.02, timeout_s=0.06
    ) as lab:
        assert_calibrates(lab, start_daemon(lab.config_text() + "[plan]\npairs = 400\n"))
        assert sum(server.faults.injected for server in lab.servers.values()) > 25


def slow_run(lab, start_daemon):
    lab.scope.arming_s = 0.02
    daemon = start_daemon(lab.config_text())
    daemon.client.recalibrate()
    wait_for(lambda: lab.bench.bursts > 3)
    assert not lab.bench.is_safe
    return daemon


@pytest.mark.parametrize("scope_hangs", [False, True])
def test_sigterm_exits_0_with_the_rig_safe(start_daemon, scope_hangs):
    with small_lab(timeout_s=20.0) as lab:
        daemon = slow_run(lab, start_daemon)
        lab.servers["digitizer"].faults.silent = scope_hangs
        time.sleep(0.2)
        daemon.process.terminate()
        assert daemon.process.wait(5) == 0
        assert lab.bench.is_safe and lab.bench.violations == []
        assert daemon.start().client.history()[0].outcome == "cancelled"


def test_cancel_leaves_the_rig_safe(start_daemon):
    with small_lab(switch="cytec") as lab:
        daemon = slow_run(lab, start_daemon)
        daemon.client.cancel()
        assert daemon.idle().client.status().problems == [] and lab.bench.is_safe


@pytest.mark.parametrize("by", ["ExecStopPost", "restart"])
def test_the_rig_is_made_safe_after_a_crash(start_daemon, by):
    with small_lab() as lab:
        daemon = slow_run(lab, start_daemon)
        daemon.kill()
        assert not lab.bench.is_safe
        stop_post = (
            "safe",
            "--if-live",
            "--config",
            daemon.config,
            "--state-dir",
            daemon.state_dir,
        )
        ringtrue(*stop_post) if by == "ExecStopPost" else daemon.start()
        assert lab.bench.is_safe
        # Between runs the instruments are the scanner's, and are left as it has them.
        lab.bench.closed = {"1001"}
        ringtrue(*stop_post)
        assert lab.bench.closed == {"1001"}


def test_a_silent_instrument_fails_the_run_by_name_while_the_daemon_answers(start_daemon):
    with small_lab(timeout_s=0.1) as lab:
        lab.servers["switch"].faults.silent = True
        daemon, phases = start_daemon(lab.config_text()), set()
        with pytest.raises(DaemonError, match=r"run 1 failed: switch \(TCPIP"):
            daemon.client.wait(daemon.client.recalibrate(), 60, lambda run: phases.add(run.phase))
        assert phases == {"connecting"} and not lab.bench.output_on
        assert "may not be safe" in daemon.client.status().problems[0]


def test_with_no_thermometer_the_technician_gives_the_temperature(start_daemon):
    with small_lab(elements=16, thermometer="none") as lab:
        daemon = start_daemon(lab.config_text())
        with pytest.raises(RefusedError, match="no thermometer"):
            daemon.client.recalibrate()
        assert lab.bench.bursts == 0
        assert daemon.recalibrate(temperature_c=22.05).temperature_c == 22.05
