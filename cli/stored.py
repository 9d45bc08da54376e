"""Commands that look back at stored runs, through the daemon or straight from its directory."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ringtrue.cli import options, output
from ringtrue.common.errors import InputError
from ringtrue.common.wording import length_text

if TYPE_CHECKING:
    from ringtrue.calibration.judging.movement import Change, DelayChange
    from ringtrue.cli.result_source import Source
    from ringtrue.client import Client, Result, RunSummary
    from ringtrue.pipeline.trend import Step

_MAX_LISTED = 20


@options.with_client
def history(
    client: "Client",
    limit: Annotated[
        int, Option(metavar="N", min=1, help="How many of the newest runs to list.")
    ] = 20,
    state_dir: options.StateDir = None,
    as_json: options.Json = False,
) -> None:
    """List the stored runs and the trend of their results."""
    from ringtrue.pipeline.trend import findings, trend

    source = _source(state_dir, client)
    runs = source.history(limit)
    steps = trend(source.measurements(runs))
    if as_json:
        figures = {step.result.id: step.figures() for step in steps}
        print(
            json.dumps(
                [run.model_dump(mode="json") | {"trend": figures.get(run.id)} for run in runs]
            )
        )
        return
    output.print_table(
        [["id", "finished", "outcome", "sigma", "water", "remarks"], *map(_run_row, runs)]
    )
    if len(steps) > 1:
        output.say(f"Against result {steps[0].result.id}:")
        header = ["id", "scale", "movement RMS", "worst gain loss", "worst delay change"]
        output.print_table([header, *map(_trend_row, reversed(steps[1:]))])
        for finding in findings(steps):
            output.say(finding)


def _run_row(run: "RunSummary") -> list[str]:
    found = run.verification
    temperature_c = found.temperature_c if found else run.temperature_c
    remarks = [
        "verification" if run.verify else "",
        "simulated" if run.simulated else "",
        "dry run" if run.dry_run else "",
        f"rollback of {run.rollback_of}" if run.rollback_of else "",
        run.operator and f"by {run.operator}",
    ]
    return [
        str(run.id),
        f"{run.finished.astimezone():%Y-%m-%d %H:%M}",
        output.outcome_text(run),
        "-" if run.rms_sigma_m is None else length_text(run.rms_sigma_m, 2),
        "-" if temperature_c is None else f"{temperature_c:.2f} °C",
        "; ".join(filter(None, [*remarks, run.note, run.detail, run.rig_problem])),
    ]


def _trend_row(step: "Step") -> list[str]:
    loss_db, delay_s = (
        step.figures()[k] for k in ("largest_gain_loss_db", "largest_delay_change_s")
    )
    return [
        str(step.result.id),
        f"{step.scale_ppm:+.0f} ppm",
        length_text(step.rms_shift_m, 2),
        "-" if loss_db is None else f"{loss_db:.1f} dB",
        "-" if delay_s is None else f"{1e9 * delay_s:.1f} ns",
    ]


@options.with_client
def diff(
    client: "Client",
    first: Annotated[
        str | None,
        Argument(metavar="[A]", help="A run's id or a result's .json. Default: the one before B."),
    ] = None,
    second: Annotated[
        str | None, Argument(metavar="[B]", help="The later result. Default: the current one.")
    ] = None,
    state_dir: options.StateDir = None,
    as_json: options.Json = False,
) -> None:
    """Show what changed from result A to result B."""
    from ringtrue.pipeline.comparison import by_module, change_between, delay_change, frame_change_m

    source = _source(state_dir, client)
    if first is None or second is None:
        second, previous = source.current_and_previous()
        if (first := first or previous) is None:
            raise InputError(f"no result was published before result {second}")
        if not as_json:
            output.say(f"From {first} to the current result, {second}:")
    before, after = source.result(first), source.result(second)
    change = change_between(before, after)
    delays, frame_m = delay_change(before, after), frame_change_m(before, after)
    statuses = zip(before.element_status, after.element_status, strict=True)
    facts = {
        "moved": [
            {"element": k, "shift_m": change.shift_m[k], "sigmas": change.shift_sigmas[k]}
            for k in change.moved
        ],
        "moved_modules": list(by_module(change, after)[0]),
        "threshold_sigmas": change.threshold_sigmas,
        "scale_change_ppm": change.scale_ppm,
        "scale_changed": change.scale_changed,
        "equivalent_temperature_k": _equivalent_temperature_k(change, after),
        "delay_changes": [
            {"element": k, "tx_change_s": tx_s, "rx_change_s": rx_s}
            for k in delays.changed
            for tx_s, rx_s in [[None if math.isnan(each) else each for each in delays.own_s[:, k]]]
        ],
        "common_delay_change_s": delays.common_s,
        "frame_shift_m": frame_m,
        "status_changes": [
            {"element": k, "from": a, "to": b} for k, (a, b) in enumerate(statuses) if a != b
        ],
    }
    if as_json:
        print(json.dumps(facts))
    else:
        if frame_m:
            output.say(f"The frame changed, which shifts the positions by {length_text(frame_m)}.")
        _print_change(change, before, after)
        _print_delays(delays, after.labels)


@options.with_client
def report(
    client: "Client",
    which: Annotated[
        str | None,
        Argument(
            metavar="[ID|FILE]", help="A run's id or a result's .json. Default: the latest result."
        ),
    ] = None,
    out: Annotated[
        list[Path] | None, Option(metavar="FILE", help="The page to write. Default: report.html.")
    ] = None,
    picture: Annotated[
        list[Path] | None, Option(metavar="FILE", help="A PNG to add, titled by its file's name.")
    ] = None,
    state_dir: options.StateDir = None,
) -> None:
    """Write one self-contained HTML page about a result."""
    from ringtrue.formats.export import check_output
    from ringtrue.report.page import picture_section, write_report

    pages = output.distinct(out) or [Path("report.html")]
    for page in pages:
        check_output(page, (".html", ".htm"), [])
    pictures = [picture_section(each) for each in picture or []]
    source = _source(state_dir, client)
    which = which or str(source.latest_id())
    result = source.result(which)
    record, evidence = source.details(result) if which.isdecimal() else (None, None)
    earlier = source.accepted_before(result) if which.isdecimal() else None
    for page in pages:
        write_report(page, result, evidence, record, earlier, pictures)
        output.say(f"Wrote {page}")


def _source(state_dir: Path | None, client: "Client") -> "Source":
    from ringtrue.cli.result_source import Source

    return Source(state_dir, client)


def _equivalent_temperature_k(change: "Change", after: "Result") -> float | None:
    """The thermometer error that would give this change of scale."""
    from ringtrue.calibration.basics.water import scale_error_per_kelvin

    if after.temperature_c is None and not 1400 < after.sound_speed_m_s < 1560:
        return None
    per_kelvin = scale_error_per_kelvin(
        20.0 if after.temperature_c is None else after.temperature_c
    )
    return 1e-6 * change.scale_ppm / per_kelvin


def _print_change(change: "Change", before: "Result", after: "Result") -> None:
    from ringtrue.pipeline.comparison import by_module

    modules, alone = by_module(change, after)
    movers = {f"module {name}": members for name, members in modules.items()}
    movers |= {f"element {after.labels[k]}": [k] for k in alone}
    found = [
        (change.shift_m[k].mean(), change.shift_sigmas[k].max(), name) for name, k in movers.items()
    ]
    bar = f"moved by more than {change.threshold_sigmas:.1f} sigma"
    output.say(f"{len(found)} {bar}, scale apart:" if found else f"No element {bar}.")
    output.print_table(
        [
            ["", name, length_text(shift_m), f"{sigmas:.0f} sigma"]
            for shift_m, sigmas, name in sorted(found, reverse=True)[:_MAX_LISTED]
        ]
    )
    if len(found) > _MAX_LISTED:
        print(f"  and {len(found) - _MAX_LISTED} more; --json lists all")
    kelvin = _equivalent_temperature_k(change, after)
    if not change.scale_changed:
        output.say(f"The scale is unchanged ({change.scale_ppm:+.1f} ppm).")
    else:
        cause = (
            "an error in the sound speed"
            if kelvin is None
            else f"an error of {kelvin:+.3f} K in the water's temperature"
        )
        output.say(
            f"The whole ring's scale changed by {change.scale_ppm:+.0f} ppm. That is no movement "
            f"of single elements: {cause} would do it."
        )
    for k, (old, new) in enumerate(zip(before.element_status, after.element_status, strict=True)):
        if old != new:
            output.say(f"Element {after.labels[k]} was {old} and is now {new}.")


def _print_delays(delays: "DelayChange", labels: list[str]) -> None:
    if delays.common_changed:
        output.say(f"All delays changed by {1e9 * delays.common_s:+.0f} ns.")
    for k in delays.changed[:_MAX_LISTED]:
        sides = zip(("transmit", "receive"), delays.own_s[:, k], strict=True)
        by = " and ".join(f"{1e9 * s:+.0f} ns on {side}" for side, s in sides if not math.isnan(s))
        output.say(f"The delay of element {labels[k]} changed by {by}.")
