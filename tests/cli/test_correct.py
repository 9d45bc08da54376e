"""`ringtrue correct`, its files, and the responses that the daemon stores and sends."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import ringtrue
from ringtrue.client import RefusedError, Subscriber
from tests.support import arrays, scans
from tests.support.matrices import error_m
from tests.support.processes import SMALL_RING, complaint, ringtrue_json, said
from tests.support.processes import ringtrue as command
from tests.support.stores import STORED

WATER = ("--reference", "water.mat", "--sound-speed", scans.SPEED_M_S)


def save(name, scan):
    stored = {
        "full_dataset": scan.traces.T,
        "time": scan.time_s,
        "transducerPositionsXY": scan.nominal_m.T,
    }
    scipy.io.savemat(name, stored)
    return scan


@pytest.fixture
def water():
    scan = scans.make_scan(24, snr_db=50)
    scan.traces[7] = scan.traces[:, 7] = 0
    return save("water.mat", scan)


@pytest.mark.parametrize("name", ["out.mat", "out.hdf5", "out.npy"])
@pytest.mark.slow
def test_each_format_holds_the_corrected_scan_and_is_not_corrected_twice(water, name):
    facts = ringtrue_json("correct", "water.mat", *WATER, "--out", name)
    assert "water.mat, SHA-256" in facts["calibration"] and facts["tx_live"].count(False) == 1
    form = {"axes": "tx,rx,sample", "sample_rate_hz": 8e6, "start_s": facts["start_s"]}
    form = form if name.endswith("npy") else {}
    again = ringtrue.calibrate_file(name, sound_speed_m_s=scans.SPEED_M_S, **form)
    assert np.abs(again.tx_delay_s).max() < 2e-9 and again.reversed_polarity == []
    shutil.copy(name, f"copy-{name}")
    reference = ringtrue.calibrate_file("water.mat", sound_speed_m_s=scans.SPEED_M_S)
    with pytest.raises(ringtrue.InputError, match="corrected already"):
        ringtrue.correct_file(f"copy-{name}", reference, "twice.mat", **form)
    assert not Path("twice.mat").exists() and bool(form) == Path(f"{name}.json").exists()


@pytest.mark.slow
def test_the_mat_file_has_the_layout_of_waveform_inversion_ust(water):
    assert "transmitter 7" in said("correct", "water.mat", *WATER, "--out", "out.mat")
    with h5py.File("out.mat") as file:
        assert file["full_dataset"].shape == water.traces.shape
        assert file["time"][:, 0] == pytest.approx(water.time_s)
        live = file["tx_live"][:, 0] > 0
        assert {file[name].attrs["MATLAB_class"] for name in ("tx_live", "clipped")} == {b"logical"}
        assert error_m(file["transducerPositionsXY"][()][live], water.truth_m[live]) < 3e-6
        assert json.loads(file["ringtrue_correction"][()].tobytes())["scan"] == "water.mat"


@pytest.mark.slow
def test_what_must_not_be_corrected_is_refused(water):
    save("wider.mat", scans.make_scan(24, radius_m=0.08))
    save("fewer.mat", scans.make_scan(16))
    before = Path("water.mat").read_bytes()
    for scan, options, message in (
        ("water.mat", (*WATER[:3], 1600, "--out", "o.mat"), "it is rejected"),
        ("wider.mat", (*WATER, "--out", "water.mat"), "already an input"),
        ("water.mat", (*WATER, "--out", "o.csv"), "must end in"),
    ):
        assert message in complaint("correct", scan, *options)
    for scan, message in (("wider.mat", "layouts differ"), ("fewer.mat", "has 16 elements")):
        assert message in complaint("correct", scan, *WATER, "--out", "o.mat", code=3)
    assert Path("water.mat").read_bytes() == before and not Path("o.mat").exists()


@pytest.mark.slow
def test_the_command_the_store_and_a_subscriber_give_one_correction(start_daemon):
    daemon = start_daemon(
        SMALL_RING + "[service]\nkeep_waveforms = true\n[plan]\npairs = 200\n"
    ).idle()
    run, control = daemon.state_dir / "runs/00000001", ("--control", daemon.control)
    scan = run / "waveforms.mat"
    facts = ringtrue_json("correct", scan, "--out", "a.npy", *control)
    assert facts["calibration"].startswith("result 1,") and facts["checked"]
    command("correct", scan, "--reference", run / "reference.npz", "--out", "b.npy")
    with Subscriber(daemon.publish) as subscriber, h5py.File(scan) as file:
        message = subscriber.responses()
        assert message["id"] == 1
        own = ringtrue.correct_waveforms(
            file["full_dataset"][()], 12.5e6, ringtrue.load_responses(message)
        )
    for other in (np.load("b.npy"), own.waveforms):
        assert np.abs(np.load("a.npy") - other).max() < 1e-3 * np.abs(other).max()
    command("positions", "--out", "ring.npz", *control)
    facts = ringtrue_json("correct", scan, "--reference", "ring.npz", "--out", "c.npy")
    assert facts["checked"] and facts["calibration"].endswith("of result 1")
    assert ringtrue_json("verify", scan, "--reference", "ring.npz")["holds"] and not own.checked
    command("positions", "--out", "result.mat", *control)
    exported = scipy.io.loadmat("result.mat", squeeze_me=True)
    assert exported["tx_response"].shape == (len(exported["response_frequencies_hz"]), 24)
    assert (
        np.flatnonzero(exported["rx_polarity"] < 0).tolist()
        == exported["reversed_polarity"].tolist()
    )
    assert exported["index_base"] == 0 and exported["tx_live"].all()


@pytest.mark.slow
def test_an_older_result_says_what_it_lacks(start_daemon, folder):
    shutil.copytree(STORED / "format-2", folder / "state")
    daemon = start_daemon((STORED / "format-2.toml").read_text())
    run = folder / "state/runs/00000001"
    with (
        Subscriber(daemon.publish) as subscriber,
        pytest.raises(RefusedError, match="lacks the elements' complex responses"),
    ):
        subscriber.responses()
    given = (run / "waveforms.mat", "--out", "out.mat", "--reference")
    assert "recalibrate once" in complaint("correct", *given, run / "reference.npz")
    command("correct", *given, run / "waveforms.mat")
    assert (
        "will lack the responses"
        in command("positions", "--out", "r.npz", "--control", daemon.control).stderr
    )


@pytest.mark.slow
def test_a_sliding_baseband_file_with_time_gain_is_corrected(shared_data):
    scan = shared_data / "zea/iq.hdf5"
    command("correct", scan, "--reference", scan, "--sound-speed", 1482.3, "--out", "out.hdf5")
    again = ringtrue.calibrate_file("out.hdf5", sound_speed_m_s=1482.3)
    assert again.accepted and np.abs(again.tx_delay_s.mean()) < 2e-9 and not again.reversed_polarity


def test_module_poses_are_exported():
    drawing = arrays.polygon()
    result = arrays.solved(drawing, arrays.array_case(drawing))
    ringtrue.save_result(result, "result.mat")
    exported = scipy.io.loadmat("result.mat")
    assert exported["module_shift_m"] == pytest.approx(
        np.array([pose.shift_m for pose in result.modules])
    )
