"""python -m benchmarks [NAME ...] prints the tables of docs/benchmarks.md."""

import os
import platform
import sys
from importlib import import_module

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does

NAMES = (
    "accuracy",
    "honesty",
    "budget",
    "interference",
    "arrays",
    "imaging",
    "later_scans",
    "planning",
    "outside",
    "solve",
    "picking",
    "files",
    "paper",
    "instruments",
    "commissioning",
    "service",
    "repeats",
    "verify",
    "soaks",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"no benchmark {', '.join(unknown)}; there are {', '.join(NAMES)}")
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
for name in sys.argv[1:] or NAMES:
    import_module(f"benchmarks.{name}").main()
