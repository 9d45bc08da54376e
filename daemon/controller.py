"""The daemon's state, and what each request does to it."""

import logging
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

from pydantic import ValidationError

from ringtrue.client import requests
from ringtrue.client.messages import CurrentResult, Reply, Status
from ringtrue.client.requests import MAX_REQUEST_BYTES
from ringtrue.common.errors import InputError
from ringtrue.config.settings import Settings
from ringtrue.daemon.archive import REFERENCE_FILE
from ringtrue.daemon.job import Job
from ringtrue.daemon.record import VERSION, RunRecord, header_of, requested_record
from ringtrue.daemon.rig_guard import RigGuard
from ringtrue.daemon.run import Run, why_not_now
from ringtrue.daemon.single_trace import SingleTrace
from ringtrue.daemon.sockets import Sockets
from ringtrue.daemon.store import Store, storage_problem
from ringtrue.formats.reference import NO_RESPONSES, read_reference
from ringtrue.formats.responses_message import responses_message
from ringtrue.formats.scans.matching import Stamp
from ringtrue.pipeline.acquisition import configured_layout
from ringtrue.pipeline.comparison import movement_since
from ringtrue.pipeline.plausibility import released

log = logging.getLogger(__name__)
_CLOCK_SLACK_S = 60.0
_NO_RESULT = "there is no accepted result yet; run `ringtrue recalibrate`"
_NOT_SAFE = "the rig may not be safe"
_TIMER = "timer"  # the operator in the units, which in earlier releases is their only mark


def _refusal(code: str, error: str, **more: int) -> Reply:
    return Reply.model_validate({"ok": False, "code": code, "error": error, **more})


