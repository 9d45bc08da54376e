import json
import os
import pty
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.support.labs import small_lab
from tests.support.matrices import ring_case
from tests.support.processes import (
    RINGTRUE,
    SLOW_RING,
    SMALL_RING,
    complaint,
    ringtrue,
    ringtrue_json,
    said,
)


@pytest.fixture
def start(start_daemon, folder, monkeypatch):
    monkeypatch.setenv("RINGTRUE_CONTROL", f"ipc://{folder}/control")
    return start_daemon


def headings(path):
    return re.findall("<h2>(.*)</h2>", Path(path).read_text())


@pytest.mark.parametrize(
    "command", ["status", "recalibrate", "positions", "watch", "cancel", "history"]
)
def test_no_daemon_is_one_line_and_exit_1(command):
    assert "is `ringtrue serve` running" in complaint(command, "--timeout", 0.1, code=1)


@pytest.mark.slow
def test_an_unknown_config_key_is_one_line_and_exit_2():
    Path("c.toml").write_text("[servise]\n")
    assert "unknown key servise (did you mean service?)" in complaint("serve", "--config", "c.toml")


@pytest.mark.slow
def test_a_technicians_day(start):
    daemon = start(SMALL_RING + "drift_k = 0.0\nnoise_seed = 3\n").idle()
    with subprocess.Popen(
        [RINGTRUE, "watch", "--json", "--count", "2"], stdout=subprocess.PIPE
    ) as watch:
        assert json.loads(watch.stdout.readline())["id"] == 1
        assert (
            ringtrue_json("recalibrate", "--temperature", 22.3, "--note", "warm\x1b[2J")["id"] == 2
        )
        assert json.loads(watch.stdout.readline())["id"] == 2
    assert "larger than the nominal one" in said("recalibrate", "--temperature", 60, code=3)
    assert "may be stale" in said("status")
    assert len(ringtrue("positions").stdout.splitlines()) > 24
    assert ringtrue_json("positions", "--out", "2.json") == json.loads(Path("2.json").read_text())

    change = ringtrue_json("diff", 1, "2.json")
    assert change["moved"] == [] and change["equivalent_temperature_k"] == pytest.approx(
        0.3, abs=0.01
    )
    assert "an error of +0.30" in said("diff", 1, 2)
    assert "no stored run 9" in complaint("diff", 1, 9)
    assert ringtrue_json("rollback", 1) == {"ok": True, "id": 4}
    live = ringtrue("history").stdout
    daemon.stop()
    assert ringtrue("history", "--state-dir", daemon.state_dir).stdout == live
    assert "rollback of 1" in live and "\x1b" not in live


@pytest.mark.slow
def test_busy_and_cancel(start):
    start(SLOW_RING)
    assert ringtrue_json("recalibrate", "--no-wait") == {"ok": True, "id": 1}
    assert "run 1 is already in progress" in complaint("recalibrate", code=1)
    assert ringtrue_json("status")["run"]["id"] == 1
    assert ringtrue_json("cancel") == {"ok": True, "id": 1}
    assert "no accepted result yet" in complaint("positions", code=1)


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(start):
    start(SMALL_RING + "shot_time_s = 0.04\n[service]\ncalibrate_on_start = false\n")
    screen, terminal = pty.openpty()
    subprocess.run(
        [RINGTRUE, "recalibrate"],
        stderr=terminal,
        stdout=subprocess.DEVNULL,
        env=os.environ | {"TERM": "xterm"},
        check=True,
    )
    assert b"run 1: acquiring" in os.read(screen, 65536)
    os.close(screen)
    os.close(terminal)


@pytest.mark.slow
def test_the_report_has_every_section_and_keeps_text_as_text(start):
    daemon = start(SMALL_RING + "dead = [3]\n").idle()
    daemon.recalibrate(note="<script>alert(1)</script> {{ 7 * 7 }}")
    ringtrue("report")
    page = Path("report.html").read_text()
    assert headings("report.html") == [
        "Summary",
        "Margins",
        "Suspect elements",
        "The ring",
        "Focusing error",
        "Delays",
        "Frequency responses",
        "Times of flight",
        "Residuals",
        "Shot gather",
        "Sample traces",
        "Water check",
        "Drift",
        "Choices of model",
        "How it was made",
    ]
    assert "<script" not in page and "&lt;script&gt;" in page and "{{ 7 * 7 }}" in page
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}


