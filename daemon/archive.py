"""The layout of the state directory, and read-only access to it."""

import os
from pathlib import Path

from ringtrue.common.errors import InputError
from ringtrue.daemon.record import (
    DamagedRecordError,
    RunHeader,
    RunRecord,
    header_of,
    read_header,
    read_record,
)

RECORD_FILE = "record.json"
PICKS_FILE = "picks.npz"
REFERENCE_FILE = "reference.npz"
WAVEFORM_FILE = "waveforms.mat"


class Archive:
    """Safe to use beside a running daemon, since a run's folder appears whole or not at all."""

    def __init__(self, state_dir: Path) -> None:
        self.state_dir = state_dir
        self.runs_dir = state_dir / "runs"

    def folder(self, run_id: int) -> Path:
        return self.runs_dir / f"{run_id:08d}"

    def ids(self) -> list[int]:
        """Oldest first."""
        try:
            names = os.listdir(self.runs_dir)
        except OSError as error:
            raise InputError(
                f"no stored runs can be read in {self.state_dir}: {error.strerror}"
            ) from error
        return sorted(
            int(name) for name in names if name.isascii() and name.isdigit() and len(name) >= 8
        )

    def record(self, run_id: int) -> RunRecord:
        if not os.path.exists(self.folder(run_id)):
            raise InputError(f"there is no stored run {run_id} in {self.state_dir}")
        record = read_record(self.folder(run_id) / RECORD_FILE)
        if record.id != run_id:
            raise DamagedRecordError(f"{self.folder(run_id)} holds the record of run {record.id}")
        return record

    def header(self, run_id: int) -> RunHeader:
        header = read_header(self.folder(run_id) / RECORD_FILE)
        return header if header.id == run_id else header_of(self.record(run_id))
