from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from ringtrue.common.errors import InputError
from ringtrue.config.settings import ScanFormat
from ringtrue.formats.layout import read_layout
from ringtrue.formats.matrix import read_tof
from ringtrue.formats.scans.scan_file import ScanFile
from ringtrue.formats.trace import read_trace
from tests.support.files import save_arrays
from tests.support.matrices import ring_case

CASE = ring_case(12, spread_s=1e-7)
TRACES = np.random.default_rng(0).integers(-99, 99, (12, 12, 80)).astype(np.int16)  # tx, rx, sample
TIME_S = -2e-6 + 1e-7 * np.arange(80)
KINDS = ["mat5", "mat73", "h5", "npz"]


def assert_reads_the_traces(path, first_s, **layout):
    with closing(ScanFile(path, ScanFormat(**layout))) as scan:
        assert np.array_equal([scan.traces(k) for k in range(12)], TRACES)
        assert (scan.interval_s, scan.starts_s[3, 4]) == pytest.approx((1e-7, first_s), abs=1e-15)
        return scan.layout.nominal_m


@pytest.mark.parametrize("kind", KINDS)
def test_a_matrix_and_positions_are_found_among_other_variables(kind):
    path = save_arrays(
        kind, times_us=1e6 * CASE.tof_s, xy_mm=1e3 * CASE.truth_m.T, c=np.array([[1500.0]])
    )
    np.testing.assert_allclose(read_tof(path).tof_s, CASE.tof_s)
    np.testing.assert_allclose(read_layout(path).positions_m, CASE.truth_m)


@pytest.mark.parametrize("kind", KINDS)
def test_several_candidates_need_the_option(kind):
    path = save_arrays(kind, water=CASE.tof_s, phantom=2 * CASE.tof_s)
    with pytest.raises(InputError, match=r"phantom \(12 × 12\).* --variable"):
        read_tof(path)
    np.testing.assert_allclose(read_tof(path, variable="water").tof_s, CASE.tof_s)


@pytest.mark.parametrize("kind", ["mat5", "mat73"])
def test_the_waveform_inversion_layout(kind):
    path = save_arrays(
        kind, full_dataset=TRACES.T, time=TIME_S[None], transducerPositionsXY=CASE.truth_m.T
    )
    assert assert_reads_the_traces(path, -2e-6) == pytest.approx(CASE.truth_m)


@pytest.mark.parametrize("kind", ["mat5", "mat73"])
def test_the_open_ust_layout(kind):
    rate = {"acqSamplingFrequency": np.array([[1e7]])}
    path = save_arrays(kind, rcvData=TRACES, settings=rate, element_positions=CASE.truth_m)
    assert assert_reads_the_traces(path, 0) == pytest.approx(CASE.truth_m)


@given(kind=st.sampled_from(KINDS), order=st.permutations([0, 1, 2]))
def test_any_layout_that_the_user_states(kind, order):
    path = save_arrays(kind, rf=TRACES.transpose(order))
    axes = ",".join(("tx", "rx", "sample")[axis] for axis in order)
    assert assert_reads_the_traces(path, 3e-6, axes=axes, sample_rate_hz=1e7, start_s=3e-6) is None


@pytest.mark.parametrize(
    ("arrays", "layout", "message"),
    [
        ({"rf": TRACES}, {}, "cannot be guessed; state it, as in --axes"),
        ({"rf": TRACES}, {"axes": "tx,rx,sample"}, "--sample-rate"),
        ({"rf": TRACES}, {"axes": "sample,rx,tx"}, "80 transmitters but 12 receivers"),
        ({"rf": TRACES}, {"axes": "tx,tx,sample"}, "once each"),
        ({"rf": TRACES}, {"variable": "data"}, "no variable 'data'; it holds rf"),
        ({"full_dataset": TRACES.T, "time": TIME_S**2}, {}, "even steps"),
        ({"full_dataset": TRACES.T, "time": TIME_S[:70]}, {}, "70 entries"),
    ],
)
def test_unclear_scans_name_the_option(arrays, layout, message):
    with pytest.raises(InputError, match=message):
        ScanFile(save_arrays("npz", **arrays), ScanFormat(**layout))


def test_claimed_sizes_are_refused_before_allocating():
    with h5py.File("huge.h5", "w") as file:
        file.create_dataset("tof", (10**6, 10**6), "f8", chunks=(10, 10))
        file.create_dataset("rcvData", (4096, 4096, 10**6), "i2", chunks=(1, 1, 100))
    with pytest.raises(InputError, match="8 to 4096 elements"):
        read_tof(Path("huge.h5"))
    with pytest.raises(InputError, match="outside the limits"):
        ScanFile(Path("huge.h5"), ScanFormat())


def test_pickles_are_never_loaded():
    np.save("objects.npy", np.array([[{}] * 12] * 12), allow_pickle=True)
    with pytest.raises(InputError, match="no numbers"):
        read_tof(Path("objects.npy"))


@given(kind=st.sampled_from(KINDS), kept=st.floats(0.01, 0.9))
def test_a_file_cut_short_is_an_error(kind, kept):
    path = save_arrays(kind, tof=CASE.tof_s)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=path.name):
        read_tof(path)


def test_a_sparse_matlab_matrix_is_read():
    scipy.io.savemat("sparse.mat", {"tof": scipy.sparse.csc_array(np.nan_to_num(CASE.tof_s))})
    np.testing.assert_allclose(read_tof(Path("sparse.mat")).tof_s, CASE.tof_s)


def test_a_rigol_trace_with_two_channels():
    rows = "".join(f"{k},{k / 10},{-k},\n" for k in range(5))
    path = Path("trace.csv")
    path.write_text(f"X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,4.5e-05,2.0e-09\n{rows}")
    trace = read_trace(path, "ch2")
    assert (trace.volts.tolist(), trace.start_s, trace.interval_s) == (
        [0, -1, -2, -3, -4],
        4.5e-5,
        2e-9,
    )
    with pytest.raises(InputError, match="--channel"):
        read_trace(path)
