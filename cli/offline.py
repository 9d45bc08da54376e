"""Commands that work on files, with no daemon."""

import json
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Exit, Option

from ringtrue.cli import options, output
from ringtrue.cli.scan_options import (
    Decimal,
    Encoding,
    ModuleTolerance,
    Nominal,
    NominalUnit,
    NominalVariable,
    SampleRate,
    ScanOptions,
    Variable,
    file_settings,
    scan_options,
)
from ringtrue.common.errors import InputError, blaming
from ringtrue.common.quantities import hertz, metres_a_second

if TYPE_CHECKING:
    from ringtrue.calibration import Calibration
    from ringtrue.config.settings import Settings

SoundSpeed = Annotated[
    float | None,
    Option(
        metavar="SPEED",
        parser=metres_a_second,
        help="The sound speed in the water. Or give --temperature.",
    ),
]
Method = Annotated[
    Literal["refined", "paper"] | None,
    Option(help="Robust least squares, or the published method. Default: refined."),
]
Delays = Annotated[
    Literal["element", "common", "none"] | None,
    Option(help="Which delays to fit. Default: element, or common with --method paper."),
]
TimeUnit = Annotated[
    Literal["s", "ms", "us", "ns"] | None,
    Option(help="The unit of the times. Default: the one in the header, or s."),
]
Report = Annotated[list[Path] | None, Option(metavar="FILE", help="Write an HTML report.")]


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
    temperatures: Annotated[
        Path | None,
        Option(metavar="FILE", help="A list of the water's temperature at each row's shot, in °C."),
    ] = None,
    firing_order: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A list of the elements in the order of firing, in which a drift is fitted. "
            "Default: that of the rows.",
        ),
    ] = None,
    nominal: Nominal = None,
    unit: TimeUnit = None,
    sample_rate: Annotated[
        float | None,
        Option(metavar="RATE", parser=hertz, help="The sample rate, if the times are in samples."),
    ] = None,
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
    encoding: Encoding = None,
    config: options.LimitsConfig = None,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Calibrate from a matrix of times of flight."""
    from ringtrue import calibration
    from ringtrue.calibration.basics.water import speed_from_either
    from ringtrue.formats.matrix import read_tof
    from ringtrue.formats.number_lists import read_elements, read_temperatures_c

    readings_c = None
    if temperatures is not None:
        if (sound_speed, temperature) != (None, None):
            raise InputError("give --temperatures alone, with no --temperature or --sound-speed")
        readings_c = read_temperatures_c(temperatures)
        temperature = float(readings_c.mean())
    if (sound_speed is None) == (temperature is None):
        why = "which sets the scale" if temperature is None else "but not both"
        raise InputError(f"give the water's --sound-speed or --temperature, {why}")
    source = ScanOptions(
        nominal, nominal_unit, nominal_variable, decimal, {"module_tolerance_m": module_tolerance}
    )
    settings = file_settings(config, sound_speed, temperature, source, method=method, delays=delays)
    inputs = {"Times": tof, "Layout": nominal, "Config": config, "Temperatures": temperatures}
    _check_outputs(out, tof_out, report, [*inputs.values(), firing_order])
    speed_m_s = speed_from_either(sound_speed, temperature)
    matrix = read_tof(tof, unit, variable, decimal, source.layout(), sample_rate, speed_m_s)
    layout = matrix.layout.with_sizes(module_tolerance_m=settings.ring.module_tolerance_m)
    order = read_elements(firing_order, layout, (layout.sides[0],)) if firing_order else None
    with blaming(tof), _advising("--unit or --sample-rate"):
        found = calibration.solve(
            matrix.tof_s,
            sound_speed_m_s=sound_speed,
            temperature_c=temperature if readings_c is None else readings_c,
            firing_order=order,
            layout=layout,
            tof_sigma_s=matrix.tof_sigma_s,
            settings=settings.calibration,
            limits=settings.limits,
        )
    found = replace(found, simulated=matrix.simulated, warnings=found.warnings + matrix.notes)
    _finish(found, inputs, settings, out, tof_out, report, as_json, verbose)


@options.with_options(source=scan_options)
def calibrate(
    source: ScanOptions,
    scan: Annotated[
        Path,
        Argument(metavar="SCAN", help="The waveforms: .mat, .h5, zea, .npz, .npy or a folder."),
    ],
    sound_speed: SoundSpeed = None,
    temperature: options.Temperature = None,
    method: Method = None,
    delays: Delays = None,
    picker: options.Picker = None,
    out: options.Out = None,
    tof_out: options.TofOut = None,
    report: Report = None,
    config: options.LimitsConfig = None,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Calibrate from the waveforms of a water shot."""
    from ringtrue.pipeline.offline import calibrate_scan_file

    choices = {"method": method, "delays": delays, "picker": picker}
    settings = file_settings(config, sound_speed, temperature, source, **choices)
    _check_outputs(out, tof_out, report, [scan, config, *source.files])
    with output.progress_bar() as show, _advising("--sample-rate"):
        found = calibrate_scan_file(scan, source.form(), source.layout(), settings, show)
    inputs = {"Scan": scan, "Layout": source.nominal, "Config": config}
    _finish(found, inputs, settings, out, tof_out, report, as_json, verbose)


