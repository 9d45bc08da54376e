import os
import resource
import shutil
import subprocess
from datetime import timedelta
from pathlib import Path

import pytest

from ringtrue.client import DaemonError, RefusedError
from ringtrue.daemon import archive as archive_module
from ringtrue.daemon.archive import Archive
from ringtrue.daemon.record import write_record
from tests.support.matrices import error_m
from tests.support.processes import SMALL_RING, ringtrue_json
from tests.support.stores import STORED, opened_store


def test_a_run_is_kept_whole_and_can_be_solved_again(calibrated_daemon):
    daemon = calibrated_daemon()
    result = daemon.recalibrate(operator="night shift", note="after a refill", keep_waveforms=True)
    archive = Archive(daemon.state_dir)
    record = archive.record(result.id)
    assert (record.result, record.operator, record.note) == (
        result,
        "night shift",
        "after a refill",
    )
    assert (
        record.settings["simulation"]["elements"] == 24
        and "simulated" in record.identities["scanner"]
    )
    assert record.software_version == daemon.client.status().version
    from_waveforms = ringtrue_json("calibrate", archive.folder(result.id) / "waveforms.mat")
    from_picks = ringtrue_json(
        "solve", archive.folder(result.id) / "picks.npz", "--temperature", result.temperature_c
    )
    for again in (from_waveforms, from_picks):
        assert (
            again["simulated"]
            and error_m(again["positions_m"], result.positions_m) < 0.3 * result.rms_sigma_m
        )


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[:900], lambda data: data.replace(b"0.10", b"0.11", 1), lambda data: b""],
    ids=["cut", "digit", "empty"],
)
@pytest.mark.slow
def test_a_damaged_record_is_set_aside_and_the_last_good_one_serves(calibrated_daemon, damage):
    daemon = calibrated_daemon()
    daemon.recalibrate()
    daemon.stop()
    path = daemon.state_dir / "runs/00000002/record.json"
    path.write_bytes(damaged := damage(path.read_bytes()))
    (daemon.state_dir / "last-id").write_bytes(b"\0\0")
    status = daemon.start().client.status()
    assert status.current.id == 1 and "00000002/record.json is damaged" in " ".join(status.problems)
    daemon.stop()
    (daemon.state_dir / "last-id").unlink(missing_ok=True)
    assert daemon.start().recalibrate().id == 3
    assert next(daemon.state_dir.glob("damaged/00000002-*/record.json")).read_bytes() == damaged


@pytest.mark.slow
def test_dry_runs_push_out_no_published_result(calibrated_daemon):
    daemon = calibrated_daemon(SMALL_RING + "[service]\nkeep_runs = 2\n")
    for _ in range(3):
        daemon.recalibrate(dry_run=True)
    assert Archive(daemon.state_dir).ids() == [1, 3, 4]
    daemon.recalibrate()
    assert Archive(daemon.state_dir).ids() == [1, 4, 5]
    daemon.recalibrate()
    assert Archive(daemon.state_dir).ids() == [5, 6]


@pytest.mark.parametrize("keep_waveforms", [False, True])
@pytest.mark.slow
def test_a_write_that_fails_fails_the_run_and_nothing_else(calibrated_daemon, keep_waveforms):
    daemon = calibrated_daemon()
    usual = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (9000, usual[1]))
    with pytest.raises(DaemonError, match="File too large"):
        daemon.recalibrate(keep_waveforms=keep_waveforms)
    status = daemon.client.status()
    assert status.current.id == 1 and "no run can be stored" in status.problems[0]
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, usual)
    assert daemon.recalibrate(keep_waveforms=keep_waveforms).id == 3
    assert daemon.client.status().problems == [] and daemon.stop() == 0


@pytest.fixture
def small_disk(folder):
    (folder / "state").mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=400k", "tmpfs", folder / "state"], capture_output=True
    ).returncode:
        pytest.skip("mounting a small file system needs privileges")
    yield
    subprocess.run(["umount", "--lazy", folder / "state"], check=True)


