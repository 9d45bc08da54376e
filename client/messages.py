"""Everything that goes over the sockets. Readers ignore keys that they do not know."""

from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, WithJsonSchema, model_validator

from ringtrue.common.summary import result_text, verification_text

if TYPE_CHECKING:
    from numpy.typing import NDArray

SCHEMA = 1
SPATIAL_SCHEMA = 2  # of a result whose positions are rows of three
POSITIONS_TOPIC = b"positions"
STATUS_TOPIC = b"status"
MAX_REQUEST_BYTES = 16_384


def _one_of(*words: str) -> WithJsonSchema:
    """This release sends only these words, but reads any."""
    return WithJsonSchema({"type": "string", "enum": list(words)})


ElementStatus = Annotated[str, _one_of("ok", "weak", "tx_dead", "rx_dead", "dead", "misplaced")]
Outcome = Annotated[str, _one_of("accepted", "rejected", "failed", "cancelled")]


class Message(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        allow_inf_nan=False,
        validate_by_name=True,
        serialize_by_alias=True,
        defer_build=True,
    )


class ModulePose(Message):
    """Where a rigid module stands, against its nominal place."""

    module: str
    centre_m: list[float]
    shift_m: list[float]
    rotation_rad: list[float] = Field(description="One angle in the plane, or a rotation vector.")
    status: str = Field(description="`ok`, `misplaced`, or `dead` if it was not measured.")


class Margin(Message):
    """A measurement that the verdict held against a limit."""

    name: str
    value: float
    limit: float
    unit: str = Field(description="`m` or `share`.")


@dataclass(frozen=True)
class ResultArrays:
    """A result's lists as NumPy arrays, with an entry for each element."""

    positions_m: "NDArray[Any]"
    position_sigma_m: "NDArray[Any]"  # NaN where the position was not measured
    tx_delay_s: "NDArray[Any]"
    rx_delay_s: "NDArray[Any]"
    element_status: "NDArray[Any]"
    polarity: "NDArray[Any]"  # -1 where it is reversed, and else 1


class Result(Message):
    """One calibration, with the acoustic centres as positions.

    A pair's time is distance / sound speed + tx delay + rx delay.
    """

    schema_version: int = Field(SCHEMA, alias="schema")
    id: int = Field(description="Rises within a state directory; 0 offline. Unique with `created`.")
    created: datetime
    accepted: bool
    reasons: list[str] = Field(description="Why it was rejected.")
    positions_m: list[tuple[float, float]] | list[tuple[float, float, float]]
    position_sigma_m: list[float | None] = Field(description="RMS radial error; null if dead.")
    tx_delay_s: list[float]
    rx_delay_s: list[float]
    element_status: list[ElementStatus]
    sound_speed_m_s: float = Field(gt=0)
    temperature_c: float | None
    simulated: bool
    warnings: list[str] = Field(
        [], description="What deserves a look but is no fault of the result."
    )
    scale_sigma_ppm: float | None = Field(
        None, description="From the thermometer; not in the sigmas."
    )
    reversed_polarity: list[int] = []
    swapped_cables: list[tuple[int, int]] = []
    method: str | None = None
    picker: str | None = None
    delays: str | None = None
    pairs_used: int | None = None
    residual_rms_s: float | None = None
    model_error_m: float | None = Field(None, description="RMS error shared by neighbouring paths.")
    frequency_hz: float | None = None
    fan_deg: float | None = Field(None, description="Half-angle of the beam's main lobe.")
    dry_run: bool = False
    rollback_of: int | None = Field(None, description="The earlier result that this one repeats.")
    measured: datetime | None = Field(
        None, description="If earlier: of a rollback or a replayed file."
    )
    held: bool = Field(False, description="Rejected only for how it differs from the current one.")
    scan_sha256: str | None = Field(None, description="Of a replayed file.")
    unchanged_since: int | None = Field(None, description="An earlier result from the same file.")
    element_role: list[str] | None = Field(None, description="`both`, `tx` or `rx`.")
    element_label: list[str] | None = Field(None, description="What people call each element.")
    element_module: list[str | None] | None = None
    modules: list[ModulePose] = []
    module_tolerance_m: float | None = Field(None, description="Per axis, as the fit used it.")
    positions_xyz_m: list[tuple[float, float, float]] | None = Field(
        None, description="Of a flat array that was drawn in space: in the layout's own frame."
    )
    gradient_sigma_m: float | None = Field(
        None, description="RMS error that uneven temperature would add; not in the sigmas."
    )
    shared_sigma_m: float | None = Field(None, description="The sigmas' part that is not noise.")
    trigger_error_s: float | None = Field(None, description="RMS, per shot and bank.")
    tx_gain: list[float | None] | None = Field(None, description="Over the median element's.")
    rx_gain: list[float | None] | None = None
    margins: list[Margin] = []

    @model_validator(mode="after")
    def _covers_every_element(self) -> "Result":
        columns: list[Any] = [self.position_sigma_m, self.tx_delay_s, self.rx_delay_s]
        optional = (
            self.element_role,
            self.element_label,
            self.element_module,
            self.positions_xyz_m,
            self.tx_gain,
            self.rx_gain,
        )
        columns += [self.element_status, *(each for each in optional if each is not None)]
        if not self.positions_m or any(len(each) != len(self.positions_m) for each in columns):
            raise ValueError("the lists of a result must have one entry for each element")
        return self

    def __str__(self) -> str:
        return result_text(self, f"Result {self.id}" if self.id else "Result", self.remarks)

    __repr__ = __str__

    def arrays(self) -> ResultArrays:
        import numpy as np

        numbers = (self.positions_m, self.position_sigma_m, self.tx_delay_s, self.rx_delay_s)
        positions_m, sigma_m, tx_s, rx_s = (np.array(each, float) for each in numbers)
        polarity = np.where(np.isin(np.arange(len(tx_s)), self.reversed_polarity), -1, 1)
        return ResultArrays(
            positions_m, sigma_m, tx_s, rx_s, np.array(self.element_status), polarity
        )

    @property
    def remarks(self) -> list[str]:
        """What makes it other than a plain measurement."""
        applies = {
            "simulated": self.simulated,
            "held": self.held,
            "dry run, not published": self.dry_run,
            f"rollback of {self.rollback_of}": self.rollback_of is not None,
        }
        return [remark for remark in applies if applies[remark]]

    @property
    def labels(self) -> list[str]:
        """What people call each element, even in a result that was stored without labels."""
        return self.element_label or [str(k) for k in range(len(self.positions_m))]

    @property
    def rms_sigma_m(self) -> float | None:
        return rms_of(self.position_sigma_m)


