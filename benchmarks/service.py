"""The daemon under kills, repetition, a crowd and bad requests, all on ipc."""

import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measure import Stopwatch, print_table
from ringtrue.daemon.archive import RECORD_FILE, Archive
from ringtrue.daemon.record import write_record
from tests.support import soaks
from tests.support.labs import small_lab
from tests.support.processes import Daemon, wait_for


def _fresh(parent: str) -> Path:
    return Path(tempfile.mkdtemp(dir=parent))


def _slowest_stop_s(parent: str, stops: int) -> float:
    slowest_s = 0.0
    with small_lab(switch="cytec", channels=1) as lab:
        lab.scope.arming_s = 0.005
        daemon = Daemon(_fresh(parent), lab.config_text())
        try:
            for delay_s in np.linspace(0, 1, stops):
                daemon.start().client.recalibrate()
                wait_for(lambda: lab.bench.closed)
                time.sleep(delay_s)
                with Stopwatch() as watch:
                    code = daemon.stop()
                assert code == 0 and lab.bench.is_safe and not lab.bench.violations
                slowest_s = max(slowest_s, watch.seconds)
        finally:
            daemon.kill()
    return slowest_s


def _start_up(parent: str, runs: int) -> str:
    """Beside reading every record, and with the whole store of another array."""
    daemon = Daemon(_fresh(parent), "[simulation]\nelements = 256\n")
    daemon.start().idle().stop()
    archive = Archive(daemon.state_dir)
    record, cpu_s = archive.record(1), []
    for run_id in range(2, runs + 1):
        archive.folder(run_id).mkdir()
        write_record(archive.folder(run_id) / RECORD_FILE, record.model_copy(update={"id": run_id}))
    for elements in (256, 128):
        daemon.config.write_text(
            f"[simulation]\nelements = {elements}\n[service]\ncalibrate_on_start = false\n"
        )
        ticks = Path(f"/proc/{daemon.start().process.pid}/stat").read_text().split()[13:15]
        cpu_s.append(sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK"))
        daemon.kill()
    with Stopwatch() as watch:
        for run_id in archive.ids():
            archive.record(run_id)
    return (
        f"{cpu_s[0]:.1f} s of CPU; {cpu_s[1]:.1f} s if all are foreign; "
        f"reading them all takes {watch.seconds:.1f} s"
    )


def _rows(parent: str) -> Iterator[list[str]]:
    yield ["Start-up with 3,650 runs of 256 elements", _start_up(parent, 3650)]
    kills = soaks.kill_repeatedly(_fresh(parent), 200)
    yield [
        "200 SIGKILLs",
        (
            "{runs} runs, {cut_short} cut short; all {published} published results intact, no id "
            "reused"
        ).format(**kills),
    ]
    yield [
        "20 SIGTERMs during a run",
        f"exit 0 with the rig safe, in at most {_slowest_stop_s(parent, 20):.2f} s",
    ]
    before, after = soaks.recalibrate_repeatedly(
        _fresh(parent), 500, 50, "[simulation]\nelements = 64\n"
    )
    footprint = "{:.0f} MB, {} threads, {} descriptors"
    yield [
        "500 recalibrations",
        f"after 50: {footprint.format(*before)}; after 500: {footprint.format(*after)}",
    ]
    for label, latencies_s in (
        (
            "`status` with 100 subscribers, 34 stalled, in a 1024-element run",
            lambda: soaks.serve_a_crowd(_fresh(parent), 1024, 100),
        ),
        (
            "10,000 bad requests, all refused",
            lambda: soaks.send_bad_requests(_fresh(parent), 10_000),
        ),
    ):
        median, high, worst = 1e3 * np.quantile(latencies_s(), [0.5, 0.99, 1])
        yield [
            label,
            f"median {median:.1f} ms, 99th percentile {high:.1f} ms, worst {worst:.0f} ms",
        ]


def main() -> None:
    with tempfile.TemporaryDirectory() as parent:
        print_table("The service", ["trial", "outcome"], _rows(parent))
