"""Every trace has its own start and rate, and a transmitter may have several shots."""

import shutil
from contextlib import closing
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

import ringtrue
from ringtrue.config.settings import ScanFormat
from ringtrue.formats.scans.scan_file import ScanFile
from tests.support import scans
from tests.support.files import save_arrays, save_zea
from tests.support.matrices import error_m

COUNT, RATE_HZ = 16, 8e6
CUBE = np.random.default_rng(0).normal(size=(8, 8, 100))
AXES = {"axes": "tx,rx,sample"}


@cache
def whole():
    scan = scans.make_scan(COUNT, snr_db=55, radius_m=0.04, start_s=-8e-6)
    return scan, calibrated_array(scan)


def calibrated_array(scan):
    given = {"start_s": scan.time_s[0], "nominal_m": scan.nominal_m}
    return ringtrue.calibrate_waveforms(
        scan.traces, RATE_HZ, sound_speed_m_s=scans.SPEED_M_S, **given
    )


def calibrated(path, **form):
    layout = ringtrue.Layout(whole()[0].nominal_m)
    return ringtrue.calibrate_file(path, sound_speed_m_s=scans.SPEED_M_S, layout=layout, **form)


def assert_as_whole(result):
    expected = whole()[1]
    assert (
        result.accepted and error_m(result.positions_m, expected.positions_m) < expected.rms_sigma_m
    )
    assert result.tx_delay_s == pytest.approx(expected.tx_delay_s, abs=5e-9)


def clock(path, **form):
    with closing(ScanFile(Path(path), ScanFormat(**AXES | form))) as scan:
        return scan.interval_s, scan.starts_s[3, 0], " ".join(scan.notes)


@pytest.mark.slow
@settings(max_examples=5)
@given(st.integers(0, 999), st.sampled_from([1, 2, 4]), st.integers(0, 6), st.booleans())
def test_one_scan_cut_in_any_way_gives_one_result(seed, parts, repeats, as_text):
    assert_as_whole(calibrated_in_pieces(seed, parts, repeats, as_text))


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.slow
def test_a_scan_in_shuffled_and_repeated_pieces_gives_that_result(as_text):
    assert_as_whole(calibrated_in_pieces(0, 2, 3, as_text))


