"""What the commands print."""

import json
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ringtrue.common.channels import live_channels
from ringtrue.common.summary import choices_text, verdict_text, water_text
from ringtrue.common.wording import duration_text, list_text, plain, table_lines, wrapped

if TYPE_CHECKING:
    from ringtrue.client import Progress, Result, RunSummary, Status
    from ringtrue.client.messages import CurrentResult

FAILURE, INPUT_ERROR, REJECTED = 1, 2, 3


def say(text: str) -> None:
    print("\n".join(wrapped(text)), flush=True)


def complain(text: str) -> None:
    """One line for a program or a log to read; a person's is wrapped."""
    lines = (
        wrapped(text, "ringtrue: ", "  ") if sys.stderr.isatty() else [f"ringtrue: {plain(text)}"]
    )
    print("\n".join(lines), file=sys.stderr)


def time_left_text(run: "Progress") -> str:
    return "" if run.remaining_s is None else f", {duration_text(run.remaining_s)} left"


def print_table(rows: list[list[str]]) -> None:
    for line in table_lines(rows):
        print(line)


def json_text(message: Any) -> str:
    """In ASCII, so that no locale can change it."""
    return re.sub(r"[^\0-~]+", lambda found: json.dumps(found[0])[1:-1], message.model_dump_json())


def print_result(result: "Result", as_json: bool, verbose: bool = False) -> None:
    print(json_text(result) if as_json else result, flush=True)
    if verbose and not as_json:
        print(choices_text(result), flush=True)


def print_positions(result: "Result") -> None:
    positions_m = result.positions_xyz_m or result.positions_m
    width = max(7, *map(len, result.labels))
    axes = "".join(f" {axis + '/mm':>10}" for axis in "xyz"[: len(positions_m[0])])
    print(f"\n{'element':>{width}}{axes} {'sigma/µm':>8} {'tx/µs':>8} {'rx/µs':>8}  status")
    masks = live_channels(result.element_status, result.element_role)
    sides = list(zip((result.tx_delay_s, result.rx_delay_s), masks, strict=True))
    for k, sigma_m in enumerate(result.position_sigma_m):
        place = "".join(f" {1e3 * each_m:10.4f}" for each_m in positions_m[k])
        sigma = "-" if sigma_m is None else f"{1e6 * sigma_m:.2f}"
        delays = " ".join(
            f"{1e6 * delay_s[k]:8.4f}" if live[k] else f"{'-':>8}" for delay_s, live in sides
        )
        label = plain(result.labels[k])
        print(f"{label:>{width}}{place} {sigma:>8} {delays}  {result.element_status[k]}")


def _current_text(current: "CurrentResult") -> str:
    remarks = [f"result {current.id}"]
    if current.age_s > -1:
        remarks.append(f"{duration_text(current.age_s)} old")
    if current.simulated:
        remarks.append("SIMULATED")
    if current.unchanged_since:
        remarks.append(f"from the same file as result {current.unchanged_since}, unchanged")
    return ", ".join(remarks)


def outcome_text(run: "RunSummary") -> str:
    """The messages have only four fixed words for it."""
    if (found := run.verification) and found.sound_speed_m_s is not None:
        return "valid" if found.holds else "not valid"
    return "awaits confirmation" if run.held else run.outcome


def print_status(status: "Status") -> None:
    run, current, last = status.run, status.current, status.last_run
    doing = f": run {run.id}, {run.phase}, {run.done} of {run.total} transmitters" if run else ""
    doing += time_left_text(run) if run else ""
    rows = [["state", status.state + doing]]
    rows.append(["current", _current_text(current) if current else "none"])
    if current and current.awaiting_confirmation is not None:
        later = f"result {current.awaiting_confirmation} awaits confirmation"
        rows.append(["warning", f"{later}, so the current result may be stale"])
    elif current and current.later_run_failed:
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
                (
                    f"since result {movement.since_id}: {moved}; scale "
                    f"{movement.scale_change_ppm:+.0f} ppm"
                ),
            ]
        )
    if found := status.verification:
        outcome = "the result " + verdict_text(found)
        outcome += "" if found.holds else f": {'; '.join(found.reasons)}"
        if found.holds and found.unjudged:
            outcome += f"; {len(found.unjudged)} not judged"
        rows.append(["verified", f"{found.time.astimezone():%Y-%m-%d %H:%M}, {outcome}"])
        rows.append(["water", water_text(found)])
    if last:
        rows.append(
            [
                "last run",
                f"{last.id} {outcome_text(last)}" + (f": {last.detail}" if last.detail else ""),
            ]
        )
    rows += [["problem", problem] for problem in status.problems]
    print_table([*rows, ["publish", status.publish], ["stored in", status.state_dir]])


def distinct(paths: list[Path] | None) -> list[Path]:
    """Of an option that may be given several times."""
    return list(dict.fromkeys(paths or []))


def check_outputs(
    outs: list[Path] | None, tof_outs: list[Path] | None, others: list[Path | None]
) -> None:
    if not (outs or tof_outs):
        return
    from ringtrue.formats import export

    for out in distinct(outs):
        export.check_output(out, export.RESULT_SUFFIXES, others)
    for tof_out in distinct(tof_outs):
        export.check_output(tof_out, export.MATRIX_SUFFIXES, [*others, *distinct(outs)])


def write_outputs(
    result: "Result", outs: list[Path] | None, tof_outs: list[Path] | None, responses: Any = None
) -> None:
    if not (outs or tof_outs):
        return
    from ringtrue.formats import export

    fields = result.model_dump(mode="json")
    for out in distinct(outs):
        export.write_result(out, fields, responses)
    for tof_out in distinct(tof_outs):
        if result.accepted:
            export.write_completed_tof(tof_out, fields)
        else:
            complain(f"{tof_out} is not written: a bare matrix could not say that it was rejected")


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Yields a function of (label, done, total), with a total of 0 where it is not known.

    It draws only on a terminal.
    """
    if not sys.stderr.isatty():
        yield lambda *_: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn
    from rich.progress import Progress as Bar

    label = TextColumn("{task.description}", markup=False)  # it may hold a file's name
    columns = (
        label,
        BarColumn(),
        TaskProgressColumn("{task.percentage:.0f} %"),
        TimeElapsedColumn(),
    )
    # Printed lines go above the bar, but only if they were meant for the terminal.
    console = Console(stderr=True)
    with Bar(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        bar.add_task("starting", total=None)

        def show(label: str, done: int, total: int) -> None:
            (task,) = bar.tasks
            task.total = total or None  # `update` takes None for no change
            task.finished_time = None
            bar.update(task.id, description=label, completed=done)

        yield show
