"""What the client and the subscriber share: their errors, and how they connect."""

import zmq

from ringtrue.client.keys import Keys
from ringtrue.common.errors import InputError


class DaemonError(RuntimeError):
    """The daemon could not do what was asked."""


class DaemonUnreachableError(DaemonError):
    """No answer, or no heartbeat. The same object works again once the daemon is back."""


class RefusedError(DaemonError):
    """The daemon answered no. With the code "busy", `run_id` is the run that is going."""

    def __init__(self, message: str, code: str | None, run_id: int | None) -> None:
        super().__init__(message)
        self.code, self.run_id = code, run_id


def keep_alive(socket: zmq.Socket[bytes]) -> None:
    """Drops a TCP peer that lost power. ZeroMQ's own pings abort the process on a full queue."""
    socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 4
    socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 2, 3


def connect(kind: int, endpoint: str, keys: Keys | None) -> zmq.Socket[bytes]:
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    socket.linger = 0
    socket.ipv6 = "[" in endpoint
    keep_alive(socket)
    try:
        if keys is not None:
            keys.apply(socket)
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        socket.close()
        raise InputError(
            f"{endpoint!r} is not an endpoint like ipc:///path or tcp://host:port"
        ) from error
    except InputError:
        socket.close()
        raise
    return socket
