"""Commands that talk to a running daemon."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from ringtrue.cli import options, output
from ringtrue.common.errors import InputError

if TYPE_CHECKING:
    from ringtrue.client import Client, Progress, Status


@options.with_client
def recalibrate(
    client: "Client",
    temperature: options.Temperature = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Fire, solve and store, but do not publish.")
    ] = False,
    keep_waveforms: Annotated[
        bool, Option("--keep-waveforms", help="Store the raw waveforms too.")
    ] = False,
    accept_change: Annotated[
        bool, Option("--accept-change", help="Publish it even if it is far from the current one.")
    ] = False,
    operator: options.Operator = None,
    note: options.Note = None,
    unattended: options.Unattended = False,
    no_wait: Annotated[bool, Option("--no-wait", help="Print the run's id and return.")] = False,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Fire the ring and publish a new calibration.

    Only water may be in the ring. A result that fails a check is stored, but is not published.
    """
    wishes: dict[str, Any] = {
        "temperature_c": temperature,
        "dry_run": dry_run,
        "keep_waveforms": keep_waveforms,
        "accept_change": accept_change,
        "operator": operator,
        "note": note,
    }
    is_plain = all(each is None or each is False for each in wishes.values())
    run_id = None if unattended else _start_up_run(client, is_plain, no_wait)
    run_id = run_id or client.recalibrate(**wishes, unattended=unattended)
    if no_wait:
        _print_done(as_json, run_id, f"Run {run_id} started")
        return
    with following(client, run_id) as show:
        result = client.wait(run_id, on_progress=show)
    output.print_result(result, as_json, verbose)
    if not result.accepted:
        raise Exit(output.REJECTED)


def _start_up_run(client: "Client", serves: bool, no_wait: bool) -> int | None:
    """The run that the daemon began by itself, if it `serves`. Otherwise it is waited out."""
    from ringtrue.client import DaemonError

    if (run := client.status().run) is None or not run.at_start_up:
        return None
    if serves:
        output.complain(f"the daemon began run {run.id} at start-up, so that run is followed")
        return run.id
    if not no_wait:
        output.complain(f"waiting for run {run.id}, which the daemon began at start-up")
        with suppress(DaemonError):
            client.wait(run.id)
    return None


@contextmanager
def following(client: "Client", run_id: int) -> Iterator[Callable[["Progress"], None]]:
    """Shows a run's progress, cancels it on Ctrl-C, and says if it leaves the rig in doubt."""
    from ringtrue.client import RefusedError

    try:
        with output.progress_bar() as show:
            yield lambda run: show(
                f"run {run.id}: {run.phase}{output.time_left_text(run)}",
                run.done,
                run.total if run.phase == "acquiring" else 0,
            )
    except KeyboardInterrupt:
        with suppress(RefusedError):
            output.complain(f"run {client.cancel(run_id)} is being cancelled")
        raise Exit(output.FAILURE) from None
    if (state := client.status()).rig_may_be_live:
        output.complain(state.problems[-1])


@options.with_client
def status(
    client: "Client",
    as_json: options.Json = False,
) -> None:
    """Show the daemon's state and the age of its result."""
    state = client.status()
    if as_json:
        print(output.json_text(state))
    else:
        output.print_status(state)


