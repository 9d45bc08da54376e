"""A scanner plug-in: it reads each transmitter's traces from FOLDER/<transmitter>.npy."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ringtrue.drivers import HardwareError, Ring, Shot


class FolderScanner:
    def __init__(self, folder: str, elements: int, sample_rate_hz: float) -> None:
        self._folder, self._elements, self._interval_s = Path(folder), elements, 1 / sample_rate_hz

    def open(self) -> Ring:
        if not self._folder.is_dir():
            raise HardwareError(f"folder scanner: {self._folder} is missing")
        return Ring(self._elements, identities={"scanner": f"folder {self._folder.name}"})

    def fire(self, transmitter: int, receivers: NDArray[np.intp]) -> Shot:
        traces = np.load(self._folder / f"{transmitter}.npy")  # [receiver, sample]
        return Shot(transmitter, receivers, traces[receivers], self._interval_s)

    def close(self) -> None:
        """A real scanner switches its pulser off here."""