class Controller:
    def __init__(
        self,
        settings: Settings,
        store: Store,
        guard: RigGuard,
        sockets: Sockets,
        config_file: Path | None,
    ) -> None:
        self.run: Run | None = None
        self.stopping = False
        self.other_problems: list[str] = []
        self._trace: SingleTrace | None = None
        self._settings, self._store, self._guard = settings, store, guard
        self._sockets = sockets
        self._config_file = None if config_file is None else str(config_file.absolute())
        self._started = datetime.now(UTC)
        self._requests = requests.request_adapter()

    @property
    def job(self) -> Job | None:
        """Whatever has the rig."""
        return self.run or (self._trace if self._trace and not self._trace.finished else None)

    def answer(self, frames: list[bytes]) -> bytes:
        """Whatever comes in, one JSON frame goes out."""
        try:
            reply = self._answer(frames)
        except OSError as error:
            log.error("%s", storage_problem(error))
            reply = _refusal("failed", storage_problem(error))
        except Exception as error:
            log.exception("a request met an unexpected error")
            reply = _refusal("failed", f"unexpected {type(error).__name__}; see the daemon's log")
        return reply.model_dump_json(include=reply.model_fields_set).encode()

    def status(self) -> Status:
        now = datetime.now(UTC)
        problems = self._store.problems + self._sockets.problems + self.other_problems
        if (current := self._current(now)) and current.age_s < -_CLOCK_SLACK_S:
            problems.append(f"result {current.id} is dated in the future: check the clock")
        if live := self.job is None and self._guard.may_be_live:
            cause = str(self._guard.failure or "").removeprefix(_NOT_SAFE).lstrip(":, ")
            advice = f"{_NOT_SAFE}: switch the generator off and open the relays"
            problems = [*problems, f"{advice} ({cause})" if cause else advice]
        return Status(
            state="stopping" if self.stopping else "running" if self.run else "idle",
            time=now,
            started=self._started,
            heartbeat_s=self._settings.service.heartbeat_s,
            run=self.run.progress if self.run else None,
            current=current,
            last_run=next(self._store.summaries(), None),
            verification=self._store.standing.verification,
            problems=problems,
            rig_may_be_live=live,
            config_file=self._config_file,
            publish=self._sockets.publish_endpoint,
            state_dir=str(self._store.state_dir),
            version=VERSION,
        )

    def _current(self, now: datetime) -> CurrentResult | None:
        record = self._store.current
        if record is None or (result := record.result) is None:
            return None
        return CurrentResult(
            id=record.id,
            age_s=(now - (result.measured or result.created)).total_seconds(),
            created=result.created,
            simulated=result.simulated,
            unchanged_since=result.unchanged_since,
            later_run_failed=self._store.standing.in_doubt,
            awaiting_confirmation=self._store.standing.awaiting_confirmation,
            movement=record.movement,
        )

    def attend_to_run(self) -> None:
        if (job := self.job) is not None and self._guard.stop_is_asked:
            job.cancel("stopped by `ringtrue safe`")
        if self.run is not None and self.run.finished:
            summary, self.run = self._store.summary(self.run.id), None
            if summary is not None:
                level = (
                    logging.INFO if summary.outcome in ("accepted", "cancelled") else logging.ERROR
                )
                log.log(
                    level,
                    "run %d %s%s",
                    summary.id,
                    "awaits confirmation" if summary.held else summary.outcome,
                    summary.detail and f": {summary.detail}",
                )
        if self.job is None and not self.stopping:
            self._guard.keep_trying()

    def start(
        self, request: requests.RunRequest, at_start_up: bool = False, landed: Stamp | None = None
    ) -> Reply:
        """Nobody reads a timer's reply, so a refusal of its run is stored."""
        refusal = self._refuse_change() or self._refuse_run(request)
        if refusal and not (request.unattended or request.operator == _TIMER):
            return refusal
        store = self._store
        record = requested_record(store.begin(), request, self._settings)
        if record.verify and store.current is not None:
            record = record.model_copy(update={"origin_id": store.origin_of(store.current)})
        if refusal:
            # A calibration that gives way to another run casts no doubt on that run's result.
            outcome = "cancelled" if refusal.code == "busy" and not record.verify else "failed"
            detail = f"it was refused: {refusal.error}"
            store.commit_failure(record.model_copy(update={"outcome": outcome, "detail": detail}))
            log.error("run %d was refused: %s", record.id, refusal.error)
            return refusal
        store.note_start(record)
        self.run = Run(record, request, self._settings, store, self._guard, at_start_up, landed)
        log.info("run %d started%s", record.id, f" by {record.operator}" if record.operator else "")
        return Reply(ok=True, id=record.id)

    def _refuse_change(self) -> Reply | None:
        """If there is no reason to, the store is brought up to date with the layout's file."""
        if self.stopping:
            return _refusal("failed", "the daemon is stopping")
        if self.run is not None:
            return _refusal("busy", f"run {self.run.id} is already in progress", id=self.run.id)
        if self.job is not None:
            return _refusal("busy", "a single trace is being recorded; try again in a moment")
        with suppress(InputError):  # a run will report a file that cannot be read
            if (layout := configured_layout(self._settings)) is not None:
                self._store.follow(layout)
        return None

    def _refuse_run(self, request: requests.RunRequest) -> Reply | None:
        rig, current = self._settings.rig, self._store.current
        if why := why_not_now(request, self._settings):
            return _refusal("failed", why)
        if isinstance(request, requests.Recalibrate):
            knows_water = self._settings.water.given or request.temperature_c is not None
            if rig and not rig.thermometer and not knows_water:
                return _refusal(
                    "bad_request",
                    "this rig has no thermometer: give the water's temperature_c (--temperature)",
                )
        elif current is None:
            return _refusal("not_found", _NO_RESULT)
        elif not (self._store.folder(current.id) / REFERENCE_FILE).exists():
            was_stored = REFERENCE_FILE in current.file_bytes
            why = "was damaged or removed" if was_stored else "earlier releases did not store"
            return _refusal(
                "not_found",
                f"result {current.id} has no {REFERENCE_FILE}, the pulses of its water shot, which "
                f"{why}: recalibrate once",
            )
        return None

    def _answer(self, frames: list[bytes]) -> Reply:
        if len(frames) != 1:
            return _refusal("bad_request", "a request is exactly one frame of JSON")
        if len(frames[0]) > MAX_REQUEST_BYTES:
            return _refusal("bad_request", f"a request may have at most {MAX_REQUEST_BYTES} bytes")
        try:
            request = self._requests.validate_json(frames[0])
        except ValidationError as error:
            first = error.errors(include_input=False)[0]
            place = ".".join(map(str, first["loc"][1:]))
            return _refusal("bad_request", f"{place:.80}{place and ': '}{first['msg']:.300}")
        match request:
            case requests.GetStatus():
                return Reply(ok=True, status=self.status())
            case requests.GetHistory():
                runs = islice(self._store.summaries(request.before_id), request.limit)
                return Reply(ok=True, runs=list(runs))
            case requests.GetPositions():
                return self._positions(request.id)
            case requests.GetResponses():
                return self._responses(request.id, request.reference)
            case requests.GetVerification():
                run = self._stored(request.id, verify=True)
                return (
                    run if isinstance(run, Reply) else Reply(ok=True, verification=run.verification)
                )
            case requests.RecordTrace():
                return self._refuse_change() or self._fire(request)
            case requests.GetTrace():
                return self._recorded_trace(request.id)
            case requests.Cancel():
                return self._cancel(request.id)
            case requests.Rollback():
                return self._refuse_change() or self._rollback(request)
        return self.start(request)

    def _fire(self, request: requests.RecordTrace) -> Reply:
        number = self._trace.id + 1 if self._trace else 1
        self._trace = SingleTrace(number, request, self._settings, self._guard)
        log.info("one pair is fired on request")
        return Reply(ok=True, id=number)

    def _recorded_trace(self, number: int) -> Reply:
        if (job := self._trace) is None or job.id != number:
            return _refusal("not_found", f"trace {number} is not the latest one")
        if not job.finished:
            return _refusal("busy", "the trace is still being recorded")
        if job.trace is None:
            return _refusal("bad_request" if job.was_bad_request else "failed", job.error)
        return Reply(ok=True, trace=job.trace)

    def _cancel(self, run_id: int | None) -> Reply:
        if self.run is None or run_id not in (None, self.run.id):
            return _refusal(
                "not_found",
                "no run is in progress" if run_id is None else f"run {run_id} is not in progress",
            )
        self.run.cancel("stopped on request")
        return Reply(ok=True, id=self.run.id)

    def _positions(self, run_id: int | None) -> Reply:
        record = self._store.current if run_id is None else self._stored(run_id)
        if record is None:
            return _refusal("not_found", _NO_RESULT)
        return record if isinstance(record, Reply) else Reply(ok=True, result=record.result)

    def _responses(self, run_id: int | None, with_reference: bool) -> Reply:
        if (result := (found := self._positions(run_id)).result) is None:
            return found
        if not (result.accepted or result.held):
            return _refusal(
                "bad_request", f"result {result.id} was rejected, so it has no responses"
            )
        path = self._store.folder(result.id) / REFERENCE_FILE
        try:
            responses = read_reference(path)[1] if path.exists() else None
        except InputError as error:
            return _refusal("failed", str(error))
        if responses is None:
            why = NO_RESPONSES if result.tx_phase_rad is None else f"has lost its {REFERENCE_FILE}"
            return _refusal("not_found", f"result {result.id} {why}")
        named = {"id": result.id, "created": result.created.isoformat()}
        responses = replace(responses, warnings=tuple(result.warnings))
        return Reply(ok=True, responses=responses_message(responses, with_reference) | named)

    def _stored(self, run_id: int, verify: bool = False) -> RunRecord | Reply:
        """The record of a finished run of that kind, or a refusal that says why there is none."""
        summary = self._store.summary(run_id)
        if summary is None:
            return _refusal("not_found", f"there is no stored run {run_id}")
        if summary.outcome in ("failed", "cancelled"):
            verb = "failed" if summary.outcome == "failed" else "was cancelled"
            return _refusal("not_found", f"run {run_id} {verb}: {summary.detail}")
        if summary.verify != verify:
            kind = "a verification" if summary.verify else "a calibration"
            return _refusal("not_found", f"run {run_id} was {kind}")
        try:
            return self._store.checked_record(run_id)
        except InputError as error:
            return _refusal("failed", str(error))

    def _rollback(self, request: requests.Rollback) -> Reply:
        store, source = self._store, self._stored(request.id)
        if isinstance(source, Reply):
            return source
        assert source.result is not None
        result = released(source.result)
        if why := (store.why_foreign(header_of(source)) if result.accepted else "was rejected"):
            return _refusal("bad_request", f"run {source.id} {why}, so it is never published")
        run_id, now = store.begin(), datetime.now(UTC)
        renewed = {"id": run_id, "dry_run": False}
        measured = result.measured or result.created
        result = result.model_copy(
            update=renewed | {"created": now, "rollback_of": source.id, "measured": measured}
        )
        movement = movement_since(store.current_result, result)
        signed = {
            "operator": request.operator,
            "note": request.note,
            "finished": now,
            "outcome": "accepted",
            "detail": "",
            "rig_problem": None,
            "origin_id": store.origin_of(source),
        }
        record = source.model_copy(
            update=renewed | signed | {"result": result, "movement": movement}
        )
        try:
            store.link_files(source, run_id)
            store.commit(record)
        except OSError as error:
            failed = RunRecord(
                id=run_id,
                finished=now,
                outcome="failed",
                detail=storage_problem(error),
                settings=source.settings,
            )
            store.commit_failure(failed, error)
            raise
        log.info("result %d is published again as %d", source.id, run_id)
        return Reply(ok=True, id=run_id)
