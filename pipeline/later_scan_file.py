"""Opens a scan file that is to be compared with a calibration."""

from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from ringtrue.calibration import Layout
from ringtrue.calibration.verifying.identity import other_array
from ringtrue.calibration.verifying.later_scan import LaterScan
from ringtrue.common.errors import InputError, blaming
from ringtrue.config.settings import ScanFormat
from ringtrue.formats.scans.scan_file import ScanFile
from ringtrue.pipeline.acquisition import check_same_array


def open_later_scan(
    path: Path, form: ScanFormat, given: Layout | None, calibrated: Layout, unit: str | None
) -> ScanFile:
    """Raises OtherArrayError if its elements, or its layout, are not the calibrated ones."""
    try:
        scan = ScanFile(path, form, given or calibrated, unit)
    except InputError:
        count = len(calibrated)
        with suppress(InputError), closing(ScanFile(path, form, None, unit)) as alone:
            count = len(alone.layout)
        if given is not None or count in (len(calibrated), *calibrated.sides):
            raise
        with blaming(path):
            raise other_array(f"it has {count} elements, not {len(calibrated)}") from None
    try:
        with blaming(path):
            check_same_array(given or scan.own_layout(unit) or calibrated, calibrated)
    except BaseException:
        scan.close()
        raise
    return scan


def as_later_scan(scan: ScanFile, on_progress: Callable[[int, int], None]) -> LaterScan:
    readings_c = scan.temperatures_c[np.isfinite(scan.temperatures_c)]
    temperature_c = float(np.median(readings_c)) if len(readings_c) else None
    return LaterScan(scan.pairs, scan.firing_order, scan.shot, temperature_c, on_progress)
