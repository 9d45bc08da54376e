"""What a newcomer meets: help pages, units, sample files, and the library's conveniences."""

import os
import pty
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import typer

import ringtrue as library
from ringtrue.calibration import Layout, ScanPicker, Shot, calibrate, plan_pairs
from ringtrue.cli.catalogue import ENTRIES
from ringtrue.cli.main import _app
from ringtrue.common import quantities
from tests.support import arrays, scans
from tests.support.matrices import distances
from tests.support.processes import RINGTRUE, complaint, ringtrue, ringtrue_json

SCAN = scans.make_scan(16)
TOF_S = distances(SCAN.truth_m) / scans.SPEED_M_S


@pytest.fixture(scope="module")
def result():
    return library.calibrate_waveforms(SCAN.traces, 8e6, 22.5)


def test_every_command_is_in_a_group_and_old_spellings_are_out_of_sight():
    assert set(typer.main.get_command(_app([])).commands) == set(ENTRIES)
    page = ringtrue("calibrate", "--help").stdout
    assert page.index("Examples:") < page.index("Usual options:") < page.index("--layout FILE")
    assert "--nominal" not in page and "--center" not in page


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (quantities.metres, "10mm", 0.01),
        (quantities.metres, "20 µm", 20e-6),
        (quantities.metres, "1e-2", 0.01),
        (quantities.seconds, "-2ns", -2e-9),
        (quantities.hertz, "6.25MHz", 6.25e6),
        (quantities.metres_a_second, "1.49mm/us", 1490),
    ],
)
def test_quantities_take_units(parse, text, value):
    assert parse(text) == value


def test_units_an_old_spelling_and_two_outputs():
    np.savetxt("tof.csv", 8e6 * TOF_S, delimiter=",")
    np.savetxt("ring.csv", 1e3 * SCAN.nominal_m, delimiter=",")
    solve = ("solve", "tof.csv", "--sound-speed", "1.49km/s", "--nominal", "ring.csv")
    ringtrue(
        *solve, "--nominal-unit", "mm", "--sample-rate", "8MHz", "--out", "a.json", "--out", "b.csv"
    )
    assert library.load_result("a.json").accepted and Path("b.csv").exists()
    assert (
        "not a frequency such as 6.25MHz" in ringtrue(*solve, "--sample-rate", "8mm", code=2).stderr
    )


@pytest.mark.slow
def test_a_sample_rate_in_megahertz_is_read_as_that_with_a_note():
    scipy.io.savemat("w.mat", {"full_dataset": SCAN.traces.T, "Fs": 8.0})
    found = ringtrue_json("calibrate", "w.mat", "--temperature", 22.5)
    assert found["accepted"] and "as 8, which was taken as MHz" in " ".join(found["warnings"])


@pytest.mark.parametrize(
    "header", ["id,name,maker,x cable,notes,x (mm),y (mm)", "id,a,b,c,d,PosX (mm),PosY (mm)", ""]
)
def test_a_layout_with_many_text_columns(header):
    rows = [
        f"E{k},left,Acme Ltd,red,all well,{x},{y}" for k, (x, y) in enumerate(1e3 * SCAN.truth_m)
    ]
    Path("ring.csv").write_text("\n".join([header, *rows]))
    assert np.allclose(library.load_layout("ring.csv", unit="mm").positions_m, SCAN.truth_m)


def test_samples_replace_no_file():
    Path("wires.mat").write_text("mine")
    assert "wires.mat is there already" in complaint("samples")
    assert os.listdir() == ["wires.mat"]


@pytest.mark.slow
def test_progress_shows_no_percentage_while_it_solves():
    scipy.io.savemat("w.mat", {"full_dataset": SCAN.traces.T, "fs": 8e6})
    screen, terminal = pty.openpty()
    command = [RINGTRUE, "calibrate", "w.mat", "--temperature", "22.5"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stderr=terminal, stdout=subprocess.DEVNULL, env=environment):
        os.close(terminal)
        shown = b""
        with pytest.raises(OSError):  # when the command ends
            while True:
                shown += os.read(screen, 4096)
    os.close(screen)
    assert b"solving" in shown and b"%" not in shown[shown.index(b"solving") :]


