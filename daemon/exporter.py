"""Keeps the current result in files, for software that cannot subscribe."""

import fnmatch
import logging
import os
import shutil
import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ringtrue.client.findings import Result
from ringtrue.common.errors import InputError, error_text
from ringtrue.config.settings import Settings
from ringtrue.daemon.archive import REFERENCE_FILE, Archive
from ringtrue.formats.export import write_result
from ringtrue.formats.reference import read_reference

log = logging.getLogger(__name__)
_RETRY_S = 5.0
_WAIT_S = 2.0


def check_export_files(settings: Settings) -> None:
    """An export must not replace an input, or be taken for a scan."""
    replay = settings.replay
    inputs = [settings.ring.nominal_file]
    if replay is not None:
        inputs += [
            replay.file,
            replay.time_gain_file,
            replay.channel_map_file,
            replay.firing_order_file,
        ]
    for name in settings.service.export_files:
        for source in filter(None, inputs):
            is_beside = len(Path(name).parts) == len(Path(source).parts) or "**" in source
            if Path(name).resolve() == Path(source).resolve() or (
                is_beside and fnmatch.fnmatchcase(name, source)
            ):
                raise InputError(
                    f"service.export_files: {name} is also an input ({source}); choose another name"
                )


class Exporter:
    """It has a thread of its own, since a share that is lost can block a write for minutes."""

    def __init__(self, names: list[str], archive: Archive) -> None:
        self.problems: list[str] = []
        self._paths, self._archive = [Path(name) for name in names], archive
        self._wanted: Result | None = None
        self._asked = self._done = 0
        self._changed = threading.Condition()
        if names:
            threading.Thread(target=self._work, name="exporter", daemon=True).start()

    def follow(self, result: Result | None) -> None:
        """It waits a little, so that the files are there by the time that anyone hears of it."""
        if not self._paths or (self._asked and result is self._wanted):
            return
        with self._changed:
            self._wanted = result
            self._asked += 1
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._done == self._asked, _WAIT_S)

    def _work(self) -> None:
        for path in self._paths:  # drafts that a power cut left
            with suppress(OSError):
                for draft in path.parent.glob(".writing-*/*"):
                    if draft.name == path.name:
                        shutil.rmtree(draft.parent)
        failed: dict[Path, str] = {}
        while True:
            with self._changed:
                is_new = self._changed.wait_for(
                    lambda: self._done != self._asked, _RETRY_S if failed else None
                )
                result, asked = self._wanted, self._asked
            problems = {
                path: self._export(path, result) for path in (self._paths if is_new else failed)
            }
            failed = {path: problem for path, problem in problems.items() if problem}
            for problem in set(failed.values()) - set(self.problems):
                log.error("%s", problem)
            with self._changed:
                self.problems, self._done = list(failed.values()), asked
                self._changed.notify_all()

    def _export(self, path: Path, result: Result | None) -> str | None:
        """The problem, if there is one. No file is better than one that is out of date."""
        problem = None
        if result is not None:
            try:
                self._write(path, result)
                return None
            except Exception as error:
                problem = f"result {result.id} is not exported: {error_text(error)}"
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            if os.path.exists(path):
                return f"{path} is out of date, and cannot be replaced or removed: {error.strerror}"
        return problem

    def _write(self, path: Path, result: Result) -> None:
        responses = None
        with suppress(InputError):  # a run of an earlier release may have none
            responses = read_reference(self._archive.folder(result.id) / REFERENCE_FILE)[1]
        if responses is not None:
            responses = replace(responses, warnings=tuple(result.warnings))
        write_result(path, result.model_dump(mode="json"), responses)
