"""The Python client. These names are the public surface; the modules behind them are not."""

from ringtrue.client.connection import DaemonError, DaemonUnreachableError, RefusedError
from ringtrue.client.control import Client
from ringtrue.client.findings import Result, Verification
from ringtrue.client.keys import Keys
from ringtrue.client.messages import Progress, RunSummary, Status, json_schemas
from ringtrue.client.subscriber import Subscriber

__all__ = [
    "Client",
    "DaemonError",
    "DaemonUnreachableError",
    "Keys",
    "Progress",
    "RefusedError",
    "Result",
    "RunSummary",
    "Status",
    "Subscriber",
    "Verification",
    "json_schemas",
]
