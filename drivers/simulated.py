"""A Scanner that digitizes the simulated ring."""

import numpy as np

from ringtrue.calibration.basics.checkpoint import pause
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.picking.shot import Shot
from ringtrue.config.simulation import SimulationSettings
from ringtrue.drivers.scanner import Ring
from ringtrue.drivers.simulator.acoustics import Tank
from ringtrue.drivers.simulator.interference import Interference


class SimulatedScanner:
    """Yields noisy, quantised, clipped waveforms. `truth` is there to measure errors against."""

    def __init__(self, settings: SimulationSettings) -> None:
        self._settings = settings
        self._tank = Tank(settings)
        self._random = np.random.default_rng(settings.noise_seed)
        self._jitter, of_interference = self._random.spawn(2)
        self._interference = Interference(settings, of_interference)
        self._previous: int | None = None
        self._samples = settings.samples or int(
            self._tank.latest_echo_s() * settings.sample_rate_hz
        )
        self.truth = self._tank.truth

    def open(self) -> Ring:
        identities = {"scanner": f"ringtrue simulated ring, seed {self._settings.seed}"}
        truth = self.truth
        return Ring(self._settings.elements, truth.nominal_m, True, identities, truth.layout)

    def fire(self, transmitter: int, receivers: Array) -> Shot:
        settings = self._settings
        pause(settings.shot_time_s)
        water_c = settings.temperature_c + settings.drift_k * transmitter / (settings.elements - 1)
        interval_s = 1 / settings.sample_rate_hz
        signals = self._tank.signals(
            transmitter,
            receivers,
            water_c,
            0.0,
            interval_s,
            self._samples,
            self._trigger_s()[receivers],
        )
        if settings.earlier_echo and self._previous is not None:
            grid = (settings.earlier_echo_lead_s, interval_s, self._samples)
            signals += settings.earlier_echo * self._tank.sound(
                self._previous, receivers, water_c, *grid
            )
        self._previous = transmitter
        signals += self._interference.of_one_shot(receivers, interval_s * np.arange(self._samples))
        signals += self._tank.noise(self._random, len(receivers), interval_s, self._samples)
        if settings.time_gain_db:
            signals *= self._tank.time_gain(0.0, interval_s, self._samples)
        top = 2 ** (settings.bits - 1)
        codes = np.clip(np.rint(signals * (top / settings.full_scale)), -top, top - 1)
        reading_c = water_c + self._random.normal(0, settings.thermometer_noise_k)
        return Shot(transmitter, receivers, codes.astype(np.int16), interval_s, 0.0, reading_c)

    def close(self) -> None:
        """There is nothing to make safe."""

    def _trigger_s(self) -> Array:
        """(N,) how late each receiver sees this shot."""
        settings = self._settings
        bank = np.arange(settings.elements) // settings.bank_size
        banks_s = self._jitter.normal(0, settings.bank_trigger_error_s, bank[-1] + 1)
        return self._jitter.normal(0, settings.trigger_error_s) + banks_s[bank]
