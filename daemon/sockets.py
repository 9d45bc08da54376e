"""The publish and control sockets, and who may use them."""

import os
import re
import stat
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import zmq
from zmq.auth.thread import ThreadAuthenticator

from ringtrue.client.connection import keep_alive
from ringtrue.client.keys import read_key_pair
from ringtrue.client.messages import POSITIONS_TOPIC, RESPONSES_TOPIC
from ringtrue.common.errors import InputError
from ringtrue.config.endpoints import default_runtime_dir, ipc_path, is_local
from ringtrue.config.settings import Settings
from ringtrue.daemon.connection_limit import ConnectionLimit, connection_limits
from ringtrue.daemon.locks import StartupError, exclusive

MAX_FRAME_BYTES = 16 * 2**20  # past this ZeroMQ drops the connection, and no reply can be sent
_MAX_IPC_PATH_BYTES = 107
_BATCH = 64
_REPEAT_GAP_S = 0.2
_AWAY_S = 0.1
_CATCH_UP_S = 0.05


def endpoints(settings: Settings) -> tuple[str, str]:
    """Publish and control, checked against the rules of access."""
    service = settings.service
    publish = service.publish or f"ipc://{default_runtime_dir()}/publish"
    control = service.control or f"ipc://{default_runtime_dir()}/control"
    for endpoint in (publish, control):
        if not re.fullmatch(r"ipc://[^*].*|tcp://.+:(\d{1,5}|\*)", endpoint):
            raise InputError(
                f"{endpoint!r} is not an endpoint like ipc:///path or tcp://127.0.0.1:5555"
            )
        if len(bytes(ipc_path(endpoint) or Path())) > _MAX_IPC_PATH_BYTES:
            raise InputError(
                f"{endpoint}: an ipc path may have at most {_MAX_IPC_PATH_BYTES} bytes"
            )
    if publish == control and not publish.endswith("*"):
        raise InputError(f"publish and control cannot both be {publish}")
    # Loopback is open to every user of the machine, which will only do where nothing can fire.
    harmless = is_local(control) and not settings.fires_real_hardware
    if ipc_path(control) is None and not harmless and not settings.access.control_keys:
        raise InputError(
            f"control on {control} needs CURVE: run `ringtrue keygen`, then set "
            "access.server_key_file and access.control_keys"
        )
    return publish, control


class _AllowedKeys:
    def __init__(self, keys: list[str]) -> None:
        self._keys = {key.encode() for key in keys}

    def callback(self, _domain: str, key: bytes) -> bool:
        return key in self._keys


