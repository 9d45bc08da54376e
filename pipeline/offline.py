"""Calibrates or verifies a scan file with no daemon, for the command and the library."""

from collections.abc import Callable
from pathlib import Path

from ringtrue.calibration import Calibration, CalibrationSettings, Layout, Limits
from ringtrue.calibration.basics.water import speed_from_either
from ringtrue.calibration.verifying.reference import reference_from
from ringtrue.calibration.verifying.verdict import verify
from ringtrue.client.messages import Verification
from ringtrue.common.errors import InputError, blaming
from ringtrue.common.temperature import celsius
from ringtrue.config.settings import PlanSettings, RingSettings, ScanFormat, Settings, WaterSettings
from ringtrue.drivers.replay import ReplayScanner
from ringtrue.pipeline.acquisition import acquire, solve_scan
from ringtrue.pipeline.results import as_verification


def offline_settings(
    speed_m_s: float | None,
    temperature_c: float | str | None,
    calibration: CalibrationSettings | None,
    limits: Limits | None,
    ring: RingSettings | None = None,
) -> Settings:
    """Every pair in a file is looked at."""
    temperature_c = None if temperature_c is None else celsius(temperature_c)
    if (speed_m_s, temperature_c) != (None, None):
        speed_from_either(speed_m_s, temperature_c)
    return Settings(
        ring=ring or RingSettings(),
        calibration=calibration or CalibrationSettings(),
        limits=limits or Limits(),
        water=WaterSettings(
            temperature_c=temperature_c, sound_speed_m_s=speed_m_s and float(speed_m_s)
        ),
        plan=PlanSettings(fan_deg=90.0),
    )


def calibrate_scan_file(
    path: Path,
    form: ScanFormat,
    layout: Layout | None,
    settings: Settings,
    on_progress: Callable[[str, int, int], None] = lambda *_: None,
) -> Calibration:
    scanner = ReplayScanner(path, form, layout, settings.ring.nominal_unit)
    scan = acquire(scanner, settings, None, lambda *done: on_progress("picking", *done))
    on_progress("solving", 1, 1)
    with blaming(path):
        return solve_scan(scan, settings)


def verify_scan_file(
    path: Path,
    reference_path: Path,
    form: ScanFormat,
    layout: Layout | None,
    settings: Settings,
    on_progress: Callable[[str, int, int], None] = lambda *_: None,
) -> Verification:
    """The settings' water is the reference's."""
    water, later = (
        ReplayScanner(each, form, layout, settings.ring.nominal_unit)
        for each in (reference_path, path)
    )
    scan = acquire(water, settings, None, lambda *done: on_progress("the reference", *done))
    with blaming(reference_path):
        calibration = solve_scan(scan, settings)
        if not calibration.accepted:
            raise InputError(
                f"it is no reference, as its calibration is rejected: {calibration.reasons[0]}"
            )
    reference = reference_from(scan.arrivals, calibration, len(scan.layout))
    del scan
    scan = acquire(
        later, settings, None, lambda *done: on_progress("the scan", *done), reference=reference
    )
    with blaming(path):
        found = verify(reference, scan.arrivals, settings.limits)
    return as_verification(
        found, reference.layout, time=scan.ring.measured, simulated=scan.ring.simulated
    )
