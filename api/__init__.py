"""Calibrates the element positions and delays of ultrasound tomography arrays from a water shot.

From arrays
-----------
calibrate_waveforms   Waveforms, a sample rate and a temperature to a result.
solve                 The same from a matrix of times of flight.
correct_waveforms     A later scan, as identical elements with no delay would have recorded it.
verify_waveforms      Whether a calibration holds, by a later scan.
Layout                The array as it was drawn: positions, roles, modules, banks, labels.

From and to files
-----------------
calibrate_file        A scan file, or a folder of them, to a result.
verify_file           Whether a calibration holds, by a later scan with or without a body.
correct_file          A scan file to a corrected one, for an imaging program.
load_calibration      A calibration file, which `save_result` writes as NPZ or MAT.
load_responses        What a correction needs, from the daemon or a stored run.
load_times            A matrix or a list of pairs, from text, a workbook, MAT, HDF5 or NumPy.
load_layout           A layout file.
save_result           As JSON, CSV, NPZ or MAT.
load_result           From JSON, or from a calibration file.
write_report          One self-contained HTML page.

Wherever one of these takes a layout or a calibration, the path of its file will do.

The daemon's client is in `ringtrue.client`, the steps of the method are in `ringtrue.calibration`,
and what a scanner plug-in needs is in `ringtrue.drivers`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    __version__: str

    from ringtrue.arrays import calibrate_waveforms, correct_waveforms, solve
    from ringtrue.calibration import (
        Calibration,
        CalibrationSettings,
        InputError,
        Layout,
        Limits,
        OtherArrayError,
    )
    from ringtrue.files import (
        calibrate_file,
        correct_file,
        load_calibration,
        load_layout,
        load_responses,
        load_result,
        load_times,
        save_result,
        verify_file,
        verify_waveforms,
        write_report,
    )

__all__ = [
    "Calibration",
    "CalibrationSettings",
    "InputError",
    "Layout",
    "Limits",
    "OtherArrayError",
    "calibrate_file",
    "calibrate_waveforms",
    "correct_file",
    "correct_waveforms",
    "load_calibration",
    "load_layout",
    "load_responses",
    "load_result",
    "load_times",
    "save_result",
    "solve",
    "verify_file",
    "verify_waveforms",
    "write_report",
]


def __getattr__(name: str) -> Any:
    """Loads on first use, so that the client and the commands start without numpy."""
    if name == "__version__":
        return import_module("importlib.metadata").version("ringtrue")
    if name in __all__:
        for module in ("arrays", "calibration", "files"):
            if hasattr(found := import_module(f"ringtrue.{module}"), name):
                return getattr(found, name)
    raise AttributeError(f"module 'ringtrue' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
