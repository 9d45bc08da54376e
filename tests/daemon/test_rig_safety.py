"""However a run ends, and whatever happens to the config, the rig ends safe."""

import signal
import subprocess
import time

import pytest

from ringtrue.client import Client, DaemonError, DaemonUnreachableError
from tests.support.labs import slow_run, small_lab
from tests.support.processes import RINGTRUE, SMALL_RING, complaint, ringtrue, wait_for


@pytest.mark.parametrize(
    ("number", "scope_hangs"),
    [(signal.SIGTERM, False), (signal.SIGTERM, True), (signal.SIGHUP, False)],
)
@pytest.mark.slow
def test_a_signal_exits_0_with_the_rig_safe(start_daemon, number, scope_hangs):
    with small_lab(timeout_s=20.0) as lab:
        daemon = slow_run(lab, start_daemon)
        lab.servers["digitizer"].faults.silent = scope_hangs
        time.sleep(0.2)
        daemon.process.send_signal(number)
        assert daemon.process.wait(5) == 0
        assert lab.bench.is_safe and lab.bench.violations == []
        assert daemon.start().client.history()[0].outcome == "cancelled"


def test_a_hang_up_during_check_fire_leaves_it_safe(folder):
    with small_lab(timeout_s=20.0) as lab:
        lab.scope.arming_s = 15
        (folder / "rig.toml").write_text(lab.config_text())
        with subprocess.Popen(
            [RINGTRUE, "check", "--config", "rig.toml", "--fire", "0", "9"]
        ) as check:
            wait_for(lambda: lab.bench.closed)
            check.send_signal(signal.SIGHUP)
        assert check.returncode == 1 and lab.bench.is_safe


@pytest.mark.slow
def test_cancel_leaves_the_rig_safe(start_daemon):
    with small_lab(switch="cytec") as lab:
        daemon = slow_run(lab, start_daemon)
        assert wait_for(lambda: daemon.client.status().run.remaining_s) > 1
        daemon.client.cancel()
        assert daemon.idle().client.status().problems == [] and lab.bench.is_safe


@pytest.mark.slow
def test_safe_finds_the_daemon_and_stops_its_run_or_else_refuses(start_daemon, monkeypatch):
    with small_lab() as lab:
        daemon = slow_run(lab, start_daemon, arming_s=0.1)
        assert "nothing was switched off" in complaint("safe", "--config", daemon.config, code=1)
        assert (daemon.state_dir / "rig-live").exists() and not lab.bench.is_safe
        monkeypatch.setenv("RINGTRUE_CONTROL", daemon.control)
        assert "The output is off" in ringtrue("safe").stdout
        bursts = lab.bench.bursts
        assert daemon.idle().client.history()[0].detail == "stopped by `ringtrue safe`"
        assert lab.bench.is_safe and lab.bench.bursts == bursts


@pytest.mark.slow
def test_no_simulation_and_no_no_op_passes_for_the_real_thing(folder):
    assert "no config was found" in complaint("safe")
    assert "This trace is simulated" in ringtrue("check", "--fire", 0, 9).stdout
    (folder / "etc").mkdir()
    (folder / "etc/ringtrue.toml").write_text("[simulation]\n")
    assert "selects the simulator" in ringtrue("check").stdout
    assert "drives no instruments" in complaint("safe")
    with small_lab() as lab:
        (folder / "etc/ringtrue.toml").write_text(lab.config_text())
        lab.bench.closed = {"1001"}
        ringtrue("safe")
        assert lab.bench.is_safe


@pytest.mark.parametrize("config", [None, "[rig\n", SMALL_RING], ids=["same", "typo", "simulated"])
@pytest.mark.parametrize("by", ["ExecStopPost", "restart"])
@pytest.mark.slow
def test_the_rig_is_made_safe_after_a_crash(start_daemon, by, config):
    with small_lab() as lab:
        daemon = slow_run(lab, start_daemon)
        daemon.kill()
        assert not lab.bench.is_safe
        daemon.config.write_text(config or lab.config_text())
        stop_post = (
            "safe",
            "--if-live",
            "--config",
            daemon.config,
            "--state-dir",
            daemon.state_dir,
        )
        ringtrue(*stop_post) if by == "ExecStopPost" else daemon.start(wait=False)
        wait_for(lambda: not (daemon.state_dir / "rig-live").exists())
        assert lab.bench.is_safe
        # Between runs the instruments are the scanner's, and are left as it has them.
        lab.bench.closed = {"1001"}
        ringtrue(*stop_post, code=(0, 2))
        assert lab.bench.closed == {"1001"}


def test_recovery_goes_on_until_the_instruments_answer_and_takes_a_released_mark(
    start_daemon, folder
):
    with small_lab(timeout_s=0.1) as lab:
        (folder / "state").mkdir()
        (folder / "state/rig-live").touch()
        lab.bench.closed, lab.servers["switch"].faults.silent = {"1001"}, True
        daemon = start_daemon(lab.config_text())
        assert daemon.client.status().rig_may_be_live
        wait_for(lambda: "trying again until" in daemon.log)
        lab.servers["switch"].faults.silent = False
        wait_for(lambda: not daemon.client.status().problems)
        assert lab.bench.is_safe


@pytest.mark.slow
def test_a_request_whose_sender_has_given_up_never_fires(start_daemon):
    with small_lab(elements=16) as lab:
        daemon = start_daemon(lab.config_text())
        daemon.stop()
        (daemon.state_dir / "rig-live").touch()
        lab.servers["switch"].faults.setting_s = 0.25  # so start-up waits on the recovery
        lab.servers["generator"].faults.setting_s = 0.25
        (daemon.folder / "control").unlink(missing_ok=True)
        daemon.start(wait=False)
        wait_for(lambda: lab.servers["generator"].connections)
        with pytest.raises(DaemonUnreachableError):
            Client(daemon.control, 0.15).recalibrate()
        assert daemon.idle().client.history() == [] and lab.bench.bursts == 0


@pytest.mark.slow
def test_a_silent_instrument_fails_the_run_by_name_while_the_daemon_answers(start_daemon):
    with small_lab(timeout_s=0.1) as lab:
        lab.servers["switch"].faults.silent = True
        daemon, phases = start_daemon(lab.config_text()), set()
        with pytest.raises(DaemonError, match=r"run 1 failed: switch \(TCPIP"):
            daemon.client.wait(daemon.client.recalibrate(), 60, lambda run: phases.add(run.phase))
        assert phases == {"connecting"} and not lab.bench.output_on
        assert "may not be safe" in daemon.client.status().problems[0]