@pytest.mark.slow
def test_a_full_disk_is_said_plainly(small_disk, start_daemon):
    daemon = start_daemon().idle()
    with pytest.raises(DaemonError, match="the disk is full"):
        daemon.recalibrate(keep_waveforms=True)
    with pytest.raises(DaemonError, match="the disk is full"):
        for _ in range(20):
            last_good = daemon.recalibrate()
    assert daemon.client.positions() == last_good
    assert daemon.stop() == 0
    assert daemon.start().client.positions() == last_good


@pytest.mark.slow
def test_rejected_runs_push_out_no_result_to_roll_back_to(calibrated_daemon):
    daemon = calibrated_daemon(SMALL_RING + "[service]\nkeep_runs = 2\n")
    daemon.recalibrate()
    for _ in range(3):
        daemon.recalibrate(temperature_c=40.0)
    assert Archive(daemon.state_dir).ids() == [1, 2, 4, 5] and daemon.client.rollback(1) == 6


@pytest.mark.parametrize("lost", ["its record", "its record, with no note", "all of it"])
@pytest.mark.slow
def test_a_damaged_rollback_does_not_bring_back_what_it_withdrew(calibrated_daemon, lost):
    daemon = calibrated_daemon()
    daemon.recalibrate()
    daemon.client.rollback(1)
    daemon.stop()
    (daemon.state_dir / "runs/00000003/record.json").write_text("{")
    if lost != "its record":
        name = "00000003/picks.npz" if lost == "all of it" else "00000002/withdrawn"
        (daemon.state_dir / "runs" / name).unlink()
    for _ in range(2):
        status = daemon.start().client.status()
        assert status.current.id == 1 and "00000003/record.json is damaged" in status.problems[0]
        daemon.stop()
    shutil.rmtree(daemon.state_dir / "damaged")
    assert daemon.start().client.status().problems == []


def test_a_date_in_the_future_and_a_store_that_has_gone_are_problems(calibrated_daemon):
    record = Archive(Path("state")).record(1)
    result = record.result.model_copy(update={"created": record.finished + timedelta(days=9)})
    write_record(
        Path("state/runs/00000001/record.json"), record.model_copy(update={"result": result})
    )
    daemon = calibrated_daemon()
    assert "dated in the future" in daemon.client.status().problems[0]
    shutil.rmtree(daemon.state_dir / "runs")
    assert "no run can be stored" in daemon.client.status().problems[0]
    with pytest.raises(RefusedError):
        daemon.client.recalibrate()


@pytest.mark.parametrize("elements", [8, 16], ids=["own", "foreign"])
def test_start_up_checks_only_the_newest_records(folder, monkeypatch, elements):
    shutil.copytree(STORED / "format-1", folder / "state")
    archive = Archive(folder / "state")
    record, read = archive.record(1), []
    for run_id in range(2, 200):
        archive.folder(run_id).mkdir()
        write_record(
            archive.folder(run_id) / "record.json", record.model_copy(update={"id": run_id})
        )
    usual = archive_module.read_record
    monkeypatch.setattr(
        archive_module, "read_record", lambda path: read.append(path) or usual(path)
    )
    store = opened_store(folder, elements=elements)
    assert len(read) < 30 and (store.current is None) == (elements == 16)
    assert [run.id for run in store.summaries()] == list(range(199, 0, -1))


def test_a_run_is_on_the_disk_before_it_has_its_name(folder, monkeypatch):
    shutil.copytree(STORED / "format-1", folder / "state")
    store, synced = opened_store(folder), []
    run_id = store.begin()
    monkeypatch.setattr(
        os, "fsync", lambda fd: synced.append(Path(f"/proc/self/fd/{fd}").resolve())
    )
    store.commit(store.current.model_copy(update={"id": run_id}))
    draft = store.draft_folder(run_id).resolve()
    assert synced == [draft / "record.json", draft, draft.parent]


def test_a_damaged_reference_is_not_blamed_on_an_earlier_release(start_daemon, folder):
    shutil.copytree(STORED / "format-2", folder / "state")
    (folder / "state/runs/00000003/reference.npz").write_bytes(b"")
    with pytest.raises(RefusedError, match="was damaged or removed: recalibrate"):
        start_daemon((STORED / "format-2.toml").read_text()).client.verify()
