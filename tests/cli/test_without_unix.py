"""The offline commands and the library, with what Windows or macOS lacks taken away."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support import scans
from tests.support.matrices import distances
from tests.support.processes import complaint, ringtrue
from tests.support.workspaces import recorded_ring, save_workspace, workspace

SITE = """
import os, signal, socket, subprocess, sys, warnings
import fcntl as _fcntl

for name in "fcntl grp pwd pty resource termios tty syslog".split():
    sys.modules[name] = None
for owner, names in (
    (os, "getuid geteuid getgid getgroups fork killpg setsid chown fchown fchmod statvfs mkfifo"),
    (os, "sched_getaffinity sched_setaffinity posix_fadvise posix_fallocate fdatasync"),
    (os, "pread pwrite getloadavg nice sysconf O_DIRECTORY O_NOFOLLOW O_NONBLOCK O_TMPFILE"),
    (signal, "SIGHUP SIGQUIT SIGKILL SIGPIPE SIGALRM SIGUSR1 alarm pthread_sigmask setitimer"),
    (socket, "AF_UNIX"),
):
    for name in names.split():
        delattr(owner, name)
os.supports_dir_fd = set()
_open, _fsync = os.open, os.fsync

def open_no_folder(path, *more, **options):
    if os.path.isdir(path):
        raise PermissionError(13, "Permission denied")
    return _open(path, *more, **options)

def sync_only_writable(descriptor):
    if _fcntl.fcntl(descriptor, _fcntl.F_GETFL) & 3 == os.O_RDONLY:
        raise OSError(9, "Bad file descriptor")
    _fsync(descriptor)

os.open, os.fsync = open_no_folder, sync_only_writable
import shutil
shutil._use_fd_functions = False
# The usual encoding there is not UTF-8.
warnings.filterwarnings("error", category=EncodingWarning, module="ringtrue")
"""
LIBRARY = """
import ringtrue
calibration = ringtrue.load_calibration("ring.mat")
ringtrue.write_report(calibration, "again.html")
assert ringtrue.verify_file("water.mat", "ring.mat").holds
"""


@pytest.mark.slow
def test_every_offline_command_runs(folder, monkeypatch):
    scan = scans.make_scan(16)
    save_workspace("water.mat", workspace(*recorded_ring(scan)))
    np.savetxt("tof.csv", distances(scan.truth_m) / scans.SPEED_M_S, delimiter=",")
    np.savetxt("ring.csv", scan.nominal_m, delimiter=",")
    np.savetxt("trace.csv", np.column_stack([scan.time_s, scan.traces[0, 8]]), delimiter=",")
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(SITE)
    Path("plan.toml").write_text("[simulation]\nelements = 16\n")
    monkeypatch.setenv("PYTHONPATH", str(folder / "site"))
    monkeypatch.setenv("PYTHONWARNDEFAULTENCODING", "1")
    monkeypatch.setenv("USERNAME", "technician")
    for name in ("XDG_RUNTIME_DIR", "RINGTRUE_CONTROL"):
        monkeypatch.delenv(name)
    assert "needs Linux" in complaint("serve", code=1)
    for command in (
        "calibrate water.mat --temperature 22.5 --out ring.mat --report ring.html",
        "correct water.mat --reference ring.mat --out fixed.mat --report look.html",
        "correct water.mat --reference ring.mat --out day --format npy",
        "verify water.mat --reference ring.mat",
        "solve tof.csv --temperature 22.5 --out result.json --tof-out tof_out.csv",
        "report result.json --out report.html",
        "diff result.json result.json",
        "pick trace.csv",
        "plan --layout ring.csv --timing-noise 2e-9",
        "plan --config plan.toml",
        "schema",
    ):
        ringtrue(*command.split())
    assert "No such file" in complaint("calibrate", "absent.mat", "--temperature", "22")
    subprocess.run([sys.executable, "-c", LIBRARY], check=True)
