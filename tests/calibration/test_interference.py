"""The water pulse is found in a scan that is not clean, and what was set aside is named."""

import weakref
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy

import ringtrue
from ringtrue.calibration import Limits, ScanPicker, Shot, calibrate
from ringtrue.calibration.verifying.reference import reference_from
from ringtrue.calibration.verifying.verdict import verify
from tests.support import interference, outside, scans
from tests.support.interference import (
    with_earlier_echo,
    with_recovery,
    with_ripple,
    with_spikes,
    with_strays,
)
from tests.support.processes import ringtrue_json, said
from tests.support.rings import calibrate_scan, live_error_m, pick_scan, simulate, with_status

SCAN = scans.make_scan(32, 3, snr_db=45)
CLEAN, TIME_S = SCAN.traces, SCAN.time_s
NOISE = np.random.default_rng(0).normal(0, 0.01, CLEAN.shape)


def calibrated(traces, **options):
    return calibrate_scan(replace(SCAN, traces=traces), **options)


@cache
def clean_error_m():
    result = calibrated(CLEAN)
    assert result.interference == []
    return live_error_m(result, SCAN.truth_m)


def assert_nearly_as_good(result):
    assert result.accepted and live_error_m(result, SCAN.truth_m) < 2 * clean_error_m()


def slow_noise():
    low_pass = scipy.signal.butter(6, 0.05, output="sos")
    noise = scipy.signal.sosfilt(low_pass, np.tile(NOISE, 2))[..., len(TIME_S) :]
    return 2 * noise / noise.std()


KINDS = {
    "spikes": (lambda: with_spikes(CLEAN, TIME_S, 2, 1.2e6), "spikes", None),
    "a spike at one time in every shot": (
        lambda: CLEAN + 3 * scans.ricker(1.3e6 * (TIME_S - 30e-6)),
        "spikes",
        None,
    ),
    "ripple": (lambda: with_ripple(CLEAN, TIME_S, 3, 20e3), "ripple", 3),
    "recovery": (lambda: with_recovery(CLEAN, TIME_S, 5, 30e3, 50e-6), "recovery", None),
    "previous shot": (lambda: with_earlier_echo(CLEAN, TIME_S, 0.3, 15e-6), "earlier_echo", 0.3),
    "same shot": (lambda: with_earlier_echo(CLEAN, TIME_S, 0.5, 15e-6, 0), "earlier_echo", 0.5),
    "strays under the band": (lambda: with_strays(CLEAN, TIME_S, 3, 0.25e6), "ripple", None),
    "noise under the band": (lambda: CLEAN + slow_noise(), "ripple", None),
    "a tone over the band": (lambda: with_ripple(CLEAN, TIME_S, 5, 3.1e6), "out_of_band", 6),
}


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.slow
def test_each_kind_is_set_aside_and_named_with_no_layout(name):
    make, kind, size = KINDS[name]
    result = calibrated(make())
    assert_nearly_as_good(result)
    assert set(result.element_status) == {"ok"}
    largest = result.interference[0]
    assert largest.kind == kind and any(note.startswith("set aside") for note in result.warnings)
    assert size is None or largest.size == pytest.approx(size, rel=0.3)
    assert np.mean(result.tx_delay_s) == pytest.approx(6e-6, abs=0.2e-6)


@pytest.mark.slow
def test_the_simulator_has_all_four_at_once():
    ring = {"elements": 48, "full_scale": 16.0, "bits": 16, "snr_db": 45.0}
    dirt = {"spikes_per_shot": 1.0, "ripple": 3.0, "recovery": 5.0, "earlier_echo": 0.2}
    (clean, truth), (dirty, _) = simulate(**ring), simulate(**ring, **dirt)
    errors_m = [live_error_m(each, truth.positions_m) for each in (clean, dirty)]
    assert dirty.accepted and errors_m[1] < 2 * errors_m[0]
    assert {"spikes", "earlier_echo"} < {each.kind for each in dirty.interference}


@pytest.mark.parametrize("shots", [slice(5), slice(-5, None)], ids=["first", "last"])
@pytest.mark.slow
def test_five_transmitters_with_another_pulse_are_named_whenever_they_fire(shots):
    traces = CLEAN.copy()
    other = scans.make_scan(32, 3, lambda cycles: scans.gaussian(0.4 * cycles), snr_db=59)
    traces[shots] = 5 * other.traces[shots]
    result = calibrated(traces)
    assert_nearly_as_good(result)
    assert result.frequency_hz == pytest.approx(1e6, rel=0.05)
    assert np.array_equal(
        np.flatnonzero(np.array(result.element_status) != "ok"), np.arange(32)[shots]
    )


def test_a_dead_element_is_not_placed_by_the_echo_of_its_neighbour():
    result, truth = simulate(elements=48, dead=[20], earlier_echo=0.4, earlier_echo_lead_s=12e-6)
    assert with_status(result, "dead") == [20]
    assert result.accepted and live_error_m(result, truth.positions_m) < 5e-6


