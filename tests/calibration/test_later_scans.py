"""A scan is corrected by the evidence of its own clear rays, or refused."""

from dataclasses import replace

import numpy as np
import pytest

import ringtrue
from tests.support import later_scans as later
from tests.support import scans, wires
from tests.support.matrices import distances

COUNT = 32


def ring(model="second"):
    return later.calibrated(model, 0, COUNT)


def recorded(*arguments, **options):
    return later.record("second", 0, *arguments, count=COUNT, **options)


@pytest.mark.parametrize("change", later.CHANGES[1:])
@pytest.mark.slow
def test_wires_stay_sharp_and_in_place_beside_a_body(change):
    peaks, errors_m, fixed = later.wire_figures("second", 0, change, True, COUNT)
    assert peaks.min() > 0.95 and peaks.max() < 1.2 and errors_m.max() < 20e-6
    assert fixed.checked and fixed.tx_live.all() and not fixed.clipped.any()


@pytest.mark.parametrize("how", later.WRONG)
def test_another_ring_or_wiring_is_refused(how):
    calibration, scan = later.wrong_scan("second", later.WRONG.index(how), how, COUNT, rings=100)
    with pytest.raises(ringtrue.OtherArrayError):
        scan.corrected(calibration)


def test_an_unchanged_scan_gets_no_note_and_keeps_its_level():
    fixed = recorded(body=later.random_body(0)).corrected(ring()[1])
    assert fixed.notes == [] and fixed.sound_speed_m_s == pytest.approx(scans.SPEED_M_S, abs=0.1)
    assert recorded("10 K warmer").corrected(ring()[1]).notes == []


def test_elements_that_moved_or_died_are_masked_on_their_own_side():
    scan = recorded(pushed_m=2e-4 * (np.arange(COUNT) == 3))
    scan.traces[:, 9] = np.random.default_rng(0).normal(0, 0.003, scan.traces[:, 9].shape)
    fixed = scan.corrected(ring()[1])
    assert np.flatnonzero(~fixed.tx_live).tolist() == [3]
    assert np.flatnonzero(~fixed.rx_live).tolist() == [3, 9]
    assert not fixed.waveforms[3].any() and not fixed.waveforms[:, 9].any()
    assert fixed.waveforms[9].any() and "element 3 moved" in fixed.notes[0]


def test_channels_that_a_scanner_has_blanked_are_masked():
    scan = recorded()
    scan.traces[4], scan.traces[:, 20] = 0, np.nan
    fixed = scan.corrected(ring()[1])
    assert np.argwhere(~np.array([fixed.tx_live, fixed.rx_live])).tolist() == [[0, 4], [1, 20]]
    assert fixed.notes[0] == "blank in this scan, and so masked: transmitter 4"


@pytest.mark.slow
def test_an_echo_only_scan_is_corrected_unchecked_at_the_given_temperature():
    scan = recorded(wires_m=later.WIRES_M)
    plain, warm = (scan.corrected(ring()[1], scan_temperature_c=each) for each in (None, 32))
    assert not plain.checked and "not checked" in plain.notes[0] and plain.waveforms.any()
    assert plain.sound_speed_m_s == scans.SPEED_M_S
    assert warm.sound_speed_m_s == ringtrue.calibration.sound_speed_m_s(32)


def test_clear_rays_outrank_a_wrong_scan_temperature():
    fixed = recorded().corrected(ring()[1], scan_temperature_c=30)
    assert fixed.sound_speed_m_s == pytest.approx(scans.SPEED_M_S, abs=0.1)
    assert "given as 30.00 °C" in fixed.notes[0]


def test_a_water_shot_that_was_given_the_scans_temperature_is_noted():
    scan = recorded(speed_m_s=scans.SPEED_M_S + 8)
    mistaken = replace(ring()[0], speed_m_s=scans.SPEED_M_S + 8).calibrated()
    assert "given this scan's temperature" in " ".join(scan.corrected(mistaken).notes)
    assert scan.corrected(ring()[1]).notes == []


@pytest.mark.parametrize("where", ["scan", "scan, declared", "water shot"])
def test_for_transmission_a_tgc_in_one_file_is_divided_out(where):
    water, calibration = later.calibrated("second", 0, COUNT, where == "water shot")
    scan = recorded("none" if where == "water shot" else "TGC in the scan")
    gain = 10 ** (later.TGC_DB / 20 * np.clip(scan.time_s / 9e-5, 0, 1))
    fixed = scan.corrected(
        calibration, transmission=True, time_gain=gain if "declared" in where else None
    )
    expected = water.corrected(calibration, transmission=True)
    apart_m = distances(water.truth_m)
    inside = apart_m > apart_m.max() * np.cos(np.radians(60))
    direct = np.abs(fixed.time_s - apart_m[inside, None] / scans.SPEED_M_S) < 2e-6
    found, wanted = (np.std(each.waveforms[inside] * direct, axis=1) for each in (fixed, expected))
    assert np.abs(20 * np.log10(found / wanted)).max() < 1


def test_pick_up_stays_where_it_was():
    clean, dirty = (recorded(each).corrected(ring()[1]) for each in ("none", "pick-up"))
    wire_echo = 0.05
    left = np.abs(dirty.waveforms - clean.waveforms)[:, :, clean.time_s > 25e-6]
    assert left.max() < wire_echo / 10


@pytest.mark.parametrize("rail", [40, 2047])
def test_clipped_traces_are_counted_and_marked(rail):
    water, calibration = ring()
    centred = water.traces - np.median(water.traces, axis=2, keepdims=True)
    codes = np.rint(rail / 0.8 * centred)
    excess = np.abs(codes[:, :, water.time_s >= calibration.responses.survey.blank_s]).max(2) / rail
    fixed = replace(water, traces=np.clip(codes, -rail, rail).astype(np.int16)).corrected(
        calibration
    )
    assert fixed.clipped[excess > 1.1].mean() > 0.95 and not fixed.clipped[excess < 1].any()
    assert f"{fixed.clipped.sum()} of 1024 traces are clipped" in fixed.notes[-1]
    assert not replace(water, traces=codes).corrected(calibration).clipped.any()


def test_the_calibrations_warnings_are_passed_on():
    warned = replace(ring()[1], warnings=["weak or noisy: element 4"])
    assert recorded().corrected(warned).notes == [
        "the calibration warned: weak or noisy: element 4"
    ]


def test_arrays_are_verified_by_a_calibration_whatever_their_drive():
    scan = recorded("chirp", later.random_body(1), pushed_m=1e-4 * (np.arange(COUNT) == 7))
    found = ringtrue.verify_waveforms(scan.traces, 8e6, ring()[1], start_s=scan.start_s)
    assert found.moved == [7] and found.sound_speed_m_s == pytest.approx(scans.SPEED_M_S, abs=0.1)


def test_swapped_receivers_that_nearly_face_each_other_are_refused():
    wrong = later.wrong_scan("simulator", 70_043, "two receivers swapped")
    assert "channel 16, 41 is wired to another element" in later.outcome(*wrong)


def test_a_reversed_cable_whose_lags_fall_both_ways_is_refused():
    wrong = later.wrong_scan("simulator", 71_019, "a reversed cable")
    assert "channel 60 has the other polarity" in later.outcome(*wrong)


@pytest.mark.slow
def test_wires_on_the_longest_rays_are_not_taken_for_a_tgc():
    assert wires.simulated_wires(40_000, pairs_per_element=6).min() > 0.97
