"""Rows and columns are placed by their labels, and odd but sound files are read or named."""

import gzip
import struct
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from ringtrue import InputError, Layout, load_layout, load_times
from ringtrue.formats.trace import read_trace
from tests.support.matrices import ring_case

CASE = ring_case(16, spread_s=1e-7, missing=0, fan_deg=75)
TOF_US, EVERYONE = 1e6 * CASE.tof_s, np.arange(16)


def write(rows, name="table.csv"):
    lines = (",".join("" if cell != cell else str(cell) for cell in row) for row in rows)
    Path(name).write_text("\n".join(lines))
    return name


def labelled(transmitters, receivers, label=str, corner="", values=TOF_US):
    body = [[label(i), *values[i, receivers]] for i in transmitters]
    return [[corner, *map(label, receivers)], *body]


def only(transmitters, receivers):
    kept = np.isin(EVERYONE, transmitters)[:, None] & np.isin(EVERYONE, receivers)
    return np.where(kept, CASE.tof_s, np.nan)


@given(
    transmitters=st.permutations(range(16)),
    receivers=st.permutations(range(16)),
    absent=st.sets(st.integers(1, 14), max_size=2),
    form=st.sampled_from(["{}", "E{:02}", "ch {}"]),
    first=st.sampled_from([0, 1]),
    corner=st.sampled_from(["", "element", "tx\\rx"]),
    layout=st.sampled_from([None, Layout(CASE.nominal_m)]),
)
def test_any_order_with_gaps_from_0_or_1(
    transmitters, receivers, absent, form, first, corner, layout
):
    transmitters, receivers = (
        [k for k in side if k not in absent] for side in (transmitters, receivers)
    )
    path = write(labelled(transmitters, receivers, lambda k: form.format(k + first), corner))
    tof_s, found = load_times(path, unit="us", layout=layout)
    np.testing.assert_allclose(tof_s, only(transmitters, receivers))
    assert found.names[15].endswith(str(15 + first)) and set(found.element_roles) == {"both"}


def test_names_are_matched_to_the_layouts():
    names = [f"{'NESW'[k // 4]}-{'abcd'[k % 4]}" for k in EVERYONE]
    path = write(labelled(EVERYONE[::-1], np.roll(EVERYONE, 5), names.__getitem__))
    tof_s, _ = load_times(path, unit="us", layout=Layout(CASE.nominal_m, labels=names))
    np.testing.assert_allclose(tof_s, CASE.tof_s)
    with pytest.raises(InputError, match="no element 'W-d'"):
        load_times(path, layout=Layout(CASE.nominal_m, labels=[*names[:-1], "other"]))


@pytest.mark.parametrize(
    ("corner", "row", "column"),
    [("rx", "{}", "tx{}"), ("", "Rx {}", "Tx {}"), ("receiver", "{}", "{}")],
)
def test_receivers_in_rows(corner, row, column):
    rows = labelled(EVERYONE, EVERYONE, row.format, values=TOF_US.T)
    rows[0] = [corner, *map(column.format, EVERYONE)]
    np.testing.assert_allclose(load_times(write(rows), unit="us")[0], CASE.tof_s)


def test_an_element_without_a_row_was_never_fired():
    tof_s, layout = load_times(write(labelled(EVERYONE[::2], EVERYONE)), unit="us")
    np.testing.assert_allclose(tof_s, only(EVERYONE[::2], EVERYONE))
    assert layout.element_roles == ["both", "rx"] * 8


def test_numbers_that_could_count_from_0_or_1_are_not_guessed():
    path = write(labelled(EVERYONE[1:15], EVERYONE[1:15]))
    with pytest.raises(InputError, match="from 0 or from 1"):
        load_times(path, layout=Layout(CASE.nominal_m))


def test_whole_nanoseconds_are_not_taken_for_labels():
    whole_ns = np.round(1e9 * ring_case(16, missing=0, fan_deg=90).tof_s)
    np.testing.assert_allclose(load_times(write(whole_ns), unit="ns")[0], 1e-9 * whole_ns)


