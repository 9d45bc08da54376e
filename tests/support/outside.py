"""The data sets that others made, in ../shared/data."""

import tempfile
from dataclasses import replace

import numpy as np

import ringtrue
from ringtrue.calibration import pick_first_arrival, sound_speed_m_s
from ringtrue.formats.trace import read_trace
from tests.support import interference
from tests.support.matrices import error_m
from tests.support.processes import ROOT, ringtrue_json

SHARED_DATA = ROOT.parent / "shared" / "data"
AIR_SPEED_M_S = 343


def air_ring():
    """Frame medians without the junk microphone, and the surveyed midpoints of the stations."""
    folder = SHARED_DATA / "nrel-air-ring"
    tof_s = 1e-3 * np.median(np.loadtxt(folder / "ttout.txt").reshape(8, 8, 120), axis=2)
    tof_s[:, 7] = np.nan
    feet = [
        np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2)) for path in folder.glob("*.csv")
    ]
    return tof_s, 0.3048 * np.mean(feet, axis=0)


def rigol_residuals_s(leading_zeros=0):
    """The water-only arrivals, less their best line in 1/c."""
    folder = SHARED_DATA / "rigol-water"
    index = np.loadtxt(folder / "Index.csv", delimiter=",")
    slowness, arrival_s = [], []
    for number, _, celsius in index[index[:, 1] == 0]:
        trace = read_trace(folder / f"{number:.0f}.csv")
        volts, start_s = (
            np.pad(trace.volts, (leading_zeros, 0)),
            trace.start_s - leading_zeros * trace.interval_s,
        )
        arrival_s.append(pick_first_arrival(volts, trace.interval_s, start_s).time_s)
        slowness.append(1 / sound_speed_m_s(celsius))
    return arrival_s - np.polynomial.Polynomial.fit(slowness, arrival_s, 1)(np.array(slowness))


def read_truth_m(path):
    return np.loadtxt(SHARED_DATA / path, delimiter=",", skiprows=1)


def lund_room():
    """The microphones' error, and the result."""
    folder = SHARED_DATA / "lund-room"
    options = ("--layout", folder / "layout.csv", "--sound-speed", 343.27)
    result = ringtrue_json("solve", folder / "tof_s.csv", *options, code=(0, 3))
    truth_m = read_truth_m("lund-room/microphones_truth.csv")
    return error_m(result["positions_m"][-12:], truth_m), result


def tree_trunk(*options):
    """The sensors' error and the result, from a layout that is the truth rounded to 0.1 m."""
    truth_m = read_truth_m("tree-trunk/truth_xyz.csv")
    with tempfile.NamedTemporaryFile(suffix=".npy") as layout:
        np.save(layout.name, truth_m.round(1))
        options += ("--unit", "us", "--layout", layout.name, "--sound-speed", 1420)
        result = ringtrue_json(
            "solve", SHARED_DATA / "tree-trunk/tof_us.csv", *options, code=(0, 3)
        )
    return error_m(result["positions_m"], truth_m), result


def solving_case(command, name, truth, *options):
    """A result for a file in cases/solving, and its error."""
    folder = SHARED_DATA.parent / "cases" / "solving"
    result = ringtrue_json(command, folder / name, *options)
    truth_m = np.loadtxt(folder / f"{truth}_truth.csv", delimiter=",", skiprows=1)
    live = np.array(result["element_status"]) != "dead"
    return result, error_m(np.array(result["positions_m"])[live], truth_m[live])


def _mirrored(name, file, speed_m_s, drawn_gap_m):
    layout = ringtrue.load_layout(SHARED_DATA / name / "layout.csv")
    stretch = drawn_gap_m / np.ptp(layout.positions_m[:, 1])
    layout = replace(layout, positions_m=layout.positions_m * [1, stretch])
    return ringtrue.calibrate_file(
        SHARED_DATA / name / file, sound_speed_m_s=speed_m_s, layout=layout, axes="tx,rx,sample"
    )


def mirror_probe(drawn_gap_m=0.048):
    """A result for the measured probe and its mirror image, and the gap between them."""
    result = _mirrored("mirror-probe", "copper.npz", 1480, drawn_gap_m)
    return result, gap_m(result)


def mirror_block(drawn_gap_m):
    return _mirrored("mirror-block", "back_wall.npz", 6320, drawn_gap_m)


def dirty_probe(kind, seed=0):
    """A result for the measured probe with one kind of interference. Its record lasts 13 µs."""
    with np.load(SHARED_DATA / "mirror-probe/copper.npz") as scan:
        traces, time_s = scan["rf"].astype(np.float32), scan["time"]
    peak, random = np.abs(traces).max(), np.random.default_rng(seed)
    slow_hz, lead_s = random.uniform([10e3, 2.5e-6], [100e3, 3.5e-6])
    traces = {
        "spikes": lambda: interference.with_spikes(traces, time_s, 1.5 * peak, 4e6, 0.3, seed),
        "ripple": lambda: interference.with_ripple(traces, time_s, 3 * peak, slow_hz, seed),
        "recovery": lambda: interference.with_recovery(
            traces, time_s, 5 * peak, slow_hz, 5e-5, seed
        ),
        "earlier_echo": lambda: interference.with_earlier_echo(traces, time_s, 0.2, lead_s),
    }[kind]()
    layout = ringtrue.load_layout(SHARED_DATA / "mirror-probe/layout.csv")
    return ringtrue.calibrate_waveforms(
        traces, 50e6, sound_speed_m_s=1480, start_s=time_s[0], layout=layout
    )


def gap_m(result):
    """Between the middles of a probe and its mirror image."""
    return float(np.linalg.norm(np.diff(result.positions_m.reshape(2, -1, 2).mean(1), axis=0)))
