"""Lets the owner of a long computation see that it is alive, and stop it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_hook: ContextVar[Callable[[], None] | None] = ContextVar("checkpoint_hook", default=None)


def checkpoint() -> None:
    """Report progress. Raises whatever the installed hook raises, such as a cancellation."""
    hook = _hook.get()
    if hook is not None:
        hook()


@contextmanager
def on_checkpoint(hook: Callable[[], None] | None) -> Iterator[None]:
    """Call `hook` at this thread's checkpoints. None shields the block from an outer hook."""
    token = _hook.set(hook)
    try:
        yield
    finally:
        _hook.reset(token)
