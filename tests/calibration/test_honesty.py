"""No wrong result is accepted, and no wrong cause is blamed. The benchmark draws far more."""

import re

import numpy as np
import pytest

from ringtrue.calibration import CalibrationSettings, InputError, Layout, Limits, solve
from tests.support import scans, trials
from tests.support.matrices import SPEED_M_S, distances, error_m, ring_case, with_onset_bias
from tests.support.processes import complaint, ringtrue, ringtrue_json
from tests.support.rings import WIDE_POLYGON, calibrate_scan, live_sigma_m, simulate

BLAMES_THE_WATER = re.compile("object|water|stir")


def solved(case, **options):
    return solve(case.tof_s, **{"sound_speed_m_s": SPEED_M_S, **options})


@pytest.mark.slow
def test_random_matrices_are_right_or_rejected():
    done = [trials.try_matrix(seed) for seed in range(40)]
    assert not any(trial.accepted and trial.wrong for trial in done)
    assert all(trial.accepted for trial in done if trial.ample)
    assert sum(trial.ample for trial in done) >= 8


@pytest.mark.parametrize(
    ("ring", "limit_m"),
    [
        (WIDE_POLYGON | {"lens_m": 1e-3}, 8e-6),
        (WIDE_POLYGON | {"bank_trigger_error_s": 20e-9, "name_banks": True}, 8e-6),
        (WIDE_POLYGON | {"module_height_m": 0.5e-3, "seed": 2}, 8e-6),
        ({"crosstalk_db": -20.0}, 25e-6),
        ({"preset": "hard"}, 50e-6),
    ],
    ids=["lens", "banks", "heights", "crosstalk", "hard"],
)
@pytest.mark.slow
def test_imperfect_rings_are_accepted_with_their_side_lobes(ring, limit_m):
    result, error, sigma = trials.simulated_shot(**ring).calibrated()
    assert result.accepted and error < limit_m and 0.4 < error / sigma < 2
    assert result.pairs_used > 11_000
    assert ("out of one plane" in " ".join(result.warnings)) == ("module_height_m" in ring)


@pytest.mark.parametrize("model", ["simulator", "second"])
@pytest.mark.slow
def test_heights_that_no_layout_shows_are_found_and_allowed_for(model):
    if model == "simulator":
        result, error, sigma = trials.simulated_shot(
            **WIDE_POLYGON, module_height_m=5e-4
        ).calibrated()
    else:
        scan = scans.make_scan(
            64, 1, flaws=scans.Flaws(heights_m=5e-4), snr_db=50, width_wavelengths=0.4
        )
        result = calibrate_scan(scan)
        error, sigma = error_m(result.positions_m, scan.truth_m), live_sigma_m(result)
    assert result.accepted and "out of one plane" in " ".join(result.warnings)
    assert error < 2.5e-6 and 0.3 < error / sigma < 2


@pytest.mark.slow
def test_an_untold_time_gain_is_found_in_the_noise_and_undone():
    ring = WIDE_POLYGON | {"elements": 64, "element_width_m": 1.37e-3, "time_gain_db": 17.0}
    result, error, sigma = trials.simulated_shot(10126, **ring).calibrated()
    assert result.accepted and error < 2e-6 and error < 2 * sigma


@pytest.mark.parametrize(("gain_db", "snr_db"), [(20, 40), (0, 40), (0, 90), (0, 200)])
@pytest.mark.parametrize("pulse", [scans.ringing, scans.ricker])
def test_only_a_gain_is_taken_for_one(pulse, gain_db, snr_db):
    scan = scans.make_scan(32, 1, pulse, snr_db=snr_db, flaws=scans.Flaws(time_gain_db=gain_db))
    found_db = 8.686 * trials.pick_scan(scan).pulse.gain_rate_hz * scan.time_s[-1]
    assert found_db == pytest.approx(gain_db, rel=0.25)


