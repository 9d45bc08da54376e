import numpy as np
import pytest

from ringtrue.calibration import InputError, plan_pairs
from ringtrue.calibration.judging.water_image import water_check
from tests.support import scans
from tests.support.matrices import error_m, rms
from tests.support.rings import (
    OPEN_UST,
    calibrate_scan,
    live_error_m,
    live_sigma_m,
    simulate,
    with_status,
)


def test_a_circle_comes_within_5_um_and_so_do_its_delays():
    result, truth = simulate()
    assert result.accepted and live_error_m(result, truth.positions_m) < 5e-6
    live = np.isfinite(result.position_sigma_m)
    # An element's resonance adds a group delay of its own, some tens of nanoseconds.
    assert np.corrcoef(result.tx_delay_s[live], truth.tx_delay_s[live])[0, 1] > 0.8
    assert np.corrcoef(result.rx_delay_s[live], truth.rx_delay_s[live])[0, 1] > 0.8


@pytest.mark.slow
def test_a_faulty_polygon_comes_within_5_um_with_its_faults_named():
    result, truth = simulate(**OPEN_UST)
    assert result.accepted and live_error_m(result, truth.positions_m) < 5e-6
    assert with_status(result, "dead") == [5, 77, 200] and with_status(result, "weak") == [30]
    assert len(with_status(result, "ok")) == 252
    assert set(result.reversed_polarity) == set(np.flatnonzero(truth.polarity < 0)) - {5, 77, 200}
    assert np.array_equal(result.positions_m[5], truth.nominal_m[5])


@pytest.mark.slow
def test_wide_elements_on_a_polygon_come_within_5_um():
    """Their main lobe is narrow, where the responses' iteration settles slowly."""
    wide = {"frequency_hz": 1.2e6, "sample_rate_hz": 12.48e6, "element_width_m": 1.86e-3}
    result, truth = simulate(seed=2, **OPEN_UST | wide)
    assert result.accepted and live_error_m(result, truth.positions_m) < 5e-6


@pytest.mark.slow
def test_a_tenth_of_the_pairs_comes_within_8_um():
    result, truth = simulate({"plan": {"pairs": 6528}}, **OPEN_UST)
    assert result.accepted and result.pairs_used <= 6528
    assert live_error_m(result, truth.positions_m) < 8e-6


@pytest.mark.parametrize(
    "ring",
    [
        {"frequency_hz": 0.5e6, "sample_rate_hz": 2e6},
        {"frequency_hz": 0.5e6, "sample_rate_hz": 25e6, "elements": 64},
        {"frequency_hz": 3e6, "sample_rate_hz": 12e6, "element_width_m": 0.5e-3, "elements": 64},
        {"element_width_m": 1.86e-3},
        {"layout": "band", "clockwise": True, "elements": 64},
        {"echo": 3.0, "elements": 64},
    ],
    ids=str,
)
@pytest.mark.slow
def test_other_pulses_and_rings_come_within_5_um(ring):
    result, truth = simulate(**ring)
    assert result.accepted and live_error_m(result, truth.positions_m) < 5e-6


@pytest.mark.slow
def test_the_error_grows_smoothly_with_the_noise():
    errors_m = []
    for snr_db in (35, 25, 15):
        result, truth = simulate(snr_db=snr_db, elements=64)
        errors_m.append(live_error_m(result, truth.positions_m))
    assert all(2 < ratio < 5 for ratio in np.divide(errors_m[1:], errors_m[:-1]))


@pytest.mark.parametrize(
    "options",
    [
        {"pulse": scans.gaussian, "precursor": 0.1},
        {"pulse": scans.ringing, "start_s": 0.0},
        {"pulse": scans.ricker},
        {"pulse": scans.burst, "echo": 2.0},
    ],
    ids=lambda options: options["pulse"].__name__,
)
def test_pulses_from_an_unrelated_model_come_within_5_um(options):
    scan = scans.make_scan(**options)
    result = calibrate_scan(scan)
    assert result.accepted and error_m(result.positions_m, scan.truth_m) < 5e-6


def test_blank_padded_and_spoilt_traces_are_just_missing():
    scan = scans.make_scan()
    scan.traces[:6] = 0
    scan.traces[:, :, :160] = 0
    scan.traces[10, 30, 500], scan.traces[11, 31, 600] = np.nan, np.inf
    result = calibrate_scan(scan)
    assert result.accepted and error_m(result.positions_m, scan.truth_m) < 5e-6
    assert with_status(result, "tx_dead") == list(range(6))


@pytest.mark.slow
def test_sigmas_predict_the_error():
    runs = [simulate(seed=seed, elements=48) for seed in range(12)]
    actual_m = rms([live_error_m(result, truth.positions_m) for result, truth in runs])
    assert 0.8 < actual_m / rms([live_sigma_m(result) for result, _ in runs]) < 1.25


