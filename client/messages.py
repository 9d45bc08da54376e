"""What the daemon says: its heartbeat, its history and its replies."""

from datetime import datetime
from typing import Annotated, Any

from pydantic import Field

from ringtrue.client.findings import (
    SCHEMA,
    Message,
    Movement,
    Result,
    Verification,
    VerificationSummary,
    one_of,
)
from ringtrue.client.requests import request_adapter

POSITIONS_TOPIC = b"positions"
STATUS_TOPIC = b"status"
RESPONSES_TOPIC = b"responses"  # a Reply, sent only when someone subscribes to it by name

Outcome = Annotated[str, one_of("accepted", "rejected", "failed", "cancelled")]


class RunSummary(Message):
    """One line of the history."""

    id: int
    finished: datetime
    outcome: Outcome
    detail: str = Field("", description="Why it was not accepted.")
    dry_run: bool = False
    rollback_of: int | None = None
    simulated: bool = False
    rms_sigma_m: float | None = None
    temperature_c: float | None = None
    operator: str | None = None
    note: str | None = None
    held: bool = False
    rig_problem: str | None = Field(
        None, description="Why the rig was not confirmed safe after it."
    )
    verify: bool = Field(False, description="It only checked the current result.")
    verification: VerificationSummary | None = None

    @property
    def has_result(self) -> bool:
        return self.outcome in ("accepted", "rejected") and not self.verify


class CurrentResult(Message):
    id: int
    age_s: float = Field(description="Since it was measured, which can be before it was created.")
    created: datetime | None = None
    simulated: bool = False
    unchanged_since: int | None = None
    later_run_failed: bool = Field(description="A later run failed or was rejected.")
    awaiting_confirmation: int | None = Field(
        None, description="That run's id, if its result only awaits confirmation."
    )
    movement: Movement | None = None


class Progress(Message):
    id: int
    phase: Annotated[str, one_of("connecting", "acquiring", "solving", "storing")]
    done: int = Field(description="Transmitters fired.")
    total: int
    remaining_s: float | None = Field(None, description="Of the firing, at the pace so far.")
    dry_run: bool = False
    at_start_up: bool = Field(False, description="The daemon began it by itself.")


class Status(Message):
    """The heartbeat."""

    schema_version: int = Field(SCHEMA, alias="schema")
    state: Annotated[str, one_of("idle", "running", "stopping")]
    time: datetime
    started: datetime = Field(description="When this daemon process started.")
    heartbeat_s: float
    run: Progress | None = None
    current: CurrentResult | None = None
    last_run: RunSummary | None = None
    verification: VerificationSummary | None = Field(
        None, description="The current result's latest."
    )
    problems: list[str] = Field([], description="Whatever needs a person.")
    rig_may_be_live: bool = Field(False, description="Although no run is going.")
    config_file: str | None = None
    publish: str
    state_dir: str
    version: str


class Trace(Message):
    """One pair's waveform. Time 0 is the trigger."""

    transmitter: int
    receiver: int
    samples: list[float]
    unit: str
    interval_s: float
    start_s: float
    blank_s: float | None = Field(None, description="The config's end of the pick-up.")
    clipped: bool = False
    temperature_c: float | None = None
    simulated: bool = False


class Reply(Message):
    """Holds only the keys that apply."""

    ok: bool
    error: str | None = None
    code: Annotated[str, one_of("bad_request", "busy", "not_found", "failed")] | None = None
    id: int | None = None
    status: Status | None = None
    result: Result | None = None
    runs: list[RunSummary] | None = None
    verification: Verification | None = None
    responses: dict[str, Any] | None = None
    trace: Trace | None = None


def json_schemas() -> dict[str, Any]:
    """JSON Schemas of the two topics, and of requests and replies."""
    return {
        "positions": Result.model_json_schema(),
        "status": Status.model_json_schema(),
        "request": request_adapter().json_schema(),
        "reply": Reply.model_json_schema(),
    }