def test_a_thick_lens_on_a_narrow_beam_does_not_ripple_the_ring():
    ring = {"elements": 64, "radius_m": 0.06, "lens_m": 1.2e-3, "element_width_m": 1.6e-3}
    result, error, sigma = trials.simulated_shot(1, snr_db=52.0, **ring).calibrated()
    assert result.accepted and error < min(8e-6, 2 * sigma)
    assert "out of one plane" not in " ".join(result.warnings)


def test_a_lens_at_a_high_frequency_is_accepted_over_a_wide_fan():
    options = {"width_wavelengths": 0.4, "frequency_hz": 2.2e6, "snr_db": 50}
    scan = scans.make_scan(48, flaws=scans.Flaws(lens_m=1.2e-3), **options)
    assert calibrate_scan(scan).accepted


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_main_lobe_that_strays_by_chance_does_not_widen_the_sigmas(seed):
    assert live_sigma_m(simulate(seed=seed, element_width_m=2.48e-3)[0]) < 12e-6


def test_distances_may_be_solved_at_a_speed_of_one():
    case = ring_case(32)
    result = solve(case.tof_s * SPEED_M_S, sound_speed_m_s=1)
    assert result.accepted and error_m(result.positions_m, solved(case).positions_m) < 1e-8


@pytest.mark.slow
def test_a_trace_of_error_in_each_shot_hardly_widens_the_sigmas():
    _, error, sigma = trials.simulated_shot(15).calibrated()  # from the thermometer's noise
    assert 0.75 < error / sigma < 1.25


@pytest.mark.slow
def test_unnamed_banks_are_found_and_are_not_called_drift():
    shot = trials.simulated_shot(bank_trigger_error_s=10e-9, drift_k=0.0, elements=96)
    shot.given["temperature_c"] = 22.0
    result, error, sigma = shot.calibrated()
    notes = " ".join(result.warnings)
    assert error < 2e-6 and "runs of 32 receivers" in notes
    assert 0.6 < error / sigma < 1.6 and "naming the banks" in notes and "drift" not in notes


def test_named_banks_in_a_matrix_are_estimated():
    case, bank = ring_case(200, noise_s=2e-9, spread_s=5e-8), np.arange(200) // 40
    case.tof_s += np.random.default_rng(1).normal(0, 20e-9, (200, 5))[:, bank]
    result = solved(case, layout=Layout(case.nominal_m, banks=bank))
    assert result.trigger_error_s == pytest.approx(20e-9, rel=0.2)
    assert error_m(result.positions_m, case.truth_m) < 1.25 * live_sigma_m(result) < 2e-6


def test_pairs_that_are_left_out_are_owned_up_to():
    result, _ = simulate(elements=48, crosstalk_db=-16.0, **WIDE_POLYGON)
    assert any("pairs with an arrival were left out" in note for note in result.warnings)


@pytest.mark.slow
def test_an_object_is_rejected_and_found():
    result, _ = simulate(elements=96, object={"radius_m": 0.025, "x_m": 0.03, "y_m": -0.02})
    found = re.search(r"at \((\S+), (\S+)\) mm: take any object out", result.reasons[0])
    assert np.hypot(int(found[1]) - 30, int(found[2]) + 20) < 10


@pytest.mark.parametrize("x_m", [0.0, 0.03])
@pytest.mark.slow
def test_a_lens_does_not_hide_an_object(x_m):
    result, _ = simulate(object={"radius_m": 0.025, "x_m": x_m}, lens_m=1e-3, **WIDE_POLYGON)
    assert "take any object out" in result.reasons[0]


@pytest.mark.parametrize(
    "bias",
    [lambda a: -5e-4 * np.sin(a), lambda a: 3e-4 * np.sin(a) ** 2, lambda a: -2e-4 * a**3],
    ids=["edge", "square", "cube"],
)
def test_a_bias_that_grows_with_angle_is_rejected_as_that(bias):
    reasons = solved(with_onset_bias(ring_case(96, noise_s=5e-9), bias)).reasons
    assert "depend on the angle" in reasons[0] and not BLAMES_THE_WATER.search(" ".join(reasons))


