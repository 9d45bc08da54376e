"""Checks that repeat a trial so often that CI has no time for them. They run under pytest."""

import subprocess
import sys
from pathlib import Path


def main() -> None:
    options = ["-q", "-n", "2", "-p", "tests.conftest"]
    subprocess.run([sys.executable, "-m", "pytest", *options, Path(__file__).parent], check=True)
