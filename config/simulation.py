"""Settings of the simulated ring."""

import json
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from ringtrue.config.base import MAX_ELEMENTS, MIN_ELEMENTS, Table

# Like open-UST, with all that is known to go wrong in such a ring.
_HARD: dict[str, Any] = {
    "layout": "polygon",
    "element_width_m": 1.6e-3,
    "element_height_m": 0.01,
    "snr_db": 50.0,
    "tilt_deg": 1.5,
    "module_height_m": 0.3e-3,
    "lens_m": 1e-3,
    "crosstalk_db": -37.0,
    "face_unevenness": 0.1,
    "trigger_error_s": 10e-9,
    "bank_trigger_error_s": 5e-9,
    "name_banks": True,
    "time_gain_db": 12.0,
    "ring_down": 0.12,
    "gradient_k": 0.02,
}


class ForeignObject(Table):
    """A disc left in the water, or in space a ball."""

    x_m: float = Field(0.02, description="Its centre.")
    y_m: float = Field(0.01, description="Its centre.")
    z_m: float = Field(0.0, description="Its centre, unless the array is flat.")
    radius_m: float = Field(0.012, gt=0, description="Its size.")
    sound_speed_m_s: float = Field(1540.0, gt=0, description="The speed inside it.")
    transmission: float = Field(1.0, ge=0, le=1, description="Amplitude left on a path through it.")


