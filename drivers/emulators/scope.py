"""What the emulated oscilloscopes share: arming, triggering and quantising."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.drivers.emulators.bench import Bench, Sampler
from ringtrue.drivers.emulators.scpi import SETTINGS_CONFLICT, CommandError, ScpiDevice

_SYNC_HIGH_V = 3.0
_FULL_BANDWIDTH_NOISE = 330 / 145  # over that at 20 MHz, from an MSO3000's manual


@dataclass
class Capture:
    sampler: Sampler
    start_s: float
    interval_s: float
    samples: int
    volts: dict[int, Array]


def nearest_step(*mantissas: int) -> Callable[[float], float]:
    def rounded(value: float) -> float:
        decade = 10.0 ** math.floor(math.log10(value))
        return min(
            (m * decade for m in (*mantissas, 10)), key=lambda step: abs(math.log(step / value))
        )

    return rounded


def step_below(value: float) -> float:
    """On a scale of 1, 2 and 5."""
    decade = 10.0 ** math.floor(math.log10(value) + 1e-9)
    return max(m * decade for m in (1, 2, 5) if m * decade <= value * (1 + 1e-8))


class Scope(ScpiDevice):
    """Subclasses keep the settings "display", "bandwidth", "skew", "source" and "level"."""

    sync_inputs: tuple[str, ...] = ()  # where the generator's sync is plugged in

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.arming_s = 0.0002  # filling pre-trigger memory, when a trigger is lost
        self.triggers_to_miss = 0
        self.running = False
        self._ready_at_s = 0.0
        self._single = False
        self._capture: Capture | None = None
        bench.on_sync = self._trigger

    @property
    def waiting(self) -> bool:
        return self.running and time.monotonic() >= self._ready_at_s

    def start(self, single: bool) -> None:
        self.running, self._single = True, single
        self._ready_at_s = time.monotonic() + self.arming_s

    def stop(self) -> None:
        self.running = False

    def time_axis(self) -> tuple[float, float, int]:
        """Start, interval and length of the next capture."""
        raise NotImplementedError

    def trigger_level_v(self) -> float:
        return self.get("level")

    def captured(self) -> Capture:
        """The last capture, which stays readable until another replaces it."""
        if self._capture is None:
            self._capture = Capture(lambda *axis: np.zeros(axis[3]), *self.time_axis(), {})
        return self._capture

    def codes(
        self, channel: int, step_v: float, offset_v: float, low: int, high: int, finer: int = 1
    ) -> Array:
        """The capture of a channel in ADC steps from the middle of the screen.

        A high-resolution mode divides each step into `finer` ones.
        """
        if not self.get("display", channel):
            raise CommandError(*SETTINGS_CONFLICT)
        capture = self.captured()
        if channel not in capture.volts:
            start_s = capture.start_s - self.get("skew", channel)
            volts = capture.sampler(channel, start_s, capture.interval_s, capture.samples)
            if self.get("bandwidth", channel) not in (1, "20M", 20e6):
                extra_v = self.bench.noise_v * math.sqrt(_FULL_BANDWIDTH_NOISE**2 - 1)
                volts = volts + self.bench.random.normal(0, extra_v, len(volts))
            is_inverted = "invert" in self._defaults and self.get("invert", channel)
            capture.volts[channel] = -volts if is_inverted else volts
        return np.clip(
            np.rint((capture.volts[channel] - offset_v) / step_v * finer) / finer, low, high
        )

    def _trigger(self, sampler: Sampler) -> None:
        if not (
            self.waiting
            and self.get("source") in self.sync_inputs
            and 0 < self.trigger_level_v() < _SYNC_HIGH_V
        ):
            return
        if self.triggers_to_miss:
            self.triggers_to_miss -= 1
            return
        self._capture = Capture(sampler, *self.time_axis(), {})
        self.running = not self._single
