"""Later scans that differ from their water shot, for the tests and the benchmark of `correct`."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy

import ringtrue
from examples.beamformer import delay_and_sum
from ringtrue.calibration import sound_speed_m_s
from ringtrue.drivers import SimulatedScanner, SimulationSettings
from tests.support import scans, wires
from tests.support.matrices import aligned

MODELS = ("simulator", "second")
RADIUS_M = 0.06
WIRES_M = RADIUS_M * wires.WIRES_M
CHANGES = (
    "none",
    "10 K warmer",
    "burst",
    "chirp",
    "trigger 4 µs late",
    "TGC in the scan",
    "TGC in the water shot",
    "pick-up",
)
TGC_DB = 20.0


@dataclass(frozen=True)
class Recorded:
    traces: np.ndarray
    rate_hz: float
    start_s: float
    speed_m_s: float
    truth_m: np.ndarray
    layout: ringtrue.Layout

    @property
    def time_s(self):
        return self.start_s + np.arange(self.traces.shape[2]) / self.rate_hz

    def calibrated(self):
        given = {"sound_speed_m_s": self.speed_m_s, "start_s": self.start_s, "layout": self.layout}
        return ringtrue.calibrate_waveforms(self.traces, self.rate_hz, **given)

    def corrected(self, calibration, **options):
        return ringtrue.correct_waveforms(
            self.traces, self.rate_hz, calibration, start_s=self.start_s, **options
        )


def random_body(seed):
    """Its centre, its radius of 30 to 55 % of the ring's, its sound speed and its transmission."""
    random = np.random.default_rng([seed, 7])
    angle = random.uniform(0, 2 * np.pi)
    centre_m = RADIUS_M * random.uniform(0.05, 0.2) * np.array([np.cos(angle), np.sin(angle)])
    size_m = RADIUS_M * random.uniform(0.3, 0.55)
    return centre_m, size_m, random.choice([1450.0, 1560.0]), random.choice([0.0, 0.3, 0.7])


def record(model, seed, change="none", body=None, count=64, noise_seed=1, wired=False, **more):
    """`more` goes to the model itself."""
    make = _simulated if model == "simulator" else _second_model
    return make(seed, change, body, count, noise_seed, wired, **more)


def _simulated(seed, change, body, count, noise_seed, wired, **more):
    ring = {"elements": count, "radius_m": RADIUS_M, "seed": seed, "noise_seed": noise_seed}
    ring |= {"drive_cycles": 1, "bandwidth_fraction": 0.6, "resonance_spread": 0.05, "weak": []}
    ring |= {
        "drift_k": 0.0,
        "full_scale": 30.0,
        "bits": 16,
        "echo": 0.0,
        "snr_db": 46.0,
        "dead": [],
    }
    ring |= {"wires_m": WIRES_M.tolist(), "wire_echo": 0.05} if wired else {}
    ring |= {
        "10 K warmer": {"temperature_c": 32.0},
        "burst": {"drive_cycles": 4},
        "chirp": {"chirp_s": 2e-5},
        "trigger 4 µs late": {"delay_s": 6e-6},
        "TGC in the scan": {"time_gain_db": TGC_DB},
        "pick-up": {"pickup": 20.0},
    }.get(change, {})
    if body is not None:
        names = ("x_m", "y_m", "radius_m", "sound_speed_m_s", "transmission")
        ring["object"] = dict(zip(names, (*body[0], *body[1:]), strict=True))
    settings = SimulationSettings(**ring | more)
    truth = SimulatedScanner(settings).truth
    speed_m_s = sound_speed_m_s(settings.temperature_c)
    traces = wires.recorded(**ring | more)
    return Recorded(traces, 12.5e6, 0.0, speed_m_s, truth.positions_m, truth.layout)


def _second_model(seed, change, body, count, noise_seed, wired, **more):
    """The drive, the TGC and the pick-up are put on its traces here."""
    speed_m_s = scans.SPEED_M_S + 26 * (change == "10 K warmer")
    given = {"echo": 0, "snr_db": 50, "speed_m_s": speed_m_s, "pitch_spread": 0.05} | more
    disc = body and scans.Body(*body)
    scan = scans.make_scan(count, seed, body=disc, noise_seed=noise_seed, **given)
    traces, time_s = scan.traces, scan.time_s
    if wired:
        echoes = scans.make_scan(count, seed, wires_m=WIRES_M, noise_seed=noise_seed + 99, **given)
        traces = traces + echoes.traces / 2
    cycles = np.arange(160) / 8
    drives = {
        "burst": np.sin(2 * np.pi * cycles[:32]) / 10,
        "chirp": np.sin(2 * np.pi * (0.6 * cycles + cycles**2 / 50)) / 8,
    }
    if change in drives:
        traces = scipy.signal.fftconvolve(traces, drives[change][None, None], axes=2)
    if change == "TGC in the scan":  # it levels off, as a receiver's does at its highest gain
        traces = traces * 10 ** (TGC_DB / 20 * np.clip(time_s / 9e-5, 0, 1))
    if change == "pick-up":  # of one sign, so that it has low frequencies too
        near = np.abs((np.arange(count)[:, None] - np.arange(count) + 4) % count - 4) < 5
        traces = traces + 20 * near[:, :, None] * (time_s > 0) * np.exp(-np.abs(time_s) / 1.5e-6)
    start_s = time_s[0] + 4e-6 * (change == "trigger 4 µs late")
    layout = ringtrue.Layout(scan.nominal_m)
    return Recorded(traces.astype(np.float32), 8e6, start_s, speed_m_s, scan.truth_m, layout)


