"""What the control socket takes."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field, TypeAdapter

from ringtrue.client.findings import Message

MAX_REQUEST_BYTES = 16_384


class _Request(Message):
    # A misspelt "dry_run" must not fire and publish, so requests allow no unknown keys.
    model_config = ConfigDict(extra="forbid", strict=True)


class _Signed(_Request):
    operator: str | None = Field(None, max_length=200)
    note: str | None = Field(None, max_length=2000)


class RunRequest(_Signed):
    unattended: bool = Field(False, description="It fires only in `service.unattended_window`.")


class Recalibrate(RunRequest):
    """Start a run. The reply's `id` is the one that its result will carry."""

    command: Literal["recalibrate"] = "recalibrate"
    temperature_c: float | None = Field(None, ge=0, le=95)
    dry_run: bool = False
    keep_waveforms: bool = False
    accept_change: bool = False


class Verify(RunRequest):
    """Start a run that checks the current result, and never changes it."""

    command: Literal["verify"] = "verify"


class Rollback(_Signed):
    """Publish an earlier result, accepted or held, under a new id."""

    command: Literal["rollback"] = "rollback"
    id: int = Field(ge=0, le=10**12)


class Cancel(_Request):
    """Stop the run that is going, if it has this `id` or none is given."""

    command: Literal["cancel"] = "cancel"
    id: int | None = Field(None, ge=0, le=10**12)


class RecordTrace(_Request):
    """Start recording one pair. The reply's `id` is what `trace` takes; it is no run's id."""

    command: Literal["record_trace"] = "record_trace"
    transmitter: int | None = Field(None, ge=0, le=10**6)
    receiver: int | None = Field(None, ge=0, le=10**6)


class GetTrace(_Request):
    """What the latest `record_trace` recorded. Until that is done, the answer is `busy`."""

    command: Literal["trace"] = "trace"
    id: int = Field(ge=0, le=10**12)


class GetStatus(_Request):
    command: Literal["status"] = "status"


class GetPositions(_Request):
    """The current result, or the stored one with this `id`."""

    command: Literal["positions"] = "positions"
    id: int | None = Field(None, ge=0, le=10**12)


class GetResponses(_Request):
    """The elements' responses, of the current result or of the stored one with this `id`."""

    command: Literal["responses"] = "responses"
    id: int | None = Field(None, ge=0, le=10**12)
    reference: bool = Field(False, description="Send the water shot's pulses too, to check a scan.")


class GetVerification(_Request):
    """All that the run with this `id` found."""

    command: Literal["verification"] = "verification"
    id: int = Field(ge=0, le=10**12)


class GetHistory(_Request):
    """The newest runs first, from before this `before_id` if it is given."""

    command: Literal["history"] = "history"
    limit: int = Field(20, ge=1, le=1000)
    before_id: int | None = Field(None, ge=0, le=10**12)


Request = (
    Recalibrate
    | Verify
    | Rollback
    | Cancel
    | RecordTrace
    | GetTrace
    | GetStatus
    | GetPositions
    | GetResponses
    | GetVerification
    | GetHistory
)


def request_adapter() -> TypeAdapter[Request]:
    return TypeAdapter(Annotated[Request, Field(discriminator="command")])
