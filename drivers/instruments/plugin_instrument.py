"""A digitizer or a generator from another package, which the rig drives as it does its own."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ringtrue.calibration.basics.checkpoint import Cancelled, checkpoint
from ringtrue.common.errors import InputError, error_text
from ringtrue.config.rig import DigitizerSettings, GeneratorSettings
from ringtrue.drivers.instruments.digitizer import Record
from ringtrue.drivers.instruments.generator import LEAST_VPP, check_level
from ringtrue.drivers.instruments.link import InstrumentError
from ringtrue.drivers.plugin import load_plugin
from ringtrue.drivers.scanner import HardwareError

ENTRY_POINT_GROUP = "ringtrue.instruments"
_METHODS = {
    "digitizer": ("connect", "close", "configure", "arm", "wait_for_capture", "read"),
    "generator": ("connect", "close", "configure", "output_off", "output_on", "fire"),
}

log = logging.getLogger(__name__)


class PluginInstrument:
    """It is its own link. Whatever it raises is a failed exchange, so the rig reconnects, retries,
    and in the end makes the other instruments safe.
    """

    def __init__(
        self,
        role: str,
        settings: DigitizerSettings | GeneratorSettings,
        max_voltage_v: float = np.inf,
    ) -> None:
        assert settings.plugin is not None
        self.name, self.timeout_s = f"{role} (plugin {settings.plugin!r})", settings.timeout_s
        self.link, self.settings, self._is_open = self, settings, False
        self._max_voltage_v = max_voltage_v
        key = f"rig.{role}.plugin"
        self._driver = load_plugin(
            ENTRY_POINT_GROUP, key, settings.plugin, settings.options, settings
        )
        if lacking := [name for name in _METHODS[role] if not hasattr(self._driver, name)]:
            raise InputError(f"{key}: {settings.plugin!r} is no {role}; it has no {lacking[0]}()")

    least_vpp = LEAST_VPP

    @property
    def reports_level(self) -> bool:
        return hasattr(self._driver, "level_vpp")

    def output_on(self) -> None:
        if self.reports_level:
            assert isinstance(self.settings, GeneratorSettings)
            level_vpp = self._call("level_vpp")
            if not isinstance(level_vpp, Real):
                raise InstrumentError(self, "level_vpp() must return a number")
            check_level(self, self.settings, float(level_vpp), self._max_voltage_v)
        self._call("output_on")

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return partial(self._call, method)

    def connect(self, timeout_s: float | None = None) -> str:
        self.close()
        self._is_open = True
        return str(self._call("connect")).encode(errors="replace").decode()

    def open(self) -> None:
        self.connect()

    def close(self) -> None:
        was_open, self._is_open = self._is_open, False
        if was_open:
            with suppress(Exception, SystemExit):
                self._driver.close()

    def check_errors(self) -> None:
        """A plug-in raises its errors at once."""

    def read(self, channel: int) -> Record:
        record = self._call("read", channel)
        with suppress(AttributeError, TypeError, ValueError):
            volts = np.array(record.volts, np.float32)  # a copy, since drivers reuse their buffers
            timing_s = float(record.interval_s), float(record.start_s)
            if volts.ndim == 1 and np.isfinite([volts.sum(), *timing_s]).all() and timing_s[0] > 0:
                return Record(volts, *timing_s, bool(record.clipped))
        raise InstrumentError(self, "read() must return a Record with one row of finite samples")

    def _call(self, method: str, *arguments: Any) -> Any:
        checkpoint()
        try:
            return getattr(self._driver, method)(*arguments)
        except Cancelled:
            raise
        except HardwareError as error:
            raise InstrumentError(self, error_text(error)) from error
        except (Exception, SystemExit) as error:
            log.exception("%s failed in %s()", self.name, method)
            problem = f"{method}() raised {type(error).__name__}: {error_text(error)}"
            raise InstrumentError(self, problem) from error
