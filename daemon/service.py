"""The daemon's life: start-up, the loop that never waits on a run, and shutdown."""

import logging
import os
import signal
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from ringtrue.client.messages import POSITIONS_TOPIC, STATUS_TOPIC
from ringtrue.client.requests import Recalibrate
from ringtrue.config.endpoints import default_state_dir
from ringtrue.config.settings import Settings
from ringtrue.daemon.configured_array import ConfiguredArray
from ringtrue.daemon.controller import Controller
from ringtrue.daemon.exporter import Exporter
from ringtrue.daemon.locks import StartupError, owning_state_dir
from ringtrue.daemon.rig_guard import RigGuard
from ringtrue.daemon.sockets import Sockets
from ringtrue.daemon.store import Store
from ringtrue.daemon.systemd import Notifier
from ringtrue.daemon.watcher import Watcher
from ringtrue.formats.scans.matching import Stamp

log = logging.getLogger(__name__)
_BUSY_TICK_S = 0.02
_IDLE_TICK_S = 0.1  # requests wake the loop at once; only signals and heartbeats wait for a tick
_RECOVERY_WAIT_S = 1.5
_PROGRESS_EVERY_S = 0.2
_SHUTDOWN_GRACE_S = 4.0


def state_dir_of(settings: Settings) -> Path:
    return Path(settings.service.state_dir or default_state_dir()).absolute()


def stop_signals() -> list[signal.Signals]:
    """Those that would otherwise end the process with the rig live. `nohup` is respected."""
    hang_up = [signal.SIGHUP] * (signal.getsignal(signal.SIGHUP) != signal.SIG_IGN)
    return [signal.SIGTERM, signal.SIGINT, signal.SIGQUIT, *hang_up]


