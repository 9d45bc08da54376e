"""Calibrations of simulated waveforms, through the pipeline that the daemon uses."""

import numpy as np
from scipy.optimize import minimize_scalar

from ringtrue.calibration import ScanPicker, Shot, calibrate
from ringtrue.config.settings import Settings
from ringtrue.drivers import SimulatedScanner
from ringtrue.pipeline.acquisition import acquire, solve_scan
from tests.support import scans
from tests.support.matrices import error_m, rms

OPEN_UST = {
    "elements": 256,
    "layout": "polygon",
    "clockwise": True,
    "frequency_hz": 1.21e6,
    "bandwidth_fraction": 0.29,
    "reversed_fraction": 0.4,
    "dead": [5, 77, 200],
    "weak": [30],
}
WIDE_POLYGON = {"layout": "polygon", "element_width_m": 1.6e-3, "snr_db": 55.0}


def simulate(tables=None, seed=0, **ring):
    """The calibration of a simulated ring, and that ring's truth."""
    settings = Settings.model_validate(
        {"simulation": {"seed": seed, "noise_seed": seed, **ring}, **(tables or {})}
    )
    scanner = SimulatedScanner(settings.simulation)
    return solve_scan(acquire(scanner, settings, None), settings), scanner.truth


def pick_scan(scan):
    count, interval_s = len(scan.traces), scan.time_s[1] - scan.time_s[0]
    picker = ScanPicker(count)
    for transmitter, traces in enumerate(scan.traces):
        picker.add(Shot(transmitter, np.arange(count), traces, interval_s, scan.time_s[0]))
    return picker.finish()


def calibrate_scan(scan, **options):
    """The calibration of a scan from the second model, by default with no nominal positions."""
    return calibrate(pick_scan(scan), sound_speed_m_s=scans.SPEED_M_S, **options)


def centre_error_m(result, truth_m, normals):
    """The error and the step: as `live_error_m`, but for one step along all the normals."""
    found = minimize_scalar(
        lambda step_mm: live_error_m(result, truth_m + 1e-3 * step_mm * normals) ** 2 * 1e12,
        (-1, 1),
    )
    return 1e-6 * np.sqrt(found.fun), 1e-3 * found.x


def live_error_m(result, truth_m):
    live = np.array(result.element_status) != "dead"
    return error_m(np.array(result.positions_m)[live], truth_m[live])


def live_sigma_m(result):
    return rms(result.position_sigma_m[np.isfinite(result.position_sigma_m)])


def with_status(result, status):
    return [k for k, each in enumerate(result.element_status) if each == status]
