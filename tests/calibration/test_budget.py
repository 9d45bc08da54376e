"""The total uncertainty, what came from the layout, and the tests of the model's assumptions."""

import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ringtrue
from ringtrue.calibration import CalibrationSettings, Layout, solve
from ringtrue.calibration.basics.water import sound_speed_m_s
from tests.support import arrays, bending, scans, trials
from tests.support.matrices import SPEED_M_S, circle, distances, error_m, ring_case
from tests.support.processes import complaint, ringtrue_json
from tests.support.rings import calibrate_scan, live_error_m, simulate


def notes(result):
    return " ".join(result.warnings)


def test_the_total_holds_every_part_and_leads_the_summary():
    result, truth = simulate(
        elements=48, element_height_m=0.02, elevation_focus_m=0.09, state_height=False
    )
    ringtrue.save_result(result, "r.json")
    saved = ringtrue.load_result("r.json")
    parts_m = saved.uncertainty_budget_m
    assert list(parts_m) == ["fit", "thermometer", "uneven_temperature", "element_height"]
    assert parts_m["thermometer"] == pytest.approx(0.11 * 0.1 * 1.95e-3, rel=0.02)
    assert saved.total_sigma_m == pytest.approx(np.linalg.norm(list(parts_m.values())))
    assert 10 * parts_m["fit"] < live_error_m(result, truth.positions_m) < 2 * saved.total_sigma_m
    lines = repr(result).split("\n")
    assert lines[1].split()[0] == "total" and lines[2].split()[:3] == [
        "budget",
        "element",
        "height",
    ]


@pytest.mark.slow
def test_the_total_holds_with_no_offset_taken_out():
    done = [trials.try_total(seed) for seed in (1, 4, 5, 6, 8, 13)]
    ratios = [each.error_m / each.total_sigma_m for each in done]
    assert max(ratios) < 2.5 and np.median(ratios) > 0.4


@pytest.mark.slow
def test_a_lens_with_uneven_faces_does_not_push_the_ring_out_of_shape():
    ring = {"elements": 64, "element_width_m": 1.6e-3, "lens_m": 1e-3, "face_unevenness": 0.15}
    for seed in (2, 4):
        _, off_m, sigma_m = trials.simulated_shot(seed, snr_db=50.0, **ring).calibrated()
        assert off_m < min(60e-6, 1.6 * sigma_m)


@pytest.mark.parametrize("name", bending.DRAWINGS)
def test_the_stated_influence_is_what_a_bend_really_does(name):
    passed, stated = bending.passed_share(*bending.drawn_case(name, seed=1))
    assert stated == pytest.approx(passed, abs=0.1)


def test_a_deformation_is_named_only_where_it_was_not_measured():
    for name in bending.DRAWINGS:
        result_for, layout = bending.drawn_case(name, seed=2)
        said = notes(result_for(layout))
        assert ("came mostly from the layout" in said) == (name == "two arms")
        assert ("transmit and receive radii" in said) == (name == "two arms")


@pytest.mark.slow
def test_the_mirrored_probe_does_not_claim_to_be_straight(shared_data):
    result_for, layout = bending.mirrored_probe()
    assert "the curvature of the modules" in notes(result_for(layout))


def warming_arcs(order):
    """Two sides, which fire in this order while the water warms by 1 K."""
    drawing = bending.two_arms()
    case = arrays.array_case(drawing, 3, 0.1e-3, 0, fan_deg=70, noise_s=1e-9)
    water_c = np.zeros(len(order))
    water_c[order] = np.linspace(21.5, 22.5, len(order))
    slowness_s_m = np.array([1 / sound_speed_m_s(each) for each in water_c]) - 1 / SPEED_M_S
    tof_s = drawing.sides(case.tof_s) + slowness_s_m[:, None] * drawing.sides(
        distances(case.truth_m)
    )
    return drawing, tof_s, water_c, case.truth_m


def test_drift_is_fitted_in_the_order_of_firing_with_one_direction_alone():
    order = np.random.default_rng(0).permutation(36)
    drawing, tof_s, _, truth_m = warming_arcs(order)
    result = solve(tof_s, temperature_c=22, layout=Layout(**drawing.columns()), firing_order=order)
    assert "the sound speed drifted by" in notes(result) and result.residual_rms_s < 1.1e-9
    assert error_m(result.positions_m, truth_m) < 2.5 * result.rms_sigma_m


