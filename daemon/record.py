"""What is stored about one run, and its checksummed file."""

import hashlib
import json
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from ringtrue.client.findings import (
    Message,
    Movement,
    Result,
    Verification,
    VerificationSummary,
    rms_of,
)
from ringtrue.client.messages import Outcome, RunSummary
from ringtrue.client.requests import Recalibrate, RunRequest, Verify
from ringtrue.common.errors import InputError
from ringtrue.config.settings import Settings

RECORD_SCHEMA = 2  # 1 still serves for all but a 3-D result
VERSION = version("ringtrue")
_IDENTIFYING_KEYS = ("name", "nominal_file", "simulated", "file")
CUT_SHORT = "the daemon stopped before the run ended"


class DamagedRecordError(InputError):
    """The file is not what was written."""


class NewerRecordError(InputError):
    """The file is from a later ringtrue."""


class _ResultFacts(Message):
    simulated: bool
    temperature_c: float | None
    rollback_of: int | None = None
    held: bool = False


class ResultHeader(_ResultFacts):
    elements: int
    rms_sigma_m: float | None


class RunHeader(Message):
    """As much of a record as the history needs. A daemon holds thousands of these."""

    id: int
    finished: datetime
    outcome: Outcome
    detail: str = ""
    result: ResultHeader | None = None
    dry_run: bool = False
    operator: str | None = None
    note: str | None = None
    rig_problem: str | None = None
    verify: bool = False
    verification: VerificationSummary | None = None
    drawing: str | None = None  # the digest of the nominal positions
    origin_id: int | None = None  # the run that measured the positions that it repeats or checks
    settings: dict[str, Any] = {}  # noqa: RUF012

    @property
    def was_published(self) -> bool:
        return self.outcome == "accepted" and self.result is not None and not self.dry_run

    @property
    def can_be_published(self) -> bool:
        return self.result is not None and (self.outcome == "accepted" or self.result.held)

    @property
    def went_wrong(self) -> bool:
        return self.outcome in ("failed", "rejected")

    def summary(self) -> RunSummary:
        shared = RunSummary.model_fields.keys() & RunHeader.model_fields.keys()
        facts = {name: getattr(self, name) for name in shared}
        if self.result is not None:
            names = [*_ResultFacts.model_fields, "rms_sigma_m"]
            facts |= {name: getattr(self.result, name) for name in names}
        return RunSummary(**facts)


class RunRecord(RunHeader):
    result: Result | None = None  # type: ignore[assignment]
    verification: Verification | None = None
    movement: Movement | None = None
    identities: dict[str, str] = {}  # noqa: RUF012
    software_version: str = VERSION
    file_bytes: dict[str, int] = {}  # noqa: RUF012


class _SkimmedResult(_ResultFacts):
    position_sigma_m: list[float | None]


class _SkimmedRun(RunHeader):
    """Many times quicker to read than the whole record."""

    result: _SkimmedResult | None = None  # type: ignore[assignment]


class _SkimmedFile(Message):
    schema_version: int = Field(alias="schema", le=RECORD_SCHEMA)
    run: _SkimmedRun


def header_of(run: RunRecord | _SkimmedRun) -> RunHeader:
    facts = {name: getattr(run, name) for name in RunHeader.model_fields}
    if (result := run.result) is not None:
        facts["result"] = ResultHeader(
            **{name: getattr(result, name) for name in _ResultFacts.model_fields},
            elements=len(result.position_sigma_m),
            rms_sigma_m=rms_of(result.position_sigma_m),
        )
    if run.verification is not None:
        facts["verification"] = run.verification.model_dump()
    facts["settings"] = {
        table: keys and {key: keys[key] for key in _IDENTIFYING_KEYS if key in keys}
        for table, keys in run.settings.items()
        if table in ("ring", "rig", "plugin", "replay")
    }
    return RunHeader(**facts)


def read_header(path: Path) -> RunHeader:
    """Without the checksum. `read_record` tells what is wrong with one that cannot be read."""
    try:
        return header_of(_SkimmedFile.model_validate_json(path.read_bytes()).run)
    except (OSError, ValidationError):
        return header_of(read_record(path))


def requested_record(run_id: int, request: RunRequest, settings: Settings) -> RunRecord:
    """What is known of a run before it starts. It stands if the daemon dies during the run."""
    return RunRecord(
        id=run_id,
        finished=datetime.now(UTC),
        outcome="failed",
        detail=CUT_SHORT,
        verify=isinstance(request, Verify),
        dry_run=isinstance(request, Recalibrate) and request.dry_run,
        operator=request.operator,
        note=request.note,
        settings=settings.model_dump(mode="json", exclude={"access"}),
    )


def write_record(path: Path, record: RunRecord) -> None:
    run = record.model_dump(mode="json")
    schema = record.result.schema_version if record.result else 1
    path.write_text(json.dumps({"schema": schema, "sha256": _digest(run), "run": run}) + "\n")


def read_record(path: Path) -> RunRecord:
    try:
        stored = json.loads(path.read_bytes())
        if stored["schema"] > RECORD_SCHEMA:
            raise NewerRecordError(
                f"{path} was written by a newer ringtrue (format {stored['schema']})"
            )
        if stored["sha256"] != _digest(stored["run"]):
            raise ValueError("its checksum is wrong")
        return RunRecord.model_validate(stored["run"])
    except NewerRecordError:
        raise
    except PermissionError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        cause = (
            "it is not a run's record"
            if isinstance(error, ValidationError | KeyError | TypeError)
            else error
        )
        raise DamagedRecordError(f"{path} is damaged: {cause}") from error


def _digest(run: Any) -> str:
    return hashlib.sha256(json.dumps(run, sort_keys=True).encode()).hexdigest()
