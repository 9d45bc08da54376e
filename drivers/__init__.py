"""Scanners. These names are the public surface; the modules behind them are not."""

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.checkpoint import checkpoint
from ringtrue.calibration.picking.shot import Shot
from ringtrue.config.simulation import SimulationSettings
from ringtrue.drivers.instruments.digitizer import Record
from ringtrue.drivers.scanner import HardwareError, Ring, Scanner
from ringtrue.drivers.simulated import SimulatedScanner

__all__ = [
    "HardwareError",
    "Layout",
    "Record",
    "Ring",
    "Scanner",
    "Shot",
    "SimulatedScanner",
    "SimulationSettings",
    "checkpoint",
]