class Sockets:
    """Bound for as long as `stack` lives. For one thread only."""

    def __init__(self, settings: Settings, stack: ExitStack) -> None:
        publish, control = endpoints(settings)
        if zmq.zmq_version_info() < (4, 3, 3):
            raise StartupError(
                f"libzmq {zmq.zmq_version()} has known security holes; 4.3.3 is needed"
            )
        self._stack, self._access = stack, settings.access
        self._context = zmq.Context()
        stack.callback(self._context.term)
        self._authenticator: ThreadAuthenticator | None = None
        self._positions: bytes | None = None
        self._due: set[bytes] = set()  # the topics that new subscribers wait for
        self._repeated_s = 0.0
        self._listened_s, self._backlog = time.monotonic(), False

        self._publisher = self._socket(zmq.XPUB, "publish", self._access.publish_keys)
        self._publisher.setsockopt(zmq.XPUB_VERBOSE, 1)
        self._publisher.maxmsgsize, self._publisher.linger = 1024, 200
        self._publisher.sndhwm = 64  # bounds what a stalled subscriber can hold
        self._control = self._socket(zmq.ROUTER, "control", self._access.control_keys)
        self._control.maxmsgsize, self._control.linger = MAX_FRAME_BYTES, 200
        self._control.router_mandatory = True
        self._control.rcvhwm = self._control.sndhwm = 16
        subscribers, clients = connection_limits()
        self._limits = {
            "subscribers": stack.enter_context(
                closing(ConnectionLimit(self._publisher, subscribers))
            ),
            "control clients": stack.enter_context(
                closing(ConnectionLimit(self._control, clients))
            ),
        }
        self.control_endpoint = self._bind(self._control, control, 0o660)
        self.publish_endpoint = self._bind(self._publisher, publish, 0o666)
        self._poller = zmq.Poller()
        for socket in (self._publisher, self._control):
            self._poller.register(socket, zmq.POLLIN)

    @property
    def problems(self) -> list[str]:
        return [
            f"the limit of {each.limit} {who} is reached, and further ones must wait"
            for who, each in self._limits.items()
            if each.is_full
        ]

    def publish(self, topic: bytes, payload: bytes) -> None:
        if topic == POSITIONS_TOPIC:
            self._positions = payload
        self._publisher.send_multipart([topic, payload])

    def withdraw_positions(self) -> None:
        """New subscribers get none until the next are published."""
        self._positions = None

    def serve(self, wait_s: float, answer: Callable[[list[bytes]], bytes]) -> None:
        """Answer waiting requests and greet new subscribers, a bounded number of each."""
        self._poller.poll(int(1000 * wait_s))
        for _ in range(_BATCH):
            if time.monotonic() - self._listened_s > wait_s + _AWAY_S:
                self._backlog = True
                time.sleep(_CATCH_UP_S)  # for ZeroMQ to learn who has hung up meanwhile
            self._listened_s = time.monotonic()
            if not self._control.poll(0):
                self._backlog = False
                break
            self._serve_request(answer)
        with suppress(zmq.Again):
            for _ in range(_BATCH):
                event = self._publisher.recv(zmq.NOBLOCK)
                if event[:1] == b"\1" and POSITIONS_TOPIC.startswith(event[1:]):
                    self._due.add(POSITIONS_TOPIC)
                elif event == b"\1" + RESPONSES_TOPIC:
                    self._due.add(RESPONSES_TOPIC)
        # PUB cannot address one subscriber, so all get the repeat; a crowd of joiners shares one.
        if self._due and time.monotonic() > self._repeated_s + _REPEAT_GAP_S:
            if POSITIONS_TOPIC in self._due and self._positions is not None:
                self._repeated_s = time.monotonic()
                self.publish(POSITIONS_TOPIC, self._positions)
            if RESPONSES_TOPIC in self._due:
                self.publish(RESPONSES_TOPIC, answer([b'{"command": "responses"}']))
                self._repeated_s = time.monotonic()
            self._due.clear()

    def _serve_request(self, answer: Callable[[list[bytes]], bytes]) -> None:
        """One that had to wait is dropped if its sender has gone: it was told that it failed."""
        envelope, body = self._receive_request()
        try:
            self._control.send(envelope[0], zmq.SNDMORE | zmq.NOBLOCK)
        except zmq.ZMQError:  # the sender has hung up, or reads no replies
            if not self._backlog:
                answer(body)
            return
        self._control.send_multipart([*envelope[1:], answer(body)], zmq.NOBLOCK)

    def _receive_request(self) -> tuple[list[bytes], list[bytes]]:
        """The return address, and at most a few of the frames that follow it."""
        frames = [self._control.recv(zmq.NOBLOCK)]
        more = True
        while more:
            frame = self._control.recv(copy=False)
            more = frame.more
            if len(frames) < 8:
                frames.append(frame.bytes)
        split = frames.index(b"") + 1 if b"" in frames[:4] else 1
        return frames[:split], frames[split:]

    def _socket(self, kind: int, domain: str, keys: list[str]) -> zmq.Socket[bytes]:
        # Without an authenticator CURVE lets every client in, so it starts first and stops last.
        if self._access.server_key_file and self._authenticator is None:
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._stack.callback(self._authenticator.stop)
        socket: zmq.Socket[bytes] = self._stack.enter_context(self._context.socket(kind))
        socket.linger = 0
        keep_alive(socket)
        if keys and self._authenticator is not None and self._access.server_key_file:
            self._authenticator.configure_curve_callback(domain, _AllowedKeys(keys))
            socket.curve_secretkey = read_key_pair(self._access.server_key_file, need_secret=True)[
                1
            ]
            socket.curve_server, socket.zap_domain = True, domain.encode()
        return socket

    def _bind(self, socket: zmq.Socket[bytes], endpoint: str, mode: int) -> str:
        path = ipc_path(endpoint)
        try:
            if path is None:
                socket.ipv6 = "[" in endpoint
                socket.bind(endpoint)
                return socket.getsockopt_string(zmq.LAST_ENDPOINT)
            self._claim(path)
            usual = os.umask(0o777 & ~mode)
            try:
                socket.bind(f"ipc://{path}")
            finally:
                os.umask(usual)
        except (zmq.ZMQError, OSError) as error:
            hint = "; is another ringtrue running?" if error.errno == zmq.EADDRINUSE else ""
            raise StartupError(f"cannot listen on {endpoint}: {error.strerror}{hint}") from error
        self._stack.callback(path.unlink, missing_ok=True)
        return f"ipc://{path}"

    def _claim(self, path: Path) -> None:
        """ZeroMQ would silently replace whatever is at the path, even a live socket."""
        path.parent.mkdir(0o755, parents=True, exist_ok=True)
        if path.parent == default_runtime_dir() and path.parent.stat().st_uid != os.getuid():
            raise StartupError(f"{path.parent} belongs to another user")
        if os.path.lexists(path) and not stat.S_ISSOCK(path.lstat().st_mode):
            raise StartupError(f"cannot listen on {path}: a file that is no socket is there")
        self._stack.enter_context(exclusive(path.with_name(f"{path.name}.lock"), f"ipc://{path}"))