@options.with_client
def positions(
    client: "Client",
    result_id: Annotated[
        int | None, Argument(metavar="[ID]", help="The result to show. Default: the current one.")
    ] = None,
    out: options.Out = None,
    tof_out: options.TofOut = None,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Print or export a result."""
    output.check_outputs(out, tof_out, [])
    result = client.positions(result_id)
    has_room = result.accepted and any(
        each.suffix.lower() in (".npz", ".mat") for each in out or []
    )
    output.write_outputs(result, out, tof_out, _responses(client, result.id) if has_room else None)
    output.print_result(result, as_json, verbose)
    if not (as_json or out or tof_out):
        output.print_positions(result)
    if not result.accepted:
        raise Exit(output.REJECTED)


@options.with_client
def watch(
    client: "Client",
    count: Annotated[
        int | None, Option(metavar="N", min=1, help="Stop after this many results.")
    ] = None,
    heartbeats: Annotated[
        bool, Option("--heartbeats", help="With --json, print status messages too.")
    ] = False,
    as_json: options.Json = False,
    publish: options.Publish = None,
) -> None:
    """Print each new result and each change of state."""
    from ringtrue.client import DaemonUnreachableError, Result, Subscriber

    endpoint = publish or client.status().publish
    endpoint = _as_seen_from(endpoint, client.endpoint)
    results, shown = 0, None
    with Subscriber(endpoint, client.keys, client.timeout_s) as subscriber:
        while results != count:
            try:
                message = subscriber.receive()
            except DaemonUnreachableError as error:
                if shown is None and not results:
                    raise
                if shown != "lost":
                    output.complain(f"{error} Waiting for it.")
                shown = "lost"
                continue
            except KeyboardInterrupt:
                return
            if isinstance(message, Result):
                results += 1
                output.print_result(message, as_json)
                continue
            if as_json and heartbeats:
                print(output.json_text(message), flush=True)
            elif not as_json and _state_text(message) != shown:
                output.say(f"{message.time.astimezone():%H:%M:%S} {_state_text(message)}")
            shown = _state_text(message)


@options.with_client
def cancel(
    client: "Client",
    as_json: options.Json = False,
) -> None:
    """Stop the run in progress. The rig is made safe and the current result stays."""
    run_id = client.cancel()
    _print_done(as_json, run_id, f"Run {run_id} is being cancelled")


@options.with_client
def trace(
    client: "Client",
    transmitter: Annotated[
        int | None,
        Argument(metavar="[TX]", min=0, help="The element that fires. Default: the first."),
    ] = None,
    receiver: Annotated[
        int | None,
        Argument(metavar="[RX]", min=0, help="The one that receives. Default: the one facing it."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Have the daemon fire one pair, and show its trace.

    Elements count from 0. Nothing is stored, and the current result stays.
    """
    from ringtrue.cli.trace_plot import show_pair

    recorded = client.trace(transmitter, receiver)
    if as_json:
        print(output.json_text(recorded))
    else:
        show_pair(recorded)
    if (state := client.status()).rig_may_be_live:
        output.complain(state.problems[-1])


@options.with_client
def confirm(
    client: "Client",
    result_id: Annotated[
        int, Argument(metavar="ID", help="A result that awaits confirmation, or a dry run.")
    ],
    operator: options.Operator = None,
    note: options.Note = None,
    as_json: options.Json = False,
) -> None:
    """Publish a result that awaits confirmation.

    Such a result passed every check, but differs greatly from the current one. It gets a new id.
    """
    result = client.positions(result_id)
    if result.accepted and not result.dry_run:
        raise InputError(
            f"result {result_id} needs no confirmation; to return to it, use `ringtrue rollback`"
        )
    new_id = client.rollback(result_id, operator, note)
    _print_done(as_json, new_id, f"Result {result_id} is confirmed, and published as {new_id}")


@options.with_client
def rollback(
    client: "Client",
    result_id: Annotated[
        int, Argument(metavar="ID", help="An accepted result; see `ringtrue history`.")
    ],
    operator: options.Operator = None,
    note: options.Note = None,
    as_json: options.Json = False,
) -> None:
    """Publish an earlier result again, under a new id."""
    new_id = client.rollback(result_id, operator, note)
    _print_done(as_json, new_id, f"Result {result_id} is published again as {new_id}")


def _responses(client: "Client", result_id: int) -> Any:
    from ringtrue.client import RefusedError
    from ringtrue.formats.responses_message import responses_in_message

    try:
        return responses_in_message(client.responses(result_id, with_reference=True))
    except RefusedError as error:
        output.complain(f"the export will lack the responses: {error}")
        return None


def _print_done(as_json: bool, run_id: int, text: str) -> None:
    print(json.dumps({"ok": True, "id": run_id}) if as_json else text)


def _state_text(state: "Status") -> str:
    if state.run is not None:
        return f"run {state.run.id}: {state.run.phase}"
    last = state.last_run
    return state.state + (
        f"; run {last.id} {output.outcome_text(last)}{last.detail and ': '}{last.detail}"
        if last
        else ""
    )


def _as_seen_from(publish: str, control: str) -> str:
    """A daemon that listens on every address is reached at the one that its control socket is."""
    host, _, port = publish.rpartition(":")
    if host not in ("tcp://0.0.0.0", "tcp://[::]"):
        return publish
    return f"{control.rpartition(':')[0] if control.startswith('tcp://') else 'tcp://127.0.0.1'}:{port}"
