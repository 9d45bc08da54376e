"""Averaging on the host, since a single shot does not complete a scope's own average."""

import numpy as np

from ringtrue.drivers.instruments.digitizer import Record


class Average:
    """A running mean of records, each shifted onto the first one's time axis."""

    def __init__(self, first: Record) -> None:
        self._first, self._sum = first, first.volts.astype(float)
        self._count, self._clipped = 1, first.clipped

    def add(self, record: Record) -> None:
        volts = record.volts
        if lag := (record.start_s - self._first.start_s) / record.interval_s:
            # Mirrored, so that the ends of the record do not ring.
            spectrum = np.fft.rfft(np.concatenate([volts, volts[::-1]]))
            spectrum *= np.exp(-2j * np.pi * np.fft.rfftfreq(2 * len(volts)) * lag)
            volts = np.fft.irfft(spectrum)[: len(volts)]
        self._sum += volts
        self._count += 1
        self._clipped |= record.clipped

    def result(self) -> Record:
        volts = (self._sum / self._count).astype(np.float32)
        return Record(volts, self._first.interval_s, self._first.start_s, self._clipped)
