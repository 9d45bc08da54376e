"""Both kinds of mistake, on matrices and water shots drawn at random."""

from collections.abc import Iterator
from multiprocessing import Pool
from typing import Any

import numpy as np

from benchmarks.measure import print_table
from tests.support import trials
from tests.support.matrices import rms
from tests.support.rings import WIDE_POLYGON

_MATRICES, _SHOTS, _OBJECTS = 2000, 200, 24
_FIRST_SEED = 10_000  # past those of the tests
_FLAWS: dict[str, dict[str, Any]] = {
    "the hard ring": {"preset": "hard"},
    "polygon, lens of 1 mm": WIDE_POLYGON | {"lens_m": 1e-3},
    "polygon, module heights of 0.5 mm": WIDE_POLYGON | {"module_height_m": 0.5e-3},
    "polygon, faces uneven by 15 %": WIDE_POLYGON | {"face_unevenness": 0.15},
    "polygon, 20 ns per bank, named": WIDE_POLYGON
    | {"bank_trigger_error_s": 2e-8, "name_banks": True},
    "polygon, 20 ns per bank, not named": WIDE_POLYGON | {"bank_trigger_error_s": 2e-8},
    "circle, 10 ns per bank, named": {"bank_trigger_error_s": 1e-8, "name_banks": True},
    "circle, 10 ns per bank, not named": {"bank_trigger_error_s": 1e-8},
    "circle, crosstalk of −20 dB": {"crosstalk_db": -20.0},
}


def _outcome(shot: trials.WaterShot) -> tuple[bool, float, float, float]:
    """Accepted, the error, the sigma and the tolerance."""
    result, error_m, sigma_m = shot.calibrated()
    limits_m = [margin.limit for margin in result.margins if margin.name == "position sigma"]
    return result.accepted, error_m, sigma_m, min(limits_m, default=0.0)


def _random_shot(seed: int) -> tuple[bool, float, float, float]:
    return _outcome(trials.random_water_shot(seed))


def _flawed_shot(seed: int, ring: dict[str, Any]) -> tuple[bool, float, float, float]:
    return _outcome(trials.simulated_shot(seed, **ring))


def _object_reasons(seed: int) -> list[str]:
    x_m, y_m = np.random.default_rng(seed).uniform(-0.04, 0.04, 2).tolist()
    disc = {"radius_m": 0.025, "x_m": x_m, "y_m": y_m}
    return (
        trials.random_water_shot(seed, object=disc, lens_m=1e-3 * (seed % 2))
        .calibrated()[0]
        .reasons
    )


def _flaw_rows(pool: Any) -> Iterator[list[str]]:
    for label, ring in _FLAWS.items():
        runs = np.array(pool.starmap(_flawed_shot, [(seed, ring) for seed in range(6)]))
        error_m, sigma_m = rms(runs[:, 1]), rms(runs[:, 2])
        yield [
            label,
            f"{1e6 * error_m:.1f}",
            f"{error_m / sigma_m:.2f}",
            f"{runs[:, 0].sum():.0f} of 6",
        ]


def _random_rows(pool: Any) -> Iterator[list[str]]:
    done = pool.map(trials.try_matrix, range(_FIRST_SEED, _FIRST_SEED + _MATRICES), 8)
    ample = [trial.accepted for trial in done if trial.ample]
    yield [f"{_MATRICES} matrices: accepted", str(sum(trial.accepted for trial in done))]
    wrong = sum(trial.accepted and trial.wrong for trial in done)
    yield ["of those, with an element off by 6 sigma and 0.1 % of the radius", str(wrong)]
    yield [
        "accepted, of those with 24 elements and 70 % of the fan",
        f"{sum(ample)} of {len(ample)}",
    ]

    runs = np.array(pool.map(_random_shot, range(_FIRST_SEED, _FIRST_SEED + _SHOTS), 1))
    accepted, good = runs[:, 0] > 0, runs[:, 1] <= runs[:, 3]
    ratio = runs[accepted, 1] / runs[accepted, 2]
    yield [f"{_SHOTS} water shots: accepted", str(accepted.sum())]
    yield ["their error / sigma: median, and largest", f"{np.median(ratio):.2f}, {ratio.max():.2f}"]
    yield ["over twice their sigma", str(np.sum(ratio > 2))]
    yield ["with an error past the tolerance", str(np.sum(accepted & ~good))]
    yield ["accepted, of those within tolerance", f"{np.sum(accepted & good)} of {good.sum()}"]

    reasons = pool.map(_object_reasons, range(_FIRST_SEED, _FIRST_SEED + _OBJECTS), 1)
    told = sum("take any object out" in " ".join(each) for each in reasons)
    yield [
        f"{_OBJECTS} shots with an object of 25 mm radius: rejected",
        str(sum(map(bool, reasons))),
    ]
    yield ["of those, told to take it out", str(told)]


def main() -> None:
    with Pool(2) as pool:
        header = ["ring", "RMS error (µm)", "error / sigma", "accepted"]
        print_table("Imperfect transducers", header, _flaw_rows(pool))
        print_table("At random", ["trial", "outcome"], _random_rows(pool))
