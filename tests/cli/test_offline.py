import csv
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from tests.support import scans
from tests.support.files import save_arrays
from tests.support.matrices import distances, error_m, paper_case, ring_case
from tests.support.processes import complaint, ringtrue, ringtrue_json

SPEED = ("--sound-speed", 1500)


@pytest.fixture
def case():
    case = ring_case(32, noise_s=2e-9, spread_s=5e-8)
    case.tof_s[4] = case.tof_s[:, 4] = np.nan
    np.save("tof.npy", case.tof_s)
    np.savetxt("nominal.csv", case.nominal_m, delimiter=",")
    return case


def test_solve_writes_the_result_object(case):
    text = ringtrue("solve", "tof.npy", *SPEED, "--layout", "nominal.csv", "--out", "r.json").stdout
    result = json.loads(Path("r.json").read_text(), parse_constant=pytest.fail)
    assert "accepted" in text and "element 4" in text
    assert (result["schema"], result["accepted"], result["reasons"], result["simulated"]) == (
        1,
        True,
        [],
        False,
    )
    assert (result["element_status"][4], result["position_sigma_m"][4]) == ("dead", None)
    assert (result["sound_speed_m_s"], result["temperature_c"]) == (1500, None)
    assert error_m(np.delete(result["positions_m"], 4, 0), np.delete(case.truth_m, 4, 0)) < 5e-6


@pytest.mark.slow
def test_exports_have_the_shapes_that_other_programs_take(case):
    result = ringtrue_json("solve", "tof.npy", *SPEED, "--out", "r.csv", "--tof-out", "t.csv")
    ringtrue("solve", "tof.npy", *SPEED, "--out", "r.npz", "--tof-out", "t.npy")
    ringtrue("solve", "tof.npy", *SPEED, "--out", "r.mat", "--tof-out", "t.mat")
    positions_m = np.array(result["positions_m"])
    water_s = distances(positions_m) / 1500
    for arrays in (np.load("r.npz"), scipy.io.loadmat("r.mat")):
        for name in ("transducerPositionsXY", "sensor_mask"):
            assert np.array_equal(arrays[name], positions_m.T)
        for name in ("element_positions", "coordinates"):
            assert np.array_equal(arrays[name], positions_m)
        assert np.array_equal(arrays["tx_delay_s"].ravel(), result["tx_delay_s"])
        assert np.array_equal(np.isnan(arrays["tof_triangle_s"]), np.tri(32, dtype=bool))
    for matrix in (
        np.loadtxt("t.csv", delimiter=","),
        np.load("t.npy"),
        scipy.io.loadmat("t.mat")["tof_s"],
    ):
        np.testing.assert_allclose(matrix, water_s, rtol=1e-11)
    with open("r.csv") as file:
        row = list(csv.DictReader(file))[4]
    assert (float(row["x_m"]), row["element_status"], row["accepted"]) == (
        positions_m[4, 0],
        "dead",
        "1",
    )
    for export in ("r.csv", "r.mat"):  # each serves as the next nominal file
        again = ringtrue_json("solve", "tof.npy", *SPEED, "--layout", export)
        np.testing.assert_allclose(again["positions_m"], positions_m, atol=2e-7)


@pytest.mark.parametrize("method", ["refined", "paper"])
@pytest.mark.slow
def test_exact_times_with_one_direction_missing_here_and_there(method):
    case = paper_case(noise_m=0, delay_s=10e-6, closest_m=0.03)
    np.save("exact.npy", case.tof_s)
    result = ringtrue_json("solve", "exact.npy", *SPEED, "--method", method)
    assert result["pairs_used"] <= case.clean.sum() and result["residual_rms_s"] < 1e-12
    assert result["tx_delay_s"] == pytest.approx([10e-6] * 200, abs=20e-9)


