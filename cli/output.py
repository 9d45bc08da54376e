"""What the commands print."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from ringtrue.common.wording import length_text, list_text

if TYPE_CHECKING:
    from ringtrue.client import Result, Status

FAILURE, INPUT_ERROR, REJECTED = 1, 2, 3


def plain(text: str) -> str:
    """One line that cannot steer the terminal, whoever wrote it."""
    return "".join(each if each.isprintable() else " " for each in text)


def complain(text: str) -> None:
    print(f"ringtrue: {plain(text)}", file=sys.stderr)


def duration_text(seconds: float) -> str:
    for unit, size_s in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:.0f} {unit}"
    return f"{seconds:.0f} s"


def print_table(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(
            plain(
                "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))
            ).rstrip()
        )


def result_facts(result: "Result") -> list[tuple[str, str]]:
    """The headline figures, for the terminal and the report."""
    count = len(result.positions_m)
    centre = [sum(axis) / count for axis in zip(*result.positions_m, strict=True)]
    radius_m = sum(math.dist(position_m, centre) for position_m in result.positions_m) / count
    measured = sum(status != "dead" for status in result.element_status)
    water = f"{result.sound_speed_m_s:.2f} m/s"
    if result.temperature_c is not None:
        water += f" at {result.temperature_c:.2f} °C"
    facts = [
        ("elements", f"{measured} of {count} measured, mean radius {length_text(radius_m, 6)}")
    ]
    roles = result.element_role or []
    array = ["3-D"] * (len(centre) == 3)
    if set(roles) - {"both"}:
        array.append(f"{count - roles.count('rx')} send and {count - roles.count('tx')} listen")
    if result.module_tolerance_m is not None:
        true_to = length_text(result.module_tolerance_m, 2)
        array.append(f"{len(result.modules)} modules, true to {true_to}")
    if array:
        facts.append(("array", "; ".join(array)))
    if result.rms_sigma_m is not None:
        worst_m = max(sigma for sigma in result.position_sigma_m if sigma is not None)
        facts.append(
            ("sigma", f"{length_text(result.rms_sigma_m)} RMS, at worst {length_text(worst_m)}")
        )
        facts.append(("delay", f"{1e6 * sum(result.tx_delay_s) / count:.3f} µs on average"))
    facts.append(("water", water))
    if result.scale_sigma_ppm is not None:
        at_rim = length_text(1e-6 * result.scale_sigma_ppm * radius_m, 2)
        facts.append(
            (
                "scale",
                f"± {result.scale_sigma_ppm:.0f} ppm from the thermometer ({at_rim} of radius), "
                "not in the sigma",
            )
        )
    if result.gradient_sigma_m:
        uneven = length_text(result.gradient_sigma_m, 2)
        facts.append(("shape", f"± {uneven} from uneven temperature, not in the sigma"))
    if result.residual_rms_s is not None:
        facts.append(
            (
                "pairs",
                f"{result.pairs_used:,} used, residual {1e9 * result.residual_rms_s:,.2f} ns RMS",
            )
        )
    return facts


def result_labels(result: "Result") -> list[str]:
    labels = {
        "simulated": result.simulated,
        "dry run, not published": result.dry_run,
        f"rollback of {result.rollback_of}": result.rollback_of is not None,
    }
    return [label for label, applies in labels.items() if applies]


def print_result(result: "Result", as_json: bool) -> None:
    if as_json:
        print(result.model_dump_json(), flush=True)
        return
    labels = result_labels(result)
    title = f"Result {result.id}" if result.id else "Result"
    print(
        f"{title} {'accepted' if result.accepted else 'REJECTED'}"
        + (f" ({', '.join(labels)})" if labels else "")
    )
    rows = [("reason", reason) for reason in result.reasons] + result_facts(result)
    rows += [("note", warning) for warning in result.warnings]
    print_table([["", name, text] for name, text in rows])
    sys.stdout.flush()


def print_positions(result: "Result") -> None:
    positions_m = result.positions_xyz_m or result.positions_m
    width = max(7, *map(len, result.labels))
    axes = "".join(f" {axis + '/mm':>10}" for axis in "xyz"[: len(positions_m[0])])
    print(f"\n{'element':>{width}}{axes} {'sigma/µm':>9} {'tx/µs':>9} {'rx/µs':>9}  status")
    for k, sigma_m in enumerate(result.position_sigma_m):
        place = "".join(f" {1e3 * each_m:10.4f}" for each_m in positions_m[k])
        sigma = "-" if sigma_m is None else f"{1e6 * sigma_m:.2f}"
        delays = f"{1e6 * result.tx_delay_s[k]:9.4f} {1e6 * result.rx_delay_s[k]:9.4f}"
        label = plain(result.labels[k])
        print(f"{label:>{width}}{place} {sigma:>9} {delays}  {result.element_status[k]}")


def print_status(status: "Status") -> None:
    run, current, last = status.run, status.current, status.last_run
    doing = f": run {run.id}, {run.phase}, {run.done} of {run.total} transmitters" if run else ""
    rows = [["state", status.state + doing]]
    rows.append(
        [
            "current",
            f"result {current.id}, {duration_text(current.age_s)} old" if current else "none yet",
        ]
    )
    if current and current.later_run_failed:
        rows.append(
            ["warning", "a later run failed or was rejected, so the current result may be stale"]
        )
    if current and (movement := current.movement):
        moved = movement.summary or (
            f"element {list_text(movement.elements)} moved"
            if movement.moved
            else "no element moved"
        )
        rows.append(
            [
                "change",
                f"{moved} since result {movement.since_id}; scale "
                f"{movement.scale_change_ppm:+.0f} ppm",
            ]
        )
    if last:
        rows.append(
            ["last run", f"{last.id} {last.outcome}" + (f": {last.detail}" if last.detail else "")]
        )
    rows += [["problem", problem] for problem in status.problems]
    print_table([*rows, ["publish", status.publish], ["stored in", status.state_dir]])


def check_outputs(out: Path | None, tof_out: Path | None, others: list[Path | None]) -> None:
    if out is None and tof_out is None:
        return
    from ringtrue.formats import export

    if out is not None:
        export.check_output(out, export.RESULT_SUFFIXES, others)
    if tof_out is not None:
        export.check_output(tof_out, export.MATRIX_SUFFIXES, [*others, out])


def write_outputs(result: "Result", out: Path | None, tof_out: Path | None) -> None:
    if out is None and tof_out is None:
        return
    from ringtrue.formats import export

    fields = result.model_dump(mode="json")
    if out is not None:
        export.write_result(out, fields)
    if tof_out is not None and not result.accepted:
        complain(f"{tof_out} is not written: a bare matrix could not say that it was rejected")
    elif tof_out is not None:
        export.write_completed_tof(tof_out, fields)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Yields a function of (label, done, total). Draws only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda *_: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda label, done, total: bar.update(
            task, description=label, completed=done, total=total or None
        )
