"""Settings of a rig built from bench instruments."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ringtrue.config.base import MAX_ELEMENTS, MIN_ELEMENTS, Table

_RESOURCE = "VISA resource, such as `TCPIP::192.0.2.10::5025::SOCKET`."
_PORT = "Serial port; prefer `/dev/serial/by-id/...`."
_RELAY_FORMS = {"34980a": r"[1-8]\d{3}", "cytec": r"\d{1,4}( \d{1,4}){0,2}"}
_ANALOG_BUS = re.compile(r"\d9[12][1-4]")
_HIGHEST_LEVEL_V = 5
Timeout = Annotated[float, Field(gt=0, le=50, description="Deadline of one exchange.")]


def expand_relays(entries: list[str]) -> list[str | None]:
    """One relay per element: "1101..1116" is a run, "-" is no relay, and "- x16" is 16 of those."""
    relays: list[str | None] = []
    for entry in entries:
        if gap := re.fullmatch(r"-(?: x(\d{1,4}))?", entry, re.ASCII):
            relays += [None] * int(gap[1] or 1)
        elif run := re.fullmatch(
            r"((?:\d{1,4} ){0,2})(\d{1,4})(?:\.\.(\d{1,4}))?", entry, re.ASCII
        ):
            prefix = "".join(f"{int(number)} " for number in run[1].split())
            first, last = int(run[2]), int(run[3] or run[2])
            step = 1 if last >= first else -1
            relays += [f"{prefix}{number}" for number in range(first, last + step, step)]
        else:
            raise ValueError(f'{entry!r} is not a relay, a run such as "1101..1116", or "-"')
    return relays


class DigitizerSettings(Table):
    """The oscilloscope."""

    model: Literal["infiniivision", "tektronix-mdo", "tektronix-mso5", "ds1000z"] = Field(
        description="Its command set. `tektronix-mso5` is the 4, 5 and 6 Series."
    )
    resource: str = Field(description=_RESOURCE)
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


class GeneratorSettings(Table):
    """A Keysight 33500B or 33220A, which fires one burst for each bus trigger."""

    resource: str = Field(description=_RESOURCE)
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

    def peak_voltage_v(self, amplitude_vpp: float) -> float:
        """What the relays may see. An open load doubles the setting, so Vpp counts as a peak."""
        return self.pulser_voltage_v or amplitude_vpp * self.amplifier_gain


class ReceiveBank(Table):
    """The relays that lead to one input of the digitizer."""

    channel: int = Field(ge=1, le=8, description="The digitizer's input.")
    relays: list[str] = Field(description='One per element, with `"-"` for those it cannot reach.')


class SwitchSettings(Table):
    """The relay switch, and which relay leads to which element."""

    model: Literal["34980a", "cytec"] = Field(description="Its command set.")
    resource: str | None = Field(None, description=f"For the 34980A: {_RESOURCE}")
    port: str | None = Field(None, description=f"For the Cytec: {_PORT}")
    baud: int = Field(9600, gt=0, description="For the Cytec.")
    settle_s: float = Field(0.005, ge=0, le=5, description="Wait after the relays report closed.")
    transmit: list[str] = Field(
        description='The relay from the pulser to each element; `"1101..1116"` is a run.'
    )
    receive: list[ReceiveBank] = Field(min_length=1, description="One table per digitizer input.")
    modules: dict[str, str] = Field(
        {},
        description='Types by slot, as in `{ 1 = "34932A" }`, so that the map can be checked with '
        "no instrument. A Cytec's modules are `multiplexer`, `matrix` or `independent`.",
    )
    timeout_s: Timeout = 3.0

    @model_validator(mode="after")
    def _is_wired_safely(self) -> Self:
        _check_address(self.model, self.port, self.resource, serial=self.model == "cytec")
        transmit = expand_relays(self.transmit)
        if not MIN_ELEMENTS <= len(transmit) <= MAX_ELEMENTS:
            raise ValueError(
                f"transmit lists {len(transmit)} elements, not {MIN_ELEMENTS} to {MAX_ELEMENTS}"
            )
        if len({bank.channel for bank in self.receive}) < len(self.receive):
            raise ValueError("two receive tables name the same channel")
        relays = list(transmit)
        for bank in self.receive:
            receive = expand_relays(bank.relays)
            if len(receive) != len(transmit):
                raise ValueError(
                    f"receive channel {bank.channel} lists {len(receive)} elements, "
                    f"but transmit lists {len(transmit)}"
                )
            relays += receive
        seen: set[str] = set()
        for relay in filter(None, relays):
            if not re.fullmatch(_RELAY_FORMS[self.model], relay):
                raise ValueError(f"{relay!r} is not a relay of a {self.model} switch")
            if self.model == "34980a" and _ANALOG_BUS.fullmatch(relay):
                raise ValueError(f"relay {relay} leads to the internal DMM; keep pulses off it")
            if relay in seen:
                raise ValueError(
                    f"relay {relay} is listed twice, which could short the pulser to the scope"
                )
            seen.add(relay)
        if len({relay.count(" ") for relay in seen}) > 1:
            raise ValueError(
                "write every relay with the same number of parts, so none has two names"
            )
        return self


class ThermometerSettings(Table):
    """A probe in the water."""

    model: Literal["fluke", "scpi"] = Field(description="Fluke 1502A/1504, or a SCPI DMM.")
    port: str | None = Field(None, description=f"For the Fluke: {_PORT}")
    baud: int = Field(2400, gt=0, description="For the Fluke.")
    resource: str | None = Field(None, description=f"For a DMM: {_RESOURCE}")
    probe: Literal[
        "FRTD,85", "FRTD,91", "RTD,85", "RTD,91", "THER,2252", "THER,5000", "THER,10000"
    ] = Field("FRTD,85", description="For a DMM: the probe and its type.")
    channel: int | None = Field(None, ge=1001, le=8999, description="For a 34980A: its channel.")
    interval_s: float = Field(1.0, ge=0, description="Least time between readings.")
    timeout_s: Timeout = 3.0

    @model_validator(mode="after")
    def _has_address(self) -> Self:
        _check_address(self.model, self.port, self.resource, serial=self.model == "fluke")
        return self


class RigSettings(Table):
    """Bench instruments, wired as in the rig guide."""

    max_voltage_v: float = Field(gt=0, description="The peak that relays and elements can take.")
    averages: int = Field(1, ge=1, le=4096, description="Shots per trace, averaged on the host.")
    retries: int = Field(3, ge=0, le=20, description="Further tries of a shot that fails.")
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

    @model_validator(mode="after")
    def _is_safe(self) -> Self:
        peak_v = self.generator.peak_voltage_v(self.generator.amplitude_vpp)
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


def _check_address(model: str, port: str | None, resource: str | None, serial: bool) -> None:
    wanted, other = ("port", "resource") if serial else ("resource", "port")
    if (bool(port), bool(resource)) != (serial, not serial):
        raise ValueError(f"model {model!r} needs `{wanted}` and takes no `{other}`")
