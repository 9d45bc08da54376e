"""Keeps runs durably, and knows which result is current.

A run is written in `N.partial/`, synced, and renamed to `N/`. That rename is the only commit: the
current result is the newest intact one that was published, and is of the configured array.
"""

import errno
import filecmp
import logging
import os
import re
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from ringtrue.calibration.array.layout import Layout
from ringtrue.client.findings import Result
from ringtrue.client.messages import RunSummary
from ringtrue.common.errors import InputError
from ringtrue.daemon.archive import PICKS_FILE, RECORD_FILE, Archive
from ringtrue.daemon.configured_array import ConfiguredArray
from ringtrue.daemon.damage import Damage
from ringtrue.daemon.history import Standing, expired_ids, standing_of
from ringtrue.daemon.record import (
    CUT_SHORT,
    DamagedRecordError,
    RunHeader,
    RunRecord,
    header_of,
    read_header,
    write_record,
)
from ringtrue.formats.files import replacing, sync

log = logging.getLogger(__name__)
_CHECKED_AT_START = 20  # older records are checked when they are used
_WITHDRAWN_FILE = "withdrawn"


def storage_problem(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "the disk is full: free some space in the state directory, or set keep_runs"
    return f"input or output failed: {error}"


class Store(Archive):
    """For the one daemon that holds the directory's lock."""

    def __init__(self, state_dir: Path, keep_runs: int | None, array: ConfiguredArray) -> None:
        super().__init__(state_dir)
        self.current: RunRecord | None = None
        self._keep_runs, self._array = keep_runs, array
        self._damage = Damage(state_dir)
        self._counter = state_dir / "last-id"
        self._withheld: str | None = None
        self._write_failure: str | None = None
        self._lock = threading.RLock()
        self.runs_dir.mkdir(exist_ok=True)
        sync(state_dir)
        self._last_id = self._highest_id_ever()
        self._headers: dict[int, RunHeader | None] = dict.fromkeys(self.ids())  # read on demand
        self._standing: Standing | None = None  # until the runs or the array change
        for run_id in list(self._headers)[-_CHECKED_AT_START:]:
            with suppress(InputError):
                self.checked_record(run_id)
        self._find_current()
        self._clear_leftovers()

    @property
    def current_result(self) -> Result | None:
        return None if self.current is None else self.current.result

    @property
    def standing(self) -> Standing:
        """Of the current result."""
        with self._lock:
            if self._standing is None and self.current is not None:
                self._standing = standing_of(self.current, self._own_runs(), self.origin_of)
            return self._standing or Standing()

    @property
    def problems(self) -> list[str]:
        unwritable = self._write_failure
        if not all(os.access(each, os.W_OK) for each in (self.state_dir, self.runs_dir)):
            unwritable = f"{self.runs_dir} is gone, or cannot be written"
        elif not shutil.disk_usage(self.runs_dir).free:
            unwritable = storage_problem(OSError(errno.ENOSPC, ""))
        own = [self._withheld, unwritable and f"no run can be stored: {unwritable}"]
        return [*self._damage.problems, *filter(None, own)]

    def begin(self) -> int:
        """A new id with an empty draft folder. The id is on disk before anyone learns of it."""
        self._last_id += 1
        with self._writing():
            with replacing(self._counter) as draft:
                draft.write_text(f"ringtrue last-id 1: {self._last_id}\n")
            self.draft_folder(self._last_id).mkdir()
        return self._last_id

    def draft_folder(self, run_id: int) -> Path:
        return self.folder(run_id).with_suffix(".partial")

    def note_start(self, record: RunRecord) -> None:
        """So that a run that is cut short is still known by its kind and its array."""
        with suppress(OSError):
            write_record(self.draft_folder(record.id) / RECORD_FILE, record)

    def follow(self, layout: Layout) -> None:
        """Take this as the array's layout from now on."""
        with self._lock:
            if (array := self._array.with_layout(layout)) is not self._array:
                self._array = array
                self._find_current()

    def commit(self, record: RunRecord, layout: Layout | None = None) -> None:
        """Make the draft durable, and only then visible.

        A result that is published brings its `layout`, since a plug-in's or a file's can change.
        """
        draft = self.draft_folder(record.id)
        with self._writing():
            (draft / RECORD_FILE).unlink(missing_ok=True)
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
        self._write_failure = None
        if self.current and record.result and record.result.rollback_of is not None:
            self._note_withdrawn(self.current.id, record.result.rollback_of)
        with self._lock:
            if layout is not None and record.was_published:
                self._array = self._array.with_layout(layout)
            self._admit(record)
        self._prune()

    def commit_failure(self, record: RunRecord, cause: OSError | None = None) -> None:
        """Record a run without a result. Lacking room, drop its files, or only remember it."""
        draft = self.draft_folder(record.id)
        if cause is not None:
            shutil.rmtree(draft, ignore_errors=True)
        try:
            draft.mkdir(exist_ok=True)
            self.commit(record)
        except OSError as error:
            if cause is None:
                self.commit_failure(record, error)
                return
            log.error("run %d could not be recorded: %s", record.id, error)
            shutil.rmtree(draft, ignore_errors=True)
            self._admit(record)
        if cause is not None:
            self._write_failure = storage_problem(cause)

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
            record = self.record(run_id)
        except InputError as error:
            with self._lock:
                self._headers.pop(run_id, None)
                self._standing = None
            if isinstance(error, DamagedRecordError):
                self._keep_rollback_in_force(run_id)
                self._damage.set_aside(self.folder(run_id), f"{run_id:08d}", str(error))
            else:
                self._damage.report(self.folder(run_id), str(error))
            raise
        self._check_files(record)
        return record

    def summary(self, run_id: int) -> RunSummary | None:
        header = self._header(run_id)
        return None if header is None else header.summary()

    def summaries(self, before_id: int | None = None) -> Iterator[RunSummary]:
        """Newest first."""
        return (run.summary() for run in self._runs(before_id))

    def why_foreign(self, run: RunHeader) -> str | None:
        return self._array.why_not(run, lambda: self.checked_record(run.id).result)

    def origin_of(self, run: RunHeader) -> int | None:
        """The run that measured the positions that this one holds or checked."""
        if run.origin_id is not None:
            return run.origin_id
        # Earlier releases stored only the step before.
        before_id = run.result.rollback_of if run.result else None
        before_id = run.verification.result_id if run.verification else before_id
        if before_id is None or before_id >= run.id:
            return run.id if run.result else None
        before = self._header(before_id)
        return before_id if before is None else self.origin_of(before)

    def _runs(self, before_id: int | None = None) -> Iterator[RunHeader]:
        """Newest first."""
        with self._lock:
            ids = sorted(k for k in self._headers if before_id is None or k < before_id)
        return filter(None, map(self._header, reversed(ids)))

    def _own_runs(self) -> Iterator[RunHeader]:
        for run in self._runs():
            with suppress(InputError):
                if self.why_foreign(run) is None:
                    yield run

    def _header(self, run_id: int) -> RunHeader | None:
        with self._lock, suppress(InputError):
            if run_id in self._headers and self._headers[run_id] is None:
                try:
                    self._headers[run_id] = self.header(run_id)
                except InputError:
                    self._headers[run_id] = header_of(self.checked_record(run_id))
            return self._headers.get(run_id)
        return None

    def _find_current(self, newest: RunRecord | None = None) -> None:
        """`newest` was just written, and need not be read again."""
        current = withheld = wanted = None  # `wanted` is in place of a result that was withdrawn
        for run in self._runs():
            if wanted not in (None, run.id) or not run.was_published:
                continue
            with suppress(InputError):
                if why := self.why_foreign(run):
                    withheld = withheld or f"result {run.id} is withheld: it {why}"
                elif wanted is None and (wanted := self._withdrawn_for(run.id)) is not None:
                    withheld = f"result {run.id} is withheld: a rollback withdrew it"
                else:
                    is_newest = newest is not None and newest.id == run.id
                    current, withheld = newest if is_newest else self.checked_record(run.id), None
                    break
        if withheld and withheld != self._withheld:
            log.warning("%s", withheld)
        self.current, self._withheld, self._standing = current, withheld, None

    def _admit(self, record: RunRecord) -> None:
        with self._lock:
            self._headers[record.id], self._standing = header_of(record), None
            if record.was_published:
                self._find_current(record)

    def _note_withdrawn(self, run_id: int, source_id: int) -> None:
        """Beside the withdrawn result, so that it holds even if the rollback's record is lost."""
        if run_id != source_id:
            with suppress(OSError), replacing(self.folder(run_id) / _WITHDRAWN_FILE) as draft:
                draft.write_text(f"ringtrue withdrawn 1: {source_id}\n")

    def _withdrawn_for(self, run_id: int) -> int | None:
        try:
            found = re.search(rb": (\d+)\n", (self.folder(run_id) / _WITHDRAWN_FILE).read_bytes())
        except FileNotFoundError:
            return None
        return int(found[1]) if found else 0

    def _keep_rollback_in_force(self, run_id: int) -> None:
        """A rollback that left no note is known by its picks, which are an earlier run's."""
        picks = self.folder(run_id) / PICKS_FILE
        earlier = sorted((k for k in self._headers if k < run_id), reverse=True)
        for source_id in earlier if picks.exists() else []:
            with suppress(OSError):
                if filecmp.cmp(picks, self.folder(source_id) / PICKS_FILE, shallow=False):
                    for between in earlier[: earlier.index(source_id)]:
                        self._note_withdrawn(between, source_id)
                    return

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._write_failure = storage_problem(error)
            raise

    def _highest_id_ever(self) -> int:
        folders = (self.runs_dir, self._damage.folder)
        names = [path.name for folder in folders for path in folder.glob("*")]
        ids = [int(found[0]) for name in names if (found := re.match(r"[0-9]{8,}", name))]
        if self._counter.exists():
            if stated := re.fullmatch(
                rb"ringtrue last-id 1: (\d{1,12})\n", self._counter.read_bytes()
            ):
                ids.append(int(stated[1]))
            else:
                self._damage.set_aside(self._counter, "last-id", f"{self._counter} is damaged")
        return max(ids, default=0)

    def _clear_leftovers(self) -> None:
        for leftover in (*self.runs_dir.glob("*.expired"), *self.state_dir.glob(".writing-*")):
            shutil.rmtree(leftover, ignore_errors=True)
        for draft in self.runs_dir.glob("[0-9]*.partial"):
            if draft.stem.isdecimal() and not self.folder(int(draft.stem)).exists():
                record = _cut_short(draft)
                shutil.rmtree(draft, ignore_errors=True)  # none of its files was finished
                self.commit_failure(record)

    def _check_files(self, record: RunRecord) -> None:
        """A result does not need its picks to serve, so only the damaged file is set aside."""
        for name, size in record.file_bytes.items():
            path = self.folder(record.id) / name
            if path.exists() and path.stat().st_size != size:
                problem = f"{path} is damaged: its size has changed"
                self._damage.set_aside(path, f"{record.id:08d}-{name}", problem)

    def _prune(self) -> None:
        """Only the configured array's runs are counted, and only they are removed."""
        if self._keep_runs is None:
            return
        with self._lock:
            own = {run.id: run for run in self._own_runs() if self._array.has_name_of(run)}
            others = [run for run in self._runs() if run.result and run.id not in own]
            current_id = self.current.id if self.current else 0
            expired = expired_ids(
                list(own.values()), others, self._keep_runs, current_id, self.origin_of
            )
            for run_id in expired:
                del self._headers[run_id]
        for run_id in expired:
            # Renamed first, so that a crash cannot leave half a run that looks damaged.
            with suppress(OSError):
                shutil.rmtree(
                    self.folder(run_id).rename(self.folder(run_id).with_suffix(".expired"))
                )


def _cut_short(draft: Path) -> RunRecord:
    """The record of a run that left only this draft."""
    facts = {}
    with suppress(InputError):
        started = read_header(draft / RECORD_FILE)
        facts = started.model_dump(
            include={"verify", "dry_run", "operator", "note", "origin_id", "settings"}
        )
    now = datetime.now(UTC)
    return RunRecord(id=int(draft.stem), finished=now, outcome="failed", detail=CUT_SHORT, **facts)
