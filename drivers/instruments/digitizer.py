"""What the rig asks of an oscilloscope."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.config.rig import DigitizerSettings
from ringtrue.drivers.instruments.link import InstrumentError, MessageLink, wait_until
from ringtrue.drivers.instruments.scpi import IfFitted, ScpiInstrument

NOT_ARMED = "it did not arm"
NO_TRIGGER = "no trigger came (check the sync cable and the trigger level)"
SYNC_VOLTS_PER_DIVISION = 2
_ROUNDED = 0.98  # of a value that is kept to two or three digits


@dataclass(frozen=True)
class Record:
    """One input's trace. Time 0 is the trigger, and `clipped` says that it reached full scale."""

    volts: Array
    interval_s: float
    start_s: float
    clipped: bool


class Digitizer(ScpiInstrument, ABC):
    def __init__(self, link: MessageLink, settings: DigitizerSettings) -> None:
        super().__init__(link)
        self.settings = settings

    @abstractmethod
    def configure(self, channels: list[int]) -> None:
        """Set up these signal inputs, the time base and the trigger."""

    @abstractmethod
    def arm(self) -> None:
        """Return only when a trigger will be caught."""

    @abstractmethod
    def wait_for_capture(self) -> None:
        """Return only when the armed acquisition is over, so that no older trace is read."""

    @abstractmethod
    def read(self, channel: int) -> Record: ...

    @property
    def poll_s(self) -> float:
        return self.settings.poll_s or 0.0

    def wait(self, condition: Callable[[], bool], failure: str) -> None:
        wait_until(self.link, condition, failure, self.poll_s)

    def termination(self, channel: int, low: str, high: str) -> str:
        """One of two commands. The sync is never loaded, and many models have no 50 Ω input."""
        signal = str(channel) != self.settings.trigger
        return low if signal and self.settings.input_50_ohm else IfFitted(high)

    def bandwidth(self, channel: int, limited: str, full: str) -> str:
        """One of two commands. The sync's edge is never slowed."""
        is_signal = str(channel) != self.settings.trigger
        return IfFitted(limited if is_signal and self.settings.bandwidth_limit else full)

    def cover(self, setting: str, value_v: float) -> None:
        """Some models round a vertical scale down, and would then clip. Those get the next step."""
        if self.ask_number(f"{setting}?") < _ROUNDED * value_v:
            self.check_errors(f"{setting} {next_step_up(value_v, (1, 2, 5)):.6g}")
            if (taken_v := self.ask_number(f"{setting}?")) < _ROUNDED * value_v:
                raise InstrumentError(self.link, f"it took {setting} {value_v:g} as {taken_v:g}")

    def decode(self, block: bytes, dtype: str, points: float, interval_s: float) -> Array:
        """The block's codes, if it is whole and its time axis makes sense."""
        if not block or len(block) != points * np.dtype(dtype).itemsize:
            raise InstrumentError(self.link, f"it sent {len(block)} bytes for {points:g} points")
        if interval_s <= 0:
            raise InstrumentError(self.link, f"it gave a sample interval of {interval_s:g} s")
        return np.frombuffer(block, dtype).astype(np.float32)


def next_step_up(value: float, mantissas: tuple[int, ...]) -> float:
    """The least step of a 1-2-5 or similar sequence that is at least `value`."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(m * decade for m in (*mantissas, 10) if m * decade >= value * (1 - 1e-9))
