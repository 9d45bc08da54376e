"""The names at the top of the package, as a user calls them."""

import csv
import doctest
import pydoc
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ringtrue
from ringtrue.calibration import from_matrix, from_traces
from ringtrue.calibration.array import layout
from ringtrue.client import Subscriber
from tests.support import processes, scans
from tests.support.matrices import error_m, ring_case
from tests.support.rings import simulate

SCAN, WATER = scans.make_scan(24), {"sound_speed_m_s": scans.SPEED_M_S}


def test_one_call_takes_waveforms_to_a_result_that_prints_in_a_few_lines():
    masked = np.ma.array(SCAN.traces.copy())
    masked[3] = 1e9
    masked[3] = np.ma.masked
    for waveforms in (list(masked), masked):
        result = ringtrue.calibrate_waveforms(waveforms, 8e6, **WATER)
        assert (
            result.element_status[3] == "tx_dead"
            and error_m(result.positions_m, SCAN.truth_m) < 5e-6
        )
    lines = repr(result).split("\n")
    assert lines[0] == "Calibration accepted" and len(lines) < 20 and max(map(len, lines)) <= 80


def test_a_matrix_may_be_lists_or_masked():
    tof_s = ring_case(16).tof_s
    masked = np.ma.array(np.nan_to_num(tof_s, nan=7.0), mask=np.isnan(tof_s))
    expected_m = ringtrue.solve(tof_s, **WATER).positions_m
    for form in (masked, masked.tolist()):
        assert np.array_equal(ringtrue.solve(form, **WATER).positions_m, expected_m)


@pytest.mark.parametrize(
    ("waveforms", "options", "message"),
    [
        (SCAN.traces.T, {}, r"× 24 × 24, but must be transmitters × receivers.*transpose"),
        (SCAN.traces[0], {}, "must be transmitters × receivers"),
        ([[[1.0] * 99], [[1.0] * 98]], {}, "rows of equal length"),
        (SCAN.traces, {"nominal_m": SCAN.nominal_m.T}, "are 2 × 24; transpose"),
        (SCAN.traces + 0j, {}, "centre frequency"),
    ],
    ids=range(5),
)
def test_a_wrong_shape_is_named(waveforms, options, message):
    with pytest.raises(ringtrue.InputError, match=message):
        ringtrue.calibrate_waveforms(waveforms, 8e6, 20.0, **options)


def test_a_result_is_saved_with_what_inversion_needs_and_loads_again():
    result, truth = simulate(elements=32, swapped=[4, 9])
    for name in ("r.json", "r.npz", "r.csv"):
        ringtrue.save_result(result, name)
    loaded, exported = ringtrue.load_result("r.json"), np.load("r.npz")
    assert np.array_equal(loaded.arrays().positions_m, result.positions_m) and loaded.simulated
    assert np.array_equal(exported["polarity"], truth.polarity)
    assert exported["swapped_cables"].tolist() == [[4, 9]] and exported["scale_sigma_ppm"] > 100
    with open("r.csv") as file:
        row = list(csv.DictReader(file))[4]
    assert (row["swapped_with"], int(row["polarity"])) == ("9", truth.polarity[4])


@pytest.mark.slow
def test_the_report_leads_with_the_evidence_for_its_verdict():
    ringtrue.write_report(simulate(elements=48, object={})[0], "r.html")
    page = Path("r.html").read_text()
    assert page.index("Rejected") < page.index("<h2>Water check") == page.index("<h2>")
    assert '<tr class="past"><th>Path error in one region of the water' in page


@pytest.mark.parametrize("module", [from_traces, from_matrix, layout])
def test_the_examples_in_the_help_run(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted and not outcome.failed


def test_help_lists_every_name():
    text = pydoc.plain(pydoc.render_doc(ringtrue))
    assert all(f"{name}(" in text for name in ringtrue.__all__)


def test_python_dash_m_is_the_command():
    done = subprocess.run(
        [sys.executable, "-m", "ringtrue", "--version"], capture_output=True, text=True
    )
    assert done.stdout == processes.ringtrue("--version").stdout != ""


@pytest.mark.slow
def test_a_subscriber_finds_the_default_endpoint_and_gives_arrays(folder):
    Path("small.toml").write_text(processes.SMALL_RING)
    with subprocess.Popen([processes.RINGTRUE, "serve", "--config", "small.toml"]) as daemon:
        try:
            processes.wait_for((folder / "run/ringtrue/publish").exists)
            with Subscriber(silence_s=30) as subscriber:
                assert subscriber.next_result(60).arrays().positions_m.shape == (24, 2)
            for command in ("status", "history", "positions", "recalibrate", "solve --help"):
                lines = processes.ringtrue(*command.split()).stdout.split("\n")
                assert max(map(len, lines)) <= 80
        finally:
            daemon.terminate()
