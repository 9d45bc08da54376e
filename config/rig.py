"""Settings of a rig built from bench instruments."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from ringtrue.config.base import Table
from ringtrue.config.links import PORT, RESOURCE, Timeout, check_address
from ringtrue.config.switch import SwitchSettings

_HIGHEST_LEVEL_V = 5
_HIGHEST_LIMITED_HZ = 4e6  # a limit of 20 MHz then takes under 10 % from the top of the band


class _Pluggable(Table):
    """An instrument whose driver is ringtrue's own, or a plug-in."""

    model: str
    resource: str = Field("", description=f"{RESOURCE} A plug-in may need none.")
    plugin: str | None = Field(
        None, description='For `model = "plugin"`: its entry point in `ringtrue.instruments`.'
    )
    options: dict[str, Any] = Field({}, description="Keyword arguments for that plug-in.")

    @model_validator(mode="after")
    def _has_a_driver(self) -> Self:
        if (self.model == "plugin") != bool(self.plugin) or (self.options and not self.plugin):
            raise ValueError('`plugin` and `options` go together with model = "plugin"')
        if not self.plugin and "resource" not in self.model_fields_set:
            raise ValueError("resource is required")
        return self


class DigitizerSettings(_Pluggable):
    """The oscilloscope."""

    model: Literal[
        "infiniivision", "tektronix-mdo", "tektronix-mso5", "ds1000z", "siglent-sds", "plugin"
    ] = Field(description="Its command set. `tektronix-mso5` is the 4, 5 and 6 Series.")
    trigger: Literal["external", "1", "2", "3", "4", "5", "6", "7", "8"] = Field(
        "external", description="The input that the generator's sync signal goes to."
    )
    trigger_level_v: float = Field(1.0, ge=-8, le=8, description="Threshold of the rising edge.")
    range_v: float = Field(gt=0, description="Full vertical range of the signal channels.")
    start_s: float = Field(0.0, ge=0, description="Start of the record, after the trigger.")
    duration_s: float = Field(gt=0, le=1, description="Length of the record.")
    points: int = Field(
        10_000, ge=500, le=1_000_000, description="Samples asked for; the scope may round this."
    )
    input_50_ohm: bool = Field(False, description="Terminate the signal inputs; or else 1 MΩ.")
    bandwidth_limit: bool | None = Field(
        None,
        description="Limit the signal inputs to about 20 MHz. Unset: for a drive of up to 4 MHz.",
    )
    preamplifier_gain: float = Field(
        1.0, gt=0, description="Voltage gain on the way from the switch. Only `commission` uses it."
    )
    high_resolution: bool = Field(
        False,
        description="Use the scope's high-resolution mode, which lowers its own noise. It needs 5 "
        "or more samples a cycle.",
    )
    poll_s: float | None = Field(
        None,
        ge=0,
        le=1,
        description="Least time between status queries. Unset: none, but 0.1 on an InfiniiVision "
        "5000, 6000 or 7000.",
    )
    timeout_s: Timeout = 3.0
    first_reply_s: float = Field(
        15.0, gt=0, le=50, description="Deadline of the first reply after connecting."
    )


class GeneratorSettings(_Pluggable):
    """The generator, which fires one burst for each command."""

    model: Literal["keysight", "siglent-sdg", "plugin"] = Field(
        "keysight", description="Its command set. `keysight` is the 33500B and the 33220A."
    )
    frequency_hz: float = Field(gt=0, le=6e6, description="The transducers' resonance.")
    cycles: int = Field(2, ge=1, le=50, description="Length of the burst.")
    amplitude_vpp: float = Field(
        gt=0, le=10, description="Into 50 Ω. With a pulser, the height of its trigger pulse."
    )
    amplifier_gain: float = Field(1.0, gt=0, description="Voltage gain on the way to the switch.")
    pulser_voltage_v: float | None = Field(
        None,
        gt=0,
        description="Set this to trigger an external pulser: the peak voltage on its front panel.",
    )
    pulse_width_s: float = Field(1e-6, ge=5e-8, le=1e-3, description="Of the pulser's trigger.")
    timeout_s: Timeout = 3.0

    @model_validator(mode="after")
    def _can_make_the_pulse(self) -> Self:
        if self.pulser_voltage_v and self.amplitude_vpp > _HIGHEST_LEVEL_V:
            raise ValueError(
                f"a trigger pulse can be at most {_HIGHEST_LEVEL_V} V high, not amplitude_vpp = "
                f"{self.amplitude_vpp:g}; a high-impedance input sees twice the setting"
            )
        return self

    @property
    def peak_v(self) -> float:
        return self.peak_voltage_v(self.amplitude_vpp)

    def peak_voltage_v(self, amplitude_vpp: float) -> float:
        """What the relays may see. An open load doubles the setting, so Vpp counts as a peak."""
        return self.pulser_voltage_v or amplitude_vpp * self.amplifier_gain


