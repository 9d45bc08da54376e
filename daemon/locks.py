"""Keeps a second daemon out."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ringtrue.common.errors import StartupError


@contextmanager
def exclusive(path: Path, what: str) -> Iterator[None]:
    """Locks a file or directory. The kernel lets go when the process ends, however it ends."""
    flags = os.O_RDONLY if path.is_dir() else os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW
    try:
        descriptor = os.open(path, flags, 0o600)
    except OSError as error:
        raise StartupError(f"cannot use {what}: {error.strerror}") from error
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StartupError(f"another ringtrue is already using {what}") from None
        yield
    finally:
        os.close(descriptor)


@contextmanager
def owning_state_dir(state_dir: Path) -> Iterator[None]:
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StartupError(
            f"cannot use the state directory {state_dir}: {error.strerror}"
        ) from error
    with exclusive(state_dir, f"the state directory {state_dir}"):
        yield
