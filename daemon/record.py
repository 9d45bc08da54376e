"""What is stored about one run, and its checksummed file."""

import hashlib
import json
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ringtrue.client.messages import Message, Movement, Outcome, Result, RunSummary
from ringtrue.common.errors import InputError

RECORD_SCHEMA = 2  # 1 still serves for all but a 3-D result
VERSION = version("ringtrue")


class DamagedRecordError(InputError):
    """The file is not what was written."""


class NewerRecordError(InputError):
    """The file is from a later ringtrue."""


class RunRecord(Message):
    id: int
    finished: datetime
    outcome: Outcome
    detail: str = ""
    result: Result | None = None
    movement: Movement | None = None
    dry_run: bool = False
    operator: str | None = None
    note: str | None = None
    rig_problem: str | None = None
    identities: dict[str, str] = {}  # noqa: RUF012
    settings: dict[str, Any] = {}  # noqa: RUF012
    software_version: str = VERSION
    file_bytes: dict[str, int] = {}  # noqa: RUF012

    def summary(self) -> RunSummary:
        own = ("id", "finished", "outcome", "detail", "dry_run", "operator", "note", "rig_problem")
        results = (
            ("rollback_of", "simulated", "rms_sigma_m", "temperature_c") if self.result else ()
        )
        return RunSummary(
            **{name: getattr(self, name) for name in own},
            **{name: getattr(self.result, name) for name in results},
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
