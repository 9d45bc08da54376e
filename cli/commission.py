"""The command that finds a new rig's settings."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ringtrue.cli import options, output
from ringtrue.cli.rig_access import guarded, no_daemon_running, stoppable


def commission(
    config: Annotated[
        Path,
        Option(
            metavar="FILE", help="A config with the instruments' addresses and the relay lists."
        ),
    ],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write the whole config, with the lines found.")
    ] = None,
    state_dir: options.StateDir = None,
    as_json: options.Json = False,
) -> None:
    """Find the settings and the wiring of a new rig.

    It finds the frequency, range, record length, averages and channel order. Fill the tank first.
    It fires at 1 V at most, which cannot harm the digitizer even if the relay lists are wrong,
    provided that amplifier_gain is right.
    """
    from ringtrue.config.settings import Settings
    from ringtrue.daemon.preflight import preflight
    from ringtrue.formats.export import check_output
    from ringtrue.formats.files import writing_output
    from ringtrue.formats.settings_file import read_tables, toml_text, validated
    from ringtrue.pipeline.commissioning import procedure
    from ringtrue.pipeline.commissioning.trial import Trial

    if out is not None:
        check_output(out, (".toml",), [config])
    tables = read_tables(config)
    elsewhere = {"service": {"state_dir": str(state_dir)}} if state_dir else {}
    trial = Trial(_merged(tables, elsewhere), str(config), guarded)
    with (
        no_daemon_running(trial.settings),
        stoppable(trial.settings),
        output.progress_bar() as show,
    ):
        found = procedure.commission(trial, show)
    if as_json:
        print(json.dumps({"rig": found.rig, "findings": found.findings}))
    else:
        output.print_table([list(each) for each in found.findings])
        print(f"\n{toml_text({'rig': found.rig})}")
    whole = _merged(tables, {"rig": found.rig})
    if out is not None:
        with writing_output(out) as draft:
            draft.write_text(toml_text(whole), encoding="utf-8")
    # The switch's ratings may forbid the usual level at the frequency that was found.
    preflight(validated(Settings, whole, str(out or config)))
    if not as_json:
        output.say(f"Wrote {out}." if out else f"Put these lines into {config}, or use --out.")


def _merged(tables: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    return tables | {
        key: _merged(tables[key], value)
        if isinstance(value, dict) and isinstance(tables.get(key), dict)
        else value
        for key, value in changes.items()
    }
