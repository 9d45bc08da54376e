"""What each release stored must open in every later one. Never regenerate a sample; add another."""

import json
import shutil

import h5py
import numpy as np
import pytest

import ringtrue
from tests.support.matrices import error_m
from tests.support.processes import ringtrue_json
from tests.support.stores import STORED, opened_store


def test_format_1_opens_whole(folder):
    shutil.copytree(STORED / "format-1", folder / "state")
    store = opened_store(folder)
    written = json.loads((folder / "state/runs/00000001/record.json").read_text())["run"]
    assert store.problems == [] and store.begin() == 2
    assert written["result"].items() <= store.current_result.model_dump(mode="json").items()
    for command, name in (("solve", "picks.npz"), ("calibrate", "waveforms.mat")):
        again = ringtrue_json(
            command, store.folder(1) / name, "--temperature", store.current_result.temperature_c
        )
        assert error_m(again["positions_m"], written["result"]["positions_m"]) < 10e-6


def test_a_newer_format_is_left_alone(folder):
    shutil.copytree(STORED / "format-1", folder / "state")
    path = folder / "state/runs/00000001/record.json"
    path.write_text(json.dumps({"schema": 99, "shape": "unknown"}))
    store = opened_store(folder, keep_runs=1)
    assert store.current is None and "newer ringtrue" in store.problems[0] and path.exists()


def test_format_2_opens_whole(start_daemon, folder):
    """A 3-D array, a verification and a rollback."""
    shutil.copytree(STORED / "format-2", folder / "state")
    written = json.loads((folder / "state/runs/00000001/record.json").read_text())["run"]["result"]
    daemon = start_daemon((STORED / "format-2.toml").read_text())
    assert written.items() <= daemon.client.positions(1).model_dump(mode="json").items()
    assert daemon.client.verification(2).holds and daemon.client.positions().rollback_of == 1
    assert daemon.client.verification(daemon.client.verify()).holds
    for command, name in (("solve", "picks.npz"), ("calibrate", "waveforms.mat")):
        path = daemon.state_dir / "runs/00000001" / name
        again = ringtrue_json(command, path, "--temperature", written["temperature_c"])
        assert error_m(again["positions_m"], written["positions_m"]) < 20e-6


def test_a_reference_with_a_coded_pulse_opens_whole(start_daemon, folder):
    shutil.copytree(STORED / "format-3", folder / "state")
    written = json.loads((folder / "state/runs/00000001/record.json").read_text())["run"]["result"]
    client = start_daemon((STORED / "format-3.toml").read_text()).client
    assert written.items() <= client.positions().model_dump(mode="json").items()
    found = client.verification(client.verify())
    assert found.holds and found.clear_rays == found.rays


@pytest.mark.parametrize("source", ["reference", "message"])
def test_stored_responses_correct_a_scan_as_they_did(source):
    run = STORED / "format-3/runs/00000001"
    message = json.loads((STORED / "format-3-responses.json").read_text())
    responses = ringtrue.load_responses(message if source == "message" else run / "reference.npz")
    ringtrue.correct_file(run / "waveforms.mat", responses, "now.mat")
    with h5py.File("now.mat") as now, h5py.File(STORED / "format-3-corrected.mat") as then:
        difference = now["full_dataset"][()] - then["full_dataset"][()]
        assert np.abs(difference).max() < 1e-2 * np.abs(then["full_dataset"]).max()


def test_a_corrected_scan_opens_and_is_known_for_one():
    scan, run = STORED / "format-3-corrected.mat", STORED / "format-3/runs/00000001"
    written = json.loads((run / "record.json").read_text())["run"]["result"]
    again = ringtrue.calibrate_file(scan, temperature_c=written["temperature_c"])
    assert error_m(again.positions_m, written["positions_m"]) < 5e-6
    with pytest.raises(ringtrue.InputError, match="corrected already"):
        ringtrue.correct_file(scan, ringtrue.load_responses(run / "reference.npz"), "twice.mat")
