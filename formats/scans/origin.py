"""When a scan file was written, and whether it is one that was seen before."""

import hashlib
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from ringtrue.calibration.basics.checkpoint import checkpoint

_MATLAB_DATE = re.compile(rb"MATLAB .*Created on: \w{3} (\w{3} +\d+ [\d:]{8} \d{4})")
_ANY_TIME_ZONE = timedelta(days=1)
_CHUNK_BYTES = 1 << 22


def written_at(path: Path) -> datetime:
    """The file's own time, unless a MAT header shows that it is a later copy."""
    newest = max(files_of(path), key=lambda each: each.stat().st_mtime)
    modified = datetime.fromtimestamp(newest.stat().st_mtime, UTC)
    with newest.open("rb") as file, suppress(ValueError):
        if found := _MATLAB_DATE.match(file.read(116)):
            stated = datetime.strptime(found[1].decode(), "%b %d %H:%M:%S %Y").astimezone(UTC)
            if stated < modified - _ANY_TIME_ZONE:
                return stated
    return modified


def sha256_of(path: Path) -> str:
    """Of a folder: of its files, one after another in the order of their names."""
    digest = hashlib.sha256()
    for each in files_of(path):
        with each.open("rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
                checkpoint()
                digest.update(chunk)
    return digest.hexdigest()


def files_of(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return sorted(each for each in path.iterdir() if each.is_file() and each.name[0] != ".")
