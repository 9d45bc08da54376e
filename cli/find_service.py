"""Finds the config and the state directory of the service that a rig command concerns."""

import os
from contextlib import suppress
from pathlib import Path

from ringtrue.client import Client, DaemonError
from ringtrue.common.errors import InputError
from ringtrue.config import endpoints
from ringtrue.formats.settings_file import state_dir_named_in

_ASK_S = 1.0


def find_service(config: Path | None, state_dir: Path | None) -> tuple[Path | None, Path]:
    """What is given, or else the running daemon's, or else the installed service's."""
    if config is None or state_dir is None:
        its_config, its_state_dir = _of_running_daemon()
        config = config or its_config
        if (
            config is not None
            and its_config is not None
            and config.resolve() == its_config.resolve()
        ):
            state_dir = state_dir or its_state_dir
    if config is None and endpoints.service_config_file().exists():
        config = endpoints.service_config_file()
    if config is not None:
        state_dir = state_dir or state_dir_named_in(config)
        if config.resolve() == endpoints.SYSTEM_CONFIG_FILE and "STATE_DIRECTORY" not in os.environ:
            state_dir = state_dir or endpoints.SYSTEM_STATE_DIR
    return config, (state_dir or endpoints.default_state_dir()).absolute()


def _of_running_daemon() -> tuple[Path | None, Path | None]:
    """Only of one on this machine, since it answers with paths."""
    endpoint = endpoints.find_endpoint("control")
    if (path := endpoints.ipc_path(endpoint)) and os.path.exists(path):
        with suppress(DaemonError, InputError):
            status = Client(endpoint, _ASK_S).status()
            return Path(status.config_file) if status.config_file else None, Path(status.state_dir)
    return None, None
