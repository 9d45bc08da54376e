"""The options that say how to read a scan or a layout."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Context, Option

from ringtrue.common.errors import InputError
from ringtrue.common.quantities import hertz, metres, seconds

if TYPE_CHECKING:
    from ringtrue.calibration import Layout
    from ringtrue.config.settings import ScanFormat, Settings


def _use_encoding(context: Context, name: str | None) -> None:
    if name is not None:
        from ringtrue.formats.files import text_encoding

        context.with_resource(text_encoding(name))


Encoding = Annotated[
    str | None,
    Option(
        metavar="NAME",
        callback=_use_encoding,
        help="The encoding of text that is not Unicode, such as cp1251 or gbk.",
    ),
]
Nominal = Annotated[
    Path | None,
    Option(
        "--layout",
        "--nominal",
        metavar="FILE",
        help="The layout file, which has the nominal positions.",
    ),
]
ModuleTolerance = Annotated[
    float | None,
    Option(
        metavar="LENGTH",
        parser=metres,
        help="How exactly the elements sit in their module. Default: estimated.",
    ),
]
NominalUnit = Annotated[
    Literal["m", "cm", "mm", "um"] | None,
    Option(
        "--layout-unit",
        "--nominal-unit",
        help="The layout's unit. Default: the one in the header, or m.",
    ),
]
NominalVariable = Annotated[
    str | None,
    Option(
        "--layout-variable",
        "--nominal-variable",
        metavar="NAME",
        help="The array or sheet to read in the layout file.",
    ),
]
Variable = Annotated[
    str | None, Option(metavar="NAME", help="The array or sheet to read, if the file has several.")
]
Decimal = Annotated[
    Literal["point", "comma"] | None, Option(help="The decimal mark, if a table leaves it open.")
]
SampleRate = Annotated[
    float | None,
    Option(metavar="RATE", parser=hertz, help="The sample rate, if the file does not state it."),
]


@dataclass(frozen=True)
class ScanOptions:
    nominal: Path | None
    nominal_unit: Any
    nominal_variable: str | None
    decimal: Any
    sizes_m: dict[str, float | None]  # by the keys of RingSettings
    stated: dict[str, Any] = field(default_factory=dict)  # by the keys of ScanFormat

    @property
    def files(self) -> list[Path | None]:
        return [self.nominal, *(each for each in self.stated.values() if isinstance(each, Path))]

    @property
    def given(self) -> bool:
        return any(each is not None for each in (self.nominal, *self.stated.values()))

    def form(self) -> "ScanFormat":
        from ringtrue.config.settings import ScanFormat

        return ScanFormat.model_validate(
            {k: str(v) if isinstance(v, Path) else v for k, v in self.stated.items()}
        )

    def layout(self) -> "Layout | None":
        from ringtrue.formats.layout import read_layout

        if self.nominal is None:
            return None
        return read_layout(self.nominal, self.nominal_unit, self.nominal_variable, self.decimal)


def _frame(text: str | None) -> int | str | None:
    if text not in (None, "all") and not (text and text.isascii() and text.isdecimal()):
        raise InputError(f"a frame is a number from 0, or all, and not {text!r:.20}")
    return text if text is None or text == "all" else int(text)


def reference_options(
    reference_frame: Annotated[
        str | None,
        Option(
            metavar="N|all", help="The water shot's frame. Default: 0. With all, they are averaged."
        ),
    ] = None,
    reference_variable: Annotated[
        str | None, Option(metavar="NAME", help="The water shot's array, if it is not the scan's.")
    ] = None,
) -> "ScanFormat | None":
    if reference_frame is None and reference_variable is None:
        return None
    from ringtrue.config.settings import ScanFormat

    stated = {"frame": _frame(reference_frame), "variable": reference_variable}
    return ScanFormat.model_validate(stated)


def scan_options(
    nominal: Nominal = None,
    variable: Variable = None,
    axes: Annotated[
        str | None,
        Option(metavar="ORDER", help="The order of the array's axes, such as tx,rx,sample."),
    ] = None,
    sample_rate: SampleRate = None,
    start_time: Annotated[
        float | None,
        Option(
            metavar="TIME", parser=seconds, help="The time from the trigger to the first sample."
        ),
    ] = None,
    frame: Annotated[
        str | None,
        Option(
            metavar="N|all",
            help="The frame to read. Default: 0, or a Verasonics workspace's newest. With all, "
            "`verify` judges each frame, and `correct` writes each into a folder. Otherwise "
            "they are averaged.",
        ),
    ] = None,
    centre_frequency: Annotated[
        float | None,
        Option(
            "--centre-frequency",
            "--center-frequency",
            metavar="RATE",
            parser=hertz,
            help="The centre frequency of IQ or bandpass samples.",
        ),
    ] = None,
    time_gain: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="The time-gain compensation (TGC) at each sample, as a factor."
        ),
    ] = None,
    channel_map: Annotated[
        Path | None, Option(metavar="FILE", help="A list of the element on each receive channel.")
    ] = None,
    firing_order: Annotated[
        Path | None, Option(metavar="FILE", help="A list of the element that fired each shot.")
    ] = None,
    receiver_order: Annotated[
        Literal["sliding", "reversed", "ascending", "modulo"] | None,
        Option(
            metavar="ORDER",
            help="The channel order of a sliding receive aperture: sliding, reversed, ascending or "
            "modulo. Default: found from the data.",
        ),
    ] = None,
    first_receiver: Annotated[
        int | None,
        Option(
            metavar="N", min=0, help="How many elements after the transmitter that aperture begins."
        ),
    ] = None,
    nominal_unit: NominalUnit = None,
    nominal_variable: NominalVariable = None,
    module_tolerance: ModuleTolerance = None,
    element_height: Annotated[
        float | None,
        Option(
            metavar="LENGTH",
            parser=metres,
            help="The elements' height. Their near-field phase is then removed.",
        ),
    ] = None,
    elevation_focus: Annotated[
        float | None,
        Option(
            metavar="LENGTH",
            parser=metres,
            help="The elements' focal distance in elevation. Default: not focused.",
        ),
    ] = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> ScanOptions:
    stated = {
        "variable": variable,
        "axes": axes,
        "sample_rate_hz": sample_rate,
        "start_s": start_time,
        "frame": _frame(frame),
        "centre_frequency_hz": centre_frequency,
        "time_gain_file": time_gain,
        "channel_map_file": channel_map,
        "firing_order_file": firing_order,
        "receiver_order": receiver_order,
        "first_receiver": first_receiver,
    }
    sizes_m = {
        "module_tolerance_m": module_tolerance,
        "element_height_m": element_height,
        "elevation_focus_m": elevation_focus,
    }
    return ScanOptions(nominal, nominal_unit, nominal_variable, decimal, sizes_m, stated)


def file_settings(
    config: Path | None,
    sound_speed: float | None,
    temperature: float | None,
    source: ScanOptions,
    **choices: Any,
) -> "Settings":
    """The config's limits, method and the sizes in its [ring], under the options."""
    from ringtrue.config.settings import RingSettings
    from ringtrue.formats.settings_file import load_settings
    from ringtrue.pipeline.offline import offline_settings

    given = load_settings(config)
    calibration = given.calibration.model_copy(update={k: v for k, v in choices.items() if v})
    sizes_m = given.ring.sizes_m | {k: v for k, v in source.sizes_m.items() if v is not None}
    ring = RingSettings.model_validate({"nominal_unit": source.nominal_unit, **sizes_m})
    return offline_settings(sound_speed, temperature, calibration, given.limits, ring)
