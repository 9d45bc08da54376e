"""The wiring between the emulated instruments and the simulated ring."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.config.simulation import SimulationSettings
from ringtrue.drivers.simulator.acoustics import Tank

REFERENCE_DRIVE_VPP = 5.0  # at which the ring has its configured SNR
_HARMLESS_PEAK_V = 3.0  # on an input of the digitizer, whose 50 Ω termination takes 5 V RMS
_PREAMPLIFIER_LIMIT_V = 2.5
_CROSSTALK_SPREAD_DB = 6.0  # between pairs of cables

Sampler = Callable[[int, float, float, int], Array]  # channel, start_s, interval_s, samples


@dataclass(frozen=True)
class Electronics:
    """What lies between the instruments and the ring. Gains are of voltage."""

    sensitivity: float = 0.002  # volts received across the ring for each volt of drive; a guess
    noise_v: float | None = None  # RMS, before any preamplifier; None for the ring's own SNR
    amplifier_gain: float = 1.0
    preamplifier_gain: float = 1.0
    crosstalk_db: float | None = None  # of the drive, into a typical receive cable
    blocked_v: float = 0.0  # diodes in series with the pulser pass only what exceeds this


class Bench:
    """Knows which relays are closed, and writes down everything that would have harmed a rig."""

    def __init__(
        self, simulation: SimulationSettings, electronics: Electronics | None = None
    ) -> None:
        self.electronics = electronics or Electronics()
        self.lock = threading.RLock()  # one command runs at a time, on whichever instrument
        self.tank = Tank(simulation.model_copy(update={"tx_order": None, "rx_order": None}))
        self.random = np.random.default_rng(simulation.noise_seed)
        self.transmit_relays: dict[str, int] = {}  # relay -> element
        self.receive_relays: dict[str, tuple[int, int]] = {}  # relay -> channel, element
        self.closed: set[str] = set()
        self.settled_at_s = 0.0
        self.output_on = False
        self.is_firing: Callable[[], bool] = lambda: False
        self.level_vpp: Callable[[], float] = lambda: REFERENCE_DRIVE_VPP
        self.on_sync: Callable[[Sampler], None] = lambda _: None
        self.violations: list[str] = []
        self.bursts = 0
        self.highest_input_v = 0.0  # of the drive, on a digitizer or a preamplifier
        self.stray_requests = 0  # carried out after their sender had given up
        self.water_c = simulation.temperature_c

    @property
    def is_safe(self) -> bool:
        return not self.output_on and not self.closed

    @property
    def noise_v(self) -> float:
        """RMS, before any preamplifier, with the scope's bandwidth limited."""
        own_v = REFERENCE_DRIVE_VPP * self.electronics.sensitivity * self.tank.noise_rms
        return own_v if self.electronics.noise_v is None else self.electronics.noise_v

    def has_relay(self, relay: str) -> bool:
        return relay in self.transmit_relays or relay in self.receive_relays

    def set_relays(self, closed: set[str], settle_s: float) -> None:
        if closed == self.closed:
            return
        self.closed, self.settled_at_s = closed, time.monotonic() + settle_s
        # No driver can keep a stray request from moving a relay. It must then not fire.
        if not self.stray_requests:
            if self.is_firing():
                self.violations.append("a relay moved while the generator was firing")
            self._note_shorts("was on")

    @property
    def transmitters(self) -> list[int]:
        return [self.transmit_relays[r] for r in self.closed if r in self.transmit_relays]

    def fire(
        self, drive_vpp: float, burst: tuple[float, int] | None = None, late_s: float = 0.0
    ) -> None:
        """One burst of a frequency and a number of cycles, or else the ring's own usual drive.

        The sync signal goes out whatever the relays are doing, and the burst `late_s` after it.
        """
        self.bursts += 1
        transmitters, receivers = self.transmitters, self._receivers()
        electronics, drive_v = self.electronics, self._peak_v(drive_vpp)
        if set(transmitters) & {element for _, element in receivers}:
            self.highest_input_v = max(self.highest_input_v, drive_v)
        if drive_vpp:
            self._note_shorts("was fired while on")
        if time.monotonic() < self.settled_at_s:
            if not self.stray_requests:
                self.violations.append("a burst was fired while a relay was moving")
            receivers = []
        settings = self.tank.settings
        if transmitters:
            self.water_c = settings.temperature_c + settings.drift_k * transmitters[0] / (
                settings.elements - 1
            )
        water_c = self.water_c

        def sample(channel: int, start_s: float, interval_s: float, samples: int) -> Array:
            noise = self.tank.noise(self.random, 1, interval_s, samples)[0] / self.tank.noise_rms
            volts, start_s = self.noise_v * noise, start_s - late_s
            listening = np.array([element for each, element in receivers if each == channel], int)
            self.tank.drive_with(burst)
            for transmitter in transmitters if len(listening) else []:
                leak = sum(self._leak(transmitter, element) for element in listening)
                volts += drive_v * leak * self.tank.drive_voltage(start_s, interval_s, samples)
                signals = self.tank.signals(
                    transmitter, listening, water_c, start_s, interval_s, samples
                )
                volts += drive_v * electronics.sensitivity * signals.sum(0)
            volts *= self.tank.time_gain(start_s, interval_s, samples)
            if electronics.preamplifier_gain == 1:
                return volts
            limit_v = _PREAMPLIFIER_LIMIT_V
            return np.clip(electronics.preamplifier_gain * volts, -limit_v, limit_v)

        self.on_sync(sample)

    def read_water_c(self) -> float:
        return self.water_c + self.random.normal(0, self.tank.settings.thermometer_noise_k)

    def _peak_v(self, level_vpp: float) -> float:
        """An element is nearly an open load, which doubles a generator's setting."""
        return max(level_vpp * self.electronics.amplifier_gain - self.electronics.blocked_v, 0)

    def _leak(self, transmitter: int, receiver: int) -> float:
        """The share of the drive that is on the receiver's cable."""
        if transmitter == receiver:
            return 1.0
        if self.electronics.crosstalk_db is None:
            return 0.0
        spread = np.random.default_rng([transmitter, receiver]).standard_normal()
        return 10 ** ((self.electronics.crosstalk_db + _CROSSTALK_SPREAD_DB * spread) / 20)

    def _note_shorts(self, verb: str) -> None:
        if self.output_on and self._peak_v(self.level_vpp()) <= _HARMLESS_PEAK_V:
            return
        for element in set(self.transmitters) & {element for _, element in self._receivers()}:
            self.violations.append(f"element {element} {verb} the pulser and the digitizer at once")

    def _receivers(self) -> list[tuple[int, int]]:
        return [self.receive_relays[r] for r in self.closed if r in self.receive_relays]
