"""Builds the scanner that the settings describe."""

from ringtrue.calibration.array.layout import Layout
from ringtrue.config.settings import Settings
from ringtrue.config.simulation import SimulationSettings
from ringtrue.drivers.plugin import PluginScanner
from ringtrue.drivers.replay import ReplayScanner
from ringtrue.drivers.scanner import Scanner
from ringtrue.drivers.simulated import SimulatedScanner
from ringtrue.formats.scans.matching import newest_match


def build_scanner(settings: Settings, layout: Layout | None = None) -> Scanner:
    """Touches no hardware."""
    if settings.rig is not None:
        from ringtrue.drivers.instruments.rig import InstrumentScanner

        return InstrumentScanner(settings.rig)
    if settings.replay is not None:
        return ReplayScanner(
            newest_match(settings.replay.file), settings.replay, layout, settings.ring.nominal_unit
        )
    if settings.plugin is not None:
        return PluginScanner(settings.plugin)
    return SimulatedScanner(settings.simulation or SimulationSettings())
