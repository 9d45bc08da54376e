"""Scans that land in a folder, and results that are kept in files."""

import json
import os
import time
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import ringtrue
from ringtrue.config.settings import Settings
from ringtrue.formats.settings_file import load_settings
from tests.support import scans
from tests.support.files import save_arrays
from tests.support.processes import complaint, wait_for

WATCHING = f"""
[replay]
file = "shots/*.mat"
watch = true
settle_s = 0.3
[water]
sound_speed_m_s = {scans.SPEED_M_S}
[service]
export_files = ["current.mat", "current.json"]
"""


@cache
def scan_bytes(noise_seed=0, count=16, kind="mat5"):
    scan = scans.make_scan(count, noise_seed=noise_seed)
    return save_arrays(kind, time=scan.time_s[None], full_dataset=scan.traces.T).read_bytes()


@pytest.fixture
def shots(folder):
    (folder / "shots").mkdir()
    return folder / "shots"


def run_after(daemon, last_id):
    def finished():
        run = daemon.client.status().last_run
        return run if run and run.id > last_id and daemon.client.status().state == "idle" else None

    return wait_for(finished)


def exported_id():
    ids = {scipy.io.loadmat("current.mat")["id"].item(), ringtrue.load_result("current.json").id}
    assert len(ids) == 1
    return ids.pop()


@pytest.mark.slow
def test_a_slow_copy_is_published_once_and_exported_as_a_calibration_file(start_daemon, shots):
    data, daemon = scan_bytes(), start_daemon(WATCHING.replace("0.3", "1.5"))
    with open(shots / "a.mat", "wb", buffering=0) as file:
        for piece in np.array_split(np.frombuffer(data, np.uint8), 20):
            file.write(piece)
            time.sleep(0.1)
    assert run_after(daemon, 0).outcome == "accepted" and exported_id() == 1
    assert ringtrue.verify_file(shots / "a.mat", "current.mat").holds
    said = [each.item() for each in scipy.io.loadmat("current.mat")["warnings"].ravel()]
    assert said and said == daemon.client.positions().warnings


@pytest.mark.slow
def test_a_half_written_or_wrong_file_leaves_the_result_alone(start_daemon, shots):
    (shots / "a.mat").write_bytes(whole := scan_bytes())
    daemon = start_daemon(WATCHING)
    last = run_after(daemon, 0)
    ringtrue.correct_file(shots / "a.mat", "current.mat", "corrected.mat")
    kept = len(whole) * 9 // 10
    for data, said in (
        (whole[:kept], "cut short"),
        (whole[:kept].ljust(len(whole), b"\0"), "half written"),
        (b"a note", "not a MAT"),
        (Path("corrected.mat").read_bytes(), "a corrected scan"),
        (scan_bytes(count=24), "is of 24 elements"),
    ):
        (shots / "b.mat").write_bytes(data)
        last = run_after(daemon, last.id)
        assert last.outcome == "failed" and said in last.detail
    daemon.stop()
    assert daemon.start().client.status().current.id == exported_id() == 1
    (shots / "b.mat").write_bytes(scan_bytes(1))
    assert run_after(daemon, last.id).id == exported_id() == last.id + 1


@pytest.mark.slow
def test_a_restart_keeps_a_rollback_and_takes_up_what_landed_meanwhile(start_daemon, shots):
    daemon = start_daemon(WATCHING)
    for number in range(2):
        (shots / f"{number}.mat").write_bytes(scan_bytes(number))
        run_after(daemon, number)
    daemon.client.rollback(1)
    wait_for(lambda: ringtrue.load_result("current.json").rollback_of == 1)
    daemon.stop()
    (shots / "1.mat").unlink()
    daemon.start()
    (shots / "old.mat").write_bytes(scan_bytes(2))
    os.utime(shots / "old.mat", (1e9, 1e9))
    assert "old.mat was passed over" in wait_for(lambda: daemon.client.status().problems)[0]
    assert daemon.client.status().last_run.id == exported_id() == 3
    daemon.stop()
    (shots / "2.mat").write_bytes(scan_bytes(2))
    assert run_after(daemon.start(), 3).id == exported_id() == 4


def test_the_first_format_of_the_seen_scans_is_understood(start_daemon, shots, folder):
    (shots / "a.mat").write_bytes(scan_bytes())
    (shots / "b.mat").write_bytes(scan_bytes())
    os.utime(shots / "a.mat", (1e9, 1e9))
    facts = (shots / "b.mat").stat()
    seen = {"schema": 1, "scans": [[facts.st_mtime_ns, facts.st_size, str(shots / "b.mat")]]}
    (folder / "state").mkdir()
    (folder / "state/seen-scans").write_text(json.dumps(seen))
    daemon = start_daemon(WATCHING)
    assert "a.mat was passed over" in wait_for(lambda: daemon.client.status().problems)[0]
    assert daemon.client.status().last_run is None


@pytest.mark.slow
def test_without_watching_a_run_reads_the_newest_and_a_withheld_result_has_no_file(
    start_daemon, shots
):
    for name, age_s in (("z.mat", 20), ("new.mat", 10), ("a.mat", 30)):
        (shots / name).write_bytes(scan_bytes() if name == "new.mat" else b"old")
        os.utime(shots / name, (time.time() - age_s,) * 2)
    config = WATCHING.replace("watch = true", "")
    daemon = start_daemon(config + "[ring]\nname = 'first'").idle()
    assert exported_id() == 1
    daemon.stop()
    daemon = start_daemon(config + "calibrate_on_start = false\n[ring]\nname = 'second'")
    assert daemon.client.status().current is None and not list(Path().glob("current.*"))


@pytest.mark.slow
def test_an_export_that_fails_is_a_problem_until_it_works(calibrated_daemon):
    daemon = calibrated_daemon(
        "[simulation]\nelements = 24\n[service]\nexport_files = ['out/c.csv']"
    )
    assert "result 1 is not exported" in wait_for(lambda: daemon.client.status().problems)[0]
    Path("out").mkdir()
    wait_for(lambda: Path("out/c.csv").exists() and not daemon.client.status().problems)


def test_an_export_may_not_be_taken_for_a_scan():
    Path("c.toml").write_text(WATCHING.replace('"current.mat"', '"shots/current.mat"'))
    assert "is also an input" in complaint("check", "--config", "c.toml")
    with pytest.raises(ValueError, match="must end in"):
        Settings.model_validate({"service": {"export_files": ["current.txt"]}})


def test_the_installed_service_exports_to_its_state_directory(folder, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/ringtrue")
    (folder / "etc").mkdir()
    (folder / "etc/ringtrue.toml").write_text(WATCHING)
    exports = load_settings(folder / "etc/ringtrue.toml").service.export_files
    assert exports[0] == "/var/lib/ringtrue/current.mat"
