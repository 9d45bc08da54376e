"""Keeps runs durably, and knows which result is current.

A run is written in `N.partial/`, synced, and renamed to `N/`. That rename is the only commit: the
current result is simply the newest intact one that was accepted and not a dry run.
"""

import logging
import os
import re
import shutil
import threading
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from ringtrue.client.messages import Result, RunSummary
from ringtrue.common.errors import InputError
from ringtrue.daemon.archive import RECORD_FILE, Archive
from ringtrue.daemon.record import DamagedRecordError, RunRecord, write_record
from ringtrue.formats.files import replacing, sync

log = logging.getLogger(__name__)
_MAX_PROBLEMS = 20


class Store(Archive):
    """For the one daemon that holds the directory's lock."""

    def __init__(self, state_dir: Path, keep_runs: int | None, real_only: bool) -> None:
        super().__init__(state_dir)
        self.current: RunRecord | None = None
        self.problems: list[str] = []
        self._keep_runs, self._real_only = keep_runs, real_only
        self._damaged_dir = state_dir / "damaged"
        self._counter = state_dir / "last-id"
        self._summaries: dict[int, RunSummary] = {}
        self._lock = threading.Lock()
        self.runs_dir.mkdir(exist_ok=True)
        sync(state_dir)
        self._last_id = self._highest_id_ever()
        self._clear_leftovers()
        for run_id in self.ids():
            with suppress(InputError):
                record = self.checked_record(run_id)
                self._check_files(record)
                self._admit(record)

    @property
    def current_result(self) -> Result | None:
        return None if self.current is None else self.current.result

    def begin(self) -> int:
        """A new id with an empty draft folder. The id is on disk before anyone learns of it."""
        self._last_id += 1
        with replacing(self._counter) as draft:
            draft.write_text(f"ringtrue last-id 1: {self._last_id}\n")
        self.draft_folder(self._last_id).mkdir()
        return self._last_id

    def draft_folder(self, run_id: int) -> Path:
        return self.folder(run_id).with_suffix(".partial")

    def commit(self, record: RunRecord) -> None:
        """Make the draft durable, and only then visible."""
        draft = self.draft_folder(record.id)
        record = record.model_copy(
            update={"file_bytes": {f.name: f.stat().st_size for f in draft.iterdir()}}
        )
        write_record(draft / RECORD_FILE, record)
        for path in (*draft.iterdir(), draft):
            sync(path)
        draft.rename(self.folder(record.id))
        try:
            sync(self.runs_dir)
        except OSError:
            self.folder(record.id).rename(draft)
            raise
        self._admit(record)
        self._prune()

    def commit_failure(self, record: RunRecord, keep_files: bool = False) -> None:
        """Record a run without a result. Lacking room, drop its files, or only remember it."""
        draft = self.draft_folder(record.id)
        if not keep_files:
            shutil.rmtree(draft, ignore_errors=True)
        try:
            draft.mkdir(exist_ok=True)
            self.commit(record)
        except OSError as error:
            if keep_files:
                self.commit_failure(record)
                return
            log.error("run %d could not be recorded: %s", record.id, error)
            shutil.rmtree(draft, ignore_errors=True)
            self._admit(record)

    def link_files(self, source: RunRecord, run_id: int) -> None:
        """Give a rollback the data of the run that it repeats, so that it outlives that run."""
        for name in source.file_bytes:
            original, copy = self.folder(source.id) / name, self.draft_folder(run_id) / name
            try:
                os.link(original, copy)
            except FileNotFoundError:
                continue
            except OSError:
                shutil.copyfile(original, copy)

    def checked_record(self, run_id: int) -> RunRecord:
        """Like `record`, but a damaged run is also reported and set aside."""
        if self.current is not None and self.current.id == run_id:
            return self.current
        try:
            return self.record(run_id)
        except DamagedRecordError as error:
            self._set_aside(self.folder(run_id), f"{run_id:08d}", str(error))
            with self._lock:
                self._summaries.pop(run_id, None)
            raise
        except InputError as error:
            if self.folder(run_id).exists():
                self._report(str(error))
            raise

    def summary(self, run_id: int) -> RunSummary | None:
        return self._summaries.get(run_id)

    def history(self, limit: int, before_id: int | None = None) -> list[RunSummary]:
        """Newest first."""
        with self._lock:
            ids = sorted(
                (k for k in self._summaries if before_id is None or k < before_id), reverse=True
            )
            return [self._summaries[run_id] for run_id in ids[:limit]]

    def failed_since_current(self) -> bool:
        since = self.current.id if self.current else 0
        with self._lock:
            later = [run for run_id, run in self._summaries.items() if run_id > since]
        return any(run.outcome in ("failed", "rejected") for run in later)

    def may_publish(self, record: RunRecord) -> bool:
        """A simulated result left in the directory must never describe a real ring."""
        result = record.result
        return result is not None and result.accepted and not (self._real_only and result.simulated)

    def _admit(self, record: RunRecord) -> None:
        with self._lock:
            self._summaries[record.id] = record.summary()
            if self.may_publish(record) and not record.dry_run:
                self.current = record

    def _highest_id_ever(self) -> int:
        names = [
            path.name for folder in (self.runs_dir, self._damaged_dir) for path in folder.glob("*")
        ]
        ids = [int(found[0]) for name in names if (found := re.match(r"[0-9]{8,}", name))]
        if self._counter.exists():
            if found_bytes := re.fullmatch(
                rb"ringtrue last-id 1: (\d{1,12})\n", self._counter.read_bytes()
            ):
                ids.append(int(found_bytes[1]))
            else:
                self._set_aside(self._counter, self._counter.name, f"{self._counter} is damaged")
        return max(ids, default=0)

    def _clear_leftovers(self) -> None:
        for leftover in (*self.runs_dir.glob("*.expired"), *self.state_dir.glob(".writing-*")):
            shutil.rmtree(leftover, ignore_errors=True)
        keep_runs, self._keep_runs = self._keep_runs, None  # what is current is not yet known
        for draft in self.runs_dir.glob("[0-9]*.partial"):
            if draft.stem.isdecimal() and not self.folder(int(draft.stem)).exists():
                detail = "the daemon stopped before the run ended"
                self.commit_failure(
                    RunRecord(
                        id=int(draft.stem),
                        finished=datetime.now(UTC),
                        outcome="failed",
                        detail=detail,
                    )
                )
        self._keep_runs = keep_runs

    def _check_files(self, record: RunRecord) -> None:
        """A result does not need its picks to serve, so only the damaged file is set aside."""
        for name, size in record.file_bytes.items():
            path = self.folder(record.id) / name
            if path.exists() and path.stat().st_size != size:
                self._set_aside(
                    path, f"{record.id:08d}-{name}", f"{path} is damaged: its size has changed"
                )

    def _set_aside(self, path: Path, name: str, problem: str) -> None:
        target = self._damaged_dir / f"{name}-{datetime.now(UTC):%Y%m%dT%H%M%S.%f}"
        try:
            self._damaged_dir.mkdir(exist_ok=True)
            path.rename(target)
            self._report(f"{problem}; set aside as {target}")
        except OSError as error:
            self._report(f"{problem}; it could not be set aside ({error.strerror})")

    def _report(self, problem: str) -> None:
        if problem not in self.problems:
            log.error("%s", problem)
            self.problems = [*self.problems, problem][-_MAX_PROBLEMS:]

    def _prune(self) -> None:
        if self._keep_runs is None:
            return
        with self._lock:
            current_id = self.current.id if self.current else None
            expired = [k for k in sorted(self._summaries)[: -self._keep_runs] if k != current_id]
            for run_id in expired:
                del self._summaries[run_id]
        for run_id in expired:
            # Renamed first, so that a crash cannot leave half a run that looks damaged.
            with suppress(OSError):
                shutil.rmtree(
                    self.folder(run_id).rename(self.folder(run_id).with_suffix(".expired"))
                )