def calibrated_in_pieces(seed, parts, repeats, as_text):
    scan, random = whole()[0], np.random.default_rng(seed)
    shots = [
        (k, part) for k in range(COUNT) for part in random.permutation(COUNT).reshape(parts, -1)
    ]
    shots += [shots[k] for k in random.integers(len(shots), size=repeats)]
    shots = [shots[k] for k in random.permutation(len(shots))]
    shutil.rmtree("shots", ignore_errors=True)
    Path("shots").mkdir()
    for number, (transmitter, receivers) in enumerate(shots):
        finer, samples = random.choice([4, 5, 6]), 4 * (len(scan.time_s) // 4)
        traces = scipy.signal.resample(
            scan.traces[transmitter, receivers, :samples], finer * samples, axis=1
        )
        kept = slice(random.integers(40 * finer), -1 - random.integers(8 * finer), 4)
        time_s = scan.time_s[0] + np.arange(traces.shape[1])[kept] / (finer * RATE_HZ)
        if as_text:
            table = np.column_stack([1e6 * time_s, traces[:, kept].T])
            header = ",".join(["time (us)", *(f"ch{k}" for k in receivers)])
            np.savetxt(f"shots/{number}.csv", table, "%.8g", ",", header=header, comments="")
        else:
            np.savez(f"shots/{number}.npz", rf=traces[:, kept].T, t=time_s)
    np.save("order.npy", [transmitter for transmitter, _ in shots])
    np.save("map.npy", [receivers for _, receivers in shots])
    return calibrated("shots", firing_order_file="order.npy", channel_map_file="map.npy")


@pytest.mark.parametrize("form", ["indices", "zeros", "in turn"])
def test_a_multiplexed_front_end(form):
    scan, parts = whole()[0], np.arange(COUNT).reshape(2, -1)
    raw = scan.traces.reshape(2 * COUNT, COUNT // 2, -1)
    more = {"rx_aperture_indices": np.tile(parts, (COUNT, 1))} if form == "indices" else {}
    if form == "zeros":
        raw = np.repeat(scan.traces, 2, axis=0)
        raw[0::2, parts[1]] = raw[1::2, parts[0]] = 0
    more |= {"tx_apodizations": np.repeat(np.eye(COUNT), 2, axis=0), "sampling_frequency": RATE_HZ}
    more |= {"initial_times": np.full(2 * COUNT, scan.time_s[0])}
    assert_as_whole(calibrated(save_zea("z.hdf5", raw.mT[None, ..., None], scan.nominal_m, **more)))


@pytest.mark.slow
def test_frames_are_averaged_on_request_and_a_reference_is_read_apart():
    frames = [scans.make_scan(24, noise_seed=k, snr_db=30) for k in range(4)]
    frames[2] = scans.make_scan(24, noise_seed=2, pushed_m=2e-4 * (np.arange(24) == 5))
    time_s, speed = frames[0].time_s, {"sound_speed_m_s": scans.SPEED_M_S}
    np.savez("water.npz", rf=[frames[k].traces for k in (0, 1, 3)], time=time_s)
    np.savez(
        "later.npz", body=[each.traces for each in frames], other=frames[0].traces, time=time_s
    )
    form = {"axes": "frame,tx,rx,sample"} | speed
    one, mean = (ringtrue.calibrate_file("water.npz", frame=each, **form) for each in (0, "all"))
    assert one.rms_sigma_m / mean.rms_sigma_m == pytest.approx(3**0.5, rel=0.25)

    np.savez("water.npz", rf=frames[0].traces[None], time=time_s)
    later = ("later.npz", "water.npz")
    assert ringtrue.verify_file(*later, variable="body", frame=3, **form).holds
    found = ringtrue.verify_file(*later, variable="body", frame="all", **form)
    assert found.moved == [5] and [each.holds for each in found.frames] == [True, True, False, True]


@pytest.mark.parametrize(
    "stated",
    [
        {"t": 2e-5 + 1e-7 * np.arange(100)},
        {"time_us": 20 + 0.1 * np.arange(100)},
        {"time": 1e-7 * np.arange(100), "Tstart": 2e-5},
        {"dt": 1e-7, "initial_time": 2e-5},
        {"Fs": 1e7, "initial_times": np.full(8, 2e-5)},
        {"settings": {"fs_MHz": 10.0, "start_time_us": 20.0}},
        {"time": 2e-5 + 1e-7 * np.arange(100) + 1e-6 * (np.arange(8)[:, None] - 3)},
    ],
)
@pytest.mark.parametrize("rate", [{}, {"sample_rate_hz": 1e7}])
def test_a_stated_clock_is_read_and_a_given_rate_keeps_the_start(stated, rate):
    assert clock(save_arrays("mat5", rf=CUBE, **stated), **rate) == (
        pytest.approx(1e-7),
        pytest.approx(2e-5),
        "",
    )


def test_a_start_that_is_not_known_is_said_or_refused():
    assert "delays include" in clock(save_arrays("npz", rf=CUBE, fs=1e7, t0=3.7e9))[2]
    assert clock("arrays.npz", start_s=1e-6)[1:] == (1e-6, "")
    Path("shots").mkdir()
    for k in range(8):
        np.savez(f"shots/tx{k}.npz", rf=CUBE[k], fs=1e7, **({"Tstart": 1e-6} if k != 5 else {}))
    with pytest.raises(ringtrue.InputError, match=r"tx5\.npz: it states no start"):
        clock("shots")


def test_links_attributes_user_blocks_and_axes_of_length_one():
    with h5py.File("raw.h5", "w") as file:
        file.create_dataset("deep/rf", data=CUBE[None, :, :, None], chunks=True)
        file["deep/rf"].attrs.update({"sampling_frequency": 1e7, "initial_time": 2e-5})
    with h5py.File("scan.h5", "w", userblock_size=4096) as file:
        file["data"], file["again"] = (
            h5py.ExternalLink("raw.h5", "/deep"),
            h5py.SoftLink("/data/rf"),
        )
        file["loop"] = h5py.SoftLink("/")
    assert clock("scan.h5") == (pytest.approx(1e-7), pytest.approx(2e-5), "")
    with closing(ScanFile(Path("scan.h5"), ScanFormat(**AXES))) as scan:
        assert np.array_equal(scan.traces(5), CUBE[5])
    Path("raw.h5").unlink()
    with pytest.raises(ringtrue.InputError, match=r"a link to .* missing"):
        clock("scan.h5")


def test_formats_that_are_known_but_not_read_are_named():
    cell = np.empty(1, object)
    cell[0] = CUBE
    scipy.io.savemat("vantage.mat", {"RcvData": cell})
    save_arrays("h5", shots={"0": {"observed": {"data": CUBE[0]}}})
    Path("line.dat").write_bytes("".join(f"C{k:2}".ljust(80) for k in range(40)).encode("cp500"))
    for name, said in (
        ("vantage.mat", "Verasonics"),
        ("arrays.h5", "Stride"),
        ("line.dat", "SEG-Y"),
    ):
        with pytest.raises(ringtrue.InputError, match=said):
            clock(name)