def test_paths_serve_as_layouts_and_calibrations(result):
    np.savetxt("ring.csv", SCAN.nominal_m, delimiter=",")
    np.save("scan.npy", SCAN.traces)
    library.save_result(result, "ring.npz")
    form = {"axes": "tx,rx,sample", "sample_rate_hz": 8e6}
    for found in (
        library.solve(TOF_S, temperature_c=22.5, layout="ring.csv"),
        library.calibrate_waveforms(SCAN.traces, 8e6, 22.5, layout=Path("ring.csv")),
        library.calibrate_file("scan.npy", 22.5, layout="ring.csv", **form),
    ):
        assert np.abs(found.positions_m - SCAN.nominal_m).max() < 2e-3
    corrected = library.correct_waveforms(SCAN.traces, 8e6, "ring.npz")
    assert corrected.checked and len(repr(corrected)) < 100
    library.save_result("ring.npz", "again.json")
    assert np.array_equal(library.load_result("again.json").positions_m, result.positions_m)
    assert ringtrue("--version").stdout == f"ringtrue {library.__version__}\n"


def picked(**changes):
    picker = ScanPicker(Layout(SCAN.nominal_m))
    for transmitter, traces in enumerate(SCAN.traces):
        own = {"receivers": range(16), "traces": traces, "interval_s": 1 / 8e6} | changes
        picker.add(Shot(transmitter, **own))
    return calibrate(picker.finish(), temperature_c=22.5)


def test_lists_and_two_sided_layouts_are_taken():
    assert picked(time_gain=[2.0] * SCAN.traces.shape[2], start_s=[0] * 16).accepted
    two_sided = Layout(**arrays.facing_arcs(12, 16).columns())
    assert plan_pairs(two_sided).sum() == 12 * 16
    assert ScanPicker(two_sided).finish().recorded.shape == (28, 28)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: picked(time_gain=[1, 2]), "time gain must be"),
        (lambda: picked(start_s=[0, 0]), "one for each receiver"),
        (lambda: picked(interval_s="x"), "interval_s must be a number"),
        (lambda: ScanPicker((12, 16)), "elements must be a number or a Layout, not a tuple"),
        (lambda: plan_pairs(12, layout=Layout(SCAN.nominal_m)), "the layout has 16 in all"),
        (lambda: library.solve(TOF_S, temperature_c=22, settings={}), "a CalibrationSettings"),
        (lambda: library.calibrate_waveforms(SCAN.traces, "8MHz", 22), "must be a number, not '8"),
        (lambda: library.calibrate_file(SCAN.traces, 22), "path must be a path"),
        (lambda: library.save_result(None, "r.json"), "result must be a Calibration"),
        (lambda: Layout(SCAN.nominal_m, element_height_m="10mm"), "must be a number"),
    ],
)
def test_wrong_arguments_are_named(call, said):
    with pytest.raises(library.InputError, match=said):
        call()


@pytest.mark.slow
def test_a_result_has_a_notebook_view_and_a_plot(result):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    library.save_result(result, "r.json")
    marked = library.load_result("r.json").model_copy(update={"warnings": ["<b>text</b>"]})
    for each in (result, marked):
        assert each._repr_html_().count("data:image/png") == 2
        dots = each.plot().subfigs[1].axes[0].collections[0].get_offsets()
        assert np.allclose(dots, 1e3 * result.positions_m)
    assert "&lt;b&gt;text" in marked._repr_html_()
    with pytest.raises(library.InputError, match="it has array, delays"):
        marked.plot("residuals")
    pyplot.close("all")
