"""The command that finds a new rig's settings."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ringtrue.cli import options, output
from ringtrue.cli.rig_access import guarded, no_daemon_running, stoppable
from ringtrue.common.errors import InputError


def commission(
    config: Annotated[
        Path,
        Option(
            metavar="FILE", help="A config with the instruments' addresses and the relay lists."
        ),
    ],
    out: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Write the whole config, with the lines found."),
    ] = None,
    trust_level: Annotated[
        bool,
        Option(
            "--trust-level",
            help="Your word that a plug-in generator that cannot report its level does follow "
            "amplitude_vpp, down to 2 mV.",
        ),
    ] = False,
    state_dir: options.StateDir = None,
    as_json: options.Json = False,
) -> None:
    """Find the settings and the wiring of a new rig.

    It finds the frequency, range, record length, averages and channel order. Fill the tank first.
    It starts at millivolts, stops if an input sees more than was sent, and goes above 1 V only once
    the relay lists are proven.
    """
    from ringtrue.config.settings import Settings
    from ringtrue.daemon.preflight import preflight
    from ringtrue.drivers.instruments.parts import build_parts
    from ringtrue.formats.export import check_output
    from ringtrue.formats.files import writing_output
    from ringtrue.formats.settings_file import read_tables, toml_text, validated
    from ringtrue.pipeline.commissioning import procedure
    from ringtrue.pipeline.commissioning.trial import Trial

    outs = output.distinct(out)
    for path in outs:
        check_output(path, (".toml",), [config])
    tables = read_tables(config)
    elsewhere = {"service": {"state_dir": str(state_dir)}} if state_dir else {}
    trial = Trial(_merged(tables, elsewhere), str(config), guarded)
    if not (trust_level or build_parts(trial.rig).generator.reports_level):
        raise InputError(
            "the generator's plug-in has no level_vpp(), so nothing shows that it takes a level of "
            "millivolts, and its full level could destroy an input. If you have measured that it "
            "does, give --trust-level"
        )
    tell = output.complain if as_json else output.say
    with (
        no_daemon_running(trial.settings),
        stoppable(trial.settings),
        output.progress_bar() as show,
    ):
        tell(procedure.time_estimate(trial))
        found = procedure.commission(trial, show, tell)
    if as_json:
        print(json.dumps({"rig": found.rig, "findings": found.findings}))
    else:
        output.print_table([list(each) for each in found.findings])
        print(f"\n{toml_text({'rig': found.rig})}")
    whole = _merged(tables, {"rig": found.rig})
    for path in outs:
        with writing_output(path) as draft:
            draft.write_text(toml_text(whole), encoding="utf-8")
    # The switch's ratings may forbid the usual level at the frequency that was found.
    preflight(validated(Settings, whole, str(outs[0] if outs else config)))
    if not as_json:
        written = " and ".join(map(str, outs))
        output.say(f"Wrote {written}." if outs else f"Put these lines into {config}, or use --out.")


def _merged(tables: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    return tables | {
        key: _merged(tables[key], value)
        if isinstance(value, dict) and isinstance(tables.get(key), dict)
        else value
        for key, value in changes.items()
    }