def test_drift_is_corrected_from_the_readings():
    corrected, truth = simulate(drift_k=0.5, elements=64)
    assert corrected.accepted and live_error_m(corrected, truth.positions_m) < 3e-6
    assert corrected.temperature_c == pytest.approx(22.25, abs=0.002)
    assert corrected.scale_sigma_ppm == pytest.approx(194, abs=1)
    assert not any("drifted" in warning for warning in corrected.warnings)


@pytest.mark.parametrize("drift_k", [0.5, -0.2, 0.0])
def test_without_readings_a_steady_drift_is_found_from_the_times(drift_k):
    result, truth = simulate(
        {"water": {"temperature_c": 22 + drift_k / 2}}, drift_k=drift_k, elements=64
    )
    assert result.accepted and live_error_m(result, truth.positions_m) < 3e-6
    assert any("drifted" in warning for warning in result.warnings) == bool(drift_k)


def test_pickup_is_blanked_where_the_clock_does_not_start_at_the_trigger():
    scan = scans.make_scan()
    scan.time_s += 40e-6
    assert error_m(calibrate_scan(scan).positions_m, scan.truth_m) < 5e-6


def test_threshold_picks_carry_their_true_error_in_their_sigmas():
    result, truth = simulate(
        {"calibration": {"picker": "threshold", "method": "paper"}}, elements=64
    )
    error = live_error_m(result, truth.positions_m)
    assert 50e-6 < error < 1.5e-3 and live_sigma_m(result) == pytest.approx(error, rel=0.1)
    assert not result.accepted


def test_a_plan_is_even_and_inside_the_fan():
    plan = plan_pairs(256, fan_deg=60, pairs=6528)
    assert plan.sum() == 6528 and not (plan & ~plan_pairs(256, fan_deg=60)).any()
    assert np.ptp(plan.sum(1)) <= 1 and plan.sum(0).min() >= 20
    assert plan_pairs(256).sum() == 65_280
    with pytest.raises(InputError, match="at least 1536"):
        plan_pairs(256, pairs=500)


def test_each_correction_flattens_the_water_image():
    result, _ = simulate(elements=64)
    delays_s = np.add.outer(result.tx_delay_s, result.rx_delay_s)
    images = water_check(result.evidence, result.positions_m, delays_s, result.sound_speed_m_s)
    raw, delay_free, completed, calibrated = (image.rms_m_s for image in images)
    assert raw > 5 * delay_free and completed < 1.2 * delay_free and calibrated < 0.05 * completed


def test_an_object_shows_in_the_water_image_where_it_is():
    result, _ = simulate(elements=64, object={"x_m": 0.04, "y_m": 0.0})
    delays_s = np.add.outer(result.tx_delay_s, result.rx_delay_s)
    image = water_check(result.evidence, result.positions_m, delays_s, result.sound_speed_m_s)[
        -1
    ].departure_m_s
    row, column = np.unravel_index(np.nanargmax(image), image.shape)
    assert image[row, column] > 20 and np.hypot(row - 15.5, column - 21.3) < 2.5


def test_side_lobes_with_no_steady_phase_are_not_believed():
    """Their times wrap round to wherever the model is, and so seem to confirm it."""
    scan = scans.make_scan(48, 3, width_wavelengths=1.6, snr_db=35, echo=0)
    off_axis = np.abs((np.arange(48)[:, None] - np.arange(48)) % 48 - 24) > 7
    turns = np.random.default_rng(3).random((48, 48)) * off_axis
    spectra = np.fft.rfft(scan.traces) * np.exp(2j * np.pi * turns)[:, :, None]
    scan.traces = np.fft.irfft(spectra, len(scan.time_s))
    result = calibrate_scan(scan)
    assert live_error_m(result, scan.truth_m) < 1.5 * live_sigma_m(result)


def test_a_copied_triangle_is_told_from_a_mean_of_both_directions():
    scan = scans.make_scan(32, snr_db=50)
    both, reverse = scan.traces, scan.traces.swapaxes(0, 1)
    scan.traces = np.where(np.tri(32, dtype=bool)[:, :, None], reverse, both)
    copied = calibrate_scan(scan)
    scan.traces = (both + reverse) / 2
    mean = calibrate_scan(scan)
    assert ["is a copy" in " ".join(each.warnings) for each in (copied, mean)] == [True, False]
    assert live_error_m(copied, scan.truth_m) < 3 * live_sigma_m(copied)
    assert mean.accepted and live_error_m(mean, scan.truth_m) < 5e-6


def test_a_finding_that_is_too_small_to_matter_has_no_note():
    result, _ = simulate(elements=48, snr_db=80.0, bits=16, bank_trigger_error_s=1e-10, bank_size=8)
    assert result.trigger_error_s == pytest.approx(1e-10, rel=0.4)
    assert not any("share" in note for note in result.warnings)
