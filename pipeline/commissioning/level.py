"""Raises the drive in steps, and stops as soon as an input sees more than was sent."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ringtrue.drivers.instruments.digitizer import Record
from ringtrue.drivers.instruments.probing import ProbingScanner
from ringtrue.drivers.scanner import HardwareError
from ringtrue.pipeline.commissioning.trial import LEAST_RANGE_V, Trial

_STEP = 4.0  # what was under the 0.6 V of a diode at one level is under 2.4 V at the next
_TEST_HZ = 1e6
_TEST_CYCLES = 30  # enough to lift 1 mV far over a scope's noise
_WINDOW_CYCLES = 20
_TEST_DURATION_S = 5e-5
_MOST_OVER_SENT = 1.5  # an element can ring with its cable, and gains are known only roughly
_NOISE_SIGMAS = 6.0


def steps_vpp(first_vpp: float, last_vpp: float) -> Iterator[float]:
    level_vpp = first_vpp
    while level_vpp < last_vpp:
        yield level_vpp
        level_vpp *= _STEP
    yield last_vpp


class DriveMeter:
    """Measures how much of the drive reaches the inputs, as a share of what was sent."""

    def __init__(self, scanner: ProbingScanner, trial: Trial) -> None:
        rig = trial.rig
        self._scanner, self._sent_v = scanner, rig.generator.peak_v
        self._joined_v = self._sent_v * rig.digitizer.preamplifier_gain
        self.noise = 0.0  # the largest sigma of a share so far

    def shares(self, transmit: int, receive: dict[int, int]) -> dict[int, float]:
        """By input. It raises at the first record that is too loud."""
        shares = {}
        for channel, record in self._scanner.record(transmit, receive).items():
            amplitude_v, sigma_v = _at_test_frequency_v(record)
            if record.clipped:
                self._stop(f"input {channel} clipped at {np.abs(record.volts).max():.2g} V")
            if amplitude_v > _MOST_OVER_SENT * self._joined_v + _NOISE_SIGMAS * sigma_v:
                self._stop(f"input {channel} saw {amplitude_v:.2g} V")
            shares[channel] = amplitude_v / self._joined_v
            self.noise = max(self.noise, sigma_v / self._joined_v)
        return shares

    def _stop(self, seen: str) -> None:
        raise HardwareError(
            f"stopped: {seen}, when {self._sent_v:.2g} V were sent and at most "
            f"{self._joined_v:.2g} V could arrive. The map is not checked. Declare any amplifier "
            "as generator.amplifier_gain, and any preamplifier as digitizer.preamplifier_gain"
        )


@contextmanager
def metering(trial: Trial, level_vpp: float) -> Iterator[DriveMeter]:
    trial.drive_at(level_vpp)
    joined_v = trial.level_v * trial.rig.digitizer.preamplifier_gain
    # A preamplifier's offset and noise need room too.
    least_v = LEAST_RANGE_V * max(trial.rig.digitizer.preamplifier_gain, 1)
    range_v = min(max(4 * joined_v, least_v), 40.0)
    trial.tune(frequency_hz=_TEST_HZ, cycles=_TEST_CYCLES, duration_s=_TEST_DURATION_S, averages=1)
    trial.tune(range_v=float(f"{range_v:.2g}"))
    with trial.probing() as scanner:
        yield DriveMeter(scanner, trial)


def _at_test_frequency_v(record: Record) -> tuple[float, float]:
    """The burst's amplitude, by a sliding lock-in, and its sigma from the noise."""
    volts = record.volts - record.volts.mean()
    turns = _TEST_HZ * record.interval_s * np.arange(len(volts))
    window = min(round(_WINDOW_CYCLES / (_TEST_HZ * record.interval_s)), len(volts) - 1)
    sums = np.cumsum(volts * np.exp(2j * np.pi * turns))
    amplitude_v = 2 * np.abs(sums[window:] - sums[:-window]).max() / window
    # The burst fills few bins of the spectrum, so the median bin is noise.
    noise_v = np.median(np.abs(np.fft.rfft(volts))) / np.sqrt(np.log(2) * len(volts))
    return float(amplitude_v), float(noise_v * np.sqrt(2 / window))
