"""Serves an emulated instrument on a loopback port or a pseudo-terminal."""

import os
import re
import select
import socket
import threading
import time
import tty
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Protocol

from ringtrue.drivers.emulators.bench import Bench
from ringtrue.drivers.emulators.faults import Faults


class Device(Protocol):
    bench: Bench

    def respond(self, line: str) -> bytes | None: ...


class _Server:
    def __init__(self, device: Device, faults: Faults) -> None:
        self.device, self.faults = device, faults
        self.busy_s = 0.0  # spent being the instrument, which is no fault of the host's
        self._stopping = threading.Event()

    def answer(
        self,
        lines: list[bytes],
        send: Callable[[bytes], object],
        was_reset: Callable[[], bool] = lambda: False,
    ) -> bool:
        """False means that the connection must drop."""
        faults = self.faults
        for line in (raw.decode("ascii", "replace").strip() for raw in lines):
            if faults.silent or not line:
                continue
            fault = faults.request_fault(line)
            if fault in ("delayed", "stuck"):
                time.sleep(faults.late_s)
                if fault == "delayed" and was_reset():
                    return False
            elif fault == "repeated":
                again = threading.Timer(faults.late_s, self._carry_out, (line, True))
                again.daemon = True
                again.start()
            if faults.setting_s and "?" not in line:
                time.sleep(faults.setting_s)
            reply = self._carry_out(line, stray=fault in ("delayed", "stuck"))
            if reply and not faults.deliver(line, reply, send):
                return False
        return True

    def _carry_out(self, line: str, stray: bool) -> bytes | None:
        with self.device.bench.lock:
            self.device.bench.stray_requests += stray
            start_s = time.perf_counter()
            reply = self.device.respond(line)
            self.busy_s += time.perf_counter() - start_s
        return reply


class TcpServer(_Server):
    """A raw socket."""

    resource = "TCPIP::127.0.0.1::{port}::SOCKET"

    def __init__(self, device: Device, faults: Faults) -> None:
        super().__init__(device, faults)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = self.resource.format(port=self._listener.getsockname()[1])
        self.connections: set[socket.socket] = set()
        self._unsent = b""
        threading.Thread(target=self._accept, daemon=True).start()

    def stop(self) -> None:
        for each in (self._listener, *self.connections):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def talk(self, connection: socket.socket) -> None:
        def send(reply: bytes) -> None:
            if self.faults.keeps_replies:
                reply, self._unsent = self._unsent + reply, b""
                if is_reset(connection):
                    self._unsent = reply
            connection.sendall(reply)

        pending = b""
        while data := connection.recv(65536):
            *lines, pending = (pending + data).split(b"\n")
            lines = lines[:1] if self.faults.one_line_a_write else lines
            if not self.answer(lines, send, partial(is_reset, connection)):
                break

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                connection = self._listener.accept()[0]
                self.connections.add(connection)
                threading.Thread(target=self._attend, args=(connection,), daemon=True).start()

    def _attend(self, connection: socket.socket) -> None:
        with suppress(OSError, EOFError), connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.talk(connection)
        self.connections.discard(connection)


def is_reset(connection: socket.socket) -> bool:
    """A peer that merely closed leaves this end able to write, so there is no hang-up."""
    watcher = select.poll()
    watcher.register(connection, select.POLLHUP)
    return bool(watcher.poll(0))


class TerminalServer(_Server):
    """`address` is a link to the terminal, which like /dev/serial/by-id outlives a replugging."""

    def __init__(self, device: Device, faults: Faults, link: Path) -> None:
        super().__init__(device, faults)
        self.address = str(link)
        self.plug_in()

    def plug_in(self) -> None:
        self._stopping.clear()
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        Path(self.address).symlink_to(os.ttyname(self._slave))
        self._thread = threading.Thread(target=self._talk, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Unplug it."""
        if not self._stopping.is_set():
            self._stopping.set()
            self._thread.join()
            Path(self.address).unlink()
            os.close(self._master)
            os.close(self._slave)

    def send(self, data: bytes) -> None:
        with suppress(BlockingIOError):  # nobody is reading, so it is lost, as on a wire
            os.write(self._master, data)

    def _talk(self) -> None:
        pending, spoke_s = b"", time.monotonic()
        while not self._stopping.is_set():
            if select.select([self._master], [], [], 0.02)[0]:
                *lines, pending = re.split(rb"[\r\n]", pending + os.read(self._master, 4096))
                self.answer(lines, self.send)
            elif hasattr(self.device, "unasked") and time.monotonic() > spoke_s + 1:
                spoke_s = time.monotonic()
                with self.device.bench.lock:
                    self.send(self.device.unasked() or b"")
