"""The whole config file."""

import re
from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ringtrue.common.temperature import celsius
from ringtrue.config.base import Table
from ringtrue.config.calibration import CalibrationSettings, Limits, ReceiverOrder
from ringtrue.config.rig import RigSettings
from ringtrue.config.simulation import SimulationSettings

LengthUnit = Literal["m", "cm", "mm", "um"]
PublicKey = Annotated[str, Field(pattern=r"^[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}$")]
Temperature = Annotated[float, BeforeValidator(lambda t: celsius(t) if isinstance(t, str) else t)]
RESULT_SUFFIXES = (".json", ".csv", ".npz", ".mat")
_SCANNER_TABLES = ("simulation", "replay", "rig", "plugin")


def _checked_window(window: str) -> str:
    clock = r"(?:[01]\d|2[0-3]):[0-5]\d"
    if not re.fullmatch(f"{clock}-(?:{clock}|24:00)", window) or window[:5] == window[6:]:
        raise ValueError('write two different times, as in "22:00-05:30" or "00:00-24:00"')
    return window


def _checked_export(name: str) -> str:
    if not name.lower().endswith(RESULT_SUFFIXES):
        raise ValueError(f"the name must end in {', '.join(RESULT_SUFFIXES)}")
    return name


class ServiceSettings(Table):
    """The daemon."""

    state_dir: str | None = Field(
        None, description="Where runs are kept. Unset: systemd's, or `~/.local/state/ringtrue`."
    )
    publish: str | None = Field(None, description="Unset: ipc, in the runtime directory.")
    control: str | None = Field(None, description="Unset: ipc, in the runtime directory.")
    calibrate_on_start: bool | None = Field(
        None,
        description="Calibrate at start-up if no result is stored. Unset: only a simulated or "
        "replayed ring does.",
    )
    heartbeat_s: float = Field(1.0, ge=0.05, le=60, description="Time between `status` messages.")
    stall_s: float = Field(
        60.0, gt=0, description="A run that shows no life for this long starves the watchdog."
    )
    keep_runs: int | None = Field(
        None,
        ge=1,
        description="How many of this array's newest runs, published results, and results that "
        "await confirmation to keep, each counted apart. Unset: all.",
    )
    unattended_window: Annotated[str, AfterValidator(_checked_window)] = Field(
        "03:00-06:00",
        description="The local times between which a timer's run may fire. They may span midnight.",
    )
    keep_waveforms: bool = Field(False, description="Store every run's raw waveforms.")
    export_files: list[Annotated[str, AfterValidator(_checked_export)]] = Field(
        [],
        description="Files that always hold the current result, and are removed when there is "
        "none. Each ends in `.json`, `.csv`, `.npz` or `.mat`.",
    )

    def allows_unattended(self, local_time: datetime) -> bool:
        start, end = self.unattended_window.split("-")
        now = f"{local_time:%H:%M}"
        return start <= now < end if start < end else not end <= now < start


class AccessSettings(Table):
    """CURVE. A socket uses it when its list of keys is not empty."""

    server_key_file: str | None = Field(None, description="The daemon's `.key_secret` file.")
    control_keys: list[PublicKey] = Field([], description="Public keys that may send commands.")
    publish_keys: list[PublicKey] = Field([], description="Public keys that may subscribe.")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if bool(self.control_keys or self.publish_keys) != bool(self.server_key_file):
            raise ValueError("server_key_file and a list of client keys only work together")
        return self


class RingSettings(Table):
    """The array's nominal layout."""

    name: str | None = Field(
        None, description="Such as a serial number, to tell like arrays apart."
    )
    nominal_file: str | None = Field(None, description="The layout; it sets the frame.")
    nominal_unit: LengthUnit | None = Field(None, description="Unset: the header's, or metres.")
    nominal_encoding: str | None = Field(
        None, description="Of its text, such as `cp1251`. Unset: UTF-8, UTF-16 or cp1252."
    )
    module_tolerance_m: float | None = Field(
        None, gt=0, description="How true a module's elements are, per axis. Unset: estimated."
    )
    element_height_m: float | None = Field(
        None, ge=0, description="Of a flat array's elements. Their near-field phase is taken out."
    )
    elevation_focus_m: float | None = Field(
        None, gt=0, description="Their focal distance in that direction. Unset: not focused."
    )

    @property
    def sizes_m(self) -> dict[str, float | None]:
        return self.model_dump(
            include={"module_tolerance_m", "element_height_m", "elevation_focus_m"}
        )


