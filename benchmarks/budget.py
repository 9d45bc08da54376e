"""Does the total uncertainty hold with no offset taken out, and is `layout_influence` true?"""

from collections.abc import Iterator
from multiprocessing import Pool

import numpy as np

from benchmarks.measure import print_table
from tests.support import bending, outside, trials

_SHOTS = 200
_FIRST_SEED = 80_000  # used for nothing else


def _total_rows() -> Iterator[list[str]]:
    with Pool(2) as pool:
        done = pool.map(trials.try_total, range(_FIRST_SEED, _FIRST_SEED + _SHOTS), 1)
    for label, given in (("given", True), ("not given", False)):
        some = [each for each in done if each.height_given == given]
        accepted = [each for each in some if each.accepted]
        ratio = np.array([each.error_m / each.total_sigma_m for each in accepted])
        yield [
            label,
            f"{len(accepted)} of {len(some)}",
            f"{1e6 * np.median([each.total_sigma_m for each in accepted]):.0f}",
            f"{np.median(ratio):.2f}",
            f"{np.sum(ratio < 2)}",
            f"{ratio.max():.2f}",
        ]


def _influence_rows() -> Iterator[list[str]]:
    cases = {name: bending.drawn_case(name, _FIRST_SEED) for name in bending.DRAWINGS}
    if outside.SHARED_DATA.is_dir():
        cases["the measured probe and its mirror image"] = bending.mirrored_probe()
    for name, case in cases.items():
        passed, stated = bending.passed_share(*case)
        yield [name, f"{stated:.2f}", f"{passed:.2f}"]


def main() -> None:
    print_table("The layout's influence", ["array", "stated", "by bending"], _influence_rows())
    header = ["height", "accepted", "median total (µm)", "median ratio", "under 2", "largest"]
    print_table("Error over the total uncertainty", header, _total_rows())
