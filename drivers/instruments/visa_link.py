"""A VISA connection whose every call has a true deadline."""

import queue
import socket
import struct
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from ringtrue.calibration.basics.checkpoint import checkpoint
from ringtrue.drivers.instruments.link import InstrumentError

MAX_BLOCK_BYTES = 64_000_000
_MAX_LINE_BYTES = 65_536
_SLOWEST_BYTES_PER_S = 200_000
_FAREWELL_S = 0.2
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)


class VisaLink:
    """pyvisa's timeout does not bound an open, a write or a trickling reply, so a helper thread
    makes the calls and can be abandoned. After any failure the connection is reset: a late reply
    would otherwise be taken for the next query's, and a late command still be delivered.
    """

    def __init__(
        self,
        role: str,
        resource: str,
        timeout_s: float,
        library: str = "@py",
        line_end: str = "\n",
        gap_s: float = 0.0,
    ) -> None:
        """With `gap_s`, each line is a write of its own, and they are that far apart."""
        self.name, self.timeout_s = f"{role} ({resource})", timeout_s
        self._resource, self._library = resource.upper(), library
        self._address, self._line_end, self._gap_s = resource, line_end, gap_s
        self._session: _Session | None = None
        self._rest_s = 0.0  # before the first line of an exchange

    def open(self) -> None:
        import pyvisa

        self.close()
        self._session = session = _Session(self._line_end[-1])

        def connect() -> None:
            manager = pyvisa.ResourceManager(self._library)
            session.instrument = manager.open_resource(
                self._address, open_timeout=int(1000 * self.timeout_s)
            )
            if self._gap_s:
                session.send_at_once()
            if not self._is_stream:  # on a raw socket, pyvisa-py's clear sends nothing and can spin
                with suppress(Exception):  # USB has none
                    session.instrument.clear()

        self._call("connecting", connect, self.timeout_s + 1)

    def close(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            session.end()

    def greet(self, query: str, is_answer: Callable[[str], bool], timeout_s: float | None) -> str:
        def read(session: _Session) -> str:
            while not is_answer(line := _read_line(session)):
                continue
            session.greeting = line
            return line

        return self._exchange((query,), read, timeout_s or self.timeout_s)

    def ask(self, *lines: str) -> str:
        return self._exchange(lines, _read_line, self.timeout_s)

    def ask_block(self, *lines: str, words: int | None = None) -> bytes:
        read = partial(_read_block, stream=self._is_stream, words=words)
        return self._exchange(lines, read, self.timeout_s)

    def slow_down(self, gap_s: float) -> None:
        self._gap_s = self._rest_s = gap_s

    @property
    def _is_stream(self) -> bool:
        """Whether it carries bare bytes, with no mark at the end of a message."""
        return self._resource.endswith("SOCKET") or self._resource.startswith("ASRL")

    def _exchange(
        self, lines: tuple[str, ...], read: Callable[["_Session"], Any], timeout_s: float
    ) -> Any:
        session = self._session
        if session is None:
            raise InstrumentError(self, "not connected")
        messages = [(line + self._line_end).encode("ascii") for line in lines]
        if self._resource.endswith("SOCKET") and not self._gap_s:
            # Two small writes in a row wait 42 ms for an acknowledgement; one write does not.
            messages = [b"".join(messages)]

        def exchange() -> Any:
            session.instrument.timeout = 1000 * (timeout_s + 0.2)
            for index, message in enumerate(messages):
                if pause_s := (self._gap_s if index else self._rest_s):
                    time.sleep(pause_s)
                if session.abandoned:
                    return None
                session.instrument.write_raw(message)
            return read(session)

        return self._call(f"{lines[-1]:.60}", exchange, timeout_s)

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
            session.abandon()
            self.close()
            raise
        return value


class _Session:
    """One connection, and the thread that talks over it."""

    def __init__(self, reply_end: str) -> None:
        self.reply_end = reply_end
        self.instrument: Any = None
        self.deadline_s = 0.0
        self.greeting = ""
        self.abandoned = False
        self.jobs: queue.SimpleQueue[Callable[[], Any] | None] = queue.SimpleQueue()
        self.outcomes: queue.SimpleQueue[tuple[Any, Exception | None]] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name="visa", daemon=True)
        self._thread.start()

    def end(self) -> None:
        """Only the helper closes the resource, since that too can wait on a dead host."""
        self.jobs.put(None)
        self._thread.join(_FAREWELL_S)
        if self._thread.is_alive():
            self.abandon()

    def abandon(self) -> None:
        """A plain close goes on resending what is unacknowledged. A reset discards it."""
        self.abandoned = True
        for each in self._sockets():
            with suppress(OSError):
                each.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
                each.shutdown(socket.SHUT_RD)  # wakes the helper, and sends nothing
            each.close()

    def send_at_once(self) -> None:
        """Or TCP would hold small writes back, and join them."""
        for each in self._sockets():
            with suppress(OSError):
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _sockets(self) -> list[socket.socket]:
        """pyvisa-py has no call for this. Other backends keep their sockets to themselves."""
        with suppress(Exception):
            interface = self.instrument.visalib.sessions[self.instrument.session].interface
            inside = (
                [interface] if isinstance(interface, socket.socket) else vars(interface).values()
            )
            return [each for each in inside if isinstance(each, socket.socket)]
        return []

    def _serve(self) -> None:
        while (work := self.jobs.get()) is not None:
            try:
                self.outcomes.put((work(), None))
            except Exception as error:  # pyvisa-py raises OSError, VisaIOError and plain Exception
                self.outcomes.put((None, error))
        with suppress(Exception):
            self.instrument.close()


def _read_line(session: _Session) -> str:
    """Passes over the terminator of an earlier block, and the answer to an earlier greeting."""
    session.instrument.read_termination = session.reply_end
    while not session.abandoned:
        data = session.instrument.read_bytes(_MAX_LINE_BYTES, break_on_termchar=True)
        if (line := data.decode("ascii", "replace").strip()) not in ("", session.greeting):
            return line
    raise ValueError("the link was given up")


def _read_block(session: _Session, stream: bool, words: int | None) -> bytes:
    """By its stated length, since the data may hold line feeds and the last may never come."""
    instrument = session.instrument
    instrument.read_termination = None
    start = instrument.read_bytes(2)
    while start[:1] == b"\n" and not session.abandoned:  # a Siglent ends a block with two
        start = start[1:] + instrument.read_bytes(1)
    if start[:1] != b"#" or start[1:] not in b"123456789":
        raise ValueError(f"expected a definite-length block, not {start!r}")
    count = int(instrument.read_bytes(int(start[1:])))
    if count == words:
        count *= 2
    if not 0 <= count <= MAX_BLOCK_BYTES:
        raise ValueError(f"a block of {count} bytes is not plausible")
    session.deadline_s += count / _SLOWEST_BYTES_PER_S
    if stream:
        return instrument.read_bytes(count, chunk_size=1 << 16) if count else b""
    # One read for more than is left: a read that fills exactly hides the end of the message.
    data = b""
    while (not data or len(data) < count) and not session.abandoned:
        data += instrument.read_raw(count - len(data) + 16)
    return data[:count]
