"""What the settings of all instruments share."""

from typing import Annotated

from pydantic import Field

RESOURCE = "VISA resource, such as `TCPIP::192.0.2.10::5025::SOCKET`."
PORT = "Serial port; prefer `/dev/serial/by-id/...`."
Timeout = Annotated[float, Field(gt=0, le=50, description="Deadline of one exchange.")]


def check_address(model: str, port: str | None, resource: str | None, serial: bool) -> None:
    wanted, other = ("port", "resource") if serial else ("resource", "port")
    if (bool(port), bool(resource)) != (serial, not serial):
        raise ValueError(f"model {model!r} needs `{wanted}` and takes no `{other}`")