class Service:
    def __init__(self, settings: Settings, config_file: Path | None = None) -> None:
        self._settings, self._config_file = settings, config_file
        self._notifier = Notifier()
        self._stop_asked_s: float | None = None
        self._published_id: int | None = None
        self._announced: tuple[object, ...] = ()
        self._announced_s = 0.0
        self._stall_reported = False
        self._watcher: Watcher | None = None
        self._scan_in_hand: Stamp | None = None

    def serve(self) -> None:
        """Until a signal asks it to stop."""
        for number in stop_signals():
            signal.signal(number, self._ask_to_stop)
        sys.setswitchinterval(0.0005)  # so that a busy run cannot keep requests waiting
        settings, state_dir = self._settings, state_dir_of(self._settings)
        with ExitStack() as stack:
            stack.enter_context(owning_state_dir(state_dir))
            self._sockets = sockets = Sockets(settings, stack)
            guard = RigGuard(state_dir, settings)
            self._recover_rig(guard)
            try:
                self._store = Store(
                    state_dir, settings.service.keep_runs, ConfiguredArray.of(settings)
                )
            except OSError as error:
                raise StartupError(
                    f"cannot use the state directory {state_dir}: {error}"
                ) from error
            self._controller = Controller(settings, self._store, guard, sockets, self._config_file)
            log.info(
                "publishing on %s; control on %s; state in %s",
                sockets.publish_endpoint,
                sockets.control_endpoint,
                state_dir,
            )
            if settings.is_simulated:
                log.info("the ring is simulated")
            self._exporter = Exporter(settings.service.export_files, self._store)
            self._calibrate_if_wanted(state_dir)
            self._announce()
            self._notifier.send("READY=1")
            idle_tick_s = min(_IDLE_TICK_S, settings.service.heartbeat_s / 4)
            while self._tick():
                tick_s = _BUSY_TICK_S if self._controller.job else idle_tick_s
                sockets.serve(tick_s, self._controller.answer)
        log.info("stopped")
        if self._controller.job is not None:
            os._exit(0)  # the interpreter cannot shut down cleanly round a thread that still works

    def _ask_to_stop(self, *_: object) -> None:
        self._stop_asked_s = self._stop_asked_s or time.monotonic()

    def _recover_rig(self, guard: RigGuard) -> None:
        guard.withdraw_stop_request()
        if guard.may_be_live:
            log.warning("the last run did not end cleanly; making the rig safe")
            guard.keep_trying(_RECOVERY_WAIT_S)

    def _calibrate_if_wanted(self, state_dir: Path) -> None:
        wanted, replay = self._settings.service.calibrate_on_start, self._settings.replay
        if wanted is None:
            wanted = not self._settings.drives_instruments
        wanted = wanted and self._store.current is None
        if replay is not None and replay.watch:
            self._watcher = Watcher(replay, state_dir, takes_present=wanted)
        elif wanted:
            try:
                if error := self._controller.start(Recalibrate(note="at start-up"), True).error:
                    log.error("no run at start-up: %s", error)
            except OSError as failure:
                log.error("no run at start-up: %s", failure)

    def _attend_to_watcher(self, watcher: Watcher) -> None:
        """A scan whose run was cut off by a stop is not marked, so it is taken up again."""
        if self._controller.job is not None or self._controller.stopping:
            return
        if self._scan_in_hand is not None:
            watcher.mark_seen(self._scan_in_hand)
        self._scan_in_hand = scan = watcher.landed
        if scan is not None:
            name = Path(scan.path).name.encode(errors="replace").decode()
            try:
                self._controller.start(Recalibrate(note=f"{name} has landed"), landed=scan)
            except OSError as failure:
                log.error("no run for %s: %s", name, failure)

    def _tick(self) -> bool:
        """Housekeeping between requests. False when it is time to leave."""
        controller = self._controller
        if self._stop_asked_s is not None and not controller.stopping:
            controller.stopping = True
            self._notifier.send("STOPPING=1")
            if (job := controller.job) is not None:
                job.cancel("the daemon was stopped")
        controller.attend_to_run()
        if self._watcher is not None:
            self._attend_to_watcher(self._watcher)
        self._announce()
        self._feed_watchdog()
        if self._stop_asked_s is None:
            return True
        if controller.job is not None and time.monotonic() > self._stop_asked_s + _SHUTDOWN_GRACE_S:
            log.error("the run did not stop in time; `ringtrue safe` will see to the rig")
            return False
        return controller.job is not None

    def _announce(self) -> None:
        """Publish a new result, then any change of state, progress or heartbeat that is due."""
        current, run = self._store.current_result, self._controller.run
        self._exporter.follow(current)
        watching = self._watcher.problems if self._watcher else []
        self._controller.other_problems = self._exporter.problems + watching
        if current is None:
            self._published_id = None
            self._sockets.withdraw_positions()
        elif current.id != self._published_id:
            self._published_id = current.id
            self._sockets.publish(POSITIONS_TOPIC, current.model_dump_json().encode())
        state = (
            self._published_id,
            run and run.id,
            run and run.progress.phase,
            self._controller.stopping,
        )
        heartbeat_s = self._settings.service.heartbeat_s
        due_s = self._announced_s + (min(_PROGRESS_EVERY_S, heartbeat_s) if run else heartbeat_s)
        if state != self._announced:
            doing = f"run {run.id}: {run.progress.phase}" if run else "idle"
            self._notifier.send(f"STATUS={doing}; current result: {self._published_id or 'none'}")
        if state != self._announced or time.monotonic() >= due_s:
            self._announced, self._announced_s = state, time.monotonic()
            self._sockets.publish(
                STATUS_TOPIC, self._controller.status().model_dump_json().encode()
            )

    def _feed_watchdog(self) -> None:
        run, stall_s = self._controller.job, self._settings.service.stall_s
        stalled = run is not None and time.monotonic() - run.alive_at_s > stall_s
        if not stalled:
            self._notifier.feed_watchdog()
        elif not self._stall_reported:
            log.error("the run has shown no life for %g s; the watchdog is no longer fed", stall_s)
        self._stall_reported = stalled
