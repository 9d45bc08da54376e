"""Water shots with interference against their clean twins, and the cost of a miswired ring."""

import time
from collections.abc import Iterator
from multiprocessing import Pool

import numpy as np

from benchmarks.measure import print_table
from tests.support import interference, outside, trials

_FIRST_SEED = 7000
_LEVELS = {
    "spikes": (3, 10, 30, 100),
    "ripple": (10, 100, 1000),
    "recovery": (10, 100, 1000),
    "earlier_echo": (0.5, 0.8, 1.2, 2),
}
_SHOTS_A_LEVEL = 4


def _twin(seed: int, sizes: dict[str, float] | None = None) -> tuple[bool, float, float]:
    """Whether it is accepted, and its error over its clean twin's and over its own sigma."""
    twins = interference.twins(seed, sizes)
    result, error_m, sigma_m = twins.dirty.calibrated()
    return result.accepted, error_m / twins.clean.calibrated()[1], error_m / sigma_m


def _accepts_an_object(seed: int) -> bool:
    return interference.twins(seed, with_object=True).dirty.calibrated()[0].accepted


def _mix_rows(pool) -> Iterator[list[object]]:
    accepted, ratio, _ = np.array(pool.map(_twin, range(_FIRST_SEED, _FIRST_SEED + 100))).T
    ratio = ratio[accepted > 0]
    yield ["100 water shots: accepted", len(ratio)]
    yield ["of those, within twice the error of the clean twin", int(np.sum(ratio < 2))]
    yield [
        "error over the twin's: median, and largest",
        f"{np.median(ratio):.2f}, {ratio.max():.2f}",
    ]
    objects = pool.map(_accepts_an_object, range(_FIRST_SEED + 100, _FIRST_SEED + 116))
    yield ["16 such shots with an object: rejected", objects.count(False)]


def _level_rows(pool) -> Iterator[list[object]]:
    seeds = range(_FIRST_SEED + 200, _FIRST_SEED + 200 + _SHOTS_A_LEVEL)
    for kind, levels in _LEVELS.items():
        for level in levels:
            done = np.array(pool.starmap(_twin, [(seed, {kind: level}) for seed in seeds]))
            ratio = done[done[:, 0] > 0, 1]
            largest = f"{ratio.max():.1f}" if len(ratio) else ""
            yield [kind, level, f"{len(ratio)} of {len(done)}", int(np.sum(ratio < 2)), largest]


def _probe_rows() -> Iterator[list[object]]:
    clean_m = outside.mirror_probe()[1]
    for kind in interference.KINDS:
        results = [outside.dirty_probe(kind, seed) for seed in range(_FIRST_SEED, _FIRST_SEED + 10)]
        off_um = [1e6 * abs(outside.gap_m(each) - clean_m) for each in results]
        accepted = sum(each.accepted for each in results)
        within = sum(each < 20 for each in off_um)
        yield [kind, f"{accepted} of 10", within, f"{np.median(off_um):.0f}, {max(off_um):.0f}"]


def _wiring_rows() -> Iterator[list[object]]:
    connectors, shuffled = (
        np.arange(64),
        np.random.default_rng(_FIRST_SEED).permutation(64).tolist(),
    )
    connectors[8:16], connectors[24:32] = np.arange(24, 32), np.arange(8, 16)
    wirings = {
        "right": {},
        "two cables swapped": {"swapped": [3, 40]},
        "two connectors swapped": {
            "tx_order": connectors.tolist(),
            "rx_order": connectors.tolist(),
        },
        "the same, on the transmit side only": {"tx_order": connectors.tolist()},
        "the receive side shuffled": {"rx_order": shuffled},
        "both sides shuffled alike": {"tx_order": shuffled, "rx_order": shuffled},
    }
    right_s = {}
    for name, wiring in wirings.items():
        row = [name]
        for preset in ("plain", "hard"):
            shots = [
                trials.simulated_shot(_FIRST_SEED + k, elements=64, preset=preset, **wiring)
                for k in range(3)
            ]
            seconds = np.mean([min(_cpu_s(shot) for _ in range(3)) for shot in shots])
            row.append(f"{seconds:.2f} ({seconds / right_s.setdefault(preset, seconds):.2f})")
        yield row


def _cpu_s(shot: trials.WaterShot) -> float:
    start_s = time.process_time()
    shot.calibrated()
    return time.process_time() - start_s


def main() -> None:
    with Pool(2) as pool:
        print_table("Random mixes", ["trial", "outcome"], _mix_rows(pool))
        header = ["kind", "size", "accepted", "within twice the twin's error", "largest ratio"]
        print_table("Where each kind wins", header, _level_rows(pool))
    if outside.SHARED_DATA.is_dir():
        header = ["added", "accepted", "within 20 µm", "change of the gap: median, largest (µm)"]
        print_table("The measured probe", header, _probe_rows())
    header = ["wiring", "plain ring: s of CPU (relative)", "hard ring"]
    print_table("A miswired ring", header, _wiring_rows())
