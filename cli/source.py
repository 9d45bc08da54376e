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
            raise InputError(f"run {record.id} has no result: {record.detail}")
        return record.result

    def accepted_before(self, result: Result) -> list[Result]:
        """Earlier measurements of a ring of the same size, oldest first."""
        runs = (
            run
            for run in self._runs(result.id)
            if run.outcome == "accepted" and not run.rollback_of
        )
        earlier = []
        for run in islice(runs, _DRIFT_RESULTS):
            with suppress(InputError):
                earlier.append(self.result(str(run.id)))
        return [each for each in earlier[::-1] if len(each.positions_m) == len(result.positions_m)]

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
