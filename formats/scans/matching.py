"""The scans that a pattern matches, and how to tell when one of them changes."""

import glob
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ringtrue.formats.scans.origin import files_of


class Stamp(NamedTuple):
    """It changes when the scan is written to. Stamps sort by age."""

    modified_ns: int
    size_bytes: int
    path: str


def stamp_of(path: Path) -> Stamp:
    facts = [each.stat() for each in files_of(path) or [path]]
    return Stamp(
        max(each.st_mtime_ns for each in facts), sum(each.st_size for each in facts), str(path)
    )


def matches(pattern: str) -> list[Stamp]:
    """Oldest first. A name that exists is no pattern, whatever its characters."""
    stamps = []
    for name in [pattern] if Path(pattern).exists() else glob.glob(pattern, recursive=True):
        with suppress(FileNotFoundError):  # it was renamed meanwhile
            stamps.append(stamp_of(Path(name)))
    return sorted(stamps)


def newest_match(pattern: str) -> Path:
    """With no match it is the pattern itself, so that opening it names what is missing."""
    with suppress(OSError, IndexError):
        return Path(matches(pattern)[-1].path)
    return Path(pattern)