@pytest.mark.parametrize(
    ("echo", "sizes"), [(2.0, {}), (0.3, {"spikes": 1.5, "ripple": 2, "earlier_echo": 0.3})]
)
@pytest.mark.slow
def test_an_object_is_still_rejected_though_an_echo_off_the_wall_fits_a_ring(echo, sizes):
    scan = interference.dirtied(scans.make_scan(48, echo=echo, body=scans.Body()), **sizes)
    assert not calibrate_scan(scan).accepted


@pytest.mark.parametrize(
    ("traces", "text"),
    [
        (lambda: NOISE, "the traces hold only noise: fill the tank"),
        (lambda: 0 * NOISE, "every trace is constant or missing"),
        (lambda: with_ripple(NOISE, TIME_S, 3, 20e3), "a slow wave at about 21 kHz"),
        (lambda: with_spikes(NOISE, TIME_S, 2, 1e6, 2), "bursts in all channels at once"),
        (lambda: np.clip(with_ripple(CLEAN, TIME_S, 30, 20e3), -2, 2), "clipped for 97%"),
    ],
    ids=["noise", "zeros", "ripple", "spikes", "overload"],
)
@pytest.mark.slow
def test_with_no_pulse_the_reason_says_what_is_there(traces, text):
    assert text in calibrated(traces()).reasons[0]


def test_a_later_scan_with_interference_is_verified():
    arrivals = pick_scan(SCAN)
    reference = reference_from(arrivals, calibrate(arrivals, sound_speed_m_s=scans.SPEED_M_S))
    pushed_m = np.where(np.arange(32) == 7, 1e-4, 0)
    later = scans.make_scan(32, 3, snr_db=45, noise_seed=1, speed_m_s=1500, pushed_m=pushed_m)
    picker = ScanPicker(32, pulse=reference.pulse)
    dirty = with_spikes(with_ripple(later.traces, TIME_S, 3, 20e3), TIME_S, 2, 1.2e6)
    for k, traces in enumerate(with_earlier_echo(dirty, TIME_S, 0.3, 15e-6, clean=later.traces)):
        picker.add(Shot(k, np.arange(32), traces, 1.25e-7, TIME_S[0]))
    found = verify(reference, picker.finish(), Limits())
    assert found.moved == [7] and found.sound_speed_m_s == pytest.approx(1500, abs=0.1)


def test_once_the_pulse_is_known_no_shot_is_kept_and_its_array_may_be_used_again():
    picker, buffer = ScanPicker(32), np.empty_like(CLEAN[0])
    for k in range(31):
        buffer[:] = CLEAN[k]
        picker.add(Shot(k, np.arange(32), buffer, 1.25e-7, TIME_S[0]))
    last = CLEAN[31].copy()
    picker.add(Shot(31, np.arange(32), last, 1.25e-7, TIME_S[0]))
    is_kept = weakref.ref(last)
    del last
    assert is_kept() is None
    assert_nearly_as_good(calibrate(picker.finish(), sound_speed_m_s=scans.SPEED_M_S))


@pytest.mark.slow
def test_the_command_and_the_report_show_what_was_set_aside_and_each_choice(folder):
    np.savez("scan.npz", rcvData=with_spikes(CLEAN, TIME_S, 2, 1.2e6), time=TIME_S)
    text = said("calibrate", "scan.npz", "--sound-speed", 1490, "--verbose", "--report", "r.html")
    page = (folder / "r.html").read_text()
    for shown in (text, page):
        assert "set aside: spikes" in shown and "Choices of model" in shown
        assert "moveout over misfit" in shown and "(threshold 4)" in shown
    assert "Shot gather" in page


@pytest.mark.parametrize("name", ["spikes", "hum", "recovery", "ghost"])
def test_the_outside_cases(shared_data, name):
    cases = shared_data.parent / "cases/picking"
    result = ringtrue.calibrate_file(cases / f"{name}.mat", sound_speed_m_s=1482.3)
    truth_m = np.loadtxt(cases / "ring_truth.csv", delimiter=",", skiprows=1)
    assert result.accepted and live_error_m(result, truth_m) < 3e-6
    kind = {"hum": "ripple", "ghost": "earlier_echo"}.get(name, name)
    assert [each.kind for each in result.interference] == [kind]


@pytest.mark.slow
def test_the_outside_noise_has_no_arrival(shared_data):
    assert ringtrue_json("pick", shared_data.parent / "cases/picking/noise.csv", code=3) is None


@pytest.mark.slow
@pytest.mark.parametrize("kind", interference.KINDS)
def test_the_measured_probe_keeps_its_gap(shared_data, kind):
    clean_m = outside.mirror_probe()[1]
    result = outside.dirty_probe(kind)
    assert result.accepted and abs(outside.gap_m(result) - clean_m) < 20e-6


@pytest.mark.parametrize("drawn_gap_m", [0.072, 0.09])
@pytest.mark.slow
def test_a_measured_narrow_fan_does_not_fold_up(shared_data, drawn_gap_m):
    result = outside.mirror_block(drawn_gap_m)
    assert 0.08 < outside.gap_m(result) < 0.09 and with_status(result, "dead") == []
