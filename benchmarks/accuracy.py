"""Position error from waveforms and from matrices, and how well the sigmas predict it."""

from collections.abc import Iterator
from typing import Any

from benchmarks.measure import print_table
from ringtrue.calibration import CalibrationSettings, solve
from tests.support import scans
from tests.support.matrices import SPEED_M_S, bound_sigmas_m, error_m, paper_case, ring_case, rms
from tests.support.rings import OPEN_UST, calibrate_scan, live_error_m, live_sigma_m, simulate

_WATER_M_S = 1488.3
HEADER = ["RMS error (µm)", "error / sigma", "accepted"]


def row(label: str, runs: list[tuple[Any, Any]]) -> list[str]:
    """From pairs of a calibration and its true positions."""
    accepted = f"{sum(result.accepted for result, _ in runs)} of {len(runs)}"
    runs = [(result, truth_m) for result, truth_m in runs if result.pairs_used]
    if not runs:
        return [label, "no ring found", "", accepted]
    actual_m = rms([live_error_m(result, truth_m) for result, truth_m in runs])
    ratio = actual_m / rms([live_sigma_m(result) for result, _ in runs])
    return [label, f"{1e6 * actual_m:.1f}", f"{ratio:.2f}", accepted]


def simulated(label: str, seeds: int = 3, tables: Any = None, **ring: Any) -> list[str]:
    runs = [simulate(tables, seed, **ring) for seed in range(seeds)]
    return row(label, [(result, truth.positions_m) for result, truth in runs])


def _pulse(
    megahertz: float = 1.2, per_cycle: float = 10.4, wavelengths: float = 0.8
) -> dict[str, float]:
    hertz = 1e6 * megahertz
    return {
        "frequency_hz": hertz,
        "sample_rate_hz": per_cycle * hertz,
        "element_width_m": wavelengths * _WATER_M_S / hertz,
    }


def _headline() -> Iterator[list[str]]:
    yield simulated("128 on a circle", seeds=20)
    yield simulated("256 on a polygon, with faults", seeds=10, **OPEN_UST)
    yield simulated("the same, a tenth of the pairs", 10, {"plan": {"pairs": 6528}}, **OPEN_UST)
    yield simulated("the same, 1,600 pairs", 10, {"plan": {"pairs": 1600}}, **OPEN_UST)
    yield simulated("circle, 0.5 K drift", drift_k=0.5)
    yield simulated(
        "the same, with no readings", 3, {"water": {"temperature_c": 22.25}}, drift_k=0.5
    )
    paper = {"calibration": {"method": "paper", "picker": "threshold"}}
    yield simulated("circle, threshold picks and the paper's method", 3, paper)


def _sweep() -> Iterator[list[str]]:
    for snr_db in (60, 40, 30, 20, 15, 10, 5):
        yield simulated(f"{snr_db} dB", snr_db=float(snr_db))
    for megahertz in (0.5, 3):
        yield simulated(f"{megahertz} MHz", **_pulse(megahertz))
    for per_cycle in (3, 4, 50):
        yield simulated(f"{per_cycle} samples a cycle", **_pulse(per_cycle=per_cycle))
    for wavelengths in (0, 1.2, 1.5, 2, 3, 4):
        yield simulated(f"{wavelengths} wavelengths wide", **_pulse(wavelengths=wavelengths))
    yield simulated("polygon, 1.5 wavelengths", **OPEN_UST | _pulse(wavelengths=1.5))
    for corner in (
        (0.5, 4, 0.8),
        (3, 4, 1.5),
        (1.2, 4, 1.5),
        (0.5, 50, 1.5),
        (0.5, 10, 1.5),
        (0.5, 4, 1.5),
    ):
        yield simulated("{} MHz, {} samples, {} wavelengths".format(*corner), **_pulse(*corner))
    yield simulated("clipped at 0.6 of the peak", full_scale=0.6)


def _second_model() -> Iterator[list[str]]:
    for pulse in (scans.gaussian, scans.ringing, scans.ricker, scans.burst):
        for wavelengths in (0.8, 1.5):
            made = (
                scans.make_scan(128, seed, pulse, width_wavelengths=wavelengths)
                for seed in range(3)
            )
            yield row(
                f"{pulse.__name__}, {wavelengths} wavelengths",
                [(calibrate_scan(scan), scan.truth_m) for scan in made],
            )


def _matrices() -> Iterator[list[str]]:
    for label, delays, make in (
        ("the paper's experiment, one delay", "common", lambda seed: paper_case(seed=seed)),
        ("±70°, delays per element", "element", lambda seed: ring_case(256, seed, spread_s=5e-8)),
        (
            "the same, 10 % outliers",
            "element",
            lambda seed: ring_case(256, seed, spread_s=5e-8, outliers=0.1),
        ),
        ("±45°", "element", lambda seed: ring_case(256, seed, spread_s=5e-8, fan_deg=45)),
        ("±30°", "element", lambda seed: ring_case(256, seed, spread_s=5e-8, fan_deg=30)),
    ):
        cases, settings = [make(seed) for seed in range(20)], CalibrationSettings(delays=delays)
        runs = [
            (solve(case.tof_s, sound_speed_m_s=SPEED_M_S, settings=settings), case.truth_m)
            for case in cases
        ]
        bound_m = rms([bound_sigmas_m(case, delays) for case in cases])
        actual_m = rms([error_m(result.positions_m, truth_m) for result, truth_m in runs])
        yield [*row(label, runs), f"{actual_m / bound_m:.2f}"]


def main() -> None:
    print_table("From waveforms", ["ring", *HEADER], _headline())
    print_table("Sweep", ["change", *HEADER], _sweep())
    print_table("A second model", ["pulse", *HEADER], _second_model())
    print_table("From matrices", ["case", *HEADER, "error / bound"], _matrices())
