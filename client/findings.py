"""The messages that say what was measured. Readers ignore keys that they do not know."""

from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema, model_validator

from ringtrue.common.channels import live_channels
from ringtrue.common.summary import result_text, verification_text
from ringtrue.common.viewable import Viewable

if TYPE_CHECKING:
    from numpy.typing import NDArray

SCHEMA = 1
SPATIAL_SCHEMA = 2  # of a result whose positions are rows of three


def one_of(*words: str) -> WithJsonSchema:
    """This release sends only these words, but reads any."""
    return WithJsonSchema({"type": "string", "enum": list(words)})


ElementStatus = Annotated[str, one_of("ok", "weak", "tx_dead", "rx_dead", "dead", "misplaced")]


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


class Interference(Message):
    """Something in the traces that is no water pulse, and was set aside."""

    kind: str = Field(
        description="`spikes`, `earlier_echo`, `stray_packets`, `ripple`, `recovery` or "
        "`out_of_band`. Later releases may add kinds."
    )
    size: float = Field(description="Its amplitude over that of the pulse between facing elements.")
    shots: int = Field(description="In how many it was seen.")
    frequency_hz: float | None = None
    lead_s: float | None = Field(None, description="Of an earlier echo, ahead of the pulse.")


class Choice(Message):
    """A hypothesis that the calibration tested. The words are for people, and may change."""

    hypothesis: str
    statistic: str
    value: float
    threshold: float
    adopted: bool


@dataclass(frozen=True)
class ResultArrays:
    """A result's lists as NumPy arrays, with an entry for each element."""

    positions_m: "NDArray[Any]"
    position_sigma_m: "NDArray[Any]"  # NaN where the position was not measured
    tx_delay_s: "NDArray[Any]"
    rx_delay_s: "NDArray[Any]"
    element_status: "NDArray[Any]"
    polarity: "NDArray[Any]"  # -1 where it is reversed on either side, and else 1
    tx_live: "NDArray[Any]"  # where these are false, the delay is a stand-in and was not measured
    rx_live: "NDArray[Any]"


class Result(Message, Viewable):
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
    unfaced_elements: list[int] = Field([], description="`dead` only as too few others face them.")
    swapped_cables: list[tuple[int, int]] = []
    tx_channel_element: list[int] | None = Field(
        None,
        description="For each channel, the layout's row at whose place it is. Null: its own row.",
    )
    rx_channel_element: list[int] | None = None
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
        None, description="Of a flat array with a 3-D layout: in the layout's own frame."
    )
    gradient_sigma_m: float | None = Field(
        None, description="RMS error that uneven temperature would add; not in the sigmas."
    )
    shared_sigma_m: float | None = Field(None, description="The sigmas' part that is not noise.")
    trigger_error_s: float | None = Field(None, description="RMS, per shot and bank.")
    tx_gain: list[float | None] | None = Field(None, description="Over the median element's.")
    rx_gain: list[float | None] | None = None
    tx_phase_rad: list[float | None] | None = Field(
        None, description="At `frequency_hz`, beyond the delay. Near ±π the polarity is reversed."
    )
    rx_phase_rad: list[float | None] | None = None
    focus_sigma_m: float | None = Field(
        None, description="RMS error of distance + c × delay among the elements, near the centre."
    )
    focus_without_delays_m: float | None = Field(None, description="The same, by positions alone.")
    positions_only_peak: float | None = Field(
        None, description="The share of a point target's peak that positions alone would give."
    )
    element_height_m: float | None = Field(None, description="As it was given.")
    elevation_focus_m: float | None = None
    height_offsets_m: list[float] | None = Field(
        None, description="With no height given: the radial offsets that 10 and 20 mm would add."
    )
    total_sigma_m: float | None = Field(
        None, description="Combined standard uncertainty of a position, RMS over the live elements."
    )
    uncertainty_budget_m: dict[str, float] = Field({}, description="The parts of `total_sigma_m`.")
    layout_influence: float | None = Field(
        None, description="Largest share of a change in the layout's shape that would pass."
    )
    lens_offset_m: float | None = Field(
        None, description="If a lens shows: how far at most it puts the positions behind the faces."
    )
    margins: list[Margin] = []
    interference: list[Interference] = []
    choices: list[Choice] = Field([], description="Of models, in the order they were made.")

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
            self.tx_phase_rad,
            self.rx_phase_rad,
            self.tx_channel_element,
            self.rx_channel_element,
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
        live = np.array(live_channels(self.element_status, self.element_role))
        return ResultArrays(
            positions_m, sigma_m, tx_s, rx_s, np.array(self.element_status), polarity, *live
        )

    @property
    def remarks(self) -> list[str]:
        """What makes it other than a plain measurement."""
        applies = {
            "simulated": self.simulated,
            "not published": self.held and not self.dry_run,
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
    """Whether a calibration was still valid. Lists of elements are ascending indices."""

    holds: bool
    reasons: list[str] = Field(description="Why not, or why it could not be measured.")
    time: datetime = Field(description="When the scan was measured.")
    id: int = Field(0, description="Of the run; 0 offline.")
    result_id: int = Field(0, description="The result that was checked; 0 offline.")
    moved: list[int]
    sound_speed_m_s: float | None = Field(description="Null if it could not be measured.")
    sound_speed_sigma_m_s: float | None = Field(description="Taking the reference's as exact.")
    temperature_c: float | None = Field(description="Of pure water with that speed.")
    unjudged: list[int] = Field(
        description="With too few clear rays. These are not known to be valid."
    )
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
    frames: list[VerificationSummary] = Field([], description="Of each, if all were asked for.")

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
    frame_shift_m: float = Field(0.0, description="RMS, if the coordinate frame changed.")
    summary: str | None = Field(None, description="For people, with their own labels.")
