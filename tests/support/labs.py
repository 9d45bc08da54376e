"""Emulated rigs."""

from ringtrue.config.rig import RigSettings
from ringtrue.config.simulation import SimulationSettings
from ringtrue.drivers.emulators.lab import EmulatedLab
from ringtrue.drivers.instruments.rig import InstrumentScanner


def small_lab(elements=32, timeout_s=0.3, **options):
    return EmulatedLab(
        SimulationSettings(elements=elements, noise_seed=0), timeout_s=timeout_s, **options
    )


def scanner_for(lab, **changes):
    """A dict among the changes updates that instrument's table."""
    table = lab.rig_table()
    for key, value in changes.items():
        table[key] = table[key] | value if isinstance(value, dict) else value
    return InstrumentScanner(RigSettings.model_validate(table))
