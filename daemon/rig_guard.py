"""Remembers on disk that the rig may be live, so that it is made safe even after a crash.

The mark holds the rig's settings, since the config may have changed or broken by then. Without the
mark the instruments are left alone: between runs they belong to the scanner.
"""

import hashlib
import json
import logging
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ringtrue.calibration.basics.checkpoint import pause
from ringtrue.common.errors import InputError
from ringtrue.config.settings import Settings
from ringtrue.config.switch import SwitchSettings
from ringtrue.drivers.factory import build_scanner
from ringtrue.drivers.scanner import HardwareError
from ringtrue.formats.files import replacing, sync

log = logging.getLogger(__name__)
MARK_SCHEMA = 1
_RUN_WAITS_S = 60.0
_RETRY_PAUSES_S = (0.5, 5.0)  # the first, and the longest


class RigGuard:
    def __init__(self, state_dir: Path, settings: Settings) -> None:
        self._state_dir, self._settings = state_dir, settings
        self._mark, self._stop_request = state_dir / "rig-live", state_dir / "stop-run"
        self.failure: HardwareError | None = None  # of the last attempt at safety
        self._recovery: threading.Thread | None = None

    @property
    def may_be_live(self) -> bool:
        return self._mark.exists()

    @property
    def stop_is_asked(self) -> bool:
        return self._stop_request.exists()

    @contextmanager
    def driving(self) -> Iterator[Callable[[HardwareError | None], None]]:
        """Has the rig to itself, marked as live. Yields what to call once the scanner is closed."""
        settings = self._settings
        if not settings.drives_instruments:
            yield lambda _: None
            return
        marked = self._marked_rig()
        if marked is not None and self._name(marked) != self._name(settings):
            self._make_safe(marked, _RUN_WAITS_S)
        with self._sole_driver(settings, _RUN_WAITS_S):
            rig = settings.model_dump(mode="json", include={"rig", "plugin"})
            with replacing(self._mark) as draft:
                draft.write_text(json.dumps({"schema": MARK_SCHEMA, **rig}))
            sync(self._state_dir)
            yield self._note_closed

    def make_safe(self, even_if_unmarked: bool, wait_s: float) -> list[Settings]:
        """Stops any run, and returns the rigs that are now safe. Raises HardwareError otherwise."""
        marked = self._marked_rig()
        configured = even_if_unmarked and self._settings.drives_instruments
        rigs = {self._name(each): each for each in (configured and self._settings, marked) if each}
        if not rigs and self.may_be_live:
            raise HardwareError(self._unknown_rig())
        try:
            with suppress(OSError):  # a run that then goes on is a refusal
                self._stop_request.touch()
            return [self._make_safe(rig, wait_s) for rig in rigs.values()]
        finally:
            self.withdraw_stop_request()

    def withdraw_stop_request(self) -> None:
        with suppress(OSError):
            self._stop_request.unlink()

    def keep_trying(self, wait_s: float = 0.0) -> None:
        """In the background, for as long as the mark is there."""
        if self.may_be_live and not (self._recovery and self._recovery.is_alive()):
            self._recovery = threading.Thread(target=self._recover, name="recovery", daemon=True)
            self._recovery.start()
            self._recovery.join(wait_s)

    def _recover(self) -> None:
        pause_s, longest_s = _RETRY_PAUSES_S
        said = None
        while self.may_be_live:
            try:
                if (rig := self._marked_rig()) is None:
                    raise HardwareError(self._unknown_rig())
                self._make_safe(rig, 0.0, only_if_marked=True)
                log.info("the rig is safe")
            except RigInUseError:
                return
            except (HardwareError, InputError, OSError) as error:
                self.failure = HardwareError(str(error))
                if said != (said := str(error)):
                    log.error("%s; trying again until it is", error)
                time.sleep(pause_s)
                pause_s = min(1.5 * pause_s, longest_s)

    def _make_safe(self, rig: Settings, wait_s: float, only_if_marked: bool = False) -> Settings:
        """Returns the settings that did it."""
        with self._sole_driver(rig, wait_s):
            marked = self._marked_rig()
            is_marked = marked is not None and self._name(marked) == self._name(rig)
            if marked is not None and is_marked:
                used = self._close_marked(marked)
                self._note_closed(None)
                return used
            if not only_if_marked:
                build_scanner(rig).close()
            return rig

    def _close_marked(self, marked: Settings) -> Settings:
        """If the run's own settings fail, the config may have been corrected since."""
        try:
            build_scanner(marked).close()
            return marked
        except HardwareError as error:
            now = self._settings
            if (now.rig, now.plugin) == (marked.rig, marked.plugin):
                raise
            if not self._can_stand_in(marked):
                raise HardwareError(
                    f"{error}. This went by the last run's settings, which are in {self._mark}. If "
                    "they are wrong, correct the config and give it to `ringtrue safe --config`. "
                    "If its addresses or relays differ, switch that rig's generator off and open "
                    "its relays by hand, and then delete that file"
                ) from error
            log.warning(
                "by the last run's settings in %s, %s; trying the config's", self._mark, error
            )
        build_scanner(now).close()
        return now

    def _can_stand_in(self, marked: Settings) -> bool:
        """Whether the config is of the same instruments, and opens all the marked relays."""
        now, then = self._settings.rig, marked.rig
        if now is None or then is None or self._name(self._settings) != self._name(marked):
            return False
        if now.switch.model != "described" or now.switch.open_all is not None:
            return True
        return _relays(then.switch) <= _relays(now.switch)

    def _note_closed(self, failure: HardwareError | None) -> None:
        self.failure = failure
        if failure is None:
            self._mark.unlink(missing_ok=True)
        else:
            log.error("%s", failure)

    def _marked_rig(self) -> Settings | None:
        """A mark that is empty or unreadable stands for the configured rig."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads(self._mark.read_bytes())
            return Settings.model_validate({name: stored[name] for name in ("rig", "plugin")})
        return self._settings if self._settings.drives_instruments and self.may_be_live else None

    def _unknown_rig(self) -> str:
        return (
            f"the rig may not be safe, and neither {self._mark} nor the config says which it is: "
            "run `ringtrue safe` with its config, or switch it off and delete that file"
        )

    def _name(self, settings: Settings) -> str:
        if (rig := settings.rig) is not None:
            source = rig.generator.resource or rig.generator.plugin
            return f"{source} {rig.switch.resource or rig.switch.port}".upper()
        return f"{settings.plugin!r} {self._state_dir.resolve()}"

    @contextmanager
    def _sole_driver(self, rig: Settings, wait_s: float) -> Iterator[None]:
        """An abstract socket's name is a lock for all users and state directories of a machine."""
        name = f"\0ringtrue-rig-{hashlib.sha256(self._name(rig).encode()).hexdigest()[:32]}"
        end_s = time.monotonic() + wait_s
        with socket.socket(socket.AF_UNIX) as lock:
            while True:
                with suppress(OSError):
                    lock.bind(name)
                    break
                if time.monotonic() > end_s:
                    raise RigInUseError(
                        "another ringtrue is driving the rig, so nothing was switched off: stop "
                        "its run with `ringtrue cancel`, or give its --state-dir"
                    )
                pause(0.02)
            yield


def _relays(switch: SwitchSettings) -> set[str | None]:
    lists = (switch.transmit, *(bank.relays for bank in switch.receive))
    return {relay for entries in lists for relay in switch.relays_in(entries)}


class RigInUseError(HardwareError):
    """Another run or command holds the instruments."""
