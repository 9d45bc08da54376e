"""A Scanner that replays a recorded scan."""

from pathlib import Path

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.picking.shot import Shot
from ringtrue.config.settings import ScanFormat
from ringtrue.drivers.scanner import Ring
from ringtrue.formats.scans.origin import written_at
from ringtrue.formats.scans.scan_file import ScanFile


class ReplayScanner:
    def __init__(
        self,
        path: Path,
        form: ScanFormat,
        layout: Layout | None = None,
        nominal_unit: str | None = None,
    ) -> None:
        self._path, self._form, self._layout, self._unit = path, form, layout, nominal_unit
        self._scan: ScanFile | None = None

    def open(self) -> Ring:
        self._scan = scan = ScanFile(self._path, self._form, self._layout, self._unit)
        return Ring(
            len(scan.layout),
            simulated=scan.simulated,
            identities={"scanner": f"replay of {self._path.name}"},
            layout=scan.layout,
            firing_order=scan.firing_order,
            pairs=scan.pairs,
            notes=scan.notes,
            has_thermometer=bool(np.isfinite(scan.temperatures_c).any()),
            measured=written_at(self._path),
        )

    def fire(self, transmitter: int, receivers: Array) -> Shot:
        assert self._scan is not None
        return self._scan.shot(transmitter, receivers)

    def close(self) -> None:
        if self._scan is not None:
            self._scan.close()
            self._scan = None
