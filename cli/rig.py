"""Commands for setting up a rig, and for making it safe."""

import time
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from ringtrue.cli import options, output
from ringtrue.cli.rig_access import no_daemon_running, opened_scanner
from ringtrue.cli.service import service_settings
from ringtrue.common.errors import InputError
from ringtrue.common.wording import duration_text

if TYPE_CHECKING:
    from ringtrue.config.settings import Settings
    from ringtrue.drivers import Scanner
    from ringtrue.pipeline.scan_size import ScanSize

_TIMED_SHOTS = 6
_STOP_WAIT_S = 8.0


def check(
    config: options.ServiceConfig = None,
    identify: Annotated[bool, Option("--identify", help="Ask each instrument who it is.")] = False,
    fire: Annotated[
        tuple[int, int] | None,
        Option(metavar="TX RX", help="Fire one pair and show its trace; time a few more shots."),
    ] = None,
    state_dir: options.StateDir = None,
) -> None:
    """Check a config and estimate a scan's duration. Touches no hardware unless asked to."""
    from ringtrue.cli.find_service import find_service
    from ringtrue.daemon.preflight import preflight
    from ringtrue.formats.settings_file import read_tables

    config, state_dir = find_service(config, state_dir)
    settings = service_settings(config, state_dir=state_dir)
    if config is not None and not read_tables(config):
        raise InputError(
            f"{config} is empty, so it describes no scanner; for a simulated ring, write "
            "[simulation] in it"
        )
    size = preflight(settings)
    output.say(f"{config or 'No config was given or found. The default one'} is valid.")
    if settings.is_simulated:
        which = "emulated instruments" if settings.rig else "the simulator"
        output.say(f"It selects {which}: all that follows is simulated.")
    if size is not None:
        shortest, longest = map(duration_text, size.durations_s or (0, 0))
        estimate = f", roughly {shortest} to {longest} on a real scope" if size.durations_s else ""
        takes = "takes at most" if settings.plan.has_target else "takes"
        output.say(
            f"A scan of {size.elements} elements {takes} {size.pairs:,} pairs in {size.shots:,} "
            f"shots{estimate}."
        )
        for warning in size.warnings:
            output.say(f"Warning: {warning}")
    if identify or (settings.replay and fire is None):
        _identify(settings)
    if fire is not None:
        _fire_pair(settings, size, *fire)


def safe(
    config: options.ServiceConfig = None,
    state_dir: options.StateDir = None,
    if_live: Annotated[bool, Option("--if-live", help="Act only if a run was cut short.")] = False,
) -> None:
    """Make the rig safe.

    It stops any run, switches the generator's output off and opens every relay.
    """
    from ringtrue.cli.find_service import find_service
    from ringtrue.config.settings import Settings
    from ringtrue.daemon.rig_guard import RigGuard

    found, state_dir = find_service(config, state_dir)
    try:
        settings = service_settings(found)
    except InputError as error:
        settings = Settings()
        if not RigGuard(state_dir, settings).may_be_live:
            raise
        output.complain(f"{error}; going by the settings of the last run")
    rigs = RigGuard(state_dir, settings).make_safe(not if_live, _STOP_WAIT_S)
    if rigs:
        is_emulated = all(rig.is_simulated for rig in rigs)
        emulated = " (These are emulated instruments.)" if is_emulated else ""
        output.say(f"The output is off and the relays are open.{emulated}")
        for rig in rigs:
            is_configured = (rig.rig, rig.plugin) == (settings.rig, settings.plugin)
            source = found if is_configured else f"the last run, from {state_dir / 'rig-live'}"
            output.say(f"The settings were those of {source}.")
    elif config is None and not (if_live and found):
        why = f"{found} drives no instruments" if found else "no config was found"
        raise InputError(f"nothing was switched off: {why}; name the rig's with --config")
    else:
        why = (
            "no run was cut short"
            if settings.drives_instruments
            else "this config drives no instruments"
        )
        output.say(f"Nothing was switched off: {why}.")


def _identify(settings: "Settings") -> None:
    """Bench instruments are only asked their names: nothing is switched or set up."""
    from ringtrue.drivers import HardwareError
    from ringtrue.drivers.instruments.parts import build_parts
    from ringtrue.drivers.instruments.wiring import check_wiring, slots_used

    rows, failed, warnings = [], False, []
    with no_daemon_running(settings):
        if settings.rig is None:
            with opened_scanner(settings) as (_, ring):
                rows = [[role, identity] for role, identity in ring.identities.items()]
        else:
            parts = build_parts(settings.rig)
            for role, link in parts.links.items():
                try:
                    rows.append([role, parts.connect(role)])
                    if role == "switch":
                        types = parts.switch.module_types(slots_used(settings.rig))
                        rows += [[f"slot {slot}", kind] for slot, kind in types.items()]
                        warnings = check_wiring(settings.rig, types) if types else []
                except HardwareError as error:
                    rows.append([role, f"FAILED: {error}"])
                    failed = True
                finally:
                    link.close()
    output.print_table(rows)
    for warning in warnings:
        output.say(f"Warning: {warning}")
    if failed:
        raise Exit(output.FAILURE)


def _fire_pair(
    settings: "Settings", size: "ScanSize | None", transmitter: int, receiver: int
) -> None:
    from ringtrue.calibration import Layout
    from ringtrue.cli.trace_plot import show_pair
    from ringtrue.daemon.locks import StartupError
    from ringtrue.pipeline.single_pair import chosen_pair, fire_pair

    if size is not None:  # before anything is opened
        chosen_pair(Layout.undrawn(size.elements), transmitter, receiver)
    try:
        with no_daemon_running(settings), opened_scanner(settings) as (scanner, ring):
            pair = chosen_pair(ring.layout or Layout.undrawn(ring.elements), transmitter, receiver)
            trace = fire_pair(scanner, ring, settings, *pair)
            shot_s = _time_a_shot(scanner, settings, transmitter)
    except StartupError as error:
        raise StartupError(f"{error}; beside a daemon, use `ringtrue trace`") from None
    show_pair(trace)
    if shot_s and size:
        output.say(
            f"Timed at {1 / shot_s:.3g} shots a second, a scan takes about "
            f"{duration_text(shot_s * size.shots)}."
        )


def _time_a_shot(scanner: "Scanner", settings: "Settings", transmitter: int) -> float | None:
    """As in a scan: with every input read, and the relays moved between shots."""
    import numpy as np

    from ringtrue.drivers.instruments.router import ChannelMap

    if (rig := settings.rig) is None:
        return None
    wiring = ChannelMap(rig.switch)
    groups = wiring.groups(transmitter, list(range(len(wiring.transmit))))
    receivers = sorted(
        k for each in groups[: -(-_TIMED_SHOTS // rig.averages)] for k in each.values()
    )
    start_s = time.monotonic()
    scanner.fire(transmitter, np.array(receivers))
    return (time.monotonic() - start_s) / len(wiring.groups(transmitter, receivers)) / rig.averages