class ThermometerSettings(Table):
    """A probe in the water."""

    model: Literal["fluke", "scpi"] = Field(description="Fluke 1502A/1504, or a SCPI DMM.")
    port: str | None = Field(None, description=f"For the Fluke: {PORT}")
    baud: int = Field(2400, gt=0, description="For the Fluke.")
    resource: str | None = Field(None, description=f"For a DMM: {RESOURCE}")
    probe: Literal[
        "FRTD,85", "FRTD,91", "RTD,85", "RTD,91", "THER,2252", "THER,5000", "THER,10000"
    ] = Field("FRTD,85", description="For a DMM: the probe and its type.")
    channel: int | None = Field(None, ge=1001, le=8999, description="For a 34980A: its channel.")
    interval_s: float = Field(1.0, ge=0, description="Least time between readings.")
    timeout_s: Timeout = 3.0

    @model_validator(mode="after")
    def _has_address(self) -> Self:
        check_address(self.model, self.port, self.resource, serial=self.model == "fluke")
        return self


class RigSettings(Table):
    """Bench instruments, wired as in the rig guide."""

    max_voltage_v: float = Field(gt=0, description="The peak that relays and elements can take.")
    averages: int = Field(1, ge=1, le=4096, description="Shots per trace, averaged on the host.")
    retries: int = Field(
        3, ge=0, le=20, description="Further tries of a shot that fails, for each instrument."
    )
    max_failures_in_a_row: int = Field(
        3, ge=1, description="This many shots in a row that fail every try end the scan."
    )
    retry_pause_s: float = Field(0.5, ge=0, le=30, description="Wait before reconnecting.")
    serial_quiet_s: float = Field(
        0.15, gt=0, le=5, description="Silence that shows a serial line has nothing more to say."
    )
    visa_library: str = Field("@py", description="pyvisa's backend.")
    simulated: bool = Field(False, description="True when the instruments are emulators.")
    digitizer: DigitizerSettings
    generator: GeneratorSettings
    switch: SwitchSettings
    thermometer: ThermometerSettings | None = None

    @property
    def limits_bandwidth(self) -> bool:
        if self.digitizer.bandwidth_limit is not None:
            return self.digitizer.bandwidth_limit
        return self.generator.frequency_hz <= _HIGHEST_LIMITED_HZ

    @model_validator(mode="after")
    def _is_safe(self) -> Self:
        peak_v = self.generator.peak_v
        if peak_v > self.max_voltage_v:
            raise ValueError(
                f"the drive can reach {peak_v:g} V, above max_voltage_v = {self.max_voltage_v:g}"
            )
        channels = [bank.channel for bank in self.switch.receive]
        trigger = self.digitizer.trigger
        if trigger in map(str, channels):
            raise ValueError(f"digitizer input {trigger} cannot take both the sync and a signal")
        if self.digitizer.model == "ds1000z" and trigger == "external":
            raise ValueError(
                'on a DS1000Z the sync takes a channel: set digitizer.trigger, as in "4"'
            )
        if self.digitizer.model == "ds1000z" and self.digitizer.input_50_ohm:
            raise ValueError("a DS1000Z has no 50 Ω input: use a through terminator")
        return self
