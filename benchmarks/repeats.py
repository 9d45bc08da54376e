"""How often does a recalibration of an unchanged ring report a change?"""

from itertools import combinations
from multiprocessing import Pool
from typing import Any

from benchmarks.measure import print_table
from ringtrue.client import Result
from ringtrue.pipeline.comparison import movement_since
from ringtrue.pipeline.results import as_result
from tests.support.rings import simulate

_RUNS = 40
_FIRST_SEED = 20_000


def _result(elements: int, run: int) -> Result:
    return as_result(simulate(seed=_FIRST_SEED, noise_seed=_FIRST_SEED + run, elements=elements)[0])


def _row(pool: Any, elements: int) -> list[object]:
    results = pool.starmap(_result, [(elements, run) for run in range(_RUNS)])
    changes = [movement_since(*pair) for pair in combinations(results, 2)]
    alarms = sum(change.summary != "no element moved" for change in changes)
    return [elements, f"{alarms} of {len(changes)}"]


def main() -> None:
    with Pool(2) as pool:
        rows = (_row(pool, elements) for elements in (24, 64, 128))
        print_table("An unchanged ring", ["elements", "pairs of runs with any change"], rows)
