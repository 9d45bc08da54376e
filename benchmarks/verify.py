"""`verify`: what it finds, how often it cries wolf, and what it costs beside a calibration."""

import tempfile
from collections.abc import Iterator
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from benchmarks.measure import Stopwatch, print_table, run_command
from tests.support.processes import RINGTRUE, Daemon
from tests.support.verifications import PUSH_M, later_scan

_CASES = (
    ("a body, 3 pushed", range(1000, 1040), {"pushes": 3}),
    ("a body, unmoved", range(2000, 2200), {}),
    (
        "water, 4 pairs an element, 2 pushed",
        range(3000, 3040),
        {"pushes": 2, "body": False, "pairs_per_element": 4},
    ),
    (
        "water, 4 pairs an element, unmoved",
        range(4000, 4200),
        {"body": False, "pairs_per_element": 4},
    ),
)


def _accuracy() -> Iterator[list[object]]:
    for model in ("hard", "second"):
        for label, seeds, options in _CASES:
            with Pool(2) as pool:
                trials = pool.map(partial(later_scan, model, **options), seeds, 5)
            errors = np.abs([trial.speed_error_m_s for trial in trials])
            sigma = np.median([trial.found.sound_speed_sigma_m_s or np.inf for trial in trials])
            pushes = [
                (k in t.found.moved, t.found.smallest_visible_m[k] or 1)
                for t in trials
                for k in t.pushed
            ]
            named = sum(named for named, _ in pushes)
            promised = [named for named, seen_m in pushes if seen_m < PUSH_M]
            false = sum(
                bool({*t.found.moved, *t.found.delay_changed, *t.found.silent} - {*t.pushed})
                or not (t.pushed or t.found.holds)
                for t in trials
            )
            yield [
                model,
                label,
                f"{np.sqrt(np.mean(errors**2)):.3f}, {errors.max():.3f}, {sigma:.3f}",
                f"{np.sum(errors < 0.05)} of {len(trials)}",
                f"{named} of {len(pushes)} ({sum(promised)} of {len(promised)})" * bool(pushes),
                f"{false} of {len(trials)}",
            ]


def _costs() -> Iterator[list[object]]:
    for elements in (128, 256):
        with tempfile.TemporaryDirectory() as folder:
            daemon = Daemon(
                folder, f"[simulation]\nelements = {elements}\n[service]\nkeep_waveforms = true\n"
            )
            try:
                daemon.start().idle().recalibrate()
                daemon.stop()
                water, scan = (daemon.state_dir / f"runs/0000000{k}/waveforms.mat" for k in (1, 2))
                replayed = Path(folder) / "scan.mat"
                replayed.symlink_to(water)
                daemon = Daemon(folder, '[replay]\nfile = "scan.mat"\n').start().idle()
                replayed.unlink()
                replayed.symlink_to(scan)
                with Stopwatch() as verifying:
                    assert daemon.client.verification(daemon.client.verify()).holds
                with Stopwatch() as calibrating:
                    assert daemon.recalibrate().accepted
            finally:
                daemon.kill()
            stored = ("verify", scan, "--reference", water.with_name("reference.npz"))
            commands = (stored, ("verify", scan, "--reference", water), ("calibrate", scan))
            seconds = [verifying.seconds, calibrating.seconds]
            seconds += [run_command(RINGTRUE, *each, repeats=2).seconds for each in commands]
            yield [elements, *(f"{each:.2f}" for each in seconds)]


def main() -> None:
    header = [
        "elements",
        "daemon verifies",
        "daemon calibrates",
        "`verify` by a reference file",
        "`verify` by a water shot",
        "`calibrate`",
    ]
    print_table("Seconds for one scan", header, _costs())
    header = ["model", "scan", "speed: RMS error, worst, sigma (m/s)", "within 0.05 m/s"]
    header += ["named (of those said to be visible)", "false alarms"]
    print_table("Verification", header, _accuracy())
