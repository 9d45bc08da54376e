"""Commands that work on files, with no daemon."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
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
    str | None, Option(metavar="NAME", help="The array to read, if the file has several.")
]
Decimal = Annotated[
    Literal["point", "comma"] | None, Option(help="The decimal mark, if a table leaves it open.")
]
Report = Annotated[Path | None, Option(metavar="FILE", help="Write an HTML report.")]
LimitsConfig = Annotated[
    Path | None, Option(metavar="FILE", help="Take [limits] and [calibration] from this config.")
]


def solve(
    tof: Annotated[
        Path,
        Argument(metavar="TOF", help="[transmitter, receiver]: .npy, .npz, .mat, .h5 or text."),
    ],
    sound_speed: SoundSpeed = None,
    temperature: options.Temperature = None,
    nominal: Nominal = None,
    unit: Annotated[
        Literal["s", "ms", "us", "ns"] | None, Option(help="Default: the header's, or s.")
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
    config: LimitsConfig = None,
    as_json: options.Json = False,
) -> None:
    """Find positions and delays from a time-of-flight matrix."""

    from ringtrue import calibration
    from ringtrue.formats.layout import read_layout
    from ringtrue.formats.matrix import read_tof

    _check_water(sound_speed, temperature)
    settings = _settings(
        config, sound_speed, temperature, module_tolerance, method=method, delays=delays
    )
    _check_outputs(out, tof_out, report, [tof, nominal, config])
    layout = read_layout(nominal, nominal_unit, nominal_variable, decimal) if nominal else None
    matrix = read_tof(tof, unit, variable, decimal, layout)
    layout = matrix.layout.with_tolerance(settings.ring.module_tolerance_m)
    with blaming(tof), _advising("--unit"):
        found = calibration.solve(
            matrix.tof_s,
            sound_speed_m_s=sound_speed,
            temperature_c=temperature,
            layout=layout,
            tof_sigma_s=matrix.tof_sigma_s,
            settings=settings.calibration,
            limits=settings.limits,
        )
    _finish(found, settings, matrix.simulated, out, tof_out, report, as_json)


def calibrate(
    scan: Annotated[Path, Argument(metavar="SCAN", help="Waveforms: .mat, .h5, .npz or .npy.")],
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
    sample_rate: Annotated[
        float | None, Option(metavar="HZ", help="If the file has no time axis.")
    ] = None,
    start_time: Annotated[
        float | None, Option(metavar="S", help="Of the first sample, after the trigger.")
    ] = None,
    nominal_unit: NominalUnit = None,
    nominal_variable: NominalVariable = None,
    module_tolerance: ModuleTolerance = None,
    decimal: Decimal = None,
    config: LimitsConfig = None,
    as_json: options.Json = False,
) -> None:
    """Find positions and delays from a file of water-shot waveforms."""
    from contextlib import closing

    import numpy as np

    from ringtrue.config.settings import ScanFormat
    from ringtrue.drivers.replay import ReplayScanner
    from ringtrue.formats.layout import read_layout
    from ringtrue.formats.scan import ScanFile
    from ringtrue.pipeline.acquisition import acquire, solve_scan

    layout = read_layout(nominal, nominal_unit, nominal_variable, decimal) if nominal else None
    form = ScanFormat(variable=variable, axes=axes, sample_rate_hz=sample_rate, start_s=start_time)
    with closing(ScanFile(scan, form, layout)) as file:
        has_readings = np.isfinite(file.temperatures_c).any()
    if not has_readings or (sound_speed, temperature) != (None, None):
        _check_water(sound_speed, temperature)
    settings = _settings(
        config,
        sound_speed,
        temperature,
        module_tolerance,
        method=method,
        delays=delays,
        picker=picker,
    )
    _check_outputs(out, tof_out, report, [scan, nominal, config])
    with output.progress_bar() as show:
        picked = acquire(
            ReplayScanner(scan, form, layout),
            settings,
            layout,
            lambda *done: show("picking", *done),
        )
        show("solving", 1, 1)
        with blaming(scan), _advising("--sample-rate"):
            found = solve_scan(picked, settings)
    _finish(found, settings, picked.ring.simulated, out, tof_out, report, as_json)


def pick(
    trace: Annotated[Path, Argument(metavar="TRACE", help="A CSV saved by a Rigol DS1000Z.")],
    channel: Annotated[
        str | None, Option(metavar="NAME", help="If the file has several, as in CH2.")
    ] = None,
    picker: options.Picker = None,
    as_json: options.Json = False,
) -> None:
    """Show the first arrival in one oscilloscope trace."""
    from ringtrue.calibration import pick_first_arrival
    from ringtrue.cli.trace_plot import show_trace
    from ringtrue.formats.rigol import read_rigol_trace

    record = read_rigol_trace(trace, channel)
    found = pick_first_arrival(record.volts, record.interval_s, record.start_s, picker or "refined")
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


def _check_water(sound_speed: float | None, temperature: float | None) -> float:
    from ringtrue.calibration.basics.water import speed_from_either

    if (sound_speed is None) == (temperature is None):
        raise InputError("give either --sound-speed or --temperature, and not both")
    return speed_from_either(sound_speed, temperature)


def _settings(
    config: Path | None,
    sound_speed: float | None,
    temperature: float | None,
    module_tolerance: float | None,
    **choices: Any,
) -> "Settings":
    """The config's limits and method, under the options. Every pair in a file is looked at."""
    from ringtrue.config.settings import PlanSettings, RingSettings, Settings, WaterSettings
    from ringtrue.formats.settings_file import load_settings

    given = load_settings(config)
    if module_tolerance is None:
        module_tolerance = given.ring.module_tolerance_m
    return Settings(
        ring=RingSettings(module_tolerance_m=module_tolerance),
        calibration=given.calibration.model_copy(update={k: v for k, v in choices.items() if v}),
        limits=given.limits,
        water=WaterSettings(temperature_c=temperature, sound_speed_m_s=sound_speed),
        plan=PlanSettings(fan_deg=90.0),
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
    settings: "Settings",
    simulated: bool,
    out: Path | None,
    tof_out: Path | None,
    report: Path | None,
    as_json: bool,
) -> None:
    from ringtrue.pipeline.results import as_result

    result = as_result(found, settings.calibration, 0, simulated)
    output.write_outputs(result, out, tof_out)
    if report is not None:
        from ringtrue.cli.report.page import write_report

        write_report(report, result, found.evidence)
    output.print_result(result, as_json)
    if not result.accepted:
        raise Exit(output.REJECTED)
