"""Each unit's filter must allow every system call that its commands make."""

import os
import re
import shlex
import shutil
import subprocess
from functools import cache
from pathlib import Path

import pytest

from tests.support import processes
from tests.support.labs import small_lab
from tests.support.processes import RINGTRUE, ROOT

pytestmark = pytest.mark.skipif(
    not (shutil.which("systemd-analyze") and shutil.which("strace")),
    reason="needs systemd and strace",
)


@cache
def calls_in(name):
    if not name.startswith("@"):
        return {name}
    listed = subprocess.check_output(["systemd-analyze", "syscall-filter", name], text=True)
    return set().union(*map(calls_in, re.findall(r"^ +([@\w-]+)$", listed, re.MULTILINE)))


def values(unit, key):
    return re.findall(rf"^{key}=(.*)", (ROOT / "systemd" / unit).read_text(), re.MULTILINE)


def allowed_by(unit):
    allowed = set(calls_in("@default"))
    for line in values(unit, "SystemCallFilter"):
        named = set().union(*map(calls_in, line.removeprefix("~").split()))
        allowed = allowed - named if line.startswith("~") else allowed | named
    return allowed


def traced(name):
    """A command that runs ringtrue and lists its calls in the file `name`.calls."""
    Path(name).write_text(f'#!/bin/sh\nexec strace -DfcU name -o {name}.calls {RINGTRUE} "$@"\n')
    Path(name).chmod(0o755)
    return str(Path(name).absolute())


def assert_allowed(name, unit):
    listing = Path(f"{name}.calls")
    processes.wait_for(lambda: "total" in listing.read_text())
    made = set(re.findall(r"^(\w+)$", listing.read_text(), re.MULTILINE)) - {"syscall", "total"}
    assert "openat" in made and made - allowed_by(unit) == set()


@pytest.mark.slow
def test_the_units_allow_what_their_commands_do(start_daemon, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    monkeypatch.setattr(processes, "RINGTRUE", traced("serve"))
    with small_lab(elements=16, switch="cytec", timeout_s=5.0) as lab:
        always = '[service]\nunattended_window = "00:00-24:00"\nkeep_waveforms = true\n'
        daemon = start_daemon(lab.config_text() + always)
        for name in ("recalibrate", "verify"):
            unit = f"ringtrue-{name}.service"
            line = values(unit, "ExecStart")[0].replace(
                "ipc:///run/ringtrue", f"ipc://{daemon.folder}"
            )
            env = os.environ | dict(each.split("=") for each in values(unit, "Environment"))
            subprocess.run([traced(name), *shlex.split(line)[1:]], env=env, check=True)
            assert_allowed(name, unit)
        assert daemon.stop() == 0
        assert_allowed("serve", "ringtrue.service")
        subprocess.run([traced("safe"), "safe", "--config", daemon.config], check=True)
        assert_allowed("safe", "ringtrue.service")
