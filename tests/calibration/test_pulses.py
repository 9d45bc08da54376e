"""Coded pulses, tones and tall elements, on both models and on outside files."""

import numpy as np
import pytest
import threadpoolctl

import ringtrue
from ringtrue.calibration import InputError, Layout, ScanPicker, Shot
from ringtrue.calibration.basics.checkpoint import on_checkpoint
from tests.support import scans
from tests.support.matrices import SPEED_M_S, error_m, ring_case
from tests.support.outside import mirror_probe, solving_case
from tests.support.processes import said
from tests.support.rings import calibrate_scan, live_error_m, pick_scan, simulate


@pytest.mark.parametrize(
    "ring",
    [
        {"chirp_s": 2e-5, "ring_down": 0.12, "time_gain_db": 15.0, "layout": "polygon"},
        {"tone_db": -15.0},
        {"element_height_m": 0.02, "elevation_focus_m": 0.09},
    ],
    ids=["chirp", "tone", "tall"],
)
def test_each_effect_costs_next_to_nothing(ring):
    result, truth = simulate(elements=48, **ring)
    assert result.accepted and live_error_m(result, truth.positions_m) < 3e-6
    assert ("interference at 1.116 MHz" in " ".join(result.warnings)) == ("tone_db" in ring)


@pytest.mark.parametrize(
    "flaws",
    [scans.Flaws(code="chirp"), scans.Flaws(code="barker", tone=0.1), scans.Flaws(height_m=0.012)],
    ids=["chirp", "barker and tones", "tall"],
)
def test_so_it_does_in_the_second_model(flaws):
    scan = scans.make_scan(32, pulse=scans.ringing, flaws=flaws)
    result = calibrate_scan(scan, layout=Layout(scan.nominal_m, element_height_m=flaws.height_m))
    assert result.accepted and error_m(result.positions_m, scan.truth_m) < 4e-6


@pytest.mark.parametrize("pulse", [scans.gaussian, scans.ringing, scans.ricker, scans.burst])
def test_a_plain_pulse_has_no_code_and_plain_noise_no_tone(pulse):
    arrivals = pick_scan(scans.make_scan(24, pulse=pulse, flaws=scans.Flaws(ring_down=0.15)))
    assert arrivals.pulse.code is None and arrivals.tones == ()


@pytest.mark.slow
def test_a_stored_code_verifies_a_later_scan_with_a_new_tone(start_daemon):
    ring = "[simulation]\nelements = 24\nchirp_s = 2e-5\n"
    start_daemon(ring).idle().stop()
    client = start_daemon(ring + "tone_db = -15.0\n").client
    found = client.verification(client.verify())
    assert found.holds and found.clear_rays == found.rays


def test_a_height_that_is_not_given_is_owned_up_to():
    result, truth = simulate(elements=48, element_height_m=0.01, state_height=False)
    radii_m = [
        np.linalg.norm(each, axis=1).mean() for each in (result.positions_m, truth.positions_m)
    ]
    assert result.height_offsets_m[0] == pytest.approx(radii_m[0] - radii_m[1], rel=0.15)
    assert "10 to 20 mm high" in str(result)


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ({"element_height_m": 10}, "height must be in metres"),
        ({"elevation_focus_m": 0.09}, "needs the element height"),
        ({"element_height_m": 0.01, "elevation_focus_m": 90}, "focus must be in metres"),
    ],
)
def test_impossible_sizes_are_refused(sizes, message):
    with pytest.raises(InputError, match=message):
        Layout(ring_case(8).nominal_m, **sizes)


def test_first_shots_too_faint_to_survey_are_not_lost():
    scan, picker = scans.make_scan(16, echo=0, snr_db=60), ScanPicker(16)
    noise = np.random.default_rng(0).normal(0, 1e-3, (64, scan.traces.shape[2]))
    for _ in range(3):
        picker.add(Shot(0, np.zeros(64, int), noise, 1.25e-7, scan.time_s[0]))
    picker.add(
        Shot(1, np.array([0] * 64 + [9]), [*noise, 0.01 * scan.traces[1, 9]], 1.25e-7, -5e-6)
    )
    for k in range(2, 16):
        picker.add(Shot(k, np.arange(16), scan.traces[k], 1.25e-7, scan.time_s[0]))
    assert np.isfinite(picker.finish().candidates.peak_s[0, 1, 9])


@pytest.mark.parametrize(
    ("name", "options", "limit_m"),
    [
        ("chirp", (), 4e-6),
        ("tone", (), 7e-6),
        ("crosstalk", (), 40e-6),
        ("tall", ("--element-height", 0.02, "--elevation-focus", 0.09), 6e-6),
    ],
)
@pytest.mark.slow
def test_the_outside_cases(shared_data, name, options, limit_m):
    result, error = solving_case(
        "calibrate", f"{name}.mat", name, "--sound-speed", 1482.3, *options
    )
    assert result["accepted"] and error < limit_m


@pytest.mark.slow
def test_the_other_outside_cases(shared_data):
    cases, speed = shared_data.parent / "cases/solving", ("--sound-speed", 1490)
    for name in ("arcs_fan30", "arcs_fan40"):
        layout = ("--layout", cases / "arcs_layout.csv")
        assert solving_case("solve", f"{name}.csv", name, *layout, *speed)[1] < 27e-6
    layout = ("--layout", cases / "harbour_layout.csv", "--unit", "s")
    assert solving_case("solve", "harbour.csv", "harbour", *layout, *speed)[1] < 0.02
    layout = ("--layout", cases / "ring32_nominal.csv")
    assert "twice too long" in said("solve", cases / "round_trip.csv", *layout, *speed, code=3)
    assert "cannot show moving water" in said(
        "solve", cases / "current_triangle.csv", *layout, *speed
    )


@pytest.mark.slow
def test_measured_waveforms_give_one_answer_from_any_rough_layout(shared_data):
    results, gaps_m = zip(*map(mirror_probe, (0.046, 0.04827, 0.05)), strict=True)
    assert all(result.accepted for result in results)
    assert np.ptp(gaps_m) < 20e-6 and max(result.residual_rms_s for result in results) < 2e-9


def test_a_call_keeps_to_one_blas_thread_and_gives_the_others_back():
    def threads():
        return {each["num_threads"] for each in threadpoolctl.threadpool_info()}

    seen, case = set(), ring_case(16)
    with threadpoolctl.threadpool_limits(2):
        before = threads()
        with on_checkpoint(lambda: seen.update(threads())):
            ringtrue.solve(case.tof_s, sound_speed_m_s=SPEED_M_S)
        assert seen == {1} and threads() == before
