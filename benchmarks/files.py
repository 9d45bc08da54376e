"""A zea file like the public us4us water shot, Verasonics workspaces, and a report's time."""

import json
import resource
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import ringtrue
from benchmarks.measure import print_table, run_command
from ringtrue.drivers import SimulatedScanner, SimulationSettings
from tests.support import scans
from tests.support.files import save_zea
from tests.support.matrices import error_m
from tests.support.processes import RINGTRUE, Daemon
from tests.support.workspaces import MODES, recorded_ring, save_workspace, workspace

_SAMPLES = 470
_US4US = SimulationSettings(
    elements=1024,
    radius_m=0.13,
    frequency_hz=2e6,
    sample_rate_hz=8.125e6,
    element_width_m=0.6e-3,
    position_error_m=0.1e-3,
    samples=1450,
    delay_s=0.0,
    drift_k=0.0,
    noise_seed=0,
)


def _us4us_row(folder: Path) -> list[str]:
    scanner, count = SimulatedScanner(_US4US), _US4US.elements
    raw = np.zeros((1, count, _SAMPLES, count // 2, 1), np.int16)
    for k in range(count):
        traces = scanner.fire(k, np.sort((k + np.arange(256, 768)) % count)).traces
        raw[0, k, :, :, 0] = traces[:, -_SAMPLES:].T >> 4
    rate_hz = _US4US.sample_rate_hz
    path = save_zea(
        folder / "z.hdf5",
        raw,
        scanner.truth.nominal_m,
        chunks=(1, 17, *raw.shape[2:]),
        sampling_frequency=rate_hz,
        initial_times=np.full(count, (traces.shape[1] - _SAMPLES) / rate_hz),
    )
    del raw
    cost = run_command(RINGTRUE, "calibrate", path, "--temperature", 22, "--out", folder / "r.json")
    result = json.loads((folder / "r.json").read_text())
    live = np.array(result["element_status"]) != "dead"
    error = error_m(np.array(result["positions_m"])[live], scanner.truth.positions_m[live])
    outcome = f"{cost.seconds:.0f} s, {cost.peak_mb:.0f} MB, {1e6 * error:.2f} µm"
    return ["1024 × 512 traces of 470 samples from 120.6 µs, order not given", outcome]


def _workspace_rows(folder: Path) -> Iterator[list[str]]:
    """Each beside the plain array of the same traces, which has had the same input filter."""
    scan, water = scans.make_scan(256, seed=90_000), {"sound_speed_m_s": scans.SPEED_M_S}
    cases = [(mode, None, "7") for mode in MODES] + [("NS200BW", 128, "7.3")]
    for mode, channels, version in cases:
        traces, start_s, nominal_m = recorded_ring(scan, mode)
        plain = ringtrue.calibrate_waveforms(traces, 12e6, start_s=start_s, **water)
        variables = workspace(traces, start_s, nominal_m, mode, channels)
        result = ringtrue.calibrate_file(
            save_workspace(folder / "w.mat", variables, version), **water
        )
        yield [
            f"{mode}, v{version}" + (f", multiplexed to {channels}" if channels else ""),
            *(f"{1e6 * error_m(each.positions_m, scan.truth_m):.2f}" for each in (plain, result)),
            f"{1e9 * np.abs(result.tx_delay_s - plain.tx_delay_s).max():.1f}",
            "yes" if result.accepted else "no",
        ]


def _rows(folder: Path) -> Iterator[list[str]]:
    daemon = Daemon(folder, "[simulation]\n").start().idle()
    try:
        ringtrue.write_report(daemon.recalibrate(), folder / "warm.html")  # fills the font cache
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        command = [RINGTRUE, "report", "--control", daemon.control, "--out", str(folder / "r.html")]
        subprocess.run(command, check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    finally:
        daemon.stop()
    yield ["`report` on 128 elements", f"{sum(after[:2]) - sum(before[:2]):.1f} s of CPU"]
    yield _us4us_row(folder)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        print_table("Files", ["trial", "outcome"], _rows(Path(folder)))
        header = [
            "workspace",
            "plain array (µm)",
            "workspace (µm)",
            "delays apart (ns)",
            "accepted",
        ]
        print_table("Workspaces of 256 elements", header, _workspace_rows(Path(folder)))
