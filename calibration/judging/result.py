"""What a calibration found."""

from dataclasses import dataclass, field

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.choices import Choice
from ringtrue.calibration.basics.geometry import pair_distances
from ringtrue.calibration.basics.numerics import FloatArray, Mask, rms
from ringtrue.calibration.correcting.responses import Responses
from ringtrue.calibration.judging.interference import Interference
from ringtrue.calibration.picking.shot import Shot
from ringtrue.common.budget import budget_m, total_m
from ringtrue.common.summary import result_text
from ringtrue.common.viewable import Viewable


@dataclass(frozen=True)
class Evidence:
    """The data behind a result: enough to solve it again and to draw its report."""

    tof_s: FloatArray  # (N, N) the picks, at the result's sound speed; NaN for missing
    tof_sigma_s: FloatArray  # (N, N)
    used: Mask  # (N, N) picks that the fit believes
    layout: Layout
    frequencies_hz: FloatArray | None = None  # (K,)
    transmit_response: FloatArray | None = None  # (K, N) magnitudes
    receive_response: FloatArray | None = None
    examples: Shot | None = None
    focus_map_m: FloatArray | None = None  # the focusing sigma on a square about the centre, y by x
    is_left_out: bool = False  # as in a calibration that was read from its file


@dataclass(frozen=True)
class ModulePose:
    """Where a rigid module stands, against its nominal place."""

    module: str
    centre_m: list[float]
    shift_m: list[float]
    rotation_rad: list[float]  # about its centre: one angle in the plane, or a rotation vector
    status: str  # "ok", "misplaced", or "dead" if none of its elements was measured


@dataclass(frozen=True)
class Margin:
    """A measurement that the verdict holds against a limit."""

    name: str
    value: float
    limit: float
    unit: str  # "m" or "share"


@dataclass(frozen=True, repr=False)
class Calibration(Viewable):
    """Positions, delays, their uncertainty and the verdict. Arrays cover all N elements.

    Attributes
    ----------
    accepted : bool
        Whether the positions are fit to image with. If not, `reasons` says why.
    positions_m : ndarray of shape (N, 2) or (N, 3)
        The acoustic centres: the points from which sound seems to leave.
    position_sigma_m : ndarray of shape (N,)
        Predicted RMS errors, NaN for an element that was not measured.
    tx_delay_s, rx_delay_s : ndarray of shape (N,)
        A pair's time is distance / `sound_speed_m_s` + tx delay + rx delay.
    element_status : list of str
        "ok", "weak", "tx_dead", "rx_dead", "dead" or "misplaced".
    warnings : list of str
        What deserves a look, but leaves the result valid.
    focus_sigma_m : float or None
        The predicted RMS error of a focal law near the centre: what an image feels.
    responses
        From waveforms, what `correct_waveforms` needs.
    total_sigma_m : float or None
        The combined standard uncertainty of a position. Beside the fit's sigmas it holds the
        thermometer, uneven temperature, and an element height that was not given.
    uncertainty_budget_m : dict
        Those parts.
    layout_influence : float or None
        From 0 to 1: the largest share of a change in the layout's shape that would pass into the
        positions.

    The others are as in the published message, which docs/protocol.md describes.
    """

    positions_m: FloatArray  # (N, 2) in the plane of a flat array, or else (N, 3)
    position_sigma_m: FloatArray  # NaN for a dead element
    tx_delay_s: FloatArray
    rx_delay_s: FloatArray
    element_status: list[str]
    sound_speed_m_s: float
    temperature_c: float | None
    evidence: Evidence
    reasons: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unfaced_elements: list[int] = field(default_factory=list)
    reversed_polarity: list[int] = field(default_factory=list)
    swapped_cables: list[tuple[int, int]] = field(default_factory=list)
    tx_channel_element: list[int] | None = None  # the layout's row for each channel, if another
    rx_channel_element: list[int] | None = None
    scale_sigma_ppm: float | None = None
    pairs_used: int = 0
    residual_rms_s: float | None = None
    model_error_m: float | None = None
    frequency_hz: float | None = None
    fan_deg: float | None = None
    element_role: list[str] | None = None
    element_label: list[str] | None = None
    element_module: list[str | None] | None = None
    modules: list[ModulePose] = field(default_factory=list)
    module_tolerance_m: float | None = None
    positions_xyz_m: FloatArray | None = None  # (N, 3) of a flat array that was drawn in space
    gradient_sigma_m: float | None = None  # what uneven temperature would add, unseen
    shared_sigma_m: float | None = None  # the part of the sigmas that is not independent noise
    trigger_error_s: float | None = None  # RMS per shot and bank
    tx_gain: FloatArray | None = None  # over the median element's; NaN where silent
    rx_gain: FloatArray | None = None
    focus_sigma_m: float | None = None
    focus_without_delays_m: float | None = None
    positions_only_peak: float | None = None
    tx_phase_rad: FloatArray | None = None  # at frequency_hz, beyond the delay; NaN where silent
    rx_phase_rad: FloatArray | None = None
    responses: Responses | None = None  # from waveforms only
    element_height_m: float | None = None
    elevation_focus_m: float | None = None
    height_offsets_m: list[float] | None = None  # with no height: what 10 and 20 mm would add
    layout_influence: float | None = None
    lens_offset_m: float | None = None  # at most, where the times show a lens
    margins: list[Margin] = field(default_factory=list)
    method: str | None = None
    picker: str | None = None
    delays: str | None = None
    simulated: bool = False
    interference: list[Interference] = field(default_factory=list)  # that was set aside
    choices: list[Choice] = field(default_factory=list)

    def __repr__(self) -> str:
        return result_text(self, "Calibration", ["simulated"] if self.simulated else [])

    @property
    def rms_sigma_m(self) -> float | None:
        return rms(self.position_sigma_m) if np.isfinite(self.position_sigma_m).any() else None

    @property
    def uncertainty_budget_m(self) -> dict[str, float]:
        return budget_m(self)

    @property
    def total_sigma_m(self) -> float | None:
        return total_m(self.uncertainty_budget_m)

    @property
    def accepted(self) -> bool:
        return not self.reasons

    def completed_tof_s(self) -> FloatArray:
        """(N, N) delay-free times of flight through water, for every pair."""
        in_space_m = self.positions_m if self.positions_xyz_m is None else self.positions_xyz_m
        return pair_distances(in_space_m) / self.sound_speed_m_s