@pytest.mark.parametrize(
    "header", [["tx", "rx", "tof_us"], ["Receiver", "Source", "time (µs)"], None]
)
def test_a_list_of_pairs(header):
    pairs = np.random.default_rng(0).permutation(np.argwhere(np.isfinite(TOF_US)))
    step = -1 if header and header[0] == "Receiver" else 1
    rows = [header] * bool(header) + [[*pair[::step] + 1, TOF_US[tuple(pair)]] for pair in pairs]
    tof_s, layout = load_times(write(rows), unit="us")
    np.testing.assert_allclose(tof_s, CASE.tof_s)
    assert layout.names[0] == "1"
    repeats = [rows[-1], [*rows[-1][:2], 1.0]]  # the median passes over a wild one
    np.testing.assert_allclose(load_times(write(rows + repeats), unit="us")[0], CASE.tof_s)


def pair_rows():
    return [[i, j, TOF_US[i, j]] for i, j in np.argwhere(np.isfinite(TOF_US))]


@pytest.mark.parametrize("units", [["-", "-", "µs"], ["", "", "[us]"], ["-", "", "microseconds"]])
def test_a_row_of_units_under_the_header(units):
    tof_s, _ = load_times(write([["tx", "rx", "tof"], units, *pair_rows()]))
    np.testing.assert_allclose(tof_s, CASE.tof_s)
    layout = load_layout(write([["x", "y"], ["mm", "(mm)"], *(1e3 * CASE.nominal_m)]))
    np.testing.assert_allclose(layout.nominal_m, CASE.nominal_m)


@pytest.mark.parametrize(("slip", "said"), [("1O", "'1O' is no number"), ("n/a", "line 9: tx is")])
def test_a_slip_in_a_label_makes_no_new_element(slip, said):
    rows, matrix = pair_rows(), labelled(EVERYONE, EVERYONE)
    rows[7][0] = matrix[0][3] = slip
    with pytest.raises(InputError, match=said):
        load_times(write([["tx", "rx", "tof_us"], *rows]))
    with pytest.raises(InputError, match=r"is no.* number"):
        load_times(write(matrix), unit="us")


def test_times_in_samples():
    path = write([["ToF (samples at 2.5 MS/s)"], *(2.5 * TOF_US)])
    np.testing.assert_allclose(load_times(path, sample_rate_hz=2.5e6)[0], CASE.tof_s)
    for options in ({}, {"unit": "us"}):
        with pytest.raises(InputError, match="--sample-rate"):
            load_times(path, **options)


def test_a_workbook():
    book = openpyxl.Workbook()
    book.active.append(["About this ring"])
    for name in ("water", "phantom"):
        book.create_sheet(name).append(["Times (µs)"])
        for row in labelled(EVERYONE[::-1], EVERYONE, int):
            book[name].append([None if cell != cell else cell for cell in row])
    book.save("book.xlsx")
    np.testing.assert_allclose(load_times("book.xlsx", variable="water")[0], CASE.tof_s)
    with pytest.raises(InputError, match=r"water, phantom.*--variable"):
        load_times("book.xlsx")
    with pytest.raises(InputError, match="--layout-variable"):
        load_layout("book.xlsx")


@pytest.mark.parametrize(
    ("name", "factor"), [("theta (deg)", 180 / np.pi), ("angle", 180 / np.pi), ("phi", 1)]
)
def test_a_polar_layout(name, factor):
    points = CASE.truth_m @ [1e3, 1e3j]
    path = write([["r (mm)", name], *zip(np.abs(points), factor * np.angle(points), strict=True)])
    assert load_layout(path).positions_m == pytest.approx(CASE.truth_m)


@pytest.mark.parametrize(("units", "size_m"), [("mm", 1e-3), ("wavelengths", 1540 / 2e6)])
def test_verasonics_positions(units, size_m):
    table = np.column_stack([np.insert(CASE.truth_m, 1, 0, 1) / size_m, np.ones((16, 2))])
    scipy.io.savemat("t.mat", {"Trans": {"ElementPos": table, "units": units, "frequency": 2.0}})
    assert load_layout("t.mat").nominal_m == pytest.approx(CASE.truth_m)


