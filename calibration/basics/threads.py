"""Keeps BLAS to one thread for the length of a call.

These matrices are too small for its threads to repay their spinning.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_calls = 0
_limits: list[Any] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the process's, so the caller's own comes back when the last such call ends."""
    global _calls
    with _lock:
        _calls += 1
        controller = _controller("scipy.linalg" in sys.modules)
        if any(each.num_threads > 1 for each in controller.lib_controllers):
            _limits.append(controller.limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            _calls -= 1
            while _limits and not _calls:
                _limits.pop().restore_original_limits()


@cache
def _controller(with_scipy: bool) -> Any:
    """Searching the process takes milliseconds. scipy brings a BLAS of its own when it loads."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
