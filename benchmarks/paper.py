"""The paper's three figures. Writes docs/images/paper.png."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks import baselines
from benchmarks.measure import print_table
from ringtrue.calibration import CalibrationSettings, complete_and_place, paper_error_m2, solve
from ringtrue.calibration.basics.numerics import Array
from tests.support.matrices import SPEED_M_S, Case, bound_sigmas_m, distances, paper_case
from tests.support.processes import ROOT

_SIZES = (25, 50, 100, 200, 400, 800)
_REPEATS = 10


def _ours(method: Any) -> Callable[[Array], Array]:
    settings = CalibrationSettings(method=method, delays="none")
    return lambda distance_m: solve(distance_m, sound_speed_m_s=1.0, settings=settings).positions_m


def _as_published(case: Case) -> Array:
    """The paper enters pairs that are too close as zeros, and that is its error without noise."""
    count = len(case.truth_m)
    close = distances(case.truth_m) <= 0.1 * np.sqrt(np.log(count) / count)
    return complete_and_place(np.where(close, 0.0, case.tof_s * SPEED_M_S))


def _curve(
    error_m2: Callable[[Case], float], largest: int = 800, **experiment: float
) -> list[float]:
    return [
        float(
            np.mean([error_m2(paper_case(count, seed, **experiment)) for seed in range(_REPEATS)])
        )
        for count in _SIZES
        if count <= largest
    ]


def _error_of(method: Callable[[Array], Array]) -> Callable[[Case], float]:
    return lambda case: paper_error_m2(method(case.tof_s * SPEED_M_S), case.truth_m)


def _bound_m2(case: Case) -> float:
    """For small errors spread round a ring, d(X, X^) is the radius times the RMS error."""
    return 0.1 * float(np.sqrt(np.mean(bound_sigmas_m(case, "none") ** 2)))


def main() -> None:
    def published(case: Case) -> float:
        return paper_error_m2(_as_published(case), case.truth_m)

    panels = {
        "No noise, by width of the band": {
            f"{mm} mm": _curve(published, band_m=mm / 1e3, noise_m=0) for mm in (2, 5, 10, 20)
        },
        "10 mm band, by noise": {
            f"{mm} mm": _curve(published, noise_m=mm / 1e3) for mm in (0.6, 3, 6, 10)
        },
        "0.6 mm noise, by method": {
            "MDS-MAP": _curve(_error_of(baselines.mds_map), 400),
            "SVD-Reconstruct": _curve(_error_of(baselines.svd_reconstruct)),
            "SDP": _curve(_error_of(baselines.sdp), 100),
            "gemelli's OptSpace": _curve(_error_of(baselines.gemelli), 200),
            "ringtrue, paper": _curve(_error_of(_ours("paper"))),
            "ringtrue, refined": _curve(_error_of(_ours("refined"))),
            "Cramér-Rao bound": _curve(_bound_m2),
        },
    }
    figure = Figure(figsize=(12, 4.4), layout="constrained")
    for axes, (title, curves) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        for label, errors_m2 in curves.items():
            axes.loglog(
                _SIZES[: len(errors_m2)],
                errors_m2,
                "k--" if "bound" in label else "o-",
                label=label,
                markersize=4,
            )
        axes.set(title=title, xlabel="elements", ylabel="d(X, X^) (m²)")
        axes.set_xticks(_SIZES, map(str, _SIZES))
        axes.set_xticks([], minor=True)
        axes.legend(
            fontsize=8, ncols=2, frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.15)
        )
        rows = (
            [label, *(f"{e:.1e}" for e in errors), *[""] * (len(_SIZES) - len(errors))]
            for label, errors in curves.items()
        )
        print_table(title, ["d(X, X^) in m²", *map(str, _SIZES)], rows)
    figure.savefig(ROOT / "docs/images/paper.png", dpi=110, metadata={"Software": None})