def beside_a_string(path):
    """A modern MATLAB string is an opaque variable: class 17, with three names and no shape."""
    scipy.io.savemat(path, {"tof": CASE.tof_s})
    names = b"".join(
        struct.pack("<II", 1, len(n)) + n.ljust(8, b"\0") for n in (b"note", b"MCOS", b"string")
    )
    body = struct.pack("<4I", 6, 8, 17, 0) + names + struct.pack("<II", 14, 0)
    saved = Path(path).read_bytes()
    Path(path).write_bytes(saved[:128] + struct.pack("<II", 14, len(body)) + body + saved[128:])


def in_hdf5(path, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("tof", data=CASE.tof_s, **options)


def in_a_cell(path):
    cell = np.empty(2, object)
    cell[:] = ["water", CASE.tof_s]
    scipy.io.savemat(path, {"data": cell})


@pytest.mark.parametrize(
    "save",
    [
        beside_a_string,
        in_a_cell,
        in_hdf5,  # named .mat, but with no MATLAB in it, so not transposed
        lambda path: in_hdf5(path, **hdf5plugin.Zstd()),
        lambda path: scipy.io.savemat(path, {"tof": CASE.tof_s}, format="4"),
        lambda path: np.savetxt(path, np.where(np.eye(16), np.inf, CASE.tof_s)),
    ],
)
def test_sound_files_that_are_read(save):
    save("times.mat")
    np.testing.assert_allclose(load_times("times.mat")[0], CASE.tof_s)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:1\nsize 9\n", "git lfs pull"),
        (b"Octave-1-L\0" + bytes(99), "Octave's own binary format; save it with -v7"),
        (b"# Created by Octave 8\n# name: a\n# type: cell\n", "Octave's own text format"),
        (gzip.compress(b"1,2", mtime=0), "gzip; unpack it"),
    ],
)
def test_sound_files_that_are_not_read_are_named(contents, message):
    for name in ("f.mat", "f.npy")[: 1 if b"Created" in contents else 2]:
        Path(name).write_bytes(contents)
        with pytest.raises(InputError, match=message):
            load_times(name)


def test_a_sparse_array_is_named():
    scipy.sparse.save_npz("s.npz", scipy.sparse.csr_array(np.nan_to_num(CASE.tof_s)))
    with pytest.raises(InputError, match=r"sparse array; save its toarray"):
        load_times("s.npz")


def test_a_chunk_far_larger_than_its_array_is_refused_unread():
    with h5py.File("bomb.h5", "w") as file:
        file.create_dataset("tof", (16, 16), "f8", maxshape=(None, None), chunks=(20_000, 20_000))
    with pytest.raises(InputError, match="one chunk of tof is 3,200 MB"):
        load_times("bomb.h5")


@pytest.mark.parametrize(
    ("heading", "line"),
    [
        ("", "{s:.7e} {v}"),
        ("x-axis,1\nsecond,Volt\n", "{s:+.7E},{v}"),
        ("Model,MSO64\nSample Interval,1e-8\n\nTIME,CH1\n", "{s:.7e},{v}"),
        ("Zeit (µs);Kanal A (V)\n", "{us};{v}"),
        ("Record Length,64,,-1e-6,0,\n", ",,,{s:.7e},{v},"),
    ],
)
def test_any_table_of_time_and_volts(heading, line):
    time_s, volts = -1e-6 + 1e-8 * np.arange(64), np.sin(np.arange(64)).round(3)
    rows = [line.format(s=s, us=round(1e6 * s, 3), v=v) for s, v in zip(time_s, volts, strict=True)]
    text = heading + "\n".join(rows[heading.startswith("Record") :])
    Path("t.csv").write_text(text.replace(".", ",") if ";" in line else text)
    trace = read_trace(Path("t.csv"))
    assert (trace.interval_s, trace.start_s) == pytest.approx((1e-8, -1e-6))
    assert trace.volts == pytest.approx(volts)