def pick(
    trace: Annotated[Path, Argument(metavar="TRACE", help="Any table of time and volts.")],
    channel: Annotated[
        str | None, Option(metavar="NAME", help="The channel to read, such as CH2 or B.")
    ] = None,
    picker: options.Picker = None,
    unit: TimeUnit = None,
    sample_rate: SampleRate = None,
    encoding: Encoding = None,
    as_json: options.Json = False,
) -> None:
    """Show the first arrival in one oscilloscope trace."""
    from ringtrue.calibration import pick_first_arrival
    from ringtrue.cli.trace_plot import show_trace
    from ringtrue.formats.trace import read_trace

    record = read_trace(trace, channel, unit, sample_rate)
    if record.over_range:
        output.complain(f"{record.over_range} samples are over the range, so the pulse is clipped")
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
    from ringtrue.calibration.judging.units import UnitError

    try:
        yield
    except UnitError as error:
        raise InputError(f"{error} (see {option})") from None


def _check_outputs(
    out: list[Path] | None,
    tof_out: list[Path] | None,
    report: list[Path] | None,
    inputs: list[Path | None],
) -> None:
    from ringtrue.formats.export import check_output

    output.check_outputs(out, tof_out, inputs)
    for page in output.distinct(report):
        check_output(page, (".html",), inputs)


def _finish(
    found: "Calibration",
    inputs: dict[str, Path | None],
    settings: "Settings",
    out: list[Path] | None,
    tof_out: list[Path] | None,
    report: list[Path] | None,
    as_json: bool,
    verbose: bool,
) -> None:
    from ringtrue.pipeline.results import as_result

    result = as_result(found)
    output.write_outputs(result, out, tof_out, found.responses)
    for page in output.distinct(report):
        from ringtrue.report.page import write_report

        write_report(page, result, found.evidence, origin=_origin(inputs, settings))
    output.print_result(result, as_json, verbose)
    if not result.accepted:
        raise Exit(output.REJECTED)


def _origin(inputs: dict[str, Path | None], settings: "Settings") -> list[tuple[str, str]]:
    """What a reader of the report needs to repeat the run."""
    from ringtrue.formats.scans.origin import sha256_of

    rows = [
        (name, f"{path.name}, SHA-256 {sha256_of(path)}") for name, path in inputs.items() if path
    ]
    rows.append(("Command", shlex.join(["ringtrue", *sys.argv[1:]])))
    changed = [
        f"{table}.{key} = {value}"
        for table in ("calibration", "limits", "ring")
        for key, value in getattr(settings, table).model_dump(exclude_defaults=True).items()
    ]
    return [*rows, ("Settings", ", ".join(changed) or "the defaults")]
