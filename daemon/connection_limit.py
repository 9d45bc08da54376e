"""Limits the connections to a socket. ZeroMQ has no such limit, and aborts out of descriptors."""

import os
import resource
import socket
import threading
from contextlib import suppress
from pathlib import Path

import zmq
from zmq.utils.monitor import parse_monitor_message

from ringtrue.config.endpoints import ipc_path

MAX_SUBSCRIBERS = 2000
MAX_CLIENTS = 100
_OWN_DESCRIPTORS = 100
_WANTED_DESCRIPTORS = 65_536


def connection_limits() -> tuple[int, int]:
    """For publish and control. Half of the descriptors stay free for a rush of newcomers."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    soft = max(soft, min(hard, _WANTED_DESCRIPTORS))
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
    room = (soft - _OWN_DESCRIPTORS) // 2
    clients = min(MAX_CLIENTS, room // 8)
    return min(MAX_SUBSCRIBERS, room - clients), clients


class ConnectionLimit:
    """While full, an ipc file is moved away, so that newcomers wait. On TCP they are dropped."""

    def __init__(self, listener: zmq.Socket[bytes], limit: int) -> None:
        self.limit = limit
        self._listener, self._connections, self._shut = listener, 0, False
        events = zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED | zmq.EVENT_MONITOR_STOPPED
        self._events = listener.get_monitor_socket(events)
        self._thread = threading.Thread(target=self._watch, name="connection-limit", daemon=True)
        self._thread.start()

    @property
    def is_full(self) -> bool:
        return self._connections >= self.limit

    def close(self) -> None:
        self._listener.disable_monitor()
        self._thread.join()

    def _watch(self) -> None:
        path = None
        with self._events:
            while True:
                event = parse_monitor_message(self._events.recv_multipart())
                if event["event"] == zmq.EVENT_MONITOR_STOPPED:
                    break
                came = event["event"] == zmq.EVENT_ACCEPTED
                self._connections += 1 if came else -1
                endpoint = os.fsdecode(event["endpoint"])
                if (path := ipc_path(endpoint)) is not None:
                    self._set_shut(path, self.is_full)
                elif came and self._connections > self.limit:
                    _drop(int(event["value"]), endpoint)
        if path is not None and self._shut:
            _aside(path).unlink(missing_ok=True)

    def _set_shut(self, path: Path, shut: bool) -> None:
        if shut != self._shut:
            self._shut = shut
            old, new = (path, _aside(path)) if shut else (_aside(path), path)
            with suppress(OSError):
                old.rename(new)


def _aside(path: Path) -> Path:
    return path.with_name(f"{path.name}.full")


def _drop(descriptor: int, endpoint: str) -> None:
    """The number may by now be another connection's, so its address is checked."""
    with suppress(OSError), socket.fromfd(descriptor, socket.AF_INET6, socket.SOCK_STREAM) as peer:
        address = peer.getsockname()
        if isinstance(address, tuple) and endpoint.endswith(f":{address[1]}"):
            peer.shutdown(socket.SHUT_RDWR)
