"""Options that several commands share."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from ringtrue.common.errors import InputError
from ringtrue.common.quantities import metres_a_second, seconds
from ringtrue.common.temperature import celsius

if TYPE_CHECKING:
    from ringtrue.client import Client


def within(
    parse: Callable[[str | float], float], least: float, most: float
) -> Callable[[str | float], float]:
    def bounded(text: str | float) -> float:
        if not least <= (value := parse(text)) <= most:
            raise InputError(f"{text} is not in the range from {least:g} to {most:g}")
        return value

    return bounded


Json = Annotated[bool, Option("--json", help="Print JSON instead of text.")]
Config = Annotated[Path | None, Option(metavar="FILE", help="The config file, in TOML.")]
ServiceConfig = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="The config file. Default: that of the running daemon or the installed service.",
    ),
]
StateDir = Annotated[Path | None, Option(metavar="DIR", help="The directory of stored runs.")]
Control = Annotated[
    str | None,
    Option(
        metavar="ENDPOINT",
        envvar="RINGTRUE_CONTROL",
        help="The address of the daemon's control socket.",
    ),
]
Publish = Annotated[
    str | None,
    Option(
        metavar="ENDPOINT",
        envvar="RINGTRUE_PUBLISH",
        help="The address of the daemon's publish socket.",
    ),
]
Timeout = Annotated[
    float,
    Option(
        metavar="TIME", parser=within(seconds, 0.001, 3600), help="How long to wait for a reply."
    ),
]
ServerKey = Annotated[
    Path | None,
    Option(metavar="FILE", envvar="RINGTRUE_SERVER_KEY", help="CURVE: the daemon's .key file."),
]
ClientKey = Annotated[
    Path | None,
    Option(metavar="FILE", envvar="RINGTRUE_CLIENT_KEY", help="CURVE: your .key_secret file."),
]
Operator = Annotated[
    str | None, Option(metavar="NAME", help="Your name, which is stored with the run.")
]
Note = Annotated[str | None, Option(metavar="TEXT", help="A remark, which is stored with the run.")]
Unattended = Annotated[
    bool,
    Option(
        "--unattended",
        envvar="RINGTRUE_UNATTENDED",
        help="For timers: fire only within the config's service.unattended_window.",
    ),
]
Temperature = Annotated[
    float | None,
    Option(
        metavar="C", parser=celsius, help="The water's temperature in °C. You can also write 68F."
    ),
]
ReferenceTemperature = Annotated[
    float | None,
    Option(
        metavar="C",
        parser=celsius,
        help="The temperature of the reference's water shot, not of the scan. A calibration file "
        "needs none.",
    ),
]
ReferenceSpeed = Annotated[
    float | None,
    Option(
        metavar="SPEED",
        parser=metres_a_second,
        help="The sound speed in the reference's water. Or give --temperature.",
    ),
]
Out = Annotated[
    list[Path] | None,
    Option(
        metavar="FILE",
        help="Write the result as .json, .csv, .npz or .mat. You can give this several times.",
    ),
]
TofOut = Annotated[
    list[Path] | None,
    Option(metavar="FILE", help="Write distance / c for every pair: .npy, .csv or .mat."),
]
Verbose = Annotated[
    bool, Option("--verbose", help="Also list each choice of model, with its test and outcome.")
]
Picker = Annotated[
    Literal["refined", "threshold"] | None, Option(help="How arrivals are timed. Default: refined.")
]


LimitsConfig = Annotated[
    Path | None, Option(metavar="FILE", help="Take [limits] and [calibration] from this config.")
]
Command = Callable[..., None]


def with_options(**builders: Callable[..., Any]) -> Callable[[Command], Command]:
    """Replaces each named parameter with the options of the function that builds it."""

    def decorate(command: Command) -> Command:
        groups = {name: inspect.signature(build).parameters for name, build in builders.items()}

        def expanded(**given: Any) -> None:
            built = {
                name: builders[name](**{key: given.pop(key) for key in group})
                for name, group in groups.items()
            }
            command(**built, **given)

        own = [p for p in inspect.signature(command).parameters.values() if p.name not in groups]
        parameters = own + [each for group in groups.values() for each in group.values()]
        # What typer reads.
        expanded.__name__, expanded.__doc__ = command.__name__, command.__doc__
        expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        expanded.__annotations__ = {each.name: each.annotation for each in parameters}
        return expanded

    return decorate


def client(
    control: Control = None,
    timeout: Timeout = 3.0,
    server_key: ServerKey = None,
    client_key: ClientKey = None,
) -> "Client":
    from ringtrue.client import Client, Keys

    if (server_key is None) != (client_key is None):
        raise InputError("CURVE needs both --server-key and --client-key")
    return Client(
        control, timeout, Keys(server_key, client_key) if server_key and client_key else None
    )


with_client = with_options(client=client)
