"""What a correction gives an image, how true the focusing sigma is, and what correcting costs."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import ringtrue
from benchmarks.measure import print_table, run_command
from ringtrue.calibration import ScanPicker, calibrate
from ringtrue.drivers import SimulatedScanner, SimulationSettings
from tests.support import arrays, scans, wires
from tests.support.outside import SHARED_DATA

_SEED = 40_000
_PLAIN = """
import os, sys, numpy as np, scipy.fft
with open(sys.argv[1], "rb") as scan, open(sys.argv[2], "wb") as out:
    np.lib.format.read_magic(scan)
    (shots, *shape), _, dtype = np.lib.format.read_array_header_1_0(scan)
    for _ in range(shots):
        traces = np.fromfile(scan, dtype, np.prod(shape)).reshape(shape).astype("f4")
        out.write(scipy.fft.irfft(scipy.fft.rfft(traces)).data)
    out.flush()
    os.fsync(out.fileno())
"""
_OURS = """
import sys, ringtrue
form = {"axes": "tx,rx,sample", "sample_rate_hz": 12.5e6}
assert ringtrue.correct_file(sys.argv[1], sys.argv[3], sys.argv[2], **form)["checked"]
"""


def _wire_rows() -> Iterator[list[str]]:
    hard = {"preset": "hard", "elements": 128, "radius_m": 0.11}
    for label, seeds, peaks in (
        ("simulator", 3, wires.simulated_wires),
        ("second model", 3, wires.second_model_wires),
        ("simulator, from 6 pairs an element", 3, lambda seed: wires.simulated_wires(seed, 6)),
        ("the hard ring", 2, lambda seed: wires.simulated_wires(seed, **hard)),
    ):
        found = np.array([peaks(_SEED + k) for k in range(seeds)])
        yield [label, f"{found.mean():.3f}", f"{found.min():.3f}"]


def _twice(label: str, water: Any, rate_hz: float, start_s: float, **given: Any) -> list[str]:
    result = ringtrue.calibrate_waveforms(water, rate_hz, start_s=start_s, **given)
    fixed = ringtrue.correct_waveforms(water, rate_hz, result, start_s=start_s)
    again = ringtrue.calibrate_waveforms(fixed.waveforms, rate_hz, start_s=fixed.time_s[0], **given)
    delays_ns = 1e9 * np.array([again.tx_delay_s, again.rx_delay_s])
    figures = (np.sqrt(np.mean(delays_ns**2)), np.abs(delays_ns).max())
    return [
        label,
        *(f"{each:.1f}" for each in figures),
        f"{len(again.reversed_polarity)} (was {len(result.reversed_polarity)})",
    ]


def _twice_rows() -> Iterator[list[str]]:
    for label, ring in (
        ("40 dB", {}),
        ("55 dB", {"snr_db": 55.0}),
        ("the hard ring", {"preset": "hard"}),
    ):
        ring |= {"seed": _SEED, "noise_seed": _SEED, "drift_k": 0.0, "resonance_spread": 0.06}
        layout = SimulatedScanner(SimulationSettings(**ring)).truth.layout
        yield _twice(label, wires.recorded(**ring), 12.5e6, 0.0, temperature_c=22.0, layout=layout)
    scan = scans.make_scan(64, _SEED, scans.ringing, snr_db=50, pitch_spread=0.06)
    yield _twice(
        "second model, 50 dB", scan.traces, 8e6, scan.time_s[0], sound_speed_m_s=scans.SPEED_M_S
    )


def _focus_rows() -> Iterator[list[str]]:
    for label, drawing, fans_deg in (
        ("ring", None, (20, 45, 70)),
        ("two stacked rings", arrays.stacked_rings(), (20, 45, 70)),
        ("bowl", arrays.bowl(), (50, 70)),
    ):
        for fan_deg in fans_deg:
            ratio, *sigmas_m = wires.focusing_over_sigma(drawing, fan_deg, range(_SEED, _SEED + 10))
            yield [
                f"{label}, ±{fan_deg}°",
                *(f"{1e6 * each:.1f}" for each in sigmas_m),
                f"{ratio:.2f}",
            ]


def _cost_rows(folder: Path, count: int = 1024, samples: int = 2048) -> Iterator[list[str]]:
    """A water shot is calibrated, and then a scan of a body in warmer water is corrected."""
    ring = {"elements": count, "samples": samples, "element_width_m": 6e-4, "seed": _SEED}
    everyone, picker = np.arange(count), ScanPicker(count)
    scanner = SimulatedScanner(SimulationSettings(**ring))
    for transmitter in everyone:
        picker.add(scanner.fire(transmitter, everyone))
    calibration = calibrate(picker.finish(), layout=scanner.truth.layout)
    ringtrue.save_result(calibration, folder / "ring.npz")
    scanner = SimulatedScanner(
        SimulationSettings(**ring, temperature_c=30, object={"radius_m": 0.05})
    )
    scan = np.lib.format.open_memmap(folder / "scan.npy", "w+", np.int16, (count, count, samples))
    for transmitter in everyone:
        scan[transmitter] = scanner.fire(transmitter, everyone).traces
    scan.flush()
    del scan
    plain = None
    for label, program, name in (
        ("read, scipy.fft there and back, write", _PLAIN, "out.npy"),
        ("ringtrue, to NPY", _OURS, "out.npy"),
        ("ringtrue, to MAT", _OURS, "out.mat"),
    ):
        cost = run_command(
            sys.executable,
            "-c",
            program,
            folder / "scan.npy",
            folder / name,
            folder / "ring.npz",
        )
        (folder / name).unlink()
        plain = plain or cost
        yield [
            label,
            f"{cost.seconds:.0f}",
            f"{cost.seconds / plain.seconds:.2f}",
            f"{cost.peak_mb:.0f}",
        ]


def main() -> None:
    print_table("Wire peaks, over an ideal ring's", ["ring", "mean", "least"], _wire_rows())
    header = ["ring", "delays: RMS (ns)", "largest (ns)", "reversed elements"]
    print_table("A corrected water shot, calibrated", header, _twice_rows())
    if SHARED_DATA.is_dir():
        rows = (
            [f"pin {k + 1}", f"{a:.3f}", f"{b:.3f}"]
            for k, (a, b) in enumerate(wires.pin_coherences().T)
        )
        print_table("The measured pins' coherence", ["", "before", "after"], rows)
    header = ["array", "focusing sigma (µm)", "position sigma (µm)", "focusing error / sigma"]
    print_table("Focusing", header, _focus_rows())
    with tempfile.TemporaryDirectory() as folder:
        header = ["program", "time (s)", "relative", "peak (MB)"]
        print_table("Correcting 1024 × 1024 traces", header, _cost_rows(Path(folder)))