@pytest.mark.slow
def test_reports_leave_out_what_there_is_no_data_for():
    np.save("tof.npy", ring_case(24).tof_s)
    ringtrue(
        "solve",
        "tof.npy",
        "--sound-speed",
        1500,
        "--delays",
        "common",
        "--out",
        "r.json",
        "--report",
        "a.html",
    )
    ringtrue("report", "r.json", "--out", "b.html")
    assert headings("a.html") == [
        "Summary",
        "Margins",
        "The ring",
        "Focusing error",
        "Times of flight",
        "Residuals",
        "Water check",
        "Choices of model",
        "How it was made",
    ]
    assert headings("b.html") == [
        "Summary",
        "Margins",
        "The ring",
        "Choices of model",
        "How it was made",
    ]


@pytest.mark.slow
def test_emulate_and_check():
    command = [RINGTRUE, "emulate", "--scope", "ds1000z", "--switch", "cytec", "--out", "rig.toml"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            next(line for line in emulator.stdout if line.startswith("Ready"))
            assert (
                "32 elements takes 928 pairs in 320 shots, roughly"
                in ringtrue("check", "--config", "rig.toml").stdout
            )
            names = ringtrue("check", "--config", "rig.toml", "--identify").stdout
            assert all(name in names for name in ("DS1054Z", "33511B", "Cytec", "1502A"))
            shown = ringtrue("check", "--config", "rig.toml", "--fire", 0, 16).stdout
            assert float(re.search(r"at ([\d.]+) µs", shown)[1]) == pytest.approx(150.8, abs=1)
            assert "shots a second, a scan takes about" in shown and "is simulated" in shown
            assert "two different elements" in complaint(
                "check", "--config", "rig.toml", "--fire", 3, 3
            )
        finally:
            emulator.terminate()
        # A retry, or one more step of the range, adds a burst.
        farewell = emulator.stdout.read()
        assert re.fullmatch(r"([7-9]|1\d) bursts were fired\. The rig was left safe\.\n", farewell)
    Path("mine.toml").write_text("# my real rig\n")
    assert "left alone" in complaint("emulate", "--out", "mine.toml")


@pytest.mark.slow
def test_recalibrate_follows_the_run_of_start_up(start_daemon):
    daemon = start_daemon(SMALL_RING + "shot_time_s = 0.15\n")
    done = ringtrue("recalibrate", "--control", daemon.control, "--json")
    assert json.loads(done.stdout)["id"] == 1 and "at start-up" in done.stderr


@pytest.mark.slow
def test_a_technician_sees_one_trace_while_the_service_runs(start_daemon):
    with small_lab(timeout_s=3.0) as lab:
        daemon = start_daemon(lab.config_text())
        control = ("--control", daemon.control)
        shown = said("trace", *control)
        assert "From element 0 to element 16" in shown and "First arrival (^) at 15" in shown
        assert "two different elements" in complaint("trace", 3, 3, *control)
        assert lab.bench.is_safe and (lab.bench.bursts, lab.bench.violations) == (1, [])
        assert daemon.client.history() == [] and not daemon.client.status().problems
        beside = ("check", "--config", daemon.config, "--state-dir", daemon.state_dir)
        assert "use `ringtrue trace`" in complaint(*beside, "--fire", 0, 16, code=1)


@pytest.mark.slow
def test_a_result_that_awaits_confirmation_is_named_so_and_confirmed(calibrated_daemon):
    control = ("--control", calibrated_daemon().control)
    shown = said("recalibrate", "--temperature", 24, *control, code=3)
    assert "Result 2 AWAITS CONFIRMATION" in shown and "`ringtrue confirm 2`" in shown
    assert "needs no confirmation" in complaint("confirm", 1, *control)
    assert "published as 3" in said("confirm", 2, *control)
