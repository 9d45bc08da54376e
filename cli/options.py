"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from ringtrue.config.errors import InputError

if TYPE_CHECKING:
    from ringtrue.client import Client, Keys

Json = Annotated[bool, Option("--json", help="Print JSON instead of text.")]
Config = Annotated[Path | None, Option(metavar="FILE", help="A TOML config.")]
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
Temperature = Annotated[float | None, Option(metavar="C", help="The water's temperature.")]
Out = Annotated[
    Path | None, Option(metavar="FILE", help="Write the result: .json, .csv, .npz or .mat.")
]
TofOut = Annotated[
    Path | None,
    Option(metavar="FILE", help="Write the completed, delay-free times: .npy, .csv or .mat."),
]
Picker = Annotated[Literal["refined", "threshold"] | None, Option(help="Default: refined.")]


def keys_from(server_key: Path | None, client_key: Path | None) -> "Keys | None":
    from ringtrue.client import Keys

    if server_key is None and client_key is None:
        return None
    if server_key is None or client_key is None:
        raise InputError("CURVE needs both --server-key and --client-key")
    return Keys(server_key, client_key)


def client_from(
    control: str | None, timeout: float, server_key: Path | None, client_key: Path | None
) -> "Client":
    from ringtrue.client import Client

    return Client(control, timeout, keys_from(server_key, client_key))
