"""A VISA connection whose every call has a true deadline."""

import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ringtrue.calibration.basics.checkpoint import checkpoint
from ringtrue.drivers.instruments.link import InstrumentError

MAX_BLOCK_BYTES = 64_000_000
_MAX_LINE_BYTES = 65_536
_SLOWEST_BYTES_PER_S = 200_000


class VisaLink:
    """pyvisa's timeout does not bound an open, a write or a trickling reply, so a helper thread
    makes the calls and can be abandoned. After any failure the connection is closed: a late reply
    would otherwise be taken for the next query's, and `clear()` does not prevent that.
    """

    def __init__(self, role: str, resource: str, timeout_s: float, library: str = "@py") -> None:
        self.name, self.timeout_s = f"{role} ({resource})", timeout_s
        self._resource, self._library = resource, library
        self._session: _Session | None = None

    def open(self) -> None:
        import pyvisa

        self.close()
        self._session = session = _Session()

        def connect() -> None:
            manager = pyvisa.ResourceManager(self._library)
            session.instrument = manager.open_resource(
                self._resource, open_timeout=int(1000 * self.timeout_s)
            )

        self._call("connecting", connect, self.timeout_s + 1)

    def close(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            session.end()

    def ask(self, *lines: str, timeout_s: float | None = None) -> str:
        return self._exchange(lines, _read_line, timeout_s or self.timeout_s)

    def ask_block(self, *lines: str) -> bytes:
        return self._exchange(lines, _read_block, self.timeout_s)

    def _exchange(
        self, lines: tuple[str, ...], read: Callable[["_Session"], Any], timeout_s: float
    ) -> Any:
        session = self._session
        if session is None:
            raise InstrumentError(self, "not connected")
        messages = [f"{line}\n".encode("ascii") for line in lines]
        if self._resource.upper().endswith("SOCKET"):
            # Two small writes in a row wait 42 ms for an acknowledgement; one write does not.
            messages = [b"".join(messages)]

        def exchange() -> Any:
            session.instrument.timeout = 1000 * (timeout_s + 0.2)
            for message in messages:
                session.instrument.write_raw(message)
            return read(session)

        return self._call(lines[-1], exchange, timeout_s)

    def _call(self, doing: str, work: Callable[[], Any], timeout_s: float) -> Any:
        session = self._session
        assert session is not None
        checkpoint()
        session.deadline_s = time.monotonic() + timeout_s
        session.jobs.put(work)
        try:
            while True:
                with suppress(queue.Empty):
                    value, error = session.outcomes.get(timeout=0.05)
                    break
                if time.monotonic() > session.deadline_s:
                    raise InstrumentError(self, f"no answer to {doing} within {timeout_s:g} s")
                checkpoint()
            if error is not None:
                raise InstrumentError(self, f"{doing} failed: {error}") from error
        except BaseException:
            self.close()
            raise
        return value


class _Session:
    """One connection, and the thread that talks over it."""

    def __init__(self) -> None:
        self.instrument: Any = None
        self.deadline_s = 0.0
        self.jobs: queue.SimpleQueue[Callable[[], Any] | None] = queue.SimpleQueue()
        self.outcomes: queue.SimpleQueue[tuple[Any, Exception | None]] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name="visa", daemon=True)
        self._thread.start()

    def end(self) -> None:
        self.jobs.put(None)
        self._thread.join(0.02)
        self._release()  # from here too, which breaks a read that is stuck

    def _serve(self) -> None:
        while (work := self.jobs.get()) is not None:
            try:
                self.outcomes.put((work(), None))
            except Exception as error:  # pyvisa-py raises OSError, VisaIOError and plain Exception
                self.outcomes.put((None, error))
        self._release()

    def _release(self) -> None:
        with suppress(Exception):
            self.instrument.close()


def _read_line(session: _Session) -> str:
    session.instrument.read_termination = "\n"
    # An empty line is the terminator of an earlier block, which is not waited for.
    for _ in range(3):
        data = session.instrument.read_bytes(_MAX_LINE_BYTES, break_on_termchar=True)
        if line := data.decode("ascii", "replace").strip():
            return line
    raise ValueError("only empty lines came")


def _read_block(session: _Session) -> bytes:
    """By its stated length, since the data may hold line feeds and the last may never come."""
    instrument = session.instrument
    instrument.read_termination = None
    start = instrument.read_bytes(2)
    if start[:1] == b"\n":
        start = start[1:] + instrument.read_bytes(1)
    if start[:1] != b"#" or start[1:] not in b"123456789":
        raise ValueError(f"expected a definite-length block, not {start!r}")
    count = int(instrument.read_bytes(int(start[1:])))
    if not 0 <= count <= MAX_BLOCK_BYTES:
        raise ValueError(f"a block of {count} bytes is not plausible")
    session.deadline_s += count / _SLOWEST_BYTES_PER_S
    if instrument.resource_class == "SOCKET":
        return instrument.read_bytes(count, chunk_size=1 << 16) if count else b""
    # These links mark the end of a message, and complain if it is left unread.
    data = b""
    while not data or len(data) < count:
        data += instrument.read_raw()
    return data[:count]
