"""Arrays other than a plain ring, through the commands and the daemon."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from ringtrue.config.settings import Settings
from ringtrue.daemon.archive import Archive
from ringtrue.drivers import SimulatedScanner, SimulationSettings
from ringtrue.pipeline.acquisition import acquire
from tests.support import arrays, outside
from tests.support.files import save_arrays
from tests.support.labs import scanner_for, small_lab
from tests.support.matrices import SPEED_M_S, distances, error_m, ring_case
from tests.support.processes import complaint, ringtrue, ringtrue_json
from tests.support.rings import live_error_m

SPEED = ("--sound-speed", SPEED_M_S)


@pytest.mark.slow
def test_a_bowl_with_labels_goes_from_files_to_exports_and_a_report():
    labels = [f"={k}$x$<b>" if k == 7 else f"E{k + 100}" for k in range(200)]
    drawing = replace(arrays.bowl(), labels=labels)
    case = arrays.array_case(drawing, fan_deg=75)
    case.tof_s[:, 7] = np.nan
    np.savetxt("tof.csv", drawing.sides(case.tof_s), delimiter=",")
    solve = ("solve", "tof.csv", *SPEED, "--module-tolerance", 1e-5, "--layout")
    result = ringtrue_json(*solve, drawing.save("bowl.csv"), "--out", "r.csv", "--report", "r.html")
    assert result["schema"] == 2 and error_m(result["positions_m"], case.truth_m) < 40e-6
    assert (result["element_label"], result["element_role"]) == (labels, drawing.roles.tolist())
    assert result["warnings"][0] == "dead, so not measured: element =7$x$<b>"
    with open("r.csv") as file:
        row = list(csv.DictReader(file))[7]
    assert (float(row["z_m"]), row["label"]) == (result["positions_m"][7][2], "'=7$x$<b>")
    page = Path("r.html").read_text()
    assert "The array" in page and "Water check" not in page and "$<b>" not in page
    assert "$&lt;b&gt;" in page
    again = ringtrue_json(*solve, "r.csv", "--out", "r.mat")  # an export is a whole layout
    assert again["element_label"] == labels and len(again["modules"]) == 40
    exported = scipy.io.loadmat("r.mat")
    assert exported["sensor_mask"].shape == (3, 200) and "transducerPositionsXY" not in exported


def test_a_ring_in_the_xz_plane_stays_schema_1_and_is_exported_there():
    case = ring_case(32, noise_s=0)
    in_space_m = np.insert(case.truth_m, 1, 0.05, axis=1)
    np.save("tof.npy", case.tof_s)
    np.savetxt("xz.csv", 1e3 * in_space_m, delimiter=";", header="x_mm;y_mm;z_mm")
    result = ringtrue_json("solve", "tof.npy", *SPEED, "--layout", "xz.csv", "--out", "r.npz")
    assert result["schema"] == 1 and np.allclose(result["positions_m"], case.truth_m, atol=1e-9)
    assert np.load("r.npz")["coordinates"] == pytest.approx(in_space_m, abs=1e-9)


@pytest.mark.slow
def test_diff_names_a_moved_module_once():
    drawing = arrays.polygon()
    case = arrays.array_case(drawing, fan_deg=70, noise_s=2e-9)
    for name, shift_m in (("a", 0), ("b", 1e-4)):
        moved_m = case.truth_m + np.outer(drawing.modules == 3, [shift_m, 0])
        np.save("t.npy", case.tof_s + (distances(moved_m) - distances(case.truth_m)) / SPEED_M_S)
        ringtrue(
            "solve", "t.npy", *SPEED, "--layout", drawing.save("p.csv"), "--out", f"{name}.json"
        )
    text = ringtrue("diff", "a.json", "b.json").stdout
    assert text.startswith("1 moved") and "module 3" in text and "element" not in text
    assert ringtrue_json("diff", "a.json", "b.json")["moved_modules"] == ["3"]


def test_sides_that_do_not_match_get_one_line():
    arcs = arrays.facing_arcs()
    np.save("t.npy", arcs.sides(arrays.array_case(arcs, fan_deg=70).tof_s)[1:])
    assert "31 transmitters and 48 receivers, but in the nominal layout 32" in complaint(
        "solve", "t.npy", *SPEED, "--layout", arcs.save("arcs.csv")
    )


@pytest.mark.slow
def test_a_simulated_bowl_through_the_daemon_comes_within_10_um(start_daemon):
    ring = {"layout": "bowl", "elements": 256, "modules": 32, "module_tolerance_m": 1e-5}
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in ring.items())
    daemon = start_daemon(f"[simulation]\n{keys}[plan]\npairs = 16000\n").idle()
    result, truth = daemon.client.positions(), SimulatedScanner(SimulationSettings(**ring)).truth
    assert result.schema_version == 2 and live_error_m(result, truth.positions_m) < 10e-6
    assert "z/mm" in ringtrue("positions", "--control", daemon.control).stdout
    daemon.stop()
    assert daemon.start().client.positions() == result


@pytest.mark.slow
def test_a_stored_run_keeps_its_layout(start_daemon):
    config = '[simulation]\nlayout = "stacked"\nelements = 48\nsender_step = 2\n'
    daemon = start_daemon(config + "[service]\nkeep_waveforms = true\n").idle()
    result, folder = daemon.client.positions(), Archive(daemon.state_dir).folder(1)
    for again in (
        ringtrue_json("calibrate", folder / "waveforms.mat"),
        ringtrue_json("solve", folder / "picks.npz", "--temperature", result.temperature_c),
    ):
        assert again["element_role"] == ["both", "rx"] * 24
        assert error_m(again["positions_m"], result.positions_m) < 0.5 * result.rms_sigma_m


@pytest.mark.slow
def test_a_scan_has_a_row_per_sender_and_a_column_per_listener(start_daemon):
    ring = SimulationSettings(elements=48, drift_k=0.0, noise_seed=0)
    scanner, roles = SimulatedScanner(ring), np.array(["tx", "both", "rx", "both"] * 12)
    receivers = np.flatnonzero(roles != "tx")
    traces = [scanner.fire(k, receivers).traces for k in np.flatnonzero(roles != "rx")]
    time_s = np.arange(traces[0].shape[1]) / ring.sample_rate_hz
    save_arrays("npz", rcvData=np.array(traces), time=time_s)
    arrays.Drawing(scanner.truth.nominal_m, scanner.truth.normals, roles).save("layout.csv")
    config = '[ring]\nnominal_file = "layout.csv"\n[replay]\nfile = "arrays.npz"\n'
    result = start_daemon(config + "[water]\ntemperature_c = 22.0\n").idle().client.positions()
    assert set(result.element_status) == {"ok"}
    assert error_m(result.positions_m, scanner.truth.positions_m) < 5e-6


@pytest.mark.slow
def test_a_rigs_channel_map_gives_the_roles():
    with small_lab(16) as lab:
        scanner = scanner_for(lab, switch={"transmit": ["1001..1004", "- x12"]})
        scan = acquire(scanner, Settings(), None)
        assert scan.layout.element_roles == ["both"] * 4 + ["rx"] * 12 and not scan.warnings
        text = lab.config_text().replace('["1001..1016"]', '["1001..1004", "- x12"]')
        drawing = arrays.Drawing(scan.layout.normals_at(ring_case(16).truth_m), None)
        drawing = replace(drawing, normals=-drawing.positions_m, roles=np.array(["tx", "rx"] * 8))
        drawing.save(lab.nominal_file)
        Path("rig.toml").write_text(text)
        assert "element 4, 6, 8, 10, 12, 14 is to transmit" in complaint(
            "check", "--config", "rig.toml"
        )


@pytest.mark.slow
def test_the_lund_microphones_come_within_65_mm(shared_data):
    assert outside.lund_room()[0] < 0.065


@pytest.mark.slow
def test_a_tree_trunk_is_solved_in_space_and_not_accepted(shared_data):
    error, result = outside.tree_trunk()
    assert result["schema"] == 2 and not result["accepted"] and error < 0.1
