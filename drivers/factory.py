"""Builds the scanner that the settings describe."""

from pathlib import Path

from ringtrue.calibration.array.layout import Layout
from ringtrue.common.errors import InputError
from ringtrue.config.settings import PluginSettings, Settings
from ringtrue.config.simulation import SimulationSettings
from ringtrue.drivers.replay import ReplayScanner
from ringtrue.drivers.scanner import Scanner
from ringtrue.drivers.simulated import SimulatedScanner

ENTRY_POINT_GROUP = "ringtrue.scanners"


def build_scanner(settings: Settings, layout: Layout | None = None) -> Scanner:
    """Touches no hardware."""
    if settings.rig is not None:
        from ringtrue.drivers.instruments.rig import InstrumentScanner

        return InstrumentScanner(settings.rig)
    if settings.replay is not None:
        return ReplayScanner(
            Path(settings.replay.file), settings.replay, layout, settings.ring.nominal_unit
        )
    if settings.plugin is not None:
        return _plugged_in(settings.plugin)
    return SimulatedScanner(settings.simulation or SimulationSettings())


def _plugged_in(plugin: PluginSettings) -> Scanner:
    from importlib.metadata import entry_points

    installed = entry_points(group=ENTRY_POINT_GROUP)
    if plugin.name not in installed.names:
        names = ", ".join(sorted(installed.names)) or "none"
        raise InputError(
            f"plugin.name: no scanner {plugin.name!r} is installed (installed: {names})"
        )
    try:
        return installed[plugin.name].load()(**plugin.options)
    except Exception as error:
        raise InputError(f"plugin {plugin.name!r} cannot be set up: {error}") from error
