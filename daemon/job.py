"""Work with the scanner, on a thread of its own, which the daemon can watch and cancel."""

import threading
import time
from abc import ABC, abstractmethod

from ringtrue.calibration.basics.checkpoint import Cancelled


class Job(ABC):
    """Starts at once, so a subclass sets its own attributes before it calls `__init__`."""

    def __init__(self, job_id: int) -> None:
        self.id, self.alive_at_s = job_id, time.monotonic()
        self._cancelled_because: str | None = None
        name = f"{type(self).__name__}-{job_id}"
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    @property
    def finished(self) -> bool:
        return not self._thread.is_alive()

    def cancel(self, because: str) -> None:
        self._cancelled_because = self._cancelled_because or because

    @abstractmethod
    def _work(self) -> None:
        """Runs with `_check_in` as its checkpoint, and lets no error escape."""

    def _check_in(self) -> None:
        self.alive_at_s = time.monotonic()
        if self._cancelled_because is not None:
            raise Cancelled(self._cancelled_because)
