"""Listens to the daemon."""

import logging
import time
from typing import Any, Self

import zmq
from pydantic import ValidationError

from ringtrue.client.connection import DaemonUnreachableError, RefusedError, connect
from ringtrue.client.findings import Result
from ringtrue.client.keys import Keys
from ringtrue.client.messages import POSITIONS_TOPIC, RESPONSES_TOPIC, STATUS_TOPIC, Reply, Status
from ringtrue.config.endpoints import find_endpoint

log = logging.getLogger(__name__)
_MISSED_HEARTBEATS = 3


class Subscriber:
    """Gives each result once, notices a dead daemon, and carries on when it is back.

    Parameters
    ----------
    endpoint : str, optional
        The daemon's publish socket. By default that of $RINGTRUE_PUBLISH, of this user's own
        daemon, or of the system service.
    keys : Keys, optional
        For a socket that needs CURVE.
    silence_s : float, optional
        The least silence after which the daemon counts as dead.

    Attributes
    ----------
    result, status
        The latest of each. `result` is None again if the daemon stops serving it.

    Examples
    --------
    >>> with Subscriber() as subscriber:  # doctest: +SKIP
    ...     positions_m = subscriber.next_result().arrays().positions_m
    """

    def __init__(
        self, endpoint: str | None = None, keys: Keys | None = None, silence_s: float = 3.0
    ) -> None:
        self.endpoint = endpoint = endpoint or find_endpoint("publish")
        self.result: Result | None = None
        self.status: Status | None = None
        self._silence_s, self._keys = silence_s, keys
        self._can_read_result = True
        self._socket = connect(zmq.SUB, endpoint, keys)
        self._socket.subscribe(POSITIONS_TOPIC)
        self._socket.subscribe(STATUS_TOPIC)
        self._heard_s = time.monotonic()

    def receive(self, timeout_s: float | None = None) -> Result | Status:
        """The next heartbeat or new result.

        Raises DaemonUnreachableError after `silence_s` or three heartbeats without a message,
        whichever is longer, and TimeoutError if `timeout_s` runs out first.
        """
        end_s = time.monotonic() + (float("inf") if timeout_s is None else timeout_s)
        while True:
            heartbeat_s = self.status.heartbeat_s if self.status else 0.0
            patience_s = max(self._silence_s, _MISSED_HEARTBEATS * heartbeat_s)
            dead_s = self._heard_s + patience_s
            if not self._socket.poll(int(1000 * max(min(dead_s, end_s) - time.monotonic(), 0)) + 1):
                if end_s < dead_s:
                    raise TimeoutError(f"nothing new from {self.endpoint}")
                self._heard_s, self.status = time.monotonic(), None
                raise DaemonUnreachableError(
                    f"no heartbeat from {self.endpoint} for {patience_s:g} s; is the daemon "
                    "running?"
                )
            self._heard_s = time.monotonic()
            if (message := self._take(self._socket.recv_multipart())) is not None:
                return message

    def next_result(self, timeout_s: float | None = None) -> Result:
        """The current result on the first call, and then each new one."""
        end_s = None if timeout_s is None else time.monotonic() + timeout_s
        while True:
            message = self.receive(None if end_s is None else end_s - time.monotonic())
            if isinstance(message, Result):
                return message

    def responses(self, timeout_s: float = 10.0) -> dict[str, Any]:
        """The current result's, for `ringtrue.load_responses`. Their `id` is that result's.

        Raises RefusedError if it has none, and DaemonUnreachableError if no answer comes.
        """
        with connect(zmq.SUB, self.endpoint, self._keys) as socket:
            socket.subscribe(RESPONSES_TOPIC)
            if not socket.poll(int(1000 * timeout_s)):
                raise DaemonUnreachableError(
                    f"no responses came from {self.endpoint} within {timeout_s:g} s; is the daemon "
                    "running, and is it new enough to send them?"
                )
            reply = Reply.model_validate_json(socket.recv_multipart()[-1])
        if reply.responses is None:
            raise RefusedError(reply.error or "refused", reply.code, reply.id)
        return reply.responses

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _take(self, frames: list[bytes]) -> Result | Status | None:
        topic, payload = frames[0], frames[-1]
        try:
            if topic == STATUS_TOPIC:
                return self._take_status(Status.model_validate_json(payload))
            if topic == POSITIONS_TOPIC:
                known, self.result, self._can_read_result = self.result, None, False
                self.result = result = Result.model_validate_json(payload)
                self._can_read_result = True
                is_new = known is None or (known.id, known.created) != (result.id, result.created)
                return result if is_new else None
        except ValidationError as error:
            log.warning(
                "a message from %s is passed over: %s", self.endpoint, error.errors()[0]["msg"]
            )
        return None

    def _take_status(self, status: Status) -> Status:
        self.status, current, known = status, status.current, self.result
        if current is None:
            self.result = None
        elif self._can_read_result and not (
            known and known.id == current.id and current.created in (None, known.created)
        ):
            # A result was dropped while we were slow. Subscribing again has it sent again.
            self._socket.unsubscribe(POSITIONS_TOPIC)
            self._socket.subscribe(POSITIONS_TOPIC)
        return status
