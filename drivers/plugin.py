"""A scanner from another package, held to the protocol whatever it does."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ringtrue.calibration.basics.checkpoint import Cancelled
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.picking.shot import Shot
from ringtrue.common.errors import InputError, error_text
from ringtrue.config.settings import PluginSettings
from ringtrue.drivers.scanner import HardwareError, Ring

ENTRY_POINT_GROUP = "ringtrue.scanners"

log = logging.getLogger(__name__)


class PluginError(HardwareError):
    """The plug-in broke the protocol, so what it recorded is not trusted."""


def load_plugin(group: str, key: str, name: str, options: dict[str, Any], *first: Any) -> Any:
    """Builds the class that the config's `key` names, from these arguments."""
    from importlib.metadata import entry_points

    installed = entry_points(group=group)
    if name not in installed.names:
        kind, names = group.split(".")[1][:-1], ", ".join(sorted(installed.names)) or "none"
        raise InputError(f"{key}: no {kind} {name!r} is installed (installed: {names})")
    try:
        return installed[name].load()(*first, **options)
    except Cancelled:
        raise
    except BaseException as error:
        raise InputError(f"plugin {name!r} cannot be set up: {error_text(error)}") from error


class PluginScanner:
    def __init__(self, settings: PluginSettings) -> None:
        self._name = f"plugin {settings.name!r}"
        self._scanner = load_plugin(
            ENTRY_POINT_GROUP, "plugin.name", settings.name, settings.options
        )

    def open(self) -> Ring:
        with self._contained("open"):
            ring = self._scanner.open()
            if not isinstance(ring, Ring):
                raise TypeError(f"it returned a {type(ring).__name__}, not a Ring")
            for text in (*ring.identities, *ring.identities.values(), *ring.notes):
                if not isinstance(text, str):
                    raise TypeError(f"identities and notes must be text, not {text!r:.40}")
                text.encode()
            if ring.measured is not None and ring.measured.utcoffset() is None:
                raise TypeError("Ring.measured needs a time zone")
            return ring

    def fire(self, transmitter: int, receivers: Array) -> Shot:
        with self._contained("fire"):
            shot = self._scanner.fire(transmitter, receivers)
            if not isinstance(shot, Shot):
                raise TypeError(f"it returned a {type(shot).__name__}, not a Shot")
            return shot

    def close(self) -> None:
        with self._contained("close"):
            self._scanner.close()

    @contextmanager
    def _contained(self, call: str) -> Iterator[None]:
        try:
            yield
        except Cancelled:
            raise
        except HardwareError as error:
            raise HardwareError(error_text(error)) from error
        except BaseException as error:
            log.exception("%s failed in %s()", self._name, call)
            raise PluginError(
                f"{self._name} raised {type(error).__name__} in {call}(): {error_text(error)}"
            ) from error
