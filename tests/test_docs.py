"""The manual's commands, code and configs, run as they stand."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import typer

from docs.generators import pages
from ringtrue.cli.main import _app
from ringtrue.config.settings import Settings
from ringtrue.drivers import SimulatedScanner, SimulationSettings
from tests.support import scans
from tests.support.files import save_arrays
from tests.support.labs import small_lab
from tests.support.matrices import distances
from tests.support.processes import RINGTRUE, ROOT
from tests.support.workspaces import recorded_ring, save_workspace, workspace

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def write_sample_files():
    scan = scans.make_scan(16)
    np.savetxt("tof.csv", 1e6 * distances(scan.truth_m) / scans.SPEED_M_S, delimiter=",")
    np.savetxt("nominal.csv", scan.nominal_m, delimiter=",")
    save_arrays("mat73", full_dataset=scan.traces.T, time=scan.time_s[None]).rename("water.mat")
    later = scans.make_scan(16, noise_seed=1, body=scans.Body(radius_m=0.015))
    save_arrays("mat73", full_dataset=later.traces.T, time=scan.time_s[None]).rename("patient.mat")
    np.save("water.npy", scan.traces)
    np.save("patient.npy", later.traces)
    served = SimulatedScanner(SimulationSettings(elements=24))
    np.save("scan.npy", [served.fire(k, np.arange(24)).traces for k in range(24)])
    save_arrays("h5", rf=scan.traces).rename("other.h5")
    rows = "".join(f"{k},{volts},\n" for k, volts in enumerate(scan.traces[0, 8, 300:]))
    Path("trace.csv").write_text(f"X,CH1,Start,Increment,\nSequence,Volt,3.0e-05,1.25e-07\n{rows}")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name != "README.md"))
        for page in PAGES
        if blocks(page, "(?:sh|python)") and page.name != "tour.md"  # test_packaging.py runs that
    ],
)
def test_commands_and_code_run(page, calibrated_daemon, monkeypatch):
    if page.name in ("README.md", "technician.md", "protocol.md", "imaging.md"):
        monkeypatch.setenv("RINGTRUE_CONTROL", calibrated_daemon().control)
    monkeypatch.setenv("PATH", f"{Path(RINGTRUE).parent}:{os.environ['PATH']}")
    # The client's default, for code that names no endpoint.
    runtime = Path(os.environ["XDG_RUNTIME_DIR"]) / "ringtrue"
    runtime.mkdir(parents=True)
    (runtime / "control").symlink_to(Path("control").absolute())
    write_sample_files()
    with small_lab() as lab:
        Path("rig.toml").write_text(lab.config_text())
        for language, block in re.findall(
            r"^```(sh|python)\n(.*?)^```", page.read_text(), re.M | re.S
        ):
            interpreter = ["bash", "-e"] if language == "sh" else [sys.executable]
            done = subprocess.run(
                [*interpreter, "-c", block], capture_output=True, text=True, timeout=100
            )
            assert done.returncode == 0, block + done.stdout + done.stderr


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs GNU Octave")
def test_the_matlab_lines_run_under_octave(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(RINGTRUE).parent}:{os.environ['PATH']}")
    save_workspace("vsx.mat", workspace(*recorded_ring(scans.make_scan(24))), "6")
    later = scans.make_scan(24, noise_seed=1, body=scans.Body(radius_m=0.015))
    save_workspace("patient.mat", workspace(*recorded_ring(later), seed=1))
    check = """
        [~, at] = max(abs(traces(:, 10, 1)));
        assert(abs(time_s(at) - norm(xy_m(:, 10) - xy_m(:, 1)) / speed_m_s) < 0.2e-6);
    """
    lines = blocks(ROOT / "docs/scanners.md", "matlab")
    Path("steps.m").write_text("\n".join(["load('vsx.mat');", *lines, check]))
    done = subprocess.run(["octave-cli", "--norc", "steps.m"], capture_output=True, text=True)
    assert done.returncode == 0 and "24 elements, each to" in done.stdout, done.stdout + done.stderr


def test_commands_that_cannot_run_here_have_valid_options():
    text = "".join(block for page in PAGES for block in blocks(page, "console"))
    commands = set(re.findall(r"^\$ (?:sudo -u \w+ )?ringtrue (.*)", text, re.MULTILINE))
    assert len(commands) >= 5
    known = typer.main.get_command(_app([])).commands
    for command in commands:
        name, *arguments = shlex.split(command, comments=True)
        known[name].make_context(name, arguments)  # which parses, and runs nothing


def test_configs_are_valid():
    configs = [block for page in PAGES for block in blocks(page, "toml")]
    assert configs and all(Settings.model_validate(tomllib.loads(config)) for config in configs)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [
            re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
        ]


def test_the_reference_pages_are_current():
    for name, text in pages().items():
        assert (ROOT / "docs" / name).read_text() == text, "run `make pages`"


def first_lines(command, daemon):
    """What a subscriber prints for the current result, and then for a new one."""
    with subprocess.Popen(
        [*command, daemon.publish], stdout=subprocess.PIPE, text=True
    ) as subscriber:
        try:
            first = subscriber.stdout.readline()
            daemon.recalibrate()
            return first, next(line for line in subscriber.stdout if line != first)
        finally:
            subscriber.kill()


@pytest.mark.slow
def test_the_python_subscriber(calibrated_daemon):
    first, second = first_lines(
        [sys.executable, ROOT / "examples/subscriber.py"], calibrated_daemon()
    )
    assert first.startswith("1 24 [0.1") and second.startswith("2 24 [0.1")


@pytest.mark.skipif(
    not (shutil.which("cc") and Path("/usr/include/zmq.h").exists()),
    reason="needs cc and libzmq's header",
)
@pytest.mark.slow
def test_the_c_subscriber(calibrated_daemon):
    subprocess.run(
        ["cc", "-Wall", "-Werror", ROOT / "examples/subscriber.c", "-lzmq", "-o", "subscriber"],
        check=True,
    )
    lines = first_lines(["./subscriber"], calibrated_daemon())
    assert [json.loads(line)["id"] for line in lines] == [1, 2]
