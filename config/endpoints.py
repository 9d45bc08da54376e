"""Where the daemon keeps its config, its state and its sockets when nothing says otherwise."""

import getpass
import ipaddress
import os
import tempfile
from pathlib import Path
from typing import Literal

SYSTEM_RUNTIME_DIR = Path("/run/ringtrue")
SYSTEM_STATE_DIR = Path("/var/lib/ringtrue")
SYSTEM_CONFIG_FILE = Path("/etc/ringtrue/ringtrue.toml")


def service_config_file() -> Path:
    if given := os.environ.get("CONFIGURATION_DIRECTORY"):
        return Path(given.split(":")[0]) / SYSTEM_CONFIG_FILE.name
    return SYSTEM_CONFIG_FILE


def default_state_dir() -> Path:
    if given := os.environ.get("STATE_DIRECTORY"):
        return Path(given.split(":")[0])
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "ringtrue"


def default_runtime_dir() -> Path:
    if given := os.environ.get("RUNTIME_DIRECTORY"):
        return Path(given.split(":")[0])
    if given := os.environ.get("XDG_RUNTIME_DIR"):
        return Path(given) / "ringtrue"
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()  # Windows has no such id
    return Path(tempfile.gettempdir()) / f"ringtrue-{user}"


def export_folder(config_folder: Path) -> Path:
    """Where a config's relative `export_files` go. The service cannot write beside its config."""
    if config_folder != service_config_file().parent:
        return config_folder
    return default_state_dir() if "STATE_DIRECTORY" in os.environ else SYSTEM_STATE_DIR


def find_endpoint(socket: Literal["control", "publish"]) -> str:
    """The one that the environment names, or this user's own daemon, or the system service."""
    if named := os.environ.get(f"RINGTRUE_{socket.upper()}"):
        return named
    own, system = default_runtime_dir() / socket, SYSTEM_RUNTIME_DIR / socket
    return f"ipc://{system if os.path.exists(system) and not os.path.exists(own) else own}"


def ipc_path(endpoint: str) -> Path | None:
    """The socket file, or None for an endpoint that file permissions do not guard."""
    if endpoint.startswith("ipc://") and not endpoint.startswith(("ipc://@", "ipc://*")):
        return Path(endpoint.removeprefix("ipc://")).absolute()
    return None


def is_local(endpoint: str) -> bool:
    """Whether only this machine can connect."""
    if endpoint.startswith("ipc://"):
        return True
    host = endpoint.removeprefix("tcp://").rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host in ("localhost", "lo")
