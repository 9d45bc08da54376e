"""Lets the owner of a long computation see that it is alive, and stop it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# These set the cost or the resolution.
_PAUSE_STEP_S = 0.05

_hook: ContextVar[Callable[[], None] | None] = ContextVar("checkpoint_hook", default=None)


class Cancelled(BaseException):
    """For a hook to raise. Not an Exception, so that no driver's error handling can swallow it."""


def checkpoint() -> None:
    """Report progress. Raises whatever the installed hook raises, such as a cancellation."""
    hook = _hook.get()
    if hook is not None:
        hook()


def pause(duration_s: float) -> None:
    """Sleep, passing a checkpoint every 50 ms."""
    end_s = time.monotonic() + duration_s
    while (left_s := end_s - time.monotonic()) > 0:
        time.sleep(min(left_s, _PAUSE_STEP_S))
        checkpoint()


@contextmanager
def on_checkpoint(hook: Callable[[], None] | None) -> Iterator[None]:
    """Call `hook` at this thread's checkpoints. None shields the block from an outer hook."""
    token = _hook.set(hook)
    try:
        yield
    finally:
        _hook.reset(token)
