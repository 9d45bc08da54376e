"""One of ringtrue's own files in the wrong place is named, and the right one is asked for."""

import numpy as np
import pytest

import ringtrue
from tests.support.matrices import SPEED_M_S, ring_case
from tests.support.processes import complaint
from tests.support.stores import STORED

RUN = STORED / "format-3/runs/00000001"
SCAN = RUN / "waveforms.mat"


@pytest.fixture(autouse=True)
def exports(folder):
    result = ringtrue.solve(ring_case(16).tof_s, sound_speed_m_s=SPEED_M_S)
    for suffix in ("json", "csv", "npz", "mat"):
        ringtrue.save_result(result, f"r.{suffix}")


@pytest.mark.parametrize(
    ("path", "kind"),
    [
        ("r.json", "a result"),
        ("r.csv", "an export"),
        ("r.npz", "an export"),
        ("r.mat", "an export"),
        (RUN, "the folder"),
        (RUN / "picks.npz", "the picks"),
        (RUN / "record.json", "the record"),
    ],
    ids=range(7),
)
def test_in_the_place_of_a_reference_a_scan_or_a_result(path, kind):
    is_of_times = path in ("r.npz", "r.mat")  # from waveforms, these would serve
    said = "calibrate from waveforms" if is_of_times else f"is {kind}.*water shot"
    with pytest.raises(ringtrue.InputError, match=said):
        ringtrue.verify_file(SCAN, path, temperature_c=22)
    with pytest.raises(ringtrue.InputError, match=f"is {kind}.*give a scan's waveforms"):
        ringtrue.calibrate_file(path, 22)
    if path != "r.json" and not is_of_times:
        with pytest.raises(ringtrue.InputError, match=f"is {kind}.*give a result's id"):
            ringtrue.load_result(path)


def test_a_result_as_the_reference_of_a_correction():
    said = complaint("correct", SCAN, "--reference", "r.json", "--out", "o.mat")
    assert "r.json is a result; give a calibration file" in said


def test_waveforms_beside_an_export_keep_their_own_error():
    np.savez("both.npz", a=np.ones((16, 16, 99)), b=np.ones((16, 16, 99)), **np.load("r.npz"))
    with pytest.raises(ringtrue.InputError, match="choose with --variable"):
        ringtrue.calibrate_file("both.npz", 22)


def test_a_scan_is_no_single_trace():
    np.savez("scan.npz", rf=np.ones((16, 16, 99)), time=1e-7 * np.arange(99))
    assert "for a scan use `ringtrue calibrate`" in complaint("pick", "scan.npz")
