"""CURVE key files."""

import os
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.auth.certs import load_certificate
from zmq.utils import z85

from ringtrue.common.errors import InputError


def read_key_pair(path: Path | str, need_secret: bool) -> tuple[bytes, bytes]:
    """Public and secret key; the second is empty for a public file."""
    try:
        public, secret = load_certificate(path)
        for key in (public, secret or public):
            if len(z85.decode(key)) != 32:
                raise ValueError("a key has 40 characters")
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path}: cannot read a CURVE key from it ({error})") from error
    if need_secret and not secret:
        raise InputError(f"{path}: holds no secret key; use the .key_secret file")
    return public, secret or b""


def write_key_pair(stem: Path) -> str:
    """Write STEM.key and STEM.key_secret in ZeroMQ's format, and return the public key."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    shared = f'metadata\ncurve\n    public-key = "{public}"\n'
    files = {
        f"{stem}.key_secret": (f'{shared}    secret-key = "{secret}"\n', 0o600),
        f"{stem}.key": (shared, 0o644),
    }
    for name in files:
        if os.path.lexists(name):
            raise InputError(f"{name} exists, and a key is never overwritten")
    for name, (text, mode) in files.items():
        try:
            with open(os.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
                file.write(text)
        except OSError as error:
            raise InputError(f"cannot write {name}: {error.strerror}") from error
    return public


@dataclass(frozen=True)
class Keys:
    """A client's side of CURVE."""

    server_key_file: Path | str  # the daemon's public .key
    client_key_file: Path | str  # this client's .key_secret

    def apply(self, socket: zmq.Socket[bytes]) -> None:
        socket.curve_serverkey = read_key_pair(self.server_key_file, need_secret=False)[0]
        pair = read_key_pair(self.client_key_file, need_secret=True)
        socket.curve_publickey, socket.curve_secretkey = pair
