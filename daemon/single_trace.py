"""Fires one pair for a technician to look at, on a thread of its own. Nothing is stored."""

import logging
import threading
import time

from ringtrue.calibration.basics.checkpoint import Cancelled, on_checkpoint
from ringtrue.client.messages import Trace
from ringtrue.client.requests import RecordTrace
from ringtrue.common.errors import InputError, error_text
from ringtrue.config.settings import Settings
from ringtrue.daemon.rig_guard import RigGuard
from ringtrue.drivers.factory import build_scanner
from ringtrue.drivers.scanner import HardwareError, opened
from ringtrue.pipeline.acquisition import configured_layout, layout_of
from ringtrue.pipeline.single_pair import chosen_pair, fire_pair

log = logging.getLogger(__name__)


class SingleTrace:
    """Starts at once. When `finished`, it has a `trace`, or else an `error`."""

    def __init__(
        self, number: int, request: RecordTrace, settings: Settings, guard: RigGuard
    ) -> None:
        self.id, self.alive_at_s = number, time.monotonic()
        self.trace: Trace | None = None
        self.error, self.was_bad_request = "", False
        self._cancelled_because: str | None = None
        self._thread = threading.Thread(
            target=self._work, args=(request, settings, guard), name="trace", daemon=True
        )
        self._thread.start()

    @property
    def finished(self) -> bool:
        return not self._thread.is_alive()

    def cancel(self, because: str) -> None:
        self._cancelled_because = self._cancelled_because or because

    def _check_in(self) -> None:
        self.alive_at_s = time.monotonic()
        if self._cancelled_because is not None:
            raise Cancelled(self._cancelled_because)

    def _work(self, request: RecordTrace, settings: Settings, guard: RigGuard) -> None:
        try:
            layout = configured_layout(settings)
            scanner = build_scanner(settings, layout)
            with (
                on_checkpoint(self._check_in),
                guard.driving() as closed,
                opened(scanner, closed) as ring,
            ):
                layout = layout_of(ring, layout, settings)
                pair = chosen_pair(layout, request.transmitter, request.receiver)
                self.trace = fire_pair(scanner, ring, settings, *pair)
        except (Cancelled, HardwareError, InputError, OSError) as error:
            self.error, self.was_bad_request = error_text(error), isinstance(error, InputError)
        except Exception as error:
            log.exception("a single trace met an unexpected error")
            self.error = f"unexpected {type(error).__name__}: {error_text(error)}"
