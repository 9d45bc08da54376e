"""The command that stands in for a rig."""

import signal
from functools import partial
from pathlib import Path
from random import Random
from typing import Annotated, Literal

from typer import Option

from ringtrue.cli import output
from ringtrue.cli.options import within
from ringtrue.common.errors import InputError
from ringtrue.common.quantities import seconds, volts


def emulate(
    out: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="The config to write. Default: emulated-rig.toml."),
    ] = None,
    scope: Annotated[
        Literal["infiniivision", "tektronix-mdo", "tektronix-mso5", "ds1000z", "siglent-sds"],
        Option(help="The digitizer."),
    ] = "infiniivision",
    generator: Annotated[
        Literal["keysight", "siglent-sdg"], Option(help="The generator.")
    ] = "keysight",
    switch: Annotated[
        Literal["34980a", "cytec", "arduino", "selector", "34970a"],
        Option(help="The relay switch."),
    ] = "34980a",
    thermometer: Annotated[
        Literal["fluke", "scpi", "none"], Option(help="The thermometer.")
    ] = "fluke",
    elements: Annotated[
        int | None,
        Option(metavar="N", help="The number of elements. Default: the config's, or 32."),
    ] = None,
    channels: Annotated[
        int, Option(metavar="N", help="How many digitizer inputs take signals.")
    ] = 3,
    fault_rate: Annotated[
        float, Option(metavar="SHARE", min=0, max=1, help="The share of exchanges to spoil.")
    ] = 0.0,
    timeout: Annotated[
        float,
        Option(
            metavar="TIME",
            parser=within(seconds, 0.01, 20),
            help="The deadline of each exchange, for the config.",
        ),
    ] = 0.5,
    truth: Annotated[
        Path | None, Option(metavar="FILE", help="Write the true positions here, as .csv.")
    ] = None,
    link: Annotated[
        Literal["socket", "vxi11", "hislip"] | None,
        Option(help="The protocol of the LAN instruments. Default: socket, or vxi11 for an SDG."),
    ] = None,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="Take the ring from its [simulation].")
    ] = None,
    new_ring: Annotated[
        bool,
        Option(
            "--new-ring",
            help="Shuffle the cables and leave the config untuned, as for `commission`.",
        ),
    ] = False,
    sensitivity: Annotated[
        float,
        Option(
            metavar="V_V", min=1e-6, max=1, help="Volts received across the ring, per volt sent."
        ),
    ] = 0.002,
    noise: Annotated[
        float | None,
        Option(
            metavar="VOLTS",
            parser=within(volts, 0, 1),
            help="RMS noise. Default: the ring's snr_db, at 5 V.",
        ),
    ] = None,
    preamplifier: Annotated[
        float, Option(metavar="GAIN", min=1, max=1e4, help="The voltage gain before each input.")
    ] = 1.0,
) -> None:
    """Serve emulated instruments on a simulated ring, until Ctrl-C."""

    from ringtrue.calibration import Layout
    from ringtrue.config.simulation import SimulationSettings
    from ringtrue.drivers.emulators.bench import Electronics
    from ringtrue.drivers.emulators.lab import CONFIG_MARK, EmulatedLab
    from ringtrue.formats.export import check_output
    from ringtrue.formats.files import read_head, writing_output
    from ringtrue.formats.settings_file import load_settings, validated
    from ringtrue.formats.stored_layout import write_layout

    outs = output.distinct(out) or [Path("emulated-rig.toml")]
    for path in outs:
        check_output(path, (".toml",), [config])
        has_text = path.exists() and path.stat().st_size
        if has_text and not read_head(path, 200).startswith(CONFIG_MARK.encode()):
            raise InputError(
                f"{path} is not an emulator's config, so it is left alone; choose another --out"
            )
    if truth is not None:
        check_output(truth, (".csv",), [])
    ring = load_settings(config).simulation
    values = (ring.model_dump() if ring else {"elements": 32}) | (
        {} if elements is None else {"elements": elements}
    )
    simulation = validated(SimulationSettings, values, "--elements")
    if new_ring:
        shuffled = partial(Random(simulation.seed).sample, range(simulation.elements))
        orders = {side: shuffled(simulation.elements) for side in ("tx_order", "rx_order")}
        simulation = simulation.model_copy(update=orders)
    stops = {signal.SIGINT, signal.SIGTERM}
    signal.pthread_sigmask(signal.SIG_BLOCK, stops)
    # Beside the config, since a service has a /tmp of its own.
    files_in = outs[0].absolute().parent
    with EmulatedLab(
        simulation,
        scope,
        switch,
        thermometer,
        channels,
        fault_rate,
        timeout,
        link,
        files_in,
        generator,
        Electronics(sensitivity, noise, preamplifier_gain=preamplifier),
    ) as lab:
        if truth is not None:
            write_layout(truth, Layout(lab.bench.tank.truth.positions_m))
        for path in outs:
            with writing_output(path) as draft:
                draft.write_text(lab.config_text(tuned=not new_ring), encoding="utf-8")
        output.print_table([[role, server.address] for role, server in lab.servers.items()])
        then = "commission" if new_ring else "serve"
        output.say(f"Ready. In another terminal: ringtrue {then} --config {outs[0]}")
        signal.sigwait(stops)
        bench = lab.bench
        output.say(
            f"{bench.bursts} bursts were fired. The rig was left "
            f"{'safe' if bench.is_safe else 'LIVE'}."
        )
        for violation in sorted(set(bench.violations)):
            output.say(f"Unsafe: {violation}")
