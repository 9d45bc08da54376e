"""Commands that run or set up the service."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from ringtrue.cli import options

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
    settings = service_settings(config, state_dir=state_dir, publish=publish, control=control)

    from ringtrue.daemon.service import Service
    from ringtrue.daemon.systemd import start_logging

    start_logging()
    Service(settings).serve()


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
