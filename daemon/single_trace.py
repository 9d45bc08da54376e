"""Fires one pair for a technician to look at. Nothing is stored."""

import logging

from ringtrue.calibration.basics.checkpoint import Cancelled, on_checkpoint
from ringtrue.client.messages import Trace
from ringtrue.client.requests import RecordTrace
from ringtrue.common.errors import InputError, error_text
from ringtrue.config.settings import Settings
from ringtrue.daemon.job import Job
from ringtrue.daemon.rig_guard import RigGuard
from ringtrue.drivers.factory import build_scanner
from ringtrue.drivers.scanner import HardwareError, opened
from ringtrue.pipeline.acquisition import configured_layout, layout_of
from ringtrue.pipeline.single_pair import chosen_pair, fire_pair

log = logging.getLogger(__name__)


class SingleTrace(Job):
    """When `finished`, it has a `trace`, or else an `error`."""

    def __init__(
        self, number: int, request: RecordTrace, settings: Settings, guard: RigGuard
    ) -> None:
        self._request, self._settings, self._guard = request, settings, guard
        self.trace: Trace | None = None
        self.error, self.was_bad_request = "", False
        super().__init__(number)

    def _work(self) -> None:
        request, settings = self._request, self._settings
        try:
            layout = configured_layout(settings)
            scanner = build_scanner(settings, layout)
            with (
                on_checkpoint(self._check_in),
                self._guard.driving() as closed,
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
