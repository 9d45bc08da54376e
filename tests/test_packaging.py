"""Installed copies, used outside the checkout. Dependencies come from this environment."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support import processes, scans
from tests.support.processes import ROOT, ringtrue
from tests.support.rings import live_error_m
from tests.test_docs import blocks

OFFLINE = ["--quiet", "--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir"]


def run(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def words_of(text):
    """Without the numbers, whose last digits depend on the processor."""
    return " ".join(word for word in text.split() if not re.search(r"\d", word))


def pip(*arguments):
    run(sys.executable, "-m", "pip", *arguments, *OFFLINE)


@pytest.mark.parametrize("way", ["wheel", "git"])
@pytest.mark.slow
def test_an_installed_copy_runs_the_main_job(way, folder, start_daemon, monkeypatch):
    unwanted = shutil.ignore_patterns(
        ".*", "build", "*.egg-info", "__pycache__", "tests", "docs", "site"
    )
    source = shutil.copytree(ROOT, folder / "source", ignore=unwanted)
    if way == "wheel":
        pip("wheel", source)
        pip("install", "--target", "site", *folder.glob("ringtrue-*.whl"))
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init"], ["add", "."], [*identity, "commit", "-m", "copy"]):
            run("git", "-C", source, *step)
        pip("install", "--target", "site", f"git+file://{source}")
    shutil.rmtree(source)
    assert {path.name for path in Path("site").iterdir() if path.suffix != ".dist-info"} == {
        "bin",
        "ringtrue",
    }
    monkeypatch.setenv("PYTHONPATH", str(folder / "site"))
    monkeypatch.setattr(processes, "RINGTRUE", str(folder / "site/bin/ringtrue"))
    for package in os.listdir(ROOT):
        if (ROOT / package / "py.typed").exists() and package != "api":
            assert str(folder) in run(
                sys.executable, "-c", f"import ringtrue.{package} as p; print(p.__file__)"
            )
    if way == "wheel":
        Path("empty").mkdir()
        monkeypatch.setenv("PATH", f"{folder}/site/bin:/usr/bin:/bin")
        tour = ROOT / "docs/tour.md"
        printed = run("bash", "-ec", "\n".join(["cd empty", *blocks(tour, "sh")]))
        assert all(words_of(shown) in words_of(printed) for shown in blocks(tour, "text"))
        assert "IS NO LONGER VALID" in printed
        return
    daemon = start_daemon().idle()
    assert "accepted" in ringtrue("recalibrate", "--control", daemon.control).stdout
    assert "Wrote" in ringtrue("report", "--control", daemon.control).stdout


@pytest.mark.slow
def test_the_example_plugin(folder, start_daemon):
    pip("install", "--target", "site", shutil.copytree(ROOT / "examples/plugin", folder / "plugin"))
    scan = scans.make_scan(32, start_s=0.0)
    for transmitter, traces in enumerate(scan.traces):
        np.save(f"{transmitter}.npy", traces)
    config = f"""
        [plugin]
        name = "folder"
        options = {{ folder = "{folder}", elements = 32, sample_rate_hz = 8e6 }}
        [water]
        sound_speed_m_s = {scans.SPEED_M_S}
    """
    daemon = start_daemon(config, env={"PYTHONPATH": str(folder / "site")})
    assert daemon.client.history() == []  # it may be real hardware, so nothing fired at the start
    result = daemon.recalibrate()
    assert result.accepted and not result.simulated and live_error_m(result, scan.truth_m) < 5e-6