class SimulationSettings(Table):
    """A ring in water. The everyday imperfections are on by default, and `preset` adds the rest."""

    preset: Literal["plain", "hard"] = Field(
        "plain",
        description="`hard` changes the defaults to "
        + ", ".join(f"`{key} = {json.dumps(value)}`" for key, value in _HARD.items())
        + ".",
    )
    elements: int = Field(128, ge=MIN_ELEMENTS, le=MAX_ELEMENTS, description="How many.")
    layout: Literal["circle", "band", "polygon", "bowl", "stacked", "arcs"] = Field(
        "circle",
        description="Even on a circle; at random in a band; in flat modules; in flat modules on a "
        "half sphere; two circles, one over the other; or an arc that transmits to one that "
        "receives.",
    )
    radius_m: float = Field(0.11, gt=0, description="Radius, or a polygon's apothem.")
    band_m: float = Field(0.01, ge=0, description="Radial width of a band.")
    modules: int = Field(16, ge=4, description="Flat modules of a polygon, a bowl or two arcs.")
    module_tolerance_m: float | None = Field(
        None,
        ge=0,
        description="Makes the modules rigid, to this sigma per axis, and names them. "
        "`position_error_m` is then of whole modules.",
    )
    stack_height_m: float = Field(0.02, gt=0, description="Between two stacked circles.")
    sender_step: int = Field(1, ge=1, description="Only every so many elements can transmit.")
    clockwise: bool = Field(False, description="Direction of the numbering.")
    position_error_m: float = Field(
        0.35e-3, ge=0, description="RMS distance of the true places from the nominal ones."
    )
    element_width_m: float = Field(1e-3, ge=0, description="Sets the beam's width.")
    element_height_m: float = Field(
        0.0, ge=0, le=0.05, description="Of a flat array's elements. It adds near-field phase."
    )
    elevation_focus_m: float | None = Field(None, gt=0, description="Unset: not focused.")
    state_height: bool = Field(True, description="Whether the layout tells of those two.")
    tilt_deg: float = Field(0.0, ge=0, le=20, description="Sigma of the way each element faces.")
    module_height_m: float = Field(
        0.0,
        ge=0,
        description="Sigma of the heights of a flat array's `modules`, which the layout does not "
        "give.",
    )
    lens_m: float = Field(0.0, ge=0, description="Thickness of a flat layer before each face.")
    lens_speed_m_s: float = Field(1000.0, gt=0, description="The speed in that layer.")
    crosstalk_db: float | None = Field(
        None, le=0, description="How loudly each neighbour rings along. Unset: not at all."
    )
    crosstalk_spread_db: float = Field(3.0, ge=0, description="Its sigma between neighbours.")
    crosstalk_delay_s: float = Field(0.5e-6, ge=0, description="How much later they ring.")
    face_unevenness: float = Field(
        0.0, ge=0, le=0.4, description="Sigma of the slope, and the bulge, of a face's sensitivity."
    )
    frequency_hz: float = Field(1.2e6, gt=0, description="Mean resonance, and the drive's.")
    bandwidth_fraction: float = Field(0.4, gt=0.05, le=1.5, description="Two-way, at −6 dB.")
    drive_cycles: int = Field(2, ge=1, le=20, description="Length of the drive burst.")
    chirp_s: float = Field(
        0.0, ge=0, le=1e-3, description="In its place, a sweep from 0.5 to 1.5 times the frequency."
    )
    ring_down: float = Field(0.0, ge=0, le=1, description="Height of a tail after the pulse.")
    ring_down_s: float = Field(3e-6, gt=0, description="In which that tail falls by a factor e.")
    resonance_spread: float = Field(0.03, ge=0, le=0.2, description="Relative sigma.")
    gain_spread: float = Field(0.15, ge=0, description="Sigma of the log gain, each direction.")
    reversed_fraction: float = Field(0.3, ge=0, le=1, description="Share wired in reverse.")
    delay_s: float = Field(2e-6, ge=0, description="From trigger to firing.")
    delay_spread_s: float = Field(50e-9, ge=0, description="Sigma of each tx and rx delay.")
    trigger_error_s: float = Field(0.0, ge=0, description="Sigma of each shot's timing.")
    bank_trigger_error_s: float = Field(0.0, ge=0, description="And of each bank's, in each shot.")
    bank_size: int = Field(32, ge=1, description="Receivers that are digitized together.")
    name_banks: bool = Field(False, description="Whether the layout tells of those banks.")
    time_gain_db: float = Field(
        0.0, ge=0, le=60, description="TGC: its rise while sound crosses the ring."
    )
    sample_rate_hz: float = Field(12.5e6, gt=0, description="The digitizer's.")
    samples: int | None = Field(
        None, ge=64, le=65536, description="Per trace. Unset: enough for the latest echo."
    )
    snr_db: float = Field(40.0, description="Peak of a pulse across the ring over RMS noise.")
    tone_db: float | None = Field(
        None, description="A steady tone, against that peak. Unset: none."
    )
    tone_hz: float = Field(1.116e6, gt=0, description="Its frequency.")
    spikes_per_shot: float = Field(
        0.0, ge=0, le=50, description="Switching spikes, each at one instant in all channels."
    )
    spike: float = Field(1.5, gt=0, description="Their height, in such peaks.")
    spike_hz: float = Field(1.5e6, gt=0, description="The frequency at which they ring.")
    ripple: float = Field(
        0.0, ge=0, description="A slow wave from a supply, in such peaks. Raise `full_scale` too."
    )
    ripple_hz: float = Field(20e3, gt=0, description="Its frequency.")
    recovery: float = Field(
        0.0, ge=0, description="The amplifiers' swing after the overload of firing, in such peaks."
    )
    recovery_hz: float = Field(30e3, ge=0, description="Its frequency.")
    recovery_s: float = Field(50e-6, gt=0, description="In which it falls by a factor e.")
    earlier_echo: float = Field(
        0.0, ge=0, description="The share of the previous shot's sound that is heard again."
    )
    earlier_echo_lead_s: float = Field(
        43e-6, gt=0, description="How much earlier in the record it comes this time."
    )
    offset: float = Field(0.1, ge=0, description="Sigma of the DC offsets, in such peaks.")
    pickup: float = Field(3.0, ge=0, description="Electrical pick-up at firing, in such peaks.")
    echo: float = Field(0.3, ge=0, description="Reflection coefficient of the tank's floor.")
    full_scale: float = Field(1.6, gt=0, description="Where the digitizer clips, in such peaks.")
    bits: int = Field(12, ge=4, le=16, description="The digitizer's resolution.")
    dead: list[int] | None = Field(
        None, description="Elements dead both ways. Unset: one, on rings of 64 or more."
    )
    weak: list[int] | None = Field(
        None, description="Transmitters at 15 % of their gain. Unset: one, on rings of 64 or more."
    )
    tx_dead: list[int] = Field([], description="Elements that only receive.")
    rx_dead: list[int] = Field([], description="Elements that only transmit.")
    misplaced: list[int] = Field([], description="Elements pushed 3 % of the radius inward.")
    swapped: list[int] = Field([], max_length=2, description="Two elements with crossed cables.")
    tx_order: list[int] | None = Field(
        None, description="The element on each transmit channel. Unset: its own."
    )
    rx_order: list[int] | None = Field(None, description="And on each receive channel.")
    empty: bool = Field(False, description="No water: only noise and pick-up.")
    object: ForeignObject | None = Field(None, description="Something left in the ring.")
    wires_m: list[list[float]] = Field(
        [], description="Thin wires to image, each as [x, y]; in space, beads as [x, y, z]."
    )
    wire_echo: float = Field(0.05, gt=0, description="Of a central one, against a direct pulse.")
    temperature_c: float = Field(22.0, ge=1, le=90, description="At the start of a scan.")
    drift_k: float = Field(0.1, ge=-5, le=5, description="Warming during one scan.")
    gradient_k: float = Field(
        0.0, ge=-5, le=5, description="From one side of the ring to the other."
    )
    thermometer_noise_k: float = Field(0.002, ge=0, description="Sigma of one reading.")
    shot_time_s: float = Field(0.0, ge=0, le=60, description="Pause at each transmitter.")
    seed: int = Field(0, ge=0, description="Fixes the ring itself.")
    noise_seed: int | None = Field(None, ge=0, description="Unset: fresh noise in each run.")

    @model_validator(mode="before")
    @classmethod
    def _under_its_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("preset") != "hard":
            return given
        in_space = given.get("layout") in ("bowl", "stacked")
        return _HARD | ({"element_height_m": 0.0} if in_space else {}) | given

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for name in ("dead", "weak", "tx_dead", "rx_dead", "misplaced", "swapped"):
            for element in getattr(self, name) or []:
                if not 0 <= element < self.elements:
                    raise ValueError(f"{name}: there is no element {element}")
        for name in ("tx_order", "rx_order"):
            if sorted(getattr(self, name) or range(self.elements)) != list(range(self.elements)):
                raise ValueError(f"{name} must list each of the {self.elements} elements once")
        if any(len(wire) != 2 + (self.layout in ("bowl", "stacked")) for wire in self.wires_m):
            raise ValueError("wires_m: each needs as many coordinates as the array has")
        if len(self.swapped) == 1:
            raise ValueError("swapped needs two elements")
        in_modules = self.layout in ("polygon", "bowl", "arcs")
        if self.module_tolerance_m is not None and not in_modules:
            raise ValueError(f"module_tolerance_m: the layout {self.layout!r} has no modules")
        if in_modules and self.elements % self.modules:
            raise ValueError("elements must be a multiple of modules")
        if self.element_height_m and self.layout in ("bowl", "stacked"):
            raise ValueError("element_height_m is only for a flat array")
        if self.sample_rate_hz < 3 * self.frequency_hz:
            raise ValueError("sample_rate_hz must be at least 3 times frequency_hz")
        return self
