"""Commands for setting up a rig."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Exit, Option

from ringtrue.cli import options, output
from ringtrue.cli.service import service_settings
from ringtrue.common.errors import InputError

if TYPE_CHECKING:
    from ringtrue.config.settings import Settings
    from ringtrue.drivers import Ring, Scanner


def check(
    config: options.Config = None,
    identify: Annotated[bool, Option("--identify", help="Ask each instrument who it is.")] = False,
    fire: Annotated[
        tuple[int, int] | None, Option(metavar="TX RX", help="Fire one pair and show its trace.")
    ] = None,
    state_dir: options.StateDir = None,
) -> None:
    """Check a config and estimate a scan's duration. Touches no hardware unless asked to."""
    from ringtrue.daemon.preflight import preflight

    settings = service_settings(config, state_dir=state_dir)
    size = preflight(settings)
    output.say(f"{config or 'The default config'} is valid.")
    if size is not None:
        time = f", roughly {output.duration_text(size.duration_s)}" if size.duration_s else ""
        output.say(
            f"A scan of {size.elements} elements takes {size.pairs:,} pairs in {size.shots:,} "
            f"shots{time}."
        )
    if identify or (settings.replay and fire is None):
        _identify(settings)
    if fire is not None:
        _fire_pair(settings, *fire)


def safe(
    config: options.Config = None,
    state_dir: options.StateDir = None,
    if_live: Annotated[bool, Option("--if-live", help="Only if a run was cut short.")] = False,
) -> None:
    """Switch the generator's output off and open every relay."""
    from ringtrue.daemon.rig_guard import RigGuard
    from ringtrue.daemon.service import state_dir_of

    settings = service_settings(config, state_dir=state_dir)
    guard = RigGuard(state_dir_of(settings), settings)
    if not settings.drives_instruments:
        output.say("This config drives no instruments.")
    elif guard.may_be_live or not if_live:
        guard.make_safe()
        output.say("The output is off and the relays are open.")


def emulate(
    out: Annotated[Path, Option(metavar="FILE", help="The config to write.")] = Path(
        "emulated-rig.toml"
    ),
    scope: Annotated[
        Literal["infiniivision", "tektronix-mdo", "tektronix-mso5", "ds1000z"],
        Option(help="The digitizer."),
    ] = "infiniivision",
    switch: Annotated[Literal["34980a", "cytec"], Option(help="The relay switch.")] = "34980a",
    thermometer: Annotated[
        Literal["fluke", "scpi", "none"], Option(help="The thermometer.")
    ] = "fluke",
    elements: Annotated[
        int | None, Option(metavar="N", help="Default: the config's, or 32.")
    ] = None,
    channels: Annotated[int, Option(metavar="N", help="Digitizer inputs that take signals.")] = 3,
    fault_rate: Annotated[
        float, Option(metavar="SHARE", min=0, max=1, help="Of replies to spoil.")
    ] = 0.0,
    timeout: Annotated[
        float, Option(metavar="S", min=0.01, max=20, help="The config's deadlines.")
    ] = 0.5,
    truth: Annotated[
        Path | None, Option(metavar="FILE", help="Write the true positions here, as .csv.")
    ] = None,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="Take the ring from its [simulation].")
    ] = None,
) -> None:
    """Serve emulated instruments, wired to a simulated ring, until interrupted."""

    from ringtrue.calibration import Layout
    from ringtrue.config.simulation import SimulationSettings
    from ringtrue.drivers.emulators.lab import CONFIG_MARK, EmulatedLab
    from ringtrue.formats.export import check_output
    from ringtrue.formats.files import read_head, writing_output
    from ringtrue.formats.settings_file import load_settings, validated
    from ringtrue.formats.stored_layout import write_layout

    check_output(out, (".toml",), [config])
    if (
        out.exists()
        and out.stat().st_size
        and not read_head(out, 200).startswith(CONFIG_MARK.encode())
    ):
        raise InputError(
            f"{out} is not an emulator's config, so it is left alone; choose another --out"
        )
    if truth is not None:
        check_output(truth, (".csv",), [])
    ring = load_settings(config).simulation
    values = (ring.model_dump() if ring else {"elements": 32}) | (
        {} if elements is None else {"elements": elements}
    )
    simulation = validated(SimulationSettings, values, "--elements")
    stops = {signal.SIGINT, signal.SIGTERM}
    signal.pthread_sigmask(signal.SIG_BLOCK, stops)
    with EmulatedLab(simulation, scope, switch, thermometer, channels, fault_rate, timeout) as lab:
        if truth is not None:
            write_layout(truth, Layout(lab.bench.tank.truth.positions_m))
        with writing_output(out) as draft:
            draft.write_text(lab.config_text(), encoding="utf-8")
        output.print_table([[role, server.address] for role, server in lab.servers.items()])
        output.say(f"Ready. In another terminal: ringtrue serve --config {out}")
        signal.sigwait(stops)
        bench = lab.bench
        output.say(
            f"{bench.bursts} bursts were fired. The rig was left "
            f"{'safe' if bench.is_safe else 'LIVE'}."
        )
        for violation in sorted(set(bench.violations)):
            output.say(f"Unsafe: {violation}")