def rms_of(sigmas: list[float | None]) -> float | None:
    known = [sigma**2 for sigma in sigmas if sigma is not None]
    return (sum(known) / len(known)) ** 0.5 if known else None


class VerificationSummary(Message):
    """Whether a calibration still held. Lists of elements are ascending indices."""

    holds: bool
    reasons: list[str] = Field(description="Why not, or why it could not be told.")
    time: datetime = Field(description="When the scan was measured.")
    id: int = Field(0, description="Of the run; 0 offline.")
    result_id: int = Field(0, description="The result that was checked; 0 offline.")
    moved: list[int]
    sound_speed_m_s: float | None = Field(description="Null if it could not be told.")
    sound_speed_sigma_m_s: float | None = Field(description="Taking the reference's as exact.")
    temperature_c: float | None = Field(description="Of pure water with that speed.")
    unjudged: list[int] = Field(description="With too few clear rays. These are not known to hold.")
    smallest_sure_m: float | None = Field(description="Would have been seen in any judged element.")
    simulated: bool = False


class Verification(VerificationSummary):
    schema_version: int = Field(SCHEMA, alias="schema")
    outward_m: list[float] = Field(description="For each of `moved`, along its normal.")
    moved_modules: list[str]
    delay_changed: list[int]
    silent: list[int]
    smallest_visible_m: list[float | None] = Field(description="Along each element's normal.")
    element_label: list[str]
    rays: int
    clear_rays: int
    warnings: list[str]

    def __str__(self) -> str:
        return verification_text(self)

    __repr__ = __str__


class Movement(Message):
    """How a result differs from the one that was current before it."""

    since_id: int
    moved: bool = Field(description="Whether any element moved by more than the sigmas explain.")
    elements: list[int]
    scale_change_ppm: float
    scale_changed: bool = False
    modules: list[str] = Field([], description="Those that moved as a whole.")
    newly_silent: list[int] = []
    delay_changed: list[int] = []
    common_delay_change_s: float | None = None
    rms_shift_m: float | None = Field(None, description="Scale apart.")
    summary: str | None = Field(None, description="For people, with their own labels.")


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
    movement: Movement | None = None


class Progress(Message):
    id: int
    phase: Annotated[str, _one_of("connecting", "acquiring", "solving", "storing")]
    done: int = Field(description="Transmitters fired.")
    total: int
    remaining_s: float | None = Field(None, description="Of the firing, at the pace so far.")
    dry_run: bool = False


class Status(Message):
    """The heartbeat."""

    schema_version: int = Field(SCHEMA, alias="schema")
    state: Annotated[str, _one_of("idle", "running", "stopping")]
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


class _Request(Message):
    # A misspelt "dry_run" must not fire and publish, so requests allow no unknown keys.
    model_config = ConfigDict(extra="forbid", strict=True)


class _Signed(_Request):
    operator: str | None = Field(None, max_length=200)
    note: str | None = Field(None, max_length=2000)


class Recalibrate(_Signed):
    """Start a run. The reply's `id` is the one that its result will carry."""

    command: Literal["recalibrate"] = "recalibrate"
    temperature_c: float | None = Field(None, ge=0, le=95)
    dry_run: bool = False
    keep_waveforms: bool = False
    accept_change: bool = False


class Verify(_Signed):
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


class GetStatus(_Request):
    command: Literal["status"] = "status"


class GetPositions(_Request):
    """The current result, or the stored one with this `id`."""

    command: Literal["positions"] = "positions"
    id: int | None = Field(None, ge=0, le=10**12)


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
    | GetStatus
    | GetPositions
    | GetVerification
    | GetHistory
)


class Reply(Message):
    """Holds only the keys that apply."""

    ok: bool
    error: str | None = None
    code: Annotated[str, _one_of("bad_request", "busy", "not_found", "failed")] | None = None
    id: int | None = None
    status: Status | None = None
    result: Result | None = None
    runs: list[RunSummary] | None = None
    verification: Verification | None = None


def request_adapter() -> TypeAdapter[Request]:
    return TypeAdapter(Annotated[Request, Field(discriminator="command")])


def json_schemas() -> dict[str, Any]:
    """JSON Schemas of the two topics, and of requests and replies."""
    return {
        "positions": Result.model_json_schema(),
        "status": Status.model_json_schema(),
        "request": request_adapter().json_schema(),
        "reply": Reply.model_json_schema(),
    }
