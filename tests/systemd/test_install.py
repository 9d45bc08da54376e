"""The install script, under a root of its own. Dependencies come from this environment."""

import os
import shutil
import subprocess
import sys
import sysconfig

import pytest

from tests.support import processes
from tests.support.processes import ROOT


@pytest.mark.skipif(
    os.getuid() or not shutil.which("systemd-sysusers"), reason="needs root and systemd"
)
@pytest.mark.slow
def test_an_upgrade_keeps_plugins_and_a_running_daemons_files(folder, start_daemon, monkeypatch):
    unwanted = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__", "tests", "docs")
    source, home = (
        shutil.copytree(ROOT, folder / "source", ignore=unwanted),
        folder / "opt/ringtrue",
    )
    python = folder / "python"  # whose environments borrow pip and all else
    python.write_text(
        f'#!/bin/sh\n{sys.executable} "$@" --without-pip && cd "$3"/lib/*/site-packages && '
        f"echo {sysconfig.get_path('purelib')} > borrowed.pth\n"
    )
    python.chmod(0o755)
    offline = {
        "PIP_NO_INDEX": "1",
        "PIP_NO_DEPS": "1",
        "PIP_NO_BUILD_ISOLATION": "0",
        "PIP_COMPILE": "0",
    }

    def install(*arguments):
        env = os.environ | offline | {"ROOT": str(folder), "PYTHON": str(python)}
        return subprocess.run(
            [source / "systemd/install.sh", *arguments], env=env, capture_output=True, text=True
        )

    def plugins():
        script = "import importlib.metadata as m; print(*m.entry_points(group=%r).names)"
        command = [home / "bin/python", "-c", script % "ringtrue.scanners"]
        return subprocess.check_output(command, text=True).split()

    assert (done := install(source / "examples/plugin")).returncode == 0, done.stderr
    shutil.rmtree(source / "examples")
    first, config = (home / "bin").resolve(), folder / "etc/ringtrue/ringtrue.toml"
    config.write_text("# mine\n")
    monkeypatch.setattr(processes, "RINGTRUE", str(home / "bin/ringtrue"))
    daemon = start_daemon().idle()
    (source / "formats/scans/writer.py").write_text("raise ImportError")  # imported on first use
    assert install().returncode == 0 and (second := (home / "bin").resolve()) != first
    (source / "pyproject.toml").write_text("broken")
    assert install().returncode != 0 and (home / "bin").resolve() == second
    assert plugins() == ["folder"]
    assert install("--back").returncode == 0 and (home / "bin").resolve() == first
    assert daemon.recalibrate(keep_waveforms=True).accepted
    assert len(os.listdir(home / "versions")) == 2 and config.read_text() == "# mine\n"
    assert "ringtrue" in next(
        g for g in (folder / "etc/group").read_text().split() if "dialout" in g
    )
