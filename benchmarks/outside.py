"""Errors on data that others made."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import least_squares

import ringtrue
from benchmarks.measure import print_table
from ringtrue.calibration import CalibrationSettings, solve
from tests.support import outside
from tests.support.matrices import error_m, jacobian, rms
from tests.support.outside import (
    AIR_SPEED_M_S,
    SHARED_DATA,
    air_ring,
    lund_room,
    mirror_probe,
    read_truth_m,
    rigol_residuals_s,
    tree_trunk,
)
from tests.support.processes import ringtrue_json


def _room_by_scipy_m(receive_delays: bool) -> float:
    """From the same layout, and with the loss's scale at the residuals' own size."""
    folder = SHARED_DATA / "lund-room"
    tof_s, layout = ringtrue.load_times(
        folder / "tof_s.csv", layout=ringtrue.load_layout(folder / "layout.csv")
    )
    (tx, rx), count = np.nonzero(np.isfinite(tof_s)), len(layout)
    columns = slice((5 if receive_delays else 4) * count)

    def residuals_m(unknowns: np.ndarray) -> np.ndarray:
        positions_m, delays_m = (
            unknowns[: 3 * count].reshape(-1, 3),
            np.append(unknowns, np.zeros(count))[3 * count :],
        )
        model_m = np.linalg.norm(positions_m[tx] - positions_m[rx], axis=1)
        return model_m + delays_m[tx] + delays_m[count + rx] - 343.27 * tof_s[tx, rx]

    start = np.append(layout.positions_m, np.zeros(2 * count))[columns]
    start[3 * count : 4 * count] = -np.median(residuals_m(start))
    fit = least_squares(
        residuals_m,
        start,
        lambda unknowns: jacobian(unknowns[: 3 * count].reshape(-1, 3), tx, rx, "element")[
            :, columns
        ],
        loss="soft_l1",
        f_scale=0.01,
        max_nfev=100,
    )
    return error_m(
        fit.x[: 3 * count].reshape(-1, 3)[-12:], read_truth_m("lund-room/microphones_truth.csv")
    )


def _mirror_rows() -> Iterator[list[str]]:
    for drawn_mm in (46, 47, 48, 48.27, 49, 50):
        result, gap_m = mirror_probe(1e-3 * drawn_mm)
        figures = (
            f"{1e3 * gap_m:.4f}",
            f"{1e9 * result.residual_rms_s:.2f}",
            f"{1e6 * result.rms_sigma_m:.0f}",
        )
        yield [str(drawn_mm), *figures, "yes" if result.accepted else "no"]


def _block_rows() -> Iterator[list[object]]:
    for drawn_mm in (72, 76, 80, 85, 90):
        result = outside.mirror_block(1e-3 * drawn_mm)
        figures = (f"{1e3 * outside.gap_m(result):.1f}", result.element_status.count("dead"))
        yield [drawn_mm, *figures, "yes" if result.accepted else "no"]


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
    for receive_delays in (True, False):
        label = "the same model" if receive_delays else "no microphone delays"
        yield [
            f"room, scipy's soft_l1, {label}",
            f"{1e3 * _room_by_scipy_m(receive_delays):.0f} mm",
            "",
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
        header = ["gap in the layout (mm)", "gap found (mm)", "residual (ns)", "sigma (µm)"]
        print_table("The measured probe", [*header, "accepted"], _mirror_rows())
        print_table("The measured block", [*header[:2], "dead elements", "accepted"], _block_rows())
    else:
        print("\nThe outside data in ../shared/data is not here.")
