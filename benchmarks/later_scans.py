"""How `correct` copes with scans that differ from their water shot, and what it refuses."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from benchmarks.measure import print_table
from tests.support import later_scans as later

_SEED = 72_000
_RINGS = 2


def _wire_rows() -> Iterator[list[str]]:
    figures = {}
    for model, seed, change, body in product(
        later.MODELS, range(_SEED, _SEED + _RINGS), later.CHANGES, (False, True)
    ):
        figures.setdefault((change, body), []).append(
            later.wire_figures(model, seed, change, body)[:2]
        )
    for change in later.CHANGES:
        row = [change]
        for body in (False, True):
            peaks, errors_m = np.swapaxes(figures[change, body], 0, 1)
            row += [f"{peaks.min():.2f} to {peaks.max():.2f}", f"{1e6 * errors_m.max():.0f}"]
        yield row


def _wrong_rows() -> Iterator[list[str]]:
    refused = dict.fromkeys(later.WRONG, 0)
    for model, seed in product(later.MODELS, range(_SEED, _SEED + 50)):
        how = later.WRONG[seed % len(later.WRONG)]
        refused[how] += isinstance(later.outcome(*later.wrong_scan(model, seed, how)), str)
    yield from ([how, f"{count} of 10"] for how, count in refused.items())


def _right_rows() -> Iterator[list[str]]:
    for model in later.MODELS:
        refused = unchecked = masked = 0
        errors_m_s = []
        for seed in range(_SEED, _SEED + 100):
            calibration, scan = later.right_scan(model, seed)
            if isinstance(fixed := later.outcome(calibration, scan), str):
                refused += 1
                continue
            unchecked += not fixed.checked
            masked += not (fixed.tx_live.all() and fixed.rx_live.all())
            errors_m_s.append(abs(fixed.sound_speed_m_s - scan.speed_m_s))
        yield [model, "100", str(refused), str(unchecked), str(masked), f"{max(errors_m_s):.2f}"]


def main() -> None:
    header = ["the scan differs by", "peak", "place (µm)", "with a body: peak", "place (µm)"]
    print_table("Wires in a later scan", header, _wire_rows())
    print_table("Scans that must be refused", ["scan", "refused"], _wrong_rows())
    header = ["ring", "scans", "refused", "not checked", "with a mask", "worst speed (m/s)"]
    print_table("Scans of the right ring", header, _right_rows())