@pytest.mark.slow
def test_solve_takes_a_temperature_for_each_shot():
    drawing, tof_s, water_c, _ = warming_arcs(np.arange(36))
    np.savetxt("tof.csv", tof_s, delimiter=",")
    np.savetxt("water.csv", water_c)
    command = ("solve", "tof.csv", "--layout", drawing.save("arms.csv"), "--temperatures")
    result = ringtrue_json(*command, "water.csv", "--report", "r.html")
    assert result["temperature_c"] == pytest.approx(22) and result["residual_rms_s"] < 1.1e-9
    page = Path("r.html").read_text()
    for name in ("tof.csv", "arms.csv", "water.csv"):
        assert f"{name}, SHA-256 {hashlib.sha256(Path(name).read_bytes()).hexdigest()}" in page
    np.savetxt("short.csv", water_c[:-1])
    assert "one for each of the 36 transmitters" in complaint(*command, "short.csv")


def test_shots_that_are_one_recording_are_refused():
    scan = scans.make_scan(32)
    copies = np.array([np.roll(scan.traces[0], shot, axis=0) for shot in range(32)])
    result = calibrate_scan(replace(scan, traces=copies))
    assert "all 32 shots are one recording" in result.reasons[0]


@pytest.mark.parametrize("cause", ["step", "turning water"])
def test_transmit_centres_beside_the_receive_centres_are_told_from_a_current(cause):
    case = ring_case(64, noise_s=2e-9, missing=0)
    x_m, y_m = case.truth_m.T
    if cause == "step":
        beside_m = case.truth_m + circle(np.arctan2(y_m, x_m) + np.pi / 2, 0.6e-3)
        extra_m = np.linalg.norm(beside_m[:, None] - case.truth_m, axis=2) - distances(case.truth_m)
    else:
        extra_m = 0.01 * (np.outer(x_m, y_m) - np.outer(y_m, x_m))
    result = solve(case.tof_s + extra_m / SPEED_M_S, sound_speed_m_s=SPEED_M_S)
    said = " ".join(result.reasons + result.warnings)
    assert ("600 µm beside the receive centres" in said) == (cause == "step")
    assert ("beside" in said) == (cause == "step")


@pytest.mark.slow
def test_residuals_are_compared_with_the_noise():
    case = ring_case(32)
    for stated_s, is_noted in ((20e-9, False), (2e-9, True)):
        sigma_s = np.full(case.tof_s.shape, stated_s)
        result = solve(case.tof_s, sound_speed_m_s=SPEED_M_S, tof_sigma_s=sigma_s)
        assert ("times the stated sigmas" in notes(result)) == is_noted
    for unevenness in (0.0, 0.15):
        result, _ = simulate(elements=48, snr_db=55.0, face_unevenness=unevenness)
        assert ("what the traces' noise predicts" in notes(result)) == (unevenness > 0)


def test_the_verdict_is_on_the_delays_that_are_published():
    result = calibrate_scan(scans.make_scan(32), settings=CalibrationSettings(delays="none"))
    model_s = distances(result.positions_m) / result.sound_speed_m_s
    off_s = (result.evidence.tof_s - model_s)[result.evidence.used]
    assert result.residual_rms_s == pytest.approx(np.sqrt(np.mean(off_s**2)), rel=0.01)
    assert "use --delays element" in result.reasons[0]


def test_a_wrong_temperature_that_passes_the_limit_is_named():
    case = ring_case(64, scatter=0.001)
    tof_s = case.tof_s * SPEED_M_S / sound_speed_m_s(22)
    assert not solve(tof_s, temperature_c=22, nominal_m=case.nominal_m).warnings
    result = solve(tof_s, temperature_c=25.5, nominal_m=case.nominal_m)
    assert result.accepted
    assert float(notes(result).split("water at ")[1][:4]) == pytest.approx(22, abs=0.3)


@pytest.mark.parametrize("marker", ["9999", "-999", "9.91E+37"])
def test_a_marker_for_missing_times_is_named(marker):
    case = ring_case(32)
    np.savetxt("tof.csv", np.nan_to_num(1e6 * case.tof_s, nan=float(marker)), delimiter=",")
    result = ringtrue_json("solve", "tof.csv", "--unit", "us", "--sound-speed", SPEED_M_S)
    assert any(note.startswith(f"{marker} stands in") for note in result["warnings"])
    assert error_m(result["positions_m"], case.truth_m) < 50e-6


@pytest.mark.parametrize(("first", "step"), [(0, 1), (1, 1), (0, -1)])
def test_a_rolled_table_is_read_as_a_sliding_aperture(first, step):
    case, each = ring_case(32, spread_s=50e-9), np.arange(32)
    rolled_s = case.tof_s[each[:, None], (each[:, None] + first + step * each) % 32]
    result = solve(rolled_s, sound_speed_m_s=SPEED_M_S, nominal_m=case.nominal_m)
    assert "sliding aperture" in notes(result) and error_m(result.positions_m, case.truth_m) < 60e-6
