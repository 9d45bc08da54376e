"""Scans as labs store them must give what the plain array gives."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.signal

import ringtrue
from ringtrue import InputError
from tests.support import scans
from tests.support.files import save_arrays, save_zea
from tests.support.matrices import error_m
from tests.support.processes import ringtrue_json
from tests.support.rings import live_error_m

N, RATE_HZ = 32, 8e6
SCAN = scans.make_scan(N, pulse=scans.burst, start_s=0.0, snr_db=50)
EVERYONE = np.arange(N)


def calibrated(path, **options):
    return ringtrue.calibrate_file(path, sound_speed_m_s=scans.SPEED_M_S, **options)


def assert_right(result, limit_m=4e-6):
    assert result.accepted and set(result.element_status) == {"ok"}
    assert error_m(result.positions_m, SCAN.truth_m) < limit_m
    assert np.mean(result.tx_delay_s) == pytest.approx(6e-6, abs=1e-7)


def as_raw(traces):
    parts = [traces.real, traces.imag] if np.iscomplexobj(traces) else [traces]
    return np.stack(parts, axis=-1).swapaxes(1, 2)[None]


def baseband(traces, step):
    mixed = scipy.signal.hilbert(traces - traces.mean(2, keepdims=True)) * np.exp(
        -2e6j * np.pi * SCAN.time_s
    )
    return scipy.signal.resample_poly(mixed, 1, step, axis=2)


@pytest.mark.parametrize("old", [False, True], ids=["new", "old"])
def test_a_zea_file_needs_only_the_water_and_says_which_frame(old):
    raw = np.concatenate([np.zeros_like(as_raw(SCAN.traces)), as_raw(SCAN.traces)])
    fired_s = 1e-6 * EVERYONE
    timing = {"initial_times": fired_s, "t0_delays": np.diag(fired_s)}
    path = save_zea("z.hdf5", raw, SCAN.nominal_m, old, sampling_frequency=RATE_HZ, **timing)
    assert "no pulse" in calibrated(path).reasons[0]
    assert_right(result := calibrated(path, frame=1))
    assert (
        "frame 1 was used, of frames 0 to 1" in result.warnings and np.ptp(result.tx_delay_s) < 5e-7
    )
    with pytest.raises(InputError, match="no frame 2"):
        calibrated(path, frame=2)
    with pytest.raises(InputError, match="no temperature readings"):
        ringtrue.calibrate_file(path)  # the file's sound speed is no measurement


def test_baseband_with_time_gain_and_shuffled_firing():
    order, traces = np.random.default_rng(0).permutation(N), baseband(SCAN.traces, 6)
    gain = np.interp(np.arange(traces.shape[2]), [40, 70, 110], [1, 2, 30])
    path = save_zea(
        "z.hdf5",
        as_raw(traces[order] * gain),
        SCAN.nominal_m,
        sampling_frequency=RATE_HZ / 6,
        demodulation_frequency=1e6,
        tgc_gain_curve=gain,
        tx_apodizations=np.eye(N)[order],
    )
    assert_right(calibrated(path))


def test_bandpass_sampling_at_four_thirds_of_a_sample_a_cycle():
    band = scipy.signal.firwin(129, [0.7e6, 1.3e6], fs=RATE_HZ, pass_zero=False)
    filtered = scipy.signal.convolve(SCAN.traces, band[None, None], "same")
    path, stated = save_arrays("npz", rf=filtered[:, :, ::6]), {"axes": "tx,rx,sample"}
    assert_right(calibrated(path, sample_rate_hz=RATE_HZ / 6, centre_frequency_hz=1e6, **stated))
    with pytest.raises(InputError, match="folds onto itself"):
        calibrated(path, sample_rate_hz=2e6, centre_frequency_hz=1e6, **stated)


@pytest.mark.parametrize(
    ("first", "arrange", "said"),
    [
        (8, lambda run: run, "t + 8 to t + 23 modulo 32, in that order"),
        (9, np.sort, "t + 9 to t + 24 modulo 32, in ascending"),
        (8, lambda run: run[:, ::-1], "in reverse"),
        (6, lambda run: np.take_along_axis(run, np.argsort(run % 16), 1), "modulo the channel"),
    ],
)
def test_the_order_of_a_sliding_aperture_is_found_and_said(first, arrange, said):
    receivers = arrange((EVERYONE[:, None] + first + np.arange(16)) % N)
    raw = as_raw(SCAN.traces[EVERYONE[:, None], receivers])
    result = calibrated(save_zea("z.hdf5", raw, SCAN.nominal_m, sampling_frequency=RATE_HZ))
    assert_right(result, 8e-6)
    assert said in " ".join(result.warnings)


def test_an_order_that_the_arrivals_do_not_show_is_asked_for_and_can_be_given():
    receivers = np.random.default_rng(0).permuted(
        (EVERYONE[:, None] + np.arange(8, 24)) % N, axis=1
    )
    path = save_arrays("npz", rcvData=SCAN.traces[EVERYONE[:, None], receivers], time=SCAN.time_s)
    with pytest.raises(InputError, match="--receiver-order"):
        calibrated(path)
    np.save("map.npy", receivers)
    assert_right(calibrated(path, channel_map_file="map.npy"), 8e-6)


def test_a_channel_map_and_a_firing_order_counted_from_1():
    wiring, order = (np.random.default_rng(seed).permutation(N) for seed in (0, 1))
    np.savetxt(
        "map.csv",
        np.column_stack([EVERYONE, wiring]) + 1,
        "%d",
        ",",
        header="channel,element",
        comments="",
    )
    np.savetxt("order.txt", order + 1, "%d")
    mapped = save_arrays("npz", rcvData=SCAN.traces[np.ix_(wiring, wiring)], time=SCAN.time_s)
    assert_right(calibrated(mapped, channel_map_file="map.csv"))
    shuffled = save_arrays("npz", rcvData=SCAN.traces[np.ix_(order, wiring)], time=SCAN.time_s)
    assert_right(calibrated(shuffled, channel_map_file="map.csv", firing_order_file="order.txt"))
    np.savetxt("map.csv", np.maximum(wiring, 1), "%d")
    with pytest.raises(InputError, match=r"map\.csv: element 1 is given to two channels"):
        calibrated(mapped, channel_map_file="map.csv")


@pytest.mark.parametrize(("before", "after"), [(0, 2500), (1500, 0), (700, 700)])
def test_padding_with_zeros_changes_nothing(before, after):
    traces = np.pad(SCAN.traces, [(0, 0), (0, 0), (before, after)])
    assert_right(
        ringtrue.calibrate_waveforms(
            traces, RATE_HZ, sound_speed_m_s=scans.SPEED_M_S, start_s=-before / RATE_HZ
        )
    )


@pytest.mark.slow
def test_a_short_record_in_a_long_buffer():
    traces = np.pad(baseband(SCAN.traces, 8), [(0, 0), (0, 0), (0, 400)])
    options = {"sound_speed_m_s": scans.SPEED_M_S, "centre_frequency_hz": 1e6}
    assert_right(ringtrue.calibrate_waveforms(traces, RATE_HZ / 8, **options))


@pytest.mark.parametrize("suffix", ["mat", pytest.param("csv", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_folder_with_a_file_for_each_transmitter(suffix):
    Path("shots").mkdir()
    Path("shots/notes 2024.txt").write_text("water")
    for k, traces in enumerate(SCAN.traces):
        name = f"shots/ring2_tx{k + 1}.{suffix}"
        if suffix == "mat":
            scipy.io.savemat(name, {"rf": traces.T, "time": SCAN.time_s})
        else:
            np.savetxt(name, traces, "%.4f", ",")
    assert_right(calibrated("shots", **{"sample_rate_hz": RATE_HZ} if suffix == "csv" else {}))
    Path(f"shots/ring2_tx5.{suffix}").unlink()
    result = calibrated("shots", sample_rate_hz=RATE_HZ)
    assert result.element_role[4] == "rx" and set(result.element_status) == {"ok"}


@pytest.mark.slow
def test_a_stated_rate_keeps_the_files_start_and_the_unit_applies_to_its_positions():
    arrays = {"rcvData": SCAN.traces[:, :, 80:], "time": 1e6 * SCAN.time_s[80:]}
    path = save_arrays("npz", **arrays, element_positions=1e3 * SCAN.nominal_m)
    options = ("--sample-rate", RATE_HZ, "--layout-unit", "mm", "--sound-speed", scans.SPEED_M_S)
    assert np.mean(ringtrue_json("calibrate", path, *options)["tx_delay_s"]) == pytest.approx(
        6e-6, abs=1e-7
    )


@pytest.mark.parametrize("name", ["sliding", "iq"])
def test_the_files_that_zea_itself_wrote_come_within_6_um(shared_data, name):
    result = ringtrue.calibrate_file(shared_data / "zea" / f"{name}.hdf5", sound_speed_m_s=1482.3)
    truth_m = np.loadtxt(shared_data / "zea" / f"{name}.truth.csv", delimiter=",", skiprows=1)
    assert result.accepted and live_error_m(result, truth_m[:, ::2]) < 6e-6
