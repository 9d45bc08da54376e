"""Options that several commands share."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from ringtrue.common.errors import InputError
from ringtrue.common.temperature import celsius

Json = Annotated[bool, Option("--json", help="Print JSON instead of text.")]
Config = Annotated[Path | None, Option(metavar="FILE", help="A TOML config.")]
ServiceConfig = Annotated[
    Path | None,
    Option(metavar="FILE", help="Default: the running daemon's, or the installed service's."),
]
StateDir = Annotated[Path | None, Option(metavar="DIR", help="The directory of stored runs.")]
Control = Annotated[
    str | None,
    Option(metavar="ENDPOINT", envvar="RINGTRUE_CONTROL", help="The daemon's control socket."),
]
Publish = Annotated[
    str | None,
    Option(metavar="ENDPOINT", envvar="RINGTRUE_PUBLISH", help="The daemon's publish socket."),
]
Timeout = Annotated[
    float, Option(metavar="S", min=0.001, max=3600, help="How long to wait for a reply.")
]
ServerKey = Annotated[
    Path | None,
    Option(metavar="FILE", envvar="RINGTRUE_SERVER_KEY", help="CURVE: the daemon's .key file."),
]
ClientKey = Annotated[
    Path | None,
    Option(metavar="FILE", envvar="RINGTRUE_CLIENT_KEY", help="CURVE: your .key_secret file."),
]
Operator = Annotated[str | None, Option(metavar="NAME", help="Stored with the run.")]
Note = Annotated[str | None, Option(metavar="TEXT", help="Stored with the run.")]
Temperature = Annotated[
    float | None,
    Option(metavar="C", parser=celsius, help="The water's temperature: 22.5, or as in 68F."),
]
Out = Annotated[
    Path | None, Option(metavar="FILE", help="Write the result: .json, .csv, .npz or .mat.")
]
TofOut = Annotated[
    Path | None,
    Option(metavar="FILE", help="Write the completed, delay-free times: .npy, .csv or .mat."),
]
Picker = Annotated[Literal["refined", "threshold"] | None, Option(help="Default: refined.")]


def with_client(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces a command's first parameter, a Client, with the options that describe one."""

    def connected(
        *,
        control: Control = None,
        timeout: Timeout = 3.0,
        server_key: ServerKey = None,
        client_key: ClientKey = None,
        **own: Any,
    ) -> None:
        from ringtrue.client import Client, Keys

        if (server_key is None) != (client_key is None):
            raise InputError("CURVE needs both --server-key and --client-key")
        keys = Keys(server_key, client_key) if server_key and client_key else None
        command(Client(control, timeout, keys), **own)

    added = list(inspect.signature(connected).parameters.values())[:-1]
    parameters = [*list(inspect.signature(command).parameters.values())[1:], *added]
    # What typer reads.
    connected.__name__, connected.__doc__ = command.__name__, command.__doc__
    connected.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    connected.__annotations__ = {each.name: each.annotation for each in parameters}
    return connected