@pytest.mark.slow
def test_a_housed_ring_is_rejected_without_blaming_the_water(shared_data):
    scan = shared_data / "wave-solver" / "housed.mat"
    reasons = " ".join(ringtrue_json("calibrate", scan, "--sound-speed", 1482.3, code=3)["reasons"])
    assert "housing" in reasons and not BLAMES_THE_WATER.search(reasons)


@pytest.mark.slow
def test_the_step_of_a_lens_is_no_wrong_size():
    scan = scans.make_scan(flaws=scans.Flaws(lens_m=1.2e-3), snr_db=50)
    result = calibrate_scan(scan, nominal_m=scan.nominal_m)
    assert result.accepted and any("The cause could be a lens" in note for note in result.warnings)
    strict = calibrate_scan(scan, nominal_m=scan.nominal_m, limits=Limits(max_centre_step_m=0.0))
    assert "larger than the nominal" in strict.reasons[0]


def test_an_element_with_too_few_pairs_to_expose_an_outlier_says_so():
    case = ring_case(32, noise_s=2e-9, spread_s=2e-7, missing=0, fan_deg=80)
    case.tof_s[5] = np.nan
    case.tof_s[np.setdiff1d(np.arange(32), [11, 19, 21, 23]), 5] = np.nan
    case.tof_s[11, 5] += 6e-8  # thirty times the noise, and it alone says where 5 is sideways
    result = solved(case, nominal_m=case.truth_m)
    off_m = np.linalg.norm(result.positions_m[5] - case.truth_m[5])
    assert off_m < 4 * result.position_sigma_m[5]
    assert any(
        "expose an outlier, so the sigma is widened: element 5" in n for n in result.warnings
    )


@pytest.mark.parametrize("way", ["copied", "averaged"])
def test_a_symmetric_matrix_is_one_measurement(way):
    case = ring_case(64, spread_s=1e-7, missing=0)
    upper_s = np.where(np.tri(64, dtype=bool), np.nan, case.tof_s)
    tof_s = np.fmax(upper_s, upper_s.T) if way == "copied" else (case.tof_s + case.tof_s.T) / 2
    result = solve(tof_s, sound_speed_m_s=SPEED_M_S)
    assert error_m(result.positions_m, case.truth_m) < 1.3 * live_sigma_m(result)
    if way == "copied":
        assert result.positions_m == pytest.approx(
            solve(upper_s, sound_speed_m_s=SPEED_M_S).positions_m
        )
    else:
        assert live_sigma_m(result) < 1.2 * live_sigma_m(solved(case))


@pytest.mark.parametrize("way", ["copied", "averaged"])
def test_a_symmetric_scan_is_one_measurement(way):
    scan = scans.make_scan(skew_s=5e-8 * (way == "copied"))
    lower = np.tri(48, dtype=bool)[:, :, None]
    scan.traces = np.where(lower, scan.traces.swapaxes(0, 1), scan.traces)
    result = calibrate_scan(scan)
    assert error_m(result.positions_m, scan.truth_m) < 3 * live_sigma_m(result)
    assert any("counted once" in note for note in result.warnings) == (way == "copied")
    assert way == "copied" or live_sigma_m(result) < 5e-6


@pytest.mark.parametrize(
    ("factor", "speed_m_s", "message"),
    [
        (1e6, 1500, "look like µs"),
        (1e3, 1500, "look like ms"),
        (1e9, 1500, "look like ns"),
        (1e-6, 1500, "already in seconds"),
        (1, 1.5, "km/s or mm/µs"),
        (1, 1.5e6, "mm/s"),
    ],
)
def test_a_slip_of_units_is_refused_and_named(factor, speed_m_s, message):
    with pytest.raises(InputError, match=message):
        solve(factor * ring_case(24).tof_s, sound_speed_m_s=speed_m_s)


