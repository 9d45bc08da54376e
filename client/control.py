"""Commands to the daemon."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import zmq
from pydantic import ValidationError

from ringtrue.client import requests
from ringtrue.client.connection import DaemonError, DaemonUnreachableError, RefusedError, connect
from ringtrue.client.findings import Result, Verification
from ringtrue.client.keys import Keys
from ringtrue.client.messages import Progress, Reply, RunSummary, Status, Trace
from ringtrue.client.requests import Request
from ringtrue.config.endpoints import find_endpoint, ipc_path

Value = TypeVar("Value")

_POLL_S = 0.05


class Client:
    """Sends commands to the daemon.

    The default endpoint is that of $RINGTRUE_CONTROL, of this user's own daemon, or of the system
    service. Every call has a timeout and its own socket, so one lost reply spoils no later call.
    """

    def __init__(
        self, endpoint: str | None = None, timeout_s: float = 3.0, keys: Keys | None = None
    ) -> None:
        self.endpoint = endpoint or find_endpoint("control")
        self.timeout_s, self.keys = timeout_s, keys

    def status(self) -> Status:
        return _present(self._ask(requests.GetStatus()).status)

    def positions(self, result_id: int | None = None) -> Result:
        """The current result, or a stored one."""
        return _present(self._ask(requests.GetPositions(id=result_id)).result)

    def responses(
        self, result_id: int | None = None, *, with_reference: bool = False
    ) -> dict[str, Any]:
        """What `ringtrue.load_responses` takes: of the current result, or of a stored one.

        A scan is checked before it is corrected only `with_reference`, which is some megabytes.
        """
        if with_reference:
            # An older daemon refuses the key. Any other refusal comes again below.
            with suppress(RefusedError):
                request = requests.GetResponses(id=result_id, reference=True)
                return _present(self._ask(request).responses)
        return _present(self._ask(requests.GetResponses(id=result_id)).responses)

    def history(self, limit: int = 20, before_id: int | None = None) -> list[RunSummary]:
        return _present(self._ask(requests.GetHistory(limit=limit, before_id=before_id)).runs)

    def recalibrate(
        self,
        *,
        temperature_c: float | None = None,
        dry_run: bool = False,
        keep_waveforms: bool = False,
        operator: str | None = None,
        note: str | None = None,
        accept_change: bool = False,
        unattended: bool = False,
    ) -> int:
        """Start a run and return its id at once."""
        request = requests.Recalibrate(
            temperature_c=temperature_c,
            dry_run=dry_run,
            keep_waveforms=keep_waveforms,
            operator=operator,
            note=note,
            accept_change=accept_change,
            unattended=unattended,
        )
        return _present(self._ask(request).id)

    def wait(
        self,
        run_id: int,
        timeout_s: float | None = None,
        on_progress: Callable[[Progress], None] | None = None,
    ) -> Result:
        """A run's result, accepted or not. Raises DaemonError if it failed or was cancelled."""
        ask = requests.GetPositions(id=run_id)
        return _present(self._when_over(run_id, ask, timeout_s, on_progress).result)

    def verify(
        self, *, operator: str | None = None, note: str | None = None, unattended: bool = False
    ) -> int:
        """Start a check of the current result, and return the run's id at once."""
        request = requests.Verify(operator=operator, note=note, unattended=unattended)
        return _present(self._ask(request).id)

    def verification(
        self,
        run_id: int,
        timeout_s: float | None = None,
        on_progress: Callable[[Progress], None] | None = None,
    ) -> Verification:
        """Like `wait`, for a run that `verify` started."""
        ask = requests.GetVerification(id=run_id)
        return _present(self._when_over(run_id, ask, timeout_s, on_progress).verification)

    def trace(self, transmitter: int | None = None, receiver: int | None = None) -> Trace:
        """Fire one pair and wait for its trace. By default it is a pair that faces each other."""
        number = _present(
            self._ask(requests.RecordTrace(transmitter=transmitter, receiver=receiver)).id
        )
        while True:
            try:
                return _present(self._ask(requests.GetTrace(id=number)).trace)
            except RefusedError as error:
                if error.code != "busy":
                    raise
            time.sleep(_POLL_S)

    def cancel(self, run_id: int | None = None) -> int:
        """Ask the run that is going to stop, and return its id."""
        return _present(self._ask(requests.Cancel(id=run_id)).id)

    def rollback(self, result_id: int, operator: str | None = None, note: str | None = None) -> int:
        """Publish an earlier or a held result, and return its new id."""
        request = requests.Rollback(id=result_id, operator=operator, note=note)
        return _present(self._ask(request).id)

    def _when_over(
        self,
        run_id: int,
        request: Request,
        timeout_s: float | None,
        on_progress: Callable[[Progress], None] | None,
    ) -> Reply:
        started_s = time.monotonic()
        while (run := self.status().run) is not None and run.id == run_id:
            if timeout_s is not None and time.monotonic() - started_s > timeout_s:
                raise TimeoutError(f"run {run_id} is still going after {timeout_s:g} s")
            if on_progress is not None:
                on_progress(run)
            time.sleep(_POLL_S)
        try:
            return self._ask(request)
        except RefusedError as error:
            raise DaemonError(str(error)) from None

    def _ask(self, request: Request) -> Reply:
        with connect(zmq.REQ, self.endpoint, self.keys) as socket:
            socket.sndtimeo = socket.rcvtimeo = max(1, int(1000 * self.timeout_s))
            try:
                # No defaults, so that an older daemon meets no key that it would refuse.
                stated = request.model_dump(exclude_defaults=True)
                socket.send_json({"command": request.command, **stated})
                reply = Reply.model_validate_json(socket.recv())
            except zmq.Again:
                raise DaemonUnreachableError(self._why_silent()) from None
            except ValidationError as error:
                raise DaemonError(
                    f"what answers at {self.endpoint} is not a ringtrue daemon"
                ) from error
        if not reply.ok:
            raise RefusedError(reply.error or "refused", reply.code, reply.id)
        return reply

    def _why_silent(self) -> str:
        path = ipc_path(self.endpoint)
        if path is not None and os.path.exists(path) and not os.access(path, os.W_OK):
            return f"no permission to use {path}: join the group that owns it, and log in again"
        keys = (
            "" if path is not None and self.keys is None else ", and does it list this client's key"
        )
        return (
            f"no daemon answered at {self.endpoint} within {self.timeout_s:g} s; is `ringtrue "
            f"serve` running{keys}?"
        )


def _present(value: Value | None) -> Value:
    if value is None:
        raise DaemonError("the daemon's reply lacks what was asked for")
    return value
