"""The wiring between the emulated instruments and the simulated ring."""

import threading
import time
from collections.abc import Callable

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.config.simulation import SimulationSettings
from ringtrue.drivers.simulator.acoustics import Tank

VOLTS_PER_DRIVE_VOLT = 0.02  # received across the ring
REFERENCE_DRIVE_VPP = 5.0  # at which the ring has its configured SNR
_HARMLESS_VPP = 1.0  # on an input of the digitizer

Sampler = Callable[[int, float, float, int], Array]  # channel, start_s, interval_s, samples


class Bench:
    """Knows which relays are closed, and writes down everything that would have harmed a rig."""

    def __init__(self, simulation: SimulationSettings) -> None:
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
        self.stray_requests = 0  # carried out after their sender had given up
        self.water_c = simulation.temperature_c

    @property
    def is_safe(self) -> bool:
        return not self.output_on and not self.closed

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

    def fire(self, drive_vpp: float, burst: tuple[float, int] | None = None) -> None:
        """One burst of a frequency and a number of cycles, or else the ring's own usual drive.

        The sync signal goes out whatever the relays are doing.
        """
        self.bursts += 1
        transmitters, receivers = self.transmitters, self._receivers()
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
            volts = REFERENCE_DRIVE_VPP * self.tank.noise(self.random, 1, interval_s, samples)[0]
            listening = np.array([element for each, element in receivers if each == channel], int)
            self.tank.drive_with(burst)
            for transmitter in transmitters if len(listening) else []:
                if transmitter in listening:
                    own = self.tank.drive_voltage(start_s, interval_s, samples)
                    volts += drive_vpp / VOLTS_PER_DRIVE_VOLT * own
                signals = self.tank.signals(
                    transmitter, listening, water_c, start_s, interval_s, samples
                )
                volts += drive_vpp * signals.sum(0)
            return VOLTS_PER_DRIVE_VOLT * volts * self.tank.time_gain(start_s, interval_s, samples)

        self.on_sync(sample)

    def read_water_c(self) -> float:
        return self.water_c + self.random.normal(0, self.tank.settings.thermometer_noise_k)

    def _note_shorts(self, verb: str) -> None:
        if self.output_on and self.level_vpp() <= _HARMLESS_VPP:
            return
        for element in set(self.transmitters) & {element for _, element in self._receivers()}:
            self.violations.append(f"element {element} {verb} the pulser and the digitizer at once")

    def _receivers(self) -> list[tuple[int, int]]:
        return [self.receive_relays[r] for r in self.closed if r in self.receive_relays]
