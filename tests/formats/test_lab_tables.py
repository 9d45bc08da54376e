"""Logs, scope exports and text in other encodings, as labs have them."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from ringtrue import InputError, load_layout, load_times
from ringtrue.common.temperature import celsius
from ringtrue.formats.trace import read_trace
from tests.support.matrices import circle, distances
from tests.support.processes import RINGTRUE, complaint, ringtrue, ringtrue_json

RING_M = circle(2 * np.pi * np.arange(12) / 12, 0.1)
RANGE_M = distances(RING_M) + np.diag(np.full(12, np.nan))
TOF_S = RANGE_M / 1490
PAIRS = [(i, j) for i in range(12) for j in range(12) if i != j]


def write(header, rows, encoding="utf-8"):
    lines = [header, *(",".join(map(str, row)) for row in rows)]
    Path("table.csv").write_text("\n".join(lines), encoding)
    return "table.csv"


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("time,tx,rx,range", lambda k, i, j: (0.1 * k, i, j, RANGE_M[i, j]), RANGE_M),
        ("time,tx,rx,tof", lambda k, i, j: (f"12:00:{k}", i, j, TOF_S[i, j]), TOF_S),
        ("Timestamp,tx,rx,time", lambda k, i, j: (k, i, j, TOF_S[i, j]), TOF_S),
        ("tx,rx,time,distance", lambda k, i, j: (i, j, TOF_S[i, j], 1), TOF_S),
        ("tx,rx,distance (mm)", lambda k, i, j: (i, j, 1e3 * RANGE_M[i, j]), RANGE_M),
        ('tx,rx,"tof\n(us)",remark', lambda k, i, j: (i, j, 1e6 * TOF_S[i, j], '"a\nb"'), TOF_S),
        ("tx,rx,tof", lambda k, i, j: (f"E{i:x}", f"e{j:x}", TOF_S[i, j]), None),
    ],
)
def test_a_log_of_pairs(header, row, expected):
    found, layout = load_times(write(header, (row(k, *pair) for k, pair in enumerate(PAIRS))))
    if expected is None:
        order = [int(label[1], 16) for label in layout.labels]
        expected = TOF_S[np.ix_(order, order)]
    assert found == pytest.approx(expected, nan_ok=True)


def test_timestamps_alone_are_refused_and_distances_take_any_speed():
    with pytest.raises(InputError, match="timestamps"):
        load_times(write("time,tx,rx", ((k + 1, *pair) for k, pair in enumerate(PAIRS))))
    table = write("tx,rx,distance,std", ((i, j, RANGE_M[i, j], 1e-6 * (i > 0)) for i, j in PAIRS))
    assert ringtrue_json("solve", table, "--temperature", "22,1")["positions_m"][0][
        0
    ] == pytest.approx(0.1)
    assert celsius("22,1") == 22.1


@pytest.mark.parametrize("label", ["A{}".format, str])
def test_labels_in_the_last_column(label):
    order = np.random.default_rng(0).permutation(12)
    header = ",".join([*(label(k + 1).lower() for k in range(12)), "tx"])
    found = load_times(write(header, ([*TOF_S[k], label(k + 1)] for k in order)))[0]
    assert found == pytest.approx(TOF_S, nan_ok=True)


def test_a_layout_of_separate_vectors():
    scipy.io.savemat("ring.mat", {"x_mm": 1e3 * RING_M[:, 0], "y_mm": 1e3 * RING_M[:, 1:]})
    assert load_layout("ring.mat").positions_m == pytest.approx(RING_M)


@pytest.mark.parametrize("channel", ["B", "Channel B", "chb"])
def test_a_scope_export_with_two_channels_and_samples_over_the_range(channel):
    rows = [(20 + 0.02 * k, 1, {50: "∞", 51: "-∞"}.get(k, k % 7)) for k in range(100)]
    trace = read_trace(Path(write("Time,Channel A,Channel B\n(us),(mV),(mV)\n", rows)), channel)
    assert (trace.start_s, trace.interval_s, trace.over_range) == pytest.approx((2e-5, 2e-8, 2))
    assert trace.volts[49:52] == pytest.approx([0, 6e-3, -6e-3])


def test_a_time_with_too_few_digits_keeps_its_start():
    path = Path(write("time,volts", ((f"{2e-5 + 2e-8 * k:.3g}", k % 7) for k in range(2000))))
    with pytest.raises(InputError, match="--sample-rate"):
        read_trace(path)
    assert read_trace(path, rate_hz=5e7).start_s == pytest.approx(2e-5, abs=5e-9)


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "Датчик"), ("gbk", "探头")])
@pytest.mark.slow
def test_names_in_another_encoding_reach_the_json_in_any_locale(encoding, name):
    write("element,x,y", ((f"{name}{k}", *place) for k, place in enumerate(RING_M)), encoding)
    np.save("tof.npy", TOF_S)
    command = ["solve", "tof.npy", "--layout", "table.csv", "--sound-speed", "1490", "--json"]
    if encoding == "cp1251":  # the other name happens to be valid UTF-8
        assert "cp1252 was guessed" in ringtrue(*command).stderr
    done = subprocess.run(
        [RINGTRUE, *command, "--encoding", encoding],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert json.loads(done.stdout)["element_label"][3] == f"{name}3" and not done.stderr
    with pytest.raises(InputError, match="no known encoding"):
        load_layout("table.csv", encoding="cp0")


def test_an_empty_config_is_said_to_be_empty():
    Path("empty.toml").write_text("# nothing yet\n")
    assert "is empty" in complaint("check", "--config", "empty.toml")
