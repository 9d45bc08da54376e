"""Does `commission` find wrong maps, spare the inputs, and cope with weak signals?"""

import subprocess
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measure import print_table
from ringtrue.config.simulation import SimulationSettings
from ringtrue.drivers.emulators.bench import Electronics
from ringtrue.drivers.emulators.lab import EmulatedLab
from tests.support.commissioning import random_rig
from tests.support.processes import RINGTRUE

_FIRST_SEED = 100_000  # used for nothing else


def _map_rows() -> Iterator[list[object]]:
    gains = 10 ** (np.linspace(6, 60, 28) / 20)
    for label, done in (
        ("100 wrong maps", (random_rig(_FIRST_SEED + k) for k in range(100))),
        ("40 right maps", (random_rig(_FIRST_SEED + 100 + k, is_wrong=False) for k in range(40))),
        (
            "28 wrong maps behind an undeclared amplifier of 6 to 60 dB",
            (random_rig(_FIRST_SEED + 200 + k, True, gain) for k, gain in enumerate(gains)),
        ),
    ):
        runs = list(done)
        count = Counter(each.kinds[0] for each in runs)
        mended = sum(each.is_mended for each in runs if each.kinds == ["UNSAFE"])
        yield [
            label,
            count["relays"],
            f"{count['UNSAFE']} ({mended})",
            count["NOT CHECKED"],
            count["stopped"],
            f"{max(each.highest_input_v for each in runs):.2g}",
        ]


def _weak_rows(folder: Path) -> Iterator[list[object]]:
    ring = SimulationSettings(elements=16, seed=_FIRST_SEED, noise_seed=0)
    for sensitivity, drive_v in ((1e-3, None), (2e-4, None), (2e-4, 5.0)):
        electronics = Electronics(sensitivity, noise_v=0.15e-3)
        with EmulatedLab(ring, timeout_s=3.0, electronics=electronics) as lab:
            drive = f"[rig.generator]\namplitude_vpp = {drive_v}" if drive_v else "[rig.generator]"
            config = lab.config_text(tuned=False).replace("[rig.generator]", drive)
            (folder / "new.toml").write_text(config)
            command = [RINGTRUE, "commission", "--config", "new.toml", "--state-dir", "state"]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
            found = [line for line in done.stdout.splitlines() if line.startswith("averages")]
            outcome = f"done, with {found[0]}" if found else done.stderr.strip()
            yield [1e3 * sensitivity, drive_v or "none", lab.bench.bursts, outcome]


def main() -> None:
    header = ["rigs", "called safe", "called unsafe (and mended)", "not checked", "stopped"]
    print_table("Channel maps", [*header, "most on an input (V)"], _map_rows())
    with tempfile.TemporaryDirectory() as folder:
        header = ["mV per volt", "amplitude_vpp", "bursts", "outcome"]
        print_table("Weak signals, with 0.15 mV of noise", header, _weak_rows(Path(folder)))
