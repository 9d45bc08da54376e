"""Water shots from a second, unrelated model, so that the picker is not tuned to the simulator.

Pulses are built in the time domain from point sources across each element's face, which gives
near-field effects too. The echo is off the far wall and ignores the beam. Uses no ringtrue code.
"""

from dataclasses import dataclass

import numpy as np

from tests.support.matrices import circle

SPEED_M_S = 1490.0


@dataclass
class Scan:
    traces: np.ndarray  # [transmitter, receiver, sample]
    time_s: np.ndarray
    truth_m: np.ndarray
    nominal_m: np.ndarray


def gaussian(cycles):
    return np.exp(-0.5 * (cycles / 0.9) ** 2) * np.cos(2 * np.pi * cycles)


def ringing(cycles):
    late = np.maximum(cycles + 2, 0)
    return (late / 2) ** 2 * np.exp(2 - late) * np.sin(2 * np.pi * late)


def ricker(cycles):
    return (1 - 2 * (np.pi * cycles) ** 2) * np.exp(-((np.pi * cycles) ** 2))


def burst(cycles):
    return np.cos(np.pi * np.clip(cycles / 10, -0.5, 0.5)) ** 2 * np.sin(2 * np.pi * cycles)


def make_scan(
    n=48,
    seed=0,
    pulse=gaussian,
    radius_m=0.06,
    frequency_hz=1e6,
    samples_per_cycle=8,
    width_wavelengths=0.8,
    snr_db=40,
    echo=0.3,
    precursor=0.0,
    start_s=-5e-6,
):
    random = np.random.default_rng(seed)
    angles = 2 * np.pi * np.arange(n) / n
    nominal = circle(angles, radius_m)
    truth = nominal + random.normal(0, 2e-4, (n, 2))
    across_m = np.linspace(-0.4, 0.4, 5) * width_wavelengths * SPEED_M_S / frequency_hz
    faces = truth[:, None] + across_m[:, None] * circle(angles + np.pi / 2, 1)[:, None]
    end_s = 2.9 * radius_m / SPEED_M_S + 20 / frequency_hz
    time_s = np.arange(start_s, end_s, 1 / (frequency_hz * samples_per_cycle))
    tx_s, rx_s = 6 / frequency_hz + random.normal(0, 5e-8, n), random.normal(0, 5e-8, n)
    signs = random.choice([-1, 1], n) * random.uniform(0.7, 1.3, n)
    pitch_hz = frequency_hz * random.normal(1, 0.03, n)
    traces = np.zeros((n, n, len(time_s)), np.float32)
    for i in range(n):
        paths = np.linalg.norm(faces[i][None, :, None] - faces[:, None], axis=-1).reshape(n, -1)
        middle = paths.mean(1, keepdims=True)
        first = np.searchsorted(time_s, middle / SPEED_M_S + tx_s[i] - 7 / frequency_hz)
        window = first + np.arange(22 * samples_per_cycle)
        delays = paths / SPEED_M_S + tx_s[i] + rx_s[:, None]
        direct = pulse(pitch_hz[i] * (time_s[window][:, None] - delays[:, :, None])).mean(1)
        spreading = np.sqrt(2 * radius_m / np.maximum(middle, 0.05 * radius_m))
        np.put_along_axis(traces[i], window, direct * spreading, axis=1)
        wall_s = (2.5 * radius_m + 0.15 * middle) / SPEED_M_S + tx_s[i]
        traces[i] += echo * pulse(frequency_hz * (time_s - wall_s))
        if precursor:
            traces[i] += precursor * np.roll(traces[i], -9 * samples_per_cycle, axis=1)
        traces[i] *= signs[i] * signs[:, None]
    cycles = np.maximum(time_s, 0) * frequency_hz
    traces += random.normal(0, 2, (n, n, 1)) * np.exp(-cycles / 1.2) * np.sin(11 * cycles)
    traces += random.normal(0, 0.2, (1, n, 1)) + random.normal(
        0, 10 ** (-snr_db / 20), traces.shape
    )
    return Scan(traces, time_s, truth, nominal)
