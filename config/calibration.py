"""Settings of the method and of the verdict."""

from typing import Literal

from pydantic import Field

from ringtrue.config.base import Table

Method = Literal["refined", "paper"]
Delays = Literal["element", "common", "none"]
ReceiverOrder = Literal["sliding", "reversed", "ascending", "modulo"]
Picker = Literal["refined", "threshold"]


class Limits(Table):
    """What a result must meet to be accepted, and when an element is named as suspect."""

    max_sigma_m: float | None = Field(
        None,
        gt=0,
        description="Largest RMS position sigma. Unset: 0.2 % of the radius, and from waveforms "
        "at most a twentieth of a wavelength. No one element may pass five times this.",
    )
    max_model_error_m: float | None = Field(
        None,
        gt=0,
        description="Largest RMS error that neighbouring paths share. Unset: 1/80 of a "
        "wavelength from waveforms, 0.015 % of the radius from a matrix.",
    )
    max_radius_error_fraction: float = Field(
        0.008,
        gt=0,
        description="Largest departure of the ring's size from the layout's. To it are added "
        "twice the sigma that the layout's own scatter gives that size, "
        "and `max_centre_step_m`.",
    )
    max_centre_step_m: float | None = Field(
        None,
        ge=0,
        description="How far a lens may put the acoustic centres from the nominal radius, beyond "
        "that. Unset: up to 1.5 wavelengths, where the waveforms show a lens.",
    )
    max_dead_fraction: float = Field(
        0.15, ge=0, le=1, description="Largest share of elements without a measured position."
    )
    max_outlier_fraction: float = Field(
        0.3, ge=0, le=1, description="Largest share of picks that the fit may discard."
    )
    max_shadow_fraction: float = Field(
        0.015, ge=0, le=1, description="Largest share of central paths that may lie in a shadow."
    )
    min_pairs_per_unknown: float = Field(
        1.25, ge=1, description="Fewest usable pairs for each quantity that they determine."
    )
    max_scale_change_ppm: float | None = Field(
        None,
        gt=0,
        description="A result whose scale differs more from the current one's awaits confirmation. "
        "Unset: four "
        "sigmas of the two thermometer errors.",
    )
    max_newly_silent_fraction: float = Field(
        0.15, ge=0, le=1, description="So is one in which more elements, and over two, fell silent."
    )
    min_change_m: float | None = Field(
        None,
        gt=0,
        description="`verify` lets a smaller movement pass. Unset: 1/100 of a wavelength.",
    )
    weak_gain_fraction: float = Field(
        0.35, gt=0, lt=1, description="An element under this share of the median gain is weak."
    )
    misplaced_m: float | None = Field(
        None,
        gt=0,
        description="An element this far from its nominal place is misplaced. Unset: 3.5 times "
        "the ring's upper-quartile displacement, and at least 0.5 % of the radius.",
    )


class CalibrationSettings(Table):
    """How arrivals are picked and positions solved."""

    method: Method = Field("refined", description="Robust least squares, or OptSpace and MDS.")
    picker: Picker = Field("refined", description="Envelope and phase, or a power threshold.")
    delays: Delays | None = Field(
        None, description="The delay model. Unset: `element`, or `common` with the paper's method."
    )
    blank_s: float | None = Field(
        None, description="Ignore each trace up to this time. Unset: found from the data."
    )
    temperature_sigma_k: float = Field(
        0.1, ge=0, description="The thermometer's standard error, for the reported scale error."
    )
    temperature_spread_k: float = Field(
        0.1, ge=0, description="From side to side of the array, for the reported gradient error."
    )

    @property
    def delay_model(self) -> Delays:
        return self.delays or ("common" if self.method == "paper" else "element")
