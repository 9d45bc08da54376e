"""Commands that run or set up the service."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from ringtrue.cli import options, output
from ringtrue.common.errors import InputError

if TYPE_CHECKING:
    from ringtrue.config.settings import Settings


def service_settings(config: Path | None, **overrides: Path | str | None) -> "Settings":
    """The config, with options in place of the [service] keys of the same names."""
    from ringtrue.formats.settings_file import load_settings

    settings = load_settings(config)
    given = {key: str(value) for key, value in overrides.items() if value is not None}
    return settings.model_copy(update={"service": settings.service.model_copy(update=given)})


def serve(
    config: options.Config = None,
    state_dir: options.StateDir = None,
    publish: options.Publish = None,
    control: options.Control = None,
) -> None:
    """Run the daemon. With no config it serves a simulated ring."""
    from ringtrue.config.endpoints import default_state_dir
    from ringtrue.config.settings import Settings
    from ringtrue.daemon.locks import owning_state_dir
    from ringtrue.daemon.preflight import preflight
    from ringtrue.daemon.rig_guard import RigGuard
    from ringtrue.daemon.service import Service
    from ringtrue.daemon.systemd import start_logging
    from ringtrue.formats.settings_file import read_tables, state_dir_named_in

    start_logging()
    settings = Settings()
    try:
        settings = service_settings(config, state_dir=state_dir, publish=publish, control=control)
        if config is not None and not read_tables(config):
            output.complain(f"{config} is empty, so a simulated ring is served")
        preflight(settings)
    except InputError as error:
        # If the rig cannot be made safe, that failure's exit code has systemd try again.
        folder = state_dir or (config and state_dir_named_in(config)) or default_state_dir()
        if (guard := RigGuard(folder, settings)).may_be_live:
            output.complain(f"{error}; making the rig safe before giving up")
            with owning_state_dir(folder):
                guard.make_safe(False, 0.0)
        raise
    Service(settings, config).serve()


def keygen(
    name: Annotated[Path, Argument(metavar="NAME", help="Writes NAME.key and NAME.key_secret.")],
) -> None:
    """Make a CURVE key pair, and print its public key."""
    from ringtrue.client.keys import write_key_pair

    print(write_key_pair(name))


def schema() -> None:
    """Print the JSON Schemas of all messages."""
    from ringtrue.client import json_schemas

    print(json.dumps(json_schemas(), indent=2))