def test_a_time_axis_in_microseconds_is_refused():
    scan = scans.make_scan(16)
    scan.time_s *= 1e6
    with pytest.raises(InputError, match="in µs and not seconds"):
        calibrate_scan(scan)


@pytest.mark.slow
def test_fahrenheit_is_taken_or_noticed():
    case = ring_case(24)
    np.save("t.npy", case.tof_s)
    assert ringtrue_json("solve", "t.npy", "--temperature", "68F")["temperature_c"] == 20
    assert "give it as 68F, which is 20.0 °C" in solve(case.tof_s, temperature_c=68).warnings[0]
    assert solve(case.tof_s, temperature_c="293.15 K").temperature_c == pytest.approx(20)
    assert "warm" in ringtrue("solve", "t.npy", "--temperature", "warm", code=2).stderr


@pytest.mark.slow
def test_differences_are_named_and_give_no_bare_matrix(folder):
    case = ring_case(48)
    chord_m = np.sqrt(np.maximum(distances(case.truth_m) ** 2 - 0.19**2, 0))
    np.save("t.npy", case.tof_s - ring_case(48, noise_s=0).tof_s - 2e-5 * chord_m)
    done = ringtrue("solve", "t.npy", "--sound-speed", 1500, "--tof-out", "o.npy", code=(2, 3))
    assert "look like differences" in done.stdout + done.stderr and not (folder / "o.npy").exists()
    np.save("t.npy", case.tof_s * 1e6)
    assert "--unit" in complaint("solve", "t.npy", "--sound-speed", 1500)


def test_the_error_of_an_uneven_temperature_is_reported_as_it_would_be():
    settings = CalibrationSettings(temperature_spread_k=0.3).model_dump()
    result, truth = simulate({"calibration": settings}, elements=48, gradient_k=0.3, dead=[])
    actual_m = error_m(result.positions_m, truth.positions_m)
    assert result.accepted and result.gradient_sigma_m == pytest.approx(actual_m, rel=0.1)


@pytest.mark.parametrize(
    ("name", "truth", "limit_m"),
    [
        ("sparse_12", "sparse_12", 60e-6),
        ("sparse_24", "sparse_24", 60e-6),
        ("matrix64_mirrored", "matrix64", 10e-6),
    ],
)
def test_the_cases_that_were_wrong_and_accepted(shared_data, name, truth, limit_m):
    cases = shared_data.parent / "cases"
    result = ringtrue_json("solve", cases / f"{name}.npy", "--sound-speed", 1482.3)
    truth_m = np.loadtxt(cases / f"{truth}.truth.csv", delimiter=",", skiprows=1)
    assert error_m(result["positions_m"], truth_m) < limit_m


@pytest.mark.parametrize("seed", range(6))
def test_with_no_pair_to_spare_the_sigma_does_not_collapse(seed):
    case = ring_case(8, seed, fan_deg=90, missing=0, spread_s=2e-6)
    case.tof_s[np.tri(8, dtype=bool)] = np.nan
    result = solved(case)
    assert error_m(result.positions_m, case.truth_m) < 4 * live_sigma_m(result)


def test_turning_water_is_no_trigger_error():
    case = ring_case(64, noise_s=1e-9, spread_s=5e-8)
    x_m, y_m = case.truth_m.T
    case.tof_s += 2 * 2.0 * (np.outer(x_m, y_m) - np.outer(y_m, x_m)) / SPEED_M_S**2
    result = solved(case)
    assert result.accepted and result.trigger_error_s is None


@pytest.mark.slow
def test_an_object_is_placed_even_where_it_wrecks_the_fit():
    result, _ = simulate(preset="hard", object={"radius_m": 0.02, "x_m": 0.03, "y_m": 0.01})
    assert "40 mm wide at (30, 10) mm: take any object out" in result.reasons[0]
