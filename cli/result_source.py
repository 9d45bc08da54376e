"""Finds results: in files, in a state directory, or by asking the daemon."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from ringtrue.calibration.judging.result import Evidence
from ringtrue.cli.output import complain
from ringtrue.client import Client, RefusedError, Result, RunSummary
from ringtrue.common.errors import InputError
from ringtrue.daemon.archive import PICKS_FILE, Archive
from ringtrue.daemon.record import RunRecord
from ringtrue.formats.picks import read_picks
from ringtrue.pipeline.results import read_result

_PAGE = 200
_DRIFT_RESULTS = 30


class Source:
    """With a state directory, the daemon is not needed."""

    def __init__(self, state_dir: Path | None, client: Client) -> None:
        self._archive = None if state_dir is None else Archive(state_dir)
        self._client = client

    def history(self, limit: int) -> list[RunSummary]:
        return list(islice(self._runs(), limit))

    def latest_id(self) -> int:
        """Of the newest run that has a result, accepted or not."""
        for run in self._runs():
            if run.has_result:
                return run.id
        raise InputError("no run has a result yet")

    def current_and_previous(self) -> tuple[str, str | None]:
        """Ids of published results."""
        before_id = None
        if self._archive is None:
            current = self._client.status().current
            before_id = current.id + 1 if current else 0
        runs = (run for run in self._runs(before_id) if _is_accepted(run) and not run.dry_run)
        ids = [str(run.id) for run in islice(runs, 2)]
        if not ids:
            raise InputError("there is no current result")
        return ids[0], ids[1] if len(ids) > 1 else None

    def result(self, id_or_file: str) -> Result:
        if not id_or_file.isdecimal():
            return read_result(Path(id_or_file))
        if self._archive is None:
            try:
                return self._client.positions(int(id_or_file))
            except RefusedError as error:
                raise InputError(str(error)) from None
        record = self._archive.record(int(id_or_file))
        if record.result is None:
            raise InputError(f"run {record.id} has no result: {record.detail or 'it verified one'}")
        return record.result

    def accepted_before(self, result: Result) -> list[Result]:
        runs = (run for run in self._runs(result.id) if _is_accepted(run))
        return self.measurements(list(islice(runs, _DRIFT_RESULTS)))

    def measurements(self, runs: list[RunSummary]) -> list[Result]:
        """The accepted results of these runs, less rollbacks, oldest first."""
        results = []
        for run in reversed(runs):
            if _is_accepted(run) and not run.rollback_of:
                with suppress(InputError):
                    results.append(self.result(str(run.id)))
        return results

    def details(self, result: Result) -> tuple[RunRecord | None, Evidence | None]:
        """What only the state directory holds, as far as this user on this machine can read it."""
        archive = self._archive or Archive(Path(self._client.status().state_dir))
        record = None
        try:
            record = archive.record(result.id)
            if record.result is None or record.result.created != result.created:
                raise InputError(f"{archive.state_dir} belongs to another daemon")
            return record, read_picks(archive.folder(result.id) / PICKS_FILE)
        except InputError as error:
            complain(f"the report will lack the picks: {error}")
            return record if record and record.result == result else None, None

    def _runs(self, before_id: int | None = None) -> Iterator[RunSummary]:
        """Newest first."""
        if self._archive is None:
            while page := self._client.history(_PAGE, before_id):
                yield from page
                before_id = page[-1].id
            return
        for run_id in reversed(self._archive.ids()):
            if before_id is None or run_id < before_id:
                try:
                    yield self._archive.header(run_id).summary()
                except InputError as error:
                    complain(str(error))


def _is_accepted(run: RunSummary) -> bool:
    return run.has_result and run.outcome == "accepted"