def _identify(settings: "Settings") -> None:
    """Bench instruments are only asked their names: nothing is switched or set up."""
    from ringtrue.drivers import HardwareError
    from ringtrue.drivers.instruments.parts import build_parts

    rows, failed = [], False
    with _no_daemon_running(settings):
        if settings.rig is None:
            with _opened_scanner(settings) as (_, ring):
                rows = [[role, identity] for role, identity in ring.identities.items()]
        else:
            parts = build_parts(settings.rig)
            for role, link in parts.links.items():
                try:
                    rows.append([role, parts.connect(role)])
                except HardwareError as error:
                    rows.append([role, f"FAILED: {error}"])
                    failed = True
                finally:
                    link.close()
    output.print_table(rows)
    if failed:
        raise Exit(output.FAILURE)


def _fire_pair(settings: "Settings", transmitter: int, receiver: int) -> None:
    import numpy as np

    from ringtrue.calibration import pick_first_arrival
    from ringtrue.cli.trace_plot import show_trace
    from ringtrue.drivers import HardwareError

    if transmitter == receiver:
        raise InputError(
            "--fire needs two different elements: one must never be on the pulser and the digitizer"
        )
    with _no_daemon_running(settings), _opened_scanner(settings) as (scanner, ring):
        if not (0 <= transmitter < ring.elements and 0 <= receiver < ring.elements):
            raise InputError(f"--fire: the elements are numbered 0 to {ring.elements - 1}")
        shot = scanner.fire(transmitter, np.array([receiver]))
    if len(shot.receivers) == 0:
        raise HardwareError(f"the pair {transmitter} to {receiver} could not be recorded")
    trace, start_s = shot.traces[0], float(shot.starts_s[0])
    # One trace cannot show where the pick-up ends, so its start is passed over.
    blank_s = settings.calibration.blank_s
    skip = (
        len(trace) // 8
        if blank_s is None
        else int(np.clip((blank_s - start_s) / shot.interval_s, 0, len(trace) - 32))
    )
    found = pick_first_arrival(trace[skip:], shot.interval_s, start_s + skip * shot.interval_s)
    show_trace(trace, shot.interval_s, start_s, found, "V" if settings.rig else "counts")
    if shot.clipped is not None and shot.clipped[0]:
        output.say(
            "The trace reaches full scale. That is harmless for the pick-up, but not for the "
            "arrival."
        )
    if shot.temperature_c is not None:
        output.say(f"Water: {shot.temperature_c:.3f} °C")


@contextmanager
def _no_daemon_running(settings: "Settings") -> Iterator[None]:
    """A daemon could start a run at any moment, and two drivers on one rig are not safe."""
    from ringtrue.daemon.locks import owning_state_dir
    from ringtrue.daemon.service import state_dir_of

    if not settings.drives_instruments:
        yield
        return
    with owning_state_dir(state_dir_of(settings)):
        yield


@contextmanager
def _opened_scanner(settings: "Settings") -> Iterator[tuple["Scanner", "Ring"]]:
    from ringtrue.daemon.rig_guard import RigGuard
    from ringtrue.daemon.service import state_dir_of
    from ringtrue.daemon.systemd import start_logging
    from ringtrue.drivers.factory import build_scanner
    from ringtrue.drivers.scanner import opened
    from ringtrue.pipeline.acquisition import configured_layout

    start_logging()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(output.FAILURE))
    scanner = build_scanner(settings, configured_layout(settings))
    guard = RigGuard(state_dir_of(settings), settings)
    guard.mark_live()
    with opened(scanner, guard.mark_safe) as ring:
        yield scanner, ring
