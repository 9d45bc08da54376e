"""What the benchmarks share."""

import subprocess
import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass

# A child's peak memory counts what it inherits at the fork, so a small process starts it.
_WRAPPER = """
import os, subprocess, sys, time
start_s = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(time.perf_counter() - start_s, usage.ru_maxrss / 1024, os.waitstatus_to_exitcode(status))
"""


@dataclass(frozen=True, order=True)
class Cost:
    seconds: float
    peak_mb: float


def run_command(*command: object, repeats: int = 1) -> Cost:
    """The fastest of some runs of a whole command, which must succeed."""
    costs = []
    for _ in range(repeats):
        printed = subprocess.check_output([sys.executable, "-c", _WRAPPER, *map(str, command)])
        seconds, peak_mb, code = map(float, printed.split())
        if code:
            raise RuntimeError(f"{command} exited with {code:g}")
        costs.append(Cost(seconds, peak_mb))
    return min(costs)


class Stopwatch:
    seconds = 0.0

    def __enter__(self) -> "Stopwatch":
        self._start_s = time.perf_counter()
        return self

    def __exit__(self, *_: object) -> None:
        self.seconds = time.perf_counter() - self._start_s


def print_table(title: str, header: list[str], rows: Iterable[Iterable[object]]) -> None:
    """Markdown, each row as soon as it is measured."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
