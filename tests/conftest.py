import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does; numpy is not loaded yet

import shutil
import signal
import tempfile
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.outside import SHARED_DATA
from tests.support.processes import Daemon
from tests.support.rounding import disturb_inputs

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


# `nohup` and a shell's `&` ignore signals, and children inherit that. A handler is not inherited.
for number in (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT):
    if signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, lambda *_: None)


def pytest_addoption(parser):
    parser.addoption(
        "--rounding",
        type=int,
        metavar="SEED",
        help="disturb the calibration's inputs in their last digits, as another processor would",
    )
    parser.addoption("--slow", action="store_true", help="run the slow tests too, as CI does")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        config.hook.pytest_deselected(
            items=[each for each in items if each.get_closest_marker("slow")]
        )
        items[:] = [each for each in items if not each.get_closest_marker("slow")]


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter):
    """One line for each reason to skip."""
    reasons = Counter(each.longrepr[2] for each in terminalreporter.stats.get("skipped", []))
    for reason, count in reasons.items():
        terminalreporter.write_line(f"{count} skipped: {reason.removeprefix('Skipped: ')}")


@pytest.fixture(scope="session", autouse=True)
def other_rounding(request):
    with pytest.MonkeyPatch.context() as patch:
        if (seed := request.config.getoption("--rounding")) is not None:
            disturb_inputs(patch, seed)
        yield


def confine_to(name, monkeypatch):
    """Points every default location into this folder, and away from any installed service."""
    for variable in list(os.environ):
        if variable.startswith(("RINGTRUE_", "WATCHDOG_", "NOTIFY_", "JOURNAL_")):
            monkeypatch.delenv(variable)
    for variable in ("STATE_DIRECTORY", "RUNTIME_DIRECTORY"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", name)
    monkeypatch.setenv("CONFIGURATION_DIRECTORY", f"{name}/etc")
    monkeypatch.setenv("XDG_RUNTIME_DIR", f"{name}/run")
    monkeypatch.setenv("RINGTRUE_CONTROL", f"ipc://{name}/run/ringtrue/control")
    monkeypatch.chdir(name)


@pytest.fixture(autouse=True)
def folder(monkeypatch):
    """A working folder short enough for ipc paths."""
    with tempfile.TemporaryDirectory(prefix="rt-") as name:
        confine_to(name, monkeypatch)
        yield Path(name)


@pytest.fixture
def start_daemon(folder):
    """Starts daemons on this test's folder, and ends any that are left."""
    started = []

    def start(*arguments, **options):
        started.append(Daemon(folder, *arguments, **options))
        return started[-1].start()

    yield start
    for daemon in started:
        daemon.kill()


@pytest.fixture(scope="session")
def shared_daemon():
    """One that serves result 1 of the small ring, for tests that change nothing in it."""
    with tempfile.TemporaryDirectory(prefix="rt-") as name, pytest.MonkeyPatch.context() as patch:
        confine_to(name, patch)
        daemon = Daemon(name)
        try:
            daemon.start().idle()
            patch.undo()
            yield daemon
            assert len(daemon.client.history()) == 1, "a test has changed the shared daemon"
        finally:
            daemon.kill()


@pytest.fixture
def calibrated_daemon(shared_daemon, start_daemon, folder):
    """Starts the test's own daemon on a copy of the shared one's store, which spares a run."""
    shutil.copytree(shared_daemon.state_dir, folder / "state")
    return start_daemon


@pytest.fixture
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the outside data in ../shared/data is not here")
    return SHARED_DATA
