"""A Scanner that replays a recorded scan."""

from pathlib import Path

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.picking.shot import Shot
from ringtrue.config.settings import ScanLayout
from ringtrue.drivers.scanner import Ring
from ringtrue.formats.scan import ScanFile


class ReplayScanner:
    def __init__(self, path: Path, layout: ScanLayout) -> None:
        self._path, self._layout = path, layout
        self._scan: ScanFile | None = None

    def open(self) -> Ring:
        self._scan = scan = ScanFile(self._path, self._layout)
        return Ring(
            scan.elements,
            scan.nominal_m,
            scan.simulated,
            {"scanner": f"replay of {self._path.name}"},
        )

    def fire(self, transmitter: int, receivers: Array) -> Shot:
        scan = self._scan
        assert scan is not None
        reading_c = scan.temperatures_c[transmitter]
        return Shot(
            transmitter,
            receivers,
            scan.traces(transmitter)[receivers],
            scan.interval_s,
            scan.starts_s[transmitter, receivers],
            None if np.isnan(reading_c) else float(reading_c),
        )

    def close(self) -> None:
        if self._scan is not None:
            self._scan.close()
            self._scan = None
