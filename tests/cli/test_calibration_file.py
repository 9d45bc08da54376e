"""One calibration file serves a day's scans."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import ringtrue
from examples.beamformer import delay_and_sum
from tests.support import later_scans as later
from tests.support import scans
from tests.support.matrices import aligned
from tests.support.processes import complaint, ringtrue_json
from tests.support.processes import ringtrue as command
from tests.support.stores import STORED

COUNT = 24
RING = ("--reference", "ring.npz")


def save(name, change="none", seed=0, **options):
    scan = later.record("second", seed, change, count=COUNT, **options)
    stored = {"full_dataset": scan.traces.T, "time": scan.time_s}
    scipy.io.savemat(name, stored | {"transducerPositionsXY": scan.layout.positions_m.T})
    return scan


@pytest.fixture
def calibration():
    found = later.calibrated("second", 0, COUNT)[1]
    ringtrue.save_result(found, "ring.npz")
    return found


@pytest.mark.parametrize("name", ["ring.npz", "ring.mat"])
@pytest.mark.slow
def test_the_file_of_calibrate_is_all_that_correct_and_verify_need(name):
    save("water.mat", noise_seed=0)
    save("scan.mat", "10 K warmer", body=later.random_body(0))
    command("calibrate", "water.mat", "--sound-speed", scans.SPEED_M_S, "--out", name)
    Path("water.mat").unlink()
    speed = pytest.approx(scans.SPEED_M_S + 26, abs=0.1)
    assert ringtrue_json("verify", "scan.mat", "--reference", name)["sound_speed_m_s"] == speed
    facts = ringtrue_json("correct", "scan.mat", "--reference", name, "--out", "out.hdf5")
    assert facts["sound_speed_m_s"] == speed and facts["checked"] and facts["notes"] == []
    ringtrue.correct_file("scan.mat", name, "out.mat", transmission=True)
    with h5py.File("out.hdf5") as zea, h5py.File("out.mat") as matlab:
        assert zea["tracks/track_0/scan/sound_speed"][()] == speed
        assert matlab["sound_speed_m_s"][0, 0] == speed
        assert 30 < matlab["transmission_fan_deg"][0, 0] < 75


def test_the_library_loads_what_it_saved(calibration):
    loaded = ringtrue.load_calibration("ring.npz")
    assert str(loaded) == str(calibration) and loaded.choices == calibration.choices
    assert np.array_equal(loaded.positions_m, calibration.positions_m)
    ringtrue.save_result(loaded, "again.npz")
    ringtrue.write_report(loaded, "report.html")
    scan = save("scan.mat", "burst")
    first, second = (
        scan.corrected(each) for each in (calibration, ringtrue.load_responses("again.npz"))
    )
    assert np.abs(first.waveforms - second.waveforms).max() < 1e-3 * np.abs(first.waveforms).max()
    assert ringtrue.verify_file("scan.mat", loaded).holds
    assert ringtrue.load_result("ring.npz").accepted
    assert np.array_equal(ringtrue.load_layout("ring.npz").positions_m, calibration.positions_m)


def test_the_first_format_of_the_calibration_file_serves():
    save("scan.mat", "10 K warmer")
    assert ringtrue.verify_file("scan.mat", STORED / "calibration-1.npz").holds


@pytest.mark.slow
def test_a_file_that_cannot_serve_says_what_it_lacks(calibration):
    save("scan.mat")
    with np.load("ring.npz") as file:
        arrays = dict(file)
    new = ("calibration_schema", "result_json", "reference_npz")
    np.savez("older.npz", **{name: each for name, each in arrays.items() if name not in new})
    np.savez("newer.npz", **arrays | {"calibration_schema": 2})
    np.savez("damaged.npz", **arrays | {"reference_npz": arrays["reference_npz"][:999]})
    from_times = ringtrue.solve(calibration.evidence.tof_s, sound_speed_m_s=scans.SPEED_M_S)
    ringtrue.save_result(from_times, "times.npz")
    for name, message in (
        ("older.npz", "it lacks the water shot's pulses"),
        ("newer.npz", "newer ringtrue"),
        ("damaged.npz", "is damaged"),
        ("times.npz", "calibrate from waveforms"),
    ):
        with pytest.raises(ringtrue.InputError, match=f"{name}.*{message}"):
            ringtrue.verify_file("scan.mat", name)
    assert len(ringtrue.load_layout("older.npz")) == COUNT
    given = ("scan.mat", *RING, "--out", "out.mat", "--temperature", 30)
    assert "--scan-temperature" in complaint("correct", *given)


@pytest.mark.slow
def test_a_scans_options_do_not_override_what_the_water_shot_states():
    water = save("water.mat", noise_seed=0)
    np.save("scan.npy", water.traces[:, :, 40::2])
    np.savetxt("gain.txt", np.ones(water.traces[0, 0, 40::2].shape))
    own = ("--sample-rate", 4e6, "--start-time", water.time_s[40], "--time-gain", "gain.txt")
    given = ("--reference", "water.mat", "--sound-speed", scans.SPEED_M_S, "--axes", "tx,rx,sample")
    facts = ringtrue_json("correct", "scan.npy", *given, *own, "--out", "out.npy")
    assert facts["checked"] and abs(facts["common_delay_s"]) < 5e-9


@pytest.mark.slow
def test_a_day_goes_into_a_folder_and_a_bad_file_stops_nothing(calibration):
    save("other <b>.mat", seed=1)
    Path("broken.mat").write_bytes(b"\0" * 300)
    warm, plain = save("warm.mat", "10 K warmer", wired=True), save("plain.mat")
    frames = np.stack([plain.traces, warm.traces])
    np.save("frames.npy", frames)
    names = ("other <b>.mat", "broken.mat", "warm.mat")
    done = command(
        "correct", *names, *RING, "--out", "day", "--json", "--report", "day.html", code=2
    )
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert ["error" in line for line in lines] == [True, True, False]
    assert [each.name for each in Path("day").iterdir()] == ["warm-corrected.mat"]
    page = Path("day.html").read_text()
    assert page.count("<img") == 6 and "other &lt;b&gt;.mat" in page and "<b>" not in page
    command("correct", names[0], names[2], *RING, "--out", "day", code=3)

    form = ("--axes", "frame,tx,rx,sample", "--sample-rate", 8e6, "--start-time", plain.start_s)
    command("correct", "frames.npy", *RING, *form, "--out", "frames", "--format", "npy")
    sidecars = sorted(Path("frames").glob("frames-frame-00?-corrected.npy.json"))
    speeds_m_s = [json.loads(each.read_text())["sound_speed_m_s"] for each in sidecars]
    assert speeds_m_s == pytest.approx([scans.SPEED_M_S, scans.SPEED_M_S + 26], abs=0.1)

    shutil.copy("warm.mat", "warm.h5")
    assert "one name" in complaint("correct", "warm.mat", "warm.h5", *RING, "--out", "day")
    assert "give a folder" in complaint("correct", "warm.mat", "plain.mat", *RING, "--out", "o.mat")


@pytest.mark.slow
def test_the_preview_shows_the_wire_and_the_body():
    from ringtrue.config.settings import ScanFormat
    from ringtrue.pipeline.correction import CorrectionOptions, correct_scan_file

    responses = later.calibrated("second", 0, 48)[1].responses
    scan = later.record("second", 0, body=((0.0, 0.01), 0.025, 1540.0, 0.8), count=48, wired=True)
    np.savez("scan.npz", rcvData=scan.traces, time=scan.time_s)
    options = CorrectionOptions(with_preview=True)
    _, preview = correct_scan_file(
        Path("scan.npz"), responses, Path("o.npy"), ScanFormat(), options
    )
    centre_m = preview.detail.extent_m.reshape(2, 2).mean(1)
    assert np.linalg.norm(later.WIRES_M - centre_m, axis=1).min() < 1e-3
    assert preview.detail.after.max() > 0.9 and preview.detail.before.max() < 0.5
    assert preview.speed_m_s.after[13:15, 11:13].mean() == pytest.approx(1540, abs=8)
    assert preview.speed_m_s.after[4:6, 11:13].mean() == pytest.approx(scans.SPEED_M_S, abs=8)


@pytest.mark.slow
def test_a_stopped_command_leaves_no_draft(calibration):
    scan = later.calibrated("second", 0, COUNT)[0]
    np.savez("scan.npz", rcvData=np.stack([scan.traces] * 40), time=scan.time_s)
    program = Path(sys.executable).with_name("ringtrue")
    given = ["scan.npz", *RING, "--axes", "frame,tx,rx,sample", "--out", "day"]
    with subprocess.Popen([program, "correct", *given], stdout=subprocess.DEVNULL) as process:
        while not list(Path("day").glob(".writing-*")):
            assert process.poll() is None
        process.send_signal(signal.SIGTERM)
    assert process.returncode and not list(Path("day").glob(".writing-*"))


@pytest.mark.slow
def test_the_cases_that_failed(shared_data):
    cases = shared_data.parent / "cases/correcting"
    calibration = ringtrue.calibrate_file(cases / "water.mat", sound_speed_m_s=1482.3)
    truth_m = np.loadtxt(cases / "water_truth.csv", delimiter=",", skiprows=1)
    wires_m = 1e-3 * np.array([[1, -2], [-9, 6], [12, 9], [4, -15]])
    positions_m, facts, peaks = aligned(calibration.positions_m, truth_m), {}, {}
    for name in ("same", "warmer", "chirp", "pick_up", "clipped"):
        facts[name] = ringtrue.correct_file(cases / f"{name}.mat", calibration, "out.npy")
        traces, stated = np.load("out.npy"), facts[name]
        time_s = stated["start_s"] + np.arange(traces.shape[2]) / stated["sample_rate_hz"]
        peaks[name] = delay_and_sum(
            traces, time_s, positions_m, stated["sound_speed_m_s"], wires_m
        )[0]
        # The record ends within the chirp's latest echoes, which are of the two outer wires.
        whole = slice(2 if name == "chirp" else 4)
        assert np.abs(peaks[name] / peaks["same"] - 1)[whole].max() < 0.05
    assert facts["warmer"]["sound_speed_m_s"] == pytest.approx(1508.3, abs=0.3)
    assert [name for name, each in facts.items() if each["clipped_traces"]] == ["clipped"]
    with pytest.raises(ringtrue.OtherArrayError):
        ringtrue.correct_file(cases / "other_ring.mat", calibration, "other.npy")
