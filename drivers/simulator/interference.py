"""What a real lab adds to a shot: switching spikes, ripple, and slow recovery from overload."""

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.config.simulation import SimulationSettings

_SPIKE_CYCLES = 1.2  # in which its ringing falls by a factor e


class Interference:
    """It has a random stream of its own, so a seed's noise is the same with and without it."""

    def __init__(self, settings: SimulationSettings, random: np.random.Generator) -> None:
        self._settings, self._random = settings, random
        # How strongly each channel picks up, and how hard it is overloaded.
        self._coupling, self._overload = random.uniform(0.5, 1.5, (2, settings.elements, 1))

    def of_one_shot(self, receivers: Array, time_s: Array) -> Array | float:
        """(R, samples) in units of the peak of a pulse across the ring."""
        settings, random = self._settings, self._random
        if not (settings.spikes_per_shot or settings.ripple or settings.recovery):
            return 0.0
        common = settings.ripple * np.sin(
            2 * np.pi * (settings.ripple_hz * time_s + random.random())
        )
        for at_s in random.uniform(time_s[0], time_s[-1], random.poisson(settings.spikes_per_shot)):
            cycles = np.maximum(time_s - at_s, 0) * settings.spike_hz
            ringing = np.exp((0.25 - cycles) / _SPIKE_CYCLES) * np.sin(2 * np.pi * cycles)
            common += settings.spike * random.uniform(0.7, 1.3) * random.choice([-1, 1]) * ringing
        after_s = time_s - settings.delay_s
        swing = np.cos(2 * np.pi * settings.recovery_hz * after_s) * (after_s >= 0)
        recovery = settings.recovery * np.exp(-np.abs(after_s) / settings.recovery_s) * swing
        return self._coupling[receivers] * common + self._overload[receivers] * recovery
