"""Gets in step with a serial instrument."""

import time
from collections.abc import Callable

from ringtrue.calibration.basics.checkpoint import pause
from ringtrue.drivers.instruments.link import InstrumentError, LineLink

_TRIES = 3
_COMMAND_GAP_S = 0.01


def resynchronise(
    link: LineLink,
    setup: list[str],
    query: str,
    is_answer: Callable[[str], bool],
    wait_s: float = 0.0,
) -> str:
    """Open the port, set the instrument up, and return its answer to `query`.

    Reopening a port does not cancel a late reply. Replies keep their order, though, so once an
    answer that can be told from all others has come, nothing older is on its way.
    """
    link.open()
    pause(wait_s)
    link.send("")  # ends any half of a command that an earlier user left
    for tries_left in reversed(range(_TRIES)):
        # Opening can reset a device and leave it deaf for a moment, so the port stays open.
        try:
            link.discard_input(until_quiet=False)
            _ask(link, query, is_answer)
            break
        except InstrumentError:
            if not tries_left:
                raise
    for command in setup:
        link.send(command)
        pause(_COMMAND_GAP_S)
    link.discard_input(until_quiet=True)
    answer = _ask(link, query, is_answer)
    link.discard_input(until_quiet=True)
    return answer


def _ask(link: LineLink, query: str, is_answer: Callable[[str], bool]) -> str:
    link.send(query)
    deadline_s = time.monotonic() + link.timeout_s
    while (line := link.read_line(deadline_s)) == query or not is_answer(line):
        continue
    return line