@pytest.mark.slow
def test_a_rejected_result_exits_3_and_is_still_written(case):
    text = ringtrue(
        "solve",
        "tof.npy",
        "--temperature",
        5,
        "--layout",
        "nominal.csv",
        "--out",
        "r.json",
        code=3,
    ).stdout
    assert "REJECTED" in text and json.loads(Path("r.json").read_text())["accepted"] is False
    Path("loose.toml").write_text("[limits]\nmax_radius_error_fraction = 0.1\n")
    ringtrue(
        "solve", "tof.npy", "--temperature", 5, "--layout", "nominal.csv", "--config", "loose.toml"
    )


@pytest.mark.parametrize(
    ("spoil", "arguments", "message"),
    [
        (lambda t: t[:20], SPEED, "must be square, but is 20 × 32"),
        (lambda t: np.where(np.eye(32, k=16), t, np.nan), SPEED, "too few pairs"),
        (
            lambda t: np.where(np.add.outer(*[np.arange(32)] * 2) % 2, np.nan, t),
            SPEED,
            "disconnected",
        ),
        (lambda t: np.where(np.isnan(t), np.inf, t), SPEED, "infinite"),
        (lambda t: t * 1e6, SPEED, "--unit"),
        (lambda t: t, (), "--sound-speed or --temperature"),
        (lambda t: t, ("--sound-speed", "nan"), "positive number"),
        (
            lambda t: t[:20, :20],
            (*SPEED, "--layout", "nominal.csv"),
            "20 elements, but the nominal",
        ),
        (lambda t: t, (*SPEED, "--layout", "absent.csv"), "absent.csv: No such file"),
        (lambda t: t, (*SPEED, "--out", "r.xlsx"), "must end in .json"),
        (
            lambda t: t,
            (*SPEED, "--layout", "nominal.csv", "--out", "nominal.csv"),
            "choose another name",
        ),
    ],
)
def test_bad_input_gets_one_line_and_exit_2(case, spoil, arguments, message):
    np.save("tof.npy", spoil(case.tof_s))
    assert message in complaint("solve", "tof.npy", *arguments)


@pytest.mark.slow
def test_the_wave_solver_scan_comes_within_5_um(shared_data):
    scan, truth = (shared_data / "wave-solver" / name for name in ("water.mat", "truth.csv"))
    truth_m = np.loadtxt(truth, delimiter=",", skiprows=1)
    result = ringtrue_json("calibrate", scan, "--sound-speed", 1482.3)
    assert (
        set(result["element_status"]) == {"ok"} and error_m(result["positions_m"], truth_m) < 5e-6
    )
    published = ringtrue_json(
        "calibrate",
        scan,
        "--sound-speed",
        1482.3,
        "--picker",
        "threshold",
        "--method",
        "paper",
        code=(0, 3),
    )
    assert error_m(published["positions_m"], truth_m) < 1e-3


@pytest.mark.slow
def test_calibrate_reads_a_stated_layout_and_an_empty_tank_is_rejected():
    scan = scans.make_scan(32)
    layout = (
        "--axes",
        "rx,sample,tx",
        "--sample-rate",
        8e6,
        "--start-time",
        -5e-6,
        "--sound-speed",
        scans.SPEED_M_S,
    )
    result = ringtrue_json(
        "calibrate", save_arrays("h5", rf=scan.traces.transpose(1, 2, 0)), *layout
    )
    assert error_m(result["positions_m"], scan.truth_m) < 5e-6
    assert np.mean(result["tx_delay_s"]) == pytest.approx(6e-6, abs=5e-8)
    noise = np.random.default_rng(0).normal(size=(16, 900, 16))
    empty = ringtrue_json(
        "calibrate", save_arrays("npz", rf=noise), *layout, "--report", "r.html", code=3
    )
    assert "fill the tank" in empty["reasons"][0] and len(empty["positions_m"]) == 16
    assert "fill the tank" in Path("r.html").read_text()


@pytest.mark.slow
def test_pick_shows_a_measured_trace(shared_data):
    trace = shared_data / "rigol-water" / "4.csv"
    assert "First arrival" in ringtrue("pick", trace).stdout
    assert 40e-6 < ringtrue_json("pick", trace)["time_s"] < 50e-6