@lru_cache(maxsize=4)
def calibrated(model, seed, count=64, with_tgc=False):
    """The water shot, and its calibration."""
    water = record(model, seed, "TGC in the scan" if with_tgc else "none", None, count, 0)
    return water, water.calibrated()


@lru_cache(maxsize=2)
def _ideal_peaks(model, seed, count):
    ideal = (
        wires.IDEAL if model == "simulator" else {"skew_s": 0.0, "polarity": np.ones((2, count))}
    )
    water, wired = (record(model, seed, count=count, wired=each, **ideal) for each in (False, True))
    given = (water.time_s, water.truth_m, water.speed_m_s, WIRES_M)
    return wires.ideal_sharpness(water.traces, wired.traces, *given)


def wire_figures(model, seed, change, with_body, count=64):
    """Each wire's peak over an ideal ring's, and its distance from its place. Then the scan.

    The image is made at the speed that the output states. The peak is taken against the corrected
    water shot's pulse across the ring.
    """
    water, calibration = calibrated(model, seed, count, change == "TGC in the water shot")
    later = record(model, seed, change, random_body(seed) if with_body else None, count, 1, True)
    fixed = later.corrected(calibration)
    positions_m = aligned(calibration.positions_m, later.truth_m)
    ticks_m = np.linspace(-6e-5, 6e-5, 25)
    patch_m = np.stack(np.meshgrid(ticks_m, ticks_m), axis=-1).reshape(-1, 2)
    points_m = (WIRES_M[:, None] + patch_m).reshape(-1, 2)
    given = (fixed.waveforms, fixed.time_s, positions_m, fixed.sound_speed_m_s, points_m)
    image = delay_and_sum(*given)[0].reshape(len(WIRES_M), -1)
    arm_m = positions_m - positions_m.mean(0)
    peaks = image.max(1) / np.sum(arm_m @ arm_m.T > 0)
    peaks /= wires.facing(water.corrected(calibration).waveforms) * _ideal_peaks(model, seed, count)
    return peaks, np.linalg.norm(patch_m[image.argmax(1)], axis=1), fixed


def right_scan(model, seed, count=64, rings=5):
    """A calibration, and a scan of its ring with any one change and mostly with a body."""
    random = np.random.default_rng([seed, 8])
    change, ring = random.choice(CHANGES), seed - seed % rings
    calibration = calibrated(model, ring, count, change == "TGC in the water shot")[1]
    body = random_body(seed) if random.random() < 0.8 else None
    return calibration, record(model, ring, change, body, count, seed + 1)


WRONG = (
    "another ring",
    "a twin with other positions",
    "two cables swapped",
    "two receivers swapped",
    "two connectors swapped",
    "a connector turned round",
    "receivers shifted by one",
    "numbered the other way",
    "shuffled",
    "a reversed cable",
)


def wrong_scan(model, seed, how, count=64, rings=5):
    """A calibration, and a scan that it must not correct."""
    random, ring = np.random.default_rng([seed, 9]), seed - seed % rings
    body = random_body(seed) if random.random() < 0.7 else None
    change = random.choice(["none", "none", "10 K warmer", "burst", "trigger 4 µs late"])
    calibration = calibrated(model, ring, count)[1]
    if how == "another ring":
        return calibration, record(model, ring + 1000, change, body, count, seed + 1)
    if how == "a twin with other positions":  # its gains and polarities are the ring's own
        other = (
            {"position_error_m": 1e-4}
            if model == "simulator"
            else {"pushed_m": random.normal(0, 1e-4, count)}
        )
        return calibration, record(model, ring, change, body, count, seed + 1, **other)
    later = record(model, ring, change, body, count, seed + 1)
    own, block = np.arange(count), count // 8
    first, second = random.choice(count, 2, replace=False)
    order, both_sides = own.copy(), how not in ("two receivers swapped", "receivers shifted by one")
    if how in ("two cables swapped", "two receivers swapped"):
        order[[first, second]] = second, first
    elif how == "two connectors swapped":
        blocks = random.choice(8, 2, replace=False)
        order.reshape(8, block)[blocks] = own.reshape(8, block)[blocks[::-1]]
    elif how == "a connector turned round":
        order.reshape(8, block)[first % 8] = own.reshape(8, block)[first % 8, ::-1]
    elif how != "a reversed cable":
        orders = {"receivers shifted by one": np.roll(own, 1), "numbered the other way": own[::-1]}
        order = orders.get(how, random.permutation(count))
    traces = later.traces[order if both_sides else own][:, order]
    if how == "a reversed cable":
        traces[first] *= -1
        traces[:, first] *= -1
    return calibration, replace(later, traces=traces)


def outcome(calibration, later):
    """The corrected scan, or the text of its refusal."""
    try:
        return later.corrected(calibration)
    except ringtrue.OtherArrayError as error:
        return str(error)