class WaterSettings(Table):
    """For a scanner with no thermometer. A temperature given with the trigger overrides it."""

    temperature_c: Temperature | None = Field(
        None, ge=0, le=95, description='A fixed temperature. Text such as `"68F"` will do.'
    )
    sound_speed_m_s: float | None = Field(None, gt=0, description="Or a fixed sound speed.")

    @model_validator(mode="after")
    def _has_at_most_one(self) -> Self:
        if self.temperature_c is not None and self.sound_speed_m_s is not None:
            raise ValueError("give temperature_c or sound_speed_m_s, not both")
        return self

    @property
    def given(self) -> bool:
        return self.temperature_c is not None or self.sound_speed_m_s is not None


class PlanSettings(Table):
    """Which pairs the scanner is asked for."""

    fan_deg: float = Field(80.0, ge=10, le=90, description="Widest angle off the inward direction.")
    pairs: int | None = Field(None, gt=0, description="Size of a well-spread subset. Unset: all.")
    target_sigma_m: float | None = Field(
        None,
        gt=0,
        description="In place of `pairs`: a run measures its noise on the first few shots, and "
        "fires about the fewest pairs that give this RMS position sigma.",
    )
    target_focus_sigma_m: float | None = Field(
        None, gt=0, description="The same for the focusing sigma. Give either target, or both."
    )
    verify_pairs_per_element: int = Field(6, ge=3, description="What `verify` fires.")

    @property
    def has_target(self) -> bool:
        return bool(self.target_sigma_m or self.target_focus_sigma_m)

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if self.pairs and self.has_target:
            raise ValueError("give pairs or a target, not both")
        return self


class ScanFormat(Table):
    """What a scan file does not say of itself."""

    variable: str | None = Field(None, description="The waveforms' name in the file.")
    axes: str | None = Field(None, description="Their order, such as `tx,rx,sample`.")
    sample_rate_hz: float | None = Field(None, gt=0, description="If the file has no time axis.")
    start_s: float | None = Field(
        None, description="Time of the first sample. Unset: the file's, or 0."
    )
    frame: Annotated[int, Field(ge=0)] | Literal["all"] | None = Field(
        None,
        description="Of a file that has several. Unset: 0, or a Verasonics workspace’s newest. "
        '`"all"` averages them.',
    )
    centre_frequency_hz: float | None = Field(
        None, gt=0, description="For complex samples, or real ones at under three a cycle."
    )
    time_gain_file: str | None = Field(None, description="The TGC at each sample, as a factor.")
    channel_map_file: str | None = Field(
        None, description="The element on each channel; or a row of them for each shot."
    )
    firing_order_file: str | None = Field(None, description="The element that fired each shot.")
    receiver_order: ReceiverOrder | None = Field(
        None, description="Of a sliding receive aperture. Unset: found."
    )
    first_receiver: int | None = Field(
        None,
        ge=0,
        description="How many elements after the transmitter that aperture begins. Unset: found.",
    )


class ReplaySettings(ScanFormat):
    """A scan file written by the scanner's own acquisition, read afresh in each run."""

    file: str = Field(
        description="The scan, or a folder with a file for each transmitter. With a pattern such "
        "as `shots/*.mat`, the newest that matches."
    )
    watch: bool = Field(False, description="Calibrate whenever a new scan has landed whole.")
    settle_s: float = Field(
        3.0, ge=0.1, le=3600, description="How long a scan must stay unchanged to count as whole."
    )


class PluginSettings(Table):
    """A scanner from another package."""

    name: str = Field(description="Its entry point in the group `ringtrue.scanners`.")
    options: dict[str, Any] = Field({}, description="Keyword arguments for it.")


class Settings(Table):
    """One of the tables simulation, replay, rig and plugin chooses the scanner; none, the first."""

    service: ServiceSettings = Field(default_factory=ServiceSettings)
    access: AccessSettings = Field(default_factory=AccessSettings)
    ring: RingSettings = Field(default_factory=RingSettings)
    water: WaterSettings = Field(default_factory=WaterSettings)
    plan: PlanSettings = Field(default_factory=PlanSettings)
    calibration: CalibrationSettings = Field(default_factory=CalibrationSettings)
    limits: Limits = Field(default_factory=Limits)
    simulation: SimulationSettings | None = None
    replay: ReplaySettings | None = None
    rig: RigSettings | None = None
    plugin: PluginSettings | None = None

    @model_validator(mode="after")
    def _has_one_scanner(self) -> Self:
        given = [f"[{name}]" for name in _SCANNER_TABLES if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} each describe a scanner; keep one")
        if self.rig and self.rig.thermometer and self.water.given:
            raise ValueError("[water] would override [rig.thermometer]; keep one")
        return self

    @property
    def drives_instruments(self) -> bool:
        return self.rig is not None or self.plugin is not None

    @property
    def fires_real_hardware(self) -> bool:
        return self.plugin is not None or (self.rig is not None and not self.rig.simulated)

    @property
    def is_simulated(self) -> bool:
        """Whether the scanner is the simulator or the emulators."""
        return not self.fires_real_hardware and self.replay is None
