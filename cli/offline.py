"""Commands that work on files, with no daemon."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Exit, Option

from ringtrue.cli import options, output
from ringtrue.common.errors import InputError, blaming

if TYPE_CHECKING:
    from ringtrue.calibration import Calibration
    from ringtrue.config.settings import Settings

SoundSpeed = Annotated[float | None, Option(metavar="M_S", help="Or give --temperature.")]
Nominal = Annotated[Path | None, Option(metavar="FILE", help="The layout: nominal positions.")]
ModuleTolerance = Annotated[
    float | None, Option(metavar="M", help="How true a module's elements are. Default: learnt.")
]
NominalUnit = Annotated[
    Literal["m", "cm", "mm", "um"] | None, Option(help="Default: the header's, or m.")
]
NominalVariable = Annotated[
    str | None, Option(metavar="NAME", help="Their name in the nominal file.")
]
Method = Annotated[Literal["refined", "paper"] | None, Option(help="Default: refined.")]
Delays = Annotated[
    Literal["element", "common", "none"] | None,
    Option(help="Default: element; with --method paper, common."),
]
Variable = Annotated[
    str | None, Option(metavar="NAME", help="The array or sheet to read, if the file has several.")
]
Decimal = Annotated[
    Literal["point", "comma"] | None, Option(help="The decimal mark, if a table leaves it open.")
]
TimeUnit = Annotated[
    Literal["s", "ms", "us", "ns"] | None, Option(help="Default: the header's, or s.")
]
SampleRate = Annotated[float | None, Option(metavar="HZ", help="If the file has no time axis.")]
Report = Annotated[Path | None, Option(metavar="FILE", help="Write an HTML report.")]
LimitsConfig = Annotated[
    Path | None, Option(metavar="FILE", help="Take [limits] and [calibration] from this config.")
]


def solve(
    tof: Annotated[
        Path,
        Argument(
            metavar="TOF",
            help="A matrix or a list of pairs: text, a workbook, .npy, .npz, .mat or .h5.",
        ),
    ],
    sound_speed: SoundSpeed = None,
    temperature: options.Temperature = None,
    nominal: Nominal = None,
    unit: TimeUnit = None,
    sample_rate: Annotated[float | None, Option(metavar="HZ", help="For times in samples.")] = None,
    method: Method = None,
    delays: Delays = None,
    out: options.Out = None,
    tof_out: options.TofOut = None,
    report: Report = None,
    variable: Variable = None,
    nominal_unit: NominalUnit = None,
    nominal_variable: NominalVariable = None,
    module_tolerance: ModuleTolerance = None,
    decimal: Decimal = None,
    config: LimitsConfig = None,
    as_json: options.Json = False,
) -> None:
    """Find positions and delays from a time-of-flight matrix."""

    from ringtrue import calibration
    from ringtrue.formats.layout import read_layout
    from ringtrue.formats.matrix import read_tof

    if (sound_speed is None) == (temperature is None):
        raise InputError("give either --sound-speed or --temperature, and not both")
    ring = {"module_tolerance_m": module_tolerance}
    settings = _settings(config, sound_speed, temperature, ring, method=method, delays=delays)
    _check_outputs(out, tof_out, report, [tof, nominal, config])
    layout = read_layout(nominal, nominal_unit, nominal_variable, decimal) if nominal else None
    matrix = read_tof(tof, unit, variable, decimal, layout, sample_rate)
    layout = matrix.layout.with_tolerance(settings.ring.module_tolerance_m)
    with blaming(tof), _advising("--unit or --sample-rate"):
        found = calibration.solve(
            matrix.tof_s,
            sound_speed_m_s=sound_speed,
            temperature_c=temperature,
            layout=layout,
            tof_sigma_s=matrix.tof_sigma_s,
            settings=settings.calibration,
            limits=settings.limits,
        )
    _finish(replace(found, simulated=matrix.simulated), out, tof_out, report, as_json)


def calibrate(
    scan: Annotated[
        Path, Argument(metavar="SCAN", help="Waveforms: .mat, .h5, zea, .npz, .npy or a folder.")
    ],
    sound_speed: SoundSpeed = None,
    temperature: options.Temperature = None,
    nominal: Nominal = None,
    method: Method = None,
    delays: Delays = None,
    picker: options.Picker = None,
    out: options.Out = None,
    tof_out: options.TofOut = None,
    report: Report = None,
    variable: Variable = None,
    axes: Annotated[
        str | None, Option(metavar="ORDER", help="Of an unknown layout, as in tx,rx,sample.")
    ] = None,
    sample_rate: SampleRate = None,
    start_time: Annotated[
        float | None, Option(metavar="S", help="Of the first sample, after the trigger.")
    ] = None,
    frame: Annotated[
        int | None, Option(metavar="N", min=0, help="Of a zea file. Default: 0.")
    ] = None,
    centre_frequency: Annotated[
        float | None,
        Option(
            "--centre-frequency",
            "--center-frequency",
            metavar="HZ",
            help="For IQ or bandpass samples.",
        ),
    ] = None,
    time_gain: Annotated[
        Path | None, Option(metavar="FILE", help="The gain at each sample, as a factor.")
    ] = None,
    channel_map: Annotated[
        Path | None, Option(metavar="FILE", help="The element on each channel.")
    ] = None,
    firing_order: Annotated[
        Path | None, Option(metavar="FILE", help="The element that fired each shot.")
    ] = None,
    receiver_order: Annotated[
        Literal["sliding", "reversed", "ascending", "modulo"] | None,
        Option(
            metavar="ORDER",
            help="Of a sliding aperture: sliding, reversed, ascending or modulo. Default: found.",
        ),
    ] = None,
    first_receiver: Annotated[
        int | None,
        Option(metavar="N", min=0, help="How far after the sender that aperture begins."),
    ] = None,
    nominal_unit: NominalUnit = None,
    nominal_variable: NominalVariable = None,
    module_tolerance: ModuleTolerance = None,
    decimal: Decimal = None,
    config: LimitsConfig = None,
    as_json: options.Json = False,
) -> None:
    """Find positions and delays from a file of water-shot waveforms."""
    from ringtrue.config.settings import ScanFormat
    from ringtrue.formats.layout import read_layout
    from ringtrue.pipeline.offline import calibrate_scan_file

    form = ScanFormat(
        variable=variable,
        axes=axes,
        sample_rate_hz=sample_rate,
        start_s=start_time,
        frame=frame,
        centre_frequency_hz=centre_frequency,
        time_gain_file=str(time_gain) if time_gain else None,
        channel_map_file=str(channel_map) if channel_map else None,
        firing_order_file=str(firing_order) if firing_order else None,
        receiver_order=receiver_order,
        first_receiver=first_receiver,
    )
    ring = {"module_tolerance_m": module_tolerance, "nominal_unit": nominal_unit}
    settings = _settings(
        config, sound_speed, temperature, ring, method=method, delays=delays, picker=picker
    )
    _check_outputs(
        out, tof_out, report, [scan, nominal, config, time_gain, channel_map, firing_order]
    )
    layout = read_layout(nominal, nominal_unit, nominal_variable, decimal) if nominal else None
    with output.progress_bar() as show, _advising("--sample-rate"):
        found = calibrate_scan_file(scan, form, layout, settings, show)
    _finish(found, out, tof_out, report, as_json)


def pick(
    trace: Annotated[Path, Argument(metavar="TRACE", help="Any table of time and volts.")],
    channel: Annotated[
        str | None, Option(metavar="NAME", help="If the file has several, as in CH2.")
    ] = None,
    picker: options.Picker = None,
    unit: TimeUnit = None,
    sample_rate: SampleRate = None,
    as_json: options.Json = False,
) -> None:
    """Show the first arrival in one oscilloscope trace."""
    from ringtrue.calibration import pick_first_arrival
    from ringtrue.cli.trace_plot import show_trace
    from ringtrue.formats.trace import read_trace

    record = read_trace(trace, channel, unit, sample_rate)
    with blaming(trace):
        found = pick_first_arrival(
            record.volts, record.interval_s, record.start_s, picker or "refined"
        )
    if as_json:
        print(json.dumps(found and asdict(found)))
    else:
        show_trace(record.volts, record.interval_s, record.start_s, found)
    if found is None:
        raise Exit(output.REJECTED)


@contextmanager
def _advising(option: str) -> Iterator[None]:
    from ringtrue.calibration.judging.common_sense import UnitError

    try:
        yield
    except UnitError as error:
        raise InputError(f"{error} (see {option})") from None


def _settings(
    config: Path | None,
    sound_speed: float | None,
    temperature: float | None,
    ring: dict[str, Any],
    **choices: Any,
) -> "Settings":
    """The config's limits, method and module tolerance, under the options."""
    from ringtrue.config.settings import RingSettings
    from ringtrue.formats.settings_file import load_settings
    from ringtrue.pipeline.offline import offline_settings

    given = load_settings(config)
    calibration = given.calibration.model_copy(update={k: v for k, v in choices.items() if v})
    if ring["module_tolerance_m"] is None:
        ring["module_tolerance_m"] = given.ring.module_tolerance_m
    return offline_settings(
        sound_speed, temperature, calibration, given.limits, RingSettings(**ring)
    )


def _check_outputs(
    out: Path | None, tof_out: Path | None, report: Path | None, inputs: list[Path | None]
) -> None:
    from ringtrue.formats.export import check_output

    output.check_outputs(out, tof_out, inputs)
    if report is not None:
        check_output(report, (".html",), inputs)


def _finish(
    found: "Calibration",
    out: Path | None,
    tof_out: Path | None,
    report: Path | None,
    as_json: bool,
) -> None:
    from ringtrue.pipeline.results import as_result

    result = as_result(found)
    output.write_outputs(result, out, tof_out)
    if report is not None:
        from ringtrue.report.page import write_report

        write_report(report, result, found.evidence)
    output.print_result(result, as_json)
    if not result.accepted:
        raise Exit(output.REJECTED)
