"""A corrected scan images as an ideal ring's would, and the focusing sigma says how well."""

import numpy as np
import pytest

import ringtrue
from ringtrue.calibration import InputError
from ringtrue.drivers import SimulatedScanner, SimulationSettings
from tests.support import scans, wires
from tests.support.matrices import SPEED_M_S, distances, ring_case, rms

RATE_HZ, WATER_M_S = 12.5e6, ringtrue.calibration.sound_speed_m_s(22.0)


def calibrated(**ring):
    ring = {
        "elements": 32,
        "radius_m": 0.06,
        "drift_k": 0.0,
        "noise_seed": 0,
        "snr_db": 55.0,
        "full_scale": 4.0,
    } | ring
    water, layout = (
        wires.recorded(**ring),
        SimulatedScanner(SimulationSettings(**ring)).truth.layout,
    )
    return water, ringtrue.calibrate_waveforms(water, RATE_HZ, 22.0, layout=layout)


@pytest.mark.slow
def test_wires_are_as_sharp_as_an_ideal_rings():
    assert wires.simulated_wires(0, elements=32).min() > 0.98
    assert wires.second_model_wires(0, 24).min() > 0.98


@pytest.mark.parametrize(
    "ring",
    [
        {"resonance_spread": 0.06},
        {"chirp_s": 2e-5},
        {"element_height_m": 0.01},
        {"layout": "stacked", "elements": 48},
        {"sender_step": 2},
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_corrected_water_shot_has_no_delay_and_no_reversed_element(ring):
    water, result = calibrated(**ring)
    fixed = ringtrue.correct_waveforms(water, RATE_HZ, result)
    again = ringtrue.calibrate_waveforms(
        fixed.waveforms, RATE_HZ, 22.0, start_s=fixed.time_s[0], layout=result.evidence.layout
    )
    assert result.reversed_polarity and not again.reversed_polarity
    assert np.abs([again.tx_delay_s, again.rx_delay_s]).max() < 2e-9
    assert np.nanstd([again.tx_gain, again.rx_gain]) < 0.02


@pytest.mark.parametrize("clock_s", [0, 1e-3])
def test_a_pulse_has_zero_phase_and_peaks_at_distance_over_speed(clock_s):
    scan = scans.make_scan(24, pulse=scans.ringing, snr_db=60, echo=0)
    given = {"start_s": scan.time_s[0] + clock_s}
    result = ringtrue.calibrate_waveforms(
        scan.traces, 8e6, sound_speed_m_s=scans.SPEED_M_S, **given
    )
    fixed = ringtrue.correct_waveforms(scan.traces, 8e6, result, **given)
    for k in range(12):
        trace, late_s = (
            fixed.waveforms[k, k + 12],
            fixed.time_s - distances(scan.truth_m)[k, k + 12] / scans.SPEED_M_S,
        )
        near = np.abs(late_s) < 8e-6
        spectrum = np.exp(-2j * np.pi * np.outer([0.85e6, 1e6, 1.15e6], late_s[near])) @ trace[near]
        assert np.abs(np.angle(spectrum)).max() < 0.05 and np.abs(spectrum).min() > 1


def test_polarity_is_found_for_each_side():
    signs = np.ones((2, 24))
    signs[0, [3, 4]] = signs[1, [4, 9]] = -1
    scan = scans.make_scan(24, polarity=signs)
    result = ringtrue.calibrate_waveforms(scan.traces, 8e6, sound_speed_m_s=scans.SPEED_M_S)
    assert np.array_equal(np.sign(np.cos([result.tx_phase_rad, result.rx_phase_rad])), signs)
    assert result.reversed_polarity == [3, 4, 9] and result.positions_only_peak < 0.75


@pytest.mark.slow
def test_noise_is_not_raised_outside_the_band_or_on_a_weak_channel():
    water, result = calibrated(weak=[5], dead=[9], resonance_spread=0.06)
    noise = np.random.default_rng(0).standard_normal(water.shape)
    fixed = ringtrue.correct_waveforms(noise, RATE_HZ, result)
    before, after = (np.abs(np.fft.rfft(each)) ** 2 for each in (noise, fixed.waveforms))
    outside = np.abs(np.fft.rfftfreq(water.shape[2], 1 / RATE_HZ) - 1.2e6) > 0.9e6
    assert (after[:, :, outside].mean(2) / before[:, :, outside].mean(2)).max() < 1.02
    assert fixed.waveforms[5].std() < 1.02 and not fixed.waveforms[9].any()
    assert not (fixed.tx_live[9] or fixed.rx_live[9] or fixed.waveforms[:, 9].any())


@pytest.mark.parametrize(
    "ring",
    [{}, {"layout": "polygon", "elements": 64, "time_gain_db": 15.0, "lens_m": 1e-3}],
    ids=["circle", "polygon"],
)
@pytest.mark.slow
def test_for_transmission_the_beam_is_flat(ring):
    water, result = calibrated(echo=0.0, dead=[], weak=[], **ring)
    apart_m = distances(result.positions_m)
    inside, levels = apart_m > apart_m.max() * np.cos(np.radians(35)), []
    for transmission in (False, True):
        fixed = ringtrue.correct_waveforms(water, RATE_HZ, result, transmission=transmission)
        late_s = fixed.time_s - apart_m[inside, None] / WATER_M_S
        heard = (
            fixed.waveforms[inside] * (np.abs(late_s) < 5e-6) * np.exp(-2j * np.pi * 1.2e6 * late_s)
        )
        level = heard.sum(1) * np.sqrt(apart_m[inside])
        levels.append(np.std(level) / np.abs(level.mean()))
    assert levels[0] > 0.15 and levels[1] < 0.03


@pytest.mark.slow
def test_baseband_samples_come_back_as_real_ones():
    water, result = calibrated()
    spectra = np.fft.fft(water[:, :, : water.shape[2] // 5 * 5])
    spectra[:, :, spectra.shape[2] // 2 :] = spectra[:, :, :20] = 0
    time_s = np.arange(spectra.shape[2]) / RATE_HZ
    baseband = (2 * np.fft.ifft(spectra) * np.exp(-2j * np.pi * 1.2e6 * time_s))[:, :, ::5]
    fixed = ringtrue.correct_waveforms(baseband, RATE_HZ / 5, result, centre_frequency_hz=1.2e6)
    peak_s = fixed.time_s[np.argmax(fixed.waveforms[0, 16] * (fixed.time_s > 2e-5))]
    assert peak_s == pytest.approx(distances(result.positions_m)[0, 16] / WATER_M_S, abs=1e-7)


def test_what_cannot_correct_is_refused():
    water, result = calibrated()
    from_times = ringtrue.solve(ring_case(32).tof_s, sound_speed_m_s=SPEED_M_S)
    rejected = ringtrue.calibrate_waveforms(water, RATE_HZ, 45.0, layout=result.evidence.layout)
    for given, message in (
        ((water, RATE_HZ, from_times), "calibrate from waveforms"),
        ((water, RATE_HZ, rejected), "a rejected calibration"),
        ((water[:24, :24], RATE_HZ, result), "has 24 elements"),
        ((water, 12.5, result), "cannot hold the calibrated pulse"),
    ):
        with pytest.raises(InputError, match=message):
            ringtrue.correct_waveforms(*given)


@pytest.mark.slow
def test_the_measured_pins_lose_no_coherence(shared_data):
    before, after = wires.pin_coherences()
    assert (after / before).min() > 0.99


def test_what_positions_alone_lose_is_said():
    case = ring_case(fan_deg=60, spread_s=6e-8)
    result = ringtrue.solve(case.tof_s, sound_speed_m_s=SPEED_M_S)
    assert result.focus_without_delays_m == pytest.approx(
        SPEED_M_S * rms([case.tx_s.std(), case.rx_s.std()]), rel=0.1
    )
    assert result.focus_sigma_m < result.rms_sigma_m / 2 and "by positions alone" in str(result)
