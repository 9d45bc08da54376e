"""Both kinds of mistake, on matrices and water shots drawn at random."""

from collections.abc import Iterator
from multiprocessing import Pool
from typing import Any

import numpy as np

from benchmarks.measure import print_table
from tests.support import faults, trials
from tests.support.matrices import rms
from tests.support.rings import WIDE_POLYGON

_MATRICES, _SHOTS, _OBJECTS, _FAULTS = 2000, 200, 24, 100
_FIRST_SEED, _FAULT_SEED = 30_000, 35_000  # used for nothing else
_TALL = {"element_height_m": 0.02, "elevation_focus_m": 0.09}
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
    "polygon, a chirp of 20 µs, 15 dB of undeclared TGC": WIDE_POLYGON
    | {"chirp_s": 2e-5, "time_gain_db": 15.0},
    "circle, a tone at −20 dB": {"tone_db": -20.0},
    "circle, 10 mm high": {"element_height_m": 0.01},
    "circle, 20 mm high, focused at 90 mm": _TALL,
    "the same, height not given": _TALL | {"state_height": False},
}


def _outcome(shot: trials.WaterShot) -> tuple[float, ...]:
    """Accepted, the error, the sigma, the tolerance, and the radial offset taken out."""
    result, error_m, sigma_m = shot.calibrated()
    limits_m = [margin.limit for margin in result.margins if margin.name == "position sigma"]
    return result.accepted, error_m, sigma_m, min(limits_m, default=0.0), shot.offset_m(result)


def _random_shot(seed: int) -> tuple[float, ...]:
    return _outcome(trials.random_water_shot(seed))


def _flawed_shot(seed: int, ring: dict[str, Any]) -> tuple[float, ...]:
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
        runs = np.array(pool.starmap(_flawed_shot, [(_FIRST_SEED + k, ring) for k in range(4)]))
        error_m, sigma_m = rms(runs[:, 1]), rms(runs[:, 2])
        yield [
            label,
            f"{1e6 * error_m:.1f}",
            f"{error_m / sigma_m:.2f}",
            f"{runs[:, 0].sum():.0f} of 4",
            f"{1e6 * runs[:, 4].mean():+.0f}" * bool(runs[:, 4].any()),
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
    offsets_um = 1e6 * np.abs(runs[accepted & (runs[:, 4] != 0), 4])
    yield [
        f"radial offset taken out, in {len(offsets_um)} of them: median, and largest",
        f"{np.median(offsets_um):.0f} µm, {offsets_um.max():.0f} µm",
    ]
    yield ["with an error past the tolerance", str(np.sum(accepted & ~good))]
    yield ["accepted, of those within tolerance", f"{np.sum(accepted & good)} of {good.sum()}"]

    reasons = pool.map(_object_reasons, range(_FIRST_SEED, _FIRST_SEED + _OBJECTS), 1)
    told = sum("take any object out" in " ".join(each) for each in reasons)
    yield [
        f"{_OBJECTS} shots with an object of 25 mm radius: rejected",
        str(sum(map(bool, reasons))),
    ]
    yield ["of those, told to take it out", str(told)]

    named = pool.map(faults.try_fault, range(_FAULT_SEED, _FAULT_SEED + _FAULTS), 1)
    yield [
        f"{_FAULTS} shots with one fault each: the true cause named",
        str(sum(each[1] for each in named)),
    ]
    yield ["a false cause named", str(sum(bool(each[2]) for each in named))]


def main() -> None:
    with Pool(2) as pool:
        header = [
            "ring",
            "RMS error (µm)",
            "error / sigma",
            "accepted",
            "radial offset taken out (µm)",
        ]
        print_table("Imperfect transducers", header, _flaw_rows(pool))
        print_table("At random", ["trial", "outcome"], _random_rows(pool))
