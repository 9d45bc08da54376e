"""Errors on data that others made."""

from collections.abc import Iterator

import numpy as np

from benchmarks.measure import print_table
from ringtrue.calibration import CalibrationSettings, solve
from tests.support.matrices import error_m, rms
from tests.support.outside import (
    AIR_SPEED_M_S,
    SHARED_DATA,
    air_ring,
    lund_room,
    rigol_residuals_s,
    tree_trunk,
)
from tests.support.processes import ringtrue_json


def _rows() -> Iterator[list[str]]:
    folder = SHARED_DATA / "wave-solver"
    result = ringtrue_json("calibrate", folder / "water.mat", "--sound-speed", 1482.3)
    error = error_m(
        result["positions_m"], np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)
    )
    yield [
        "wave solver",
        f"{1e6 * error:.2f} µm",
        f"{1e6 * rms(result['position_sigma_m']):.2f} µm",
    ]
    tof_s, survey_m = air_ring()
    for label, settings in (
        ("default", CalibrationSettings()),
        ("one delay", CalibrationSettings(delays="common")),
        ("the paper's method", CalibrationSettings(method="paper")),
    ):
        found = solve(tof_s, sound_speed_m_s=AIR_SPEED_M_S, settings=settings)
        yield [
            f"air ring, {label}",
            f"{error_m(found.positions_m, survey_m):.2f} m",
            f"{rms(found.position_sigma_m):.2f} m",
        ]
    error, result = lund_room()
    yield [
        "room, its microphones",
        f"{1e3 * error:.0f} mm",
        f"{1e3 * rms(result['position_sigma_m'][-12:]):.0f} mm",
    ]
    for label, options in (("default", ()), ("no delay", ("--delays", "none"))):
        error, result = tree_trunk(*options)
        yield [
            f"tree trunk, {label}",
            f"{1e3 * error:.0f} mm",
            f"{1e3 * rms(result['position_sigma_m']):.0f} mm",
        ]
    yield ["Rigol traces, from a line in 1/c", f"{1e9 * rms(rigol_residuals_s()):.1f} ns", ""]


def main() -> None:
    if SHARED_DATA.is_dir():
        print_table("Outside data", ["data", "RMS error", "sigma"], _rows())
    else:
        print("\nThe outside data in ../shared/data is not here.")
