"""What is stored about one run, and its checksummed file."""

import hashlib
import json
from datetime import datetime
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
from ringtrue.common.errors import InputError

RECORD_SCHEMA = 2  # 1 still serves for all but a 3-D result
VERSION = version("ringtrue")


class DamagedRecordError(InputError):
    """The file is not what was written."""


class NewerRecordError(InputError):
    """The file is from a later ringtrue."""


class ResultHeader(Message):
    position_sigma_m: list[float | None]
    simulated: bool
    temperature_c: float | None
    rollback_of: int | None = None
    held: bool = False


class RunHeader(Message):
    """As much of a record as the history needs, which is many times quicker to read."""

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
    settings: dict[str, Any] = {}  # noqa: RUF012

    @property
    def was_published(self) -> bool:
        return self.outcome == "accepted" and self.result is not None and not self.dry_run

    def summary(self) -> RunSummary:
        facts = {name: getattr(self, name) for name in RunSummary.model_fields.keys() & vars(self)}
        if (result := self.result) is not None:
            facts |= {name: getattr(result, name) for name in ResultHeader.model_fields}
            facts["rms_sigma_m"] = rms_of(facts.pop("position_sigma_m"))
        return RunSummary(**facts)


class RunRecord(RunHeader):
    result: Result | None = None  # type: ignore[assignment]
    verification: Verification | None = None
    movement: Movement | None = None
    identities: dict[str, str] = {}  # noqa: RUF012
    software_version: str = VERSION
    file_bytes: dict[str, int] = {}  # noqa: RUF012


class _StoredHeader(Message):
    schema_version: int = Field(alias="schema", le=RECORD_SCHEMA)
    run: RunHeader


def read_header(path: Path) -> RunHeader:
    """Without the checksum. `read_record` tells what is wrong with one that cannot be read."""
    try:
        return _StoredHeader.model_validate_json(path.read_bytes()).run
    except (OSError, ValidationError):
        return read_record(path)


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
