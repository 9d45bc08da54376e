"""Lets a command drive the instruments itself, under the guards that a daemon's run has."""

import logging
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from typer import Exit

from ringtrue.cli import output

if TYPE_CHECKING:
    from ringtrue.config.settings import Settings
    from ringtrue.drivers import HardwareError, Ring, Scanner


@contextmanager
def no_daemon_running(settings: "Settings") -> Iterator[None]:
    """A daemon could start a run at any moment, and two drivers on one rig are not safe."""
    from ringtrue.daemon.locks import owning_state_dir
    from ringtrue.daemon.service import state_dir_of

    if not settings.drives_instruments:
        yield
        return
    with owning_state_dir(state_dir_of(settings)):
        yield


@contextmanager
def opened_scanner(settings: "Settings") -> Iterator[tuple["Scanner", "Ring"]]:
    from ringtrue.drivers.factory import build_scanner
    from ringtrue.drivers.scanner import opened
    from ringtrue.pipeline.acquisition import configured_layout

    scanner = build_scanner(settings, configured_layout(settings))
    with stoppable(settings), guarded(settings) as closed, opened(scanner, closed) as ring:
        yield scanner, ring


@contextmanager
def guarded(settings: "Settings") -> Iterator[Callable[["HardwareError | None"], None]]:
    """Marks the rig as live, and yields what to call once the scanner is closed."""
    from ringtrue.daemon.rig_guard import RigGuard
    from ringtrue.daemon.service import state_dir_of

    guard = RigGuard(state_dir_of(settings), settings)
    with guard.driving() as closed:
        yield closed
    if guard.failure is not None:
        raise Exit(output.FAILURE)


@contextmanager
def stoppable(settings: "Settings") -> Iterator[None]:
    """A signal, or `ringtrue safe`, cancels the work at its next checkpoint."""
    from ringtrue.calibration.basics.checkpoint import Cancelled, on_checkpoint
    from ringtrue.daemon.rig_guard import RigGuard
    from ringtrue.daemon.service import state_dir_of, stop_signals
    from ringtrue.daemon.systemd import start_logging

    start_logging()
    logging.getLogger("ringtrue").setLevel(logging.WARNING)
    guard, signals = RigGuard(state_dir_of(settings), settings), []
    if settings.drives_instruments:
        guard.withdraw_stop_request()
    for number in stop_signals():  # noted, not raised, so that none can interrupt the closing
        signal.signal(number, lambda number, _: signals.append(number))

    def check_in() -> None:
        if signals or (settings.drives_instruments and guard.stop_is_asked):
            raise Cancelled

    try:
        with on_checkpoint(check_in):
            yield
    except Cancelled:
        raise Exit(output.FAILURE) from None
