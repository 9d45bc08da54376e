"""Finds steady tones in the noise, as from a switching supply or a radio station, and removes them.

A notch filter would ring after every pulse. So each tone is fitted to the samples between the
pulses and subtracted, which leaves the pulses as they were.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from ringtrue.calibration.basics.numerics import TINY, Array

# Derived from physics or statistics.
_LINE_OVER_FLOOR = 3.0  # seven sigmas of the spectrum's estimate from as few as four traces

# Tuned on simulated scans with interference, gain and clipping.
_SEGMENTS = 6  # a pulse fills few of them, and a tone all
_BLOCKS = 96  # of a record, each of which is quiet or not
_AMPLITUDE_DEGREE = 4  # follows a time-gain compensation, or a tone that wanders, to about 1 %
_LEFT_OF_A_TONE = 0.2  # of its power, after it is subtracted

# These set the cost or the resolution.
_MAX_TONES = 4

# Numerical guards.
_ROUNDING = 1e-5  # of the largest sample
_RIDGE = 1e-4  # for a trace with no quiet block


@dataclass(frozen=True)
class Tone:
    frequency_hz: float
    over_noise_db: float  # its power over that of all other noise


def find_tones(centred: Array, interval_s: float) -> tuple[Tone, ...]:
    """In (R, samples) traces, strongest first. A line counts only if subtracting it removes it."""
    length = centred.shape[1] // _SEGMENTS
    powers = dict[float, float]()
    if length < 32:
        return ()
    spectrum = _noise_spectrum(centred, length)
    # Under single precision's rounding, the lines of a trace without noise mean nothing.
    least = length * (_ROUNDING * np.abs(centred).max()) ** 2
    while len(powers) < _MAX_TONES:
        floor = np.maximum(scipy.ndimage.median_filter(spectrum, 13, mode="mirror"), least)
        excess = np.where(spectrum > _LINE_OVER_FLOOR * floor, spectrum - floor, 0)
        if not excess[line := 3 + int(excess[3:-2].argmax())]:
            break
        frequency_hz = _exact_frequency(centred, line, length) / interval_s
        rest = without_tones(centred, (frequency_hz,), interval_s)
        remaining = _noise_spectrum(rest, length)
        if remaining[line] - floor[line] > _LEFT_OF_A_TONE * excess[line]:
            break
        powers[frequency_hz] = float(np.mean((centred - rest) ** 2))
        centred = rest
        spectrum = remaining
    noise = np.mean(np.median(_block_power(centred), axis=1)) + TINY
    return tuple(Tone(hz, float(10 * np.log10(power / noise))) for hz, power in powers.items())


def without_tones(centred: Array, frequencies_hz: tuple[float, ...], interval_s: float) -> Array:
    """(R, samples) less each trace's own least-squares fit of these tones."""
    size = _block_size(centred)
    basis, by_block = _basis(frequencies_hz, interval_s, centred.shape[1], size)
    rest = centred - centred @ basis @ basis.T
    ridge = _RIDGE * np.eye(basis.shape[1])
    for _ in range(2):
        quiet = _quiet_blocks(rest)
        gram = np.tensordot(quiet, by_block, 1) + ridge
        projection = (_on_samples(quiet, centred) * centred) @ basis
        amounts = np.linalg.solve(gram, projection[:, :, None])[:, :, 0]
        rest = centred - amounts.astype(np.float32) @ basis.T
    return rest


def _noise_spectrum(centred: Array, length: int) -> Array:
    """What is there at each frequency even in a trace's quieter segments."""
    segments = sliding_window_view(centred, length, axis=1)[:, :: length // 2]
    power = np.abs(scipy.fft.rfft(segments * np.hanning(length).astype(np.float32))) ** 2
    return np.sort(power, axis=1)[:, power.shape[1] // 3].mean(0, dtype=float)


def _exact_frequency(centred: Array, line: int, length: int) -> float:
    """In cycles a sample: the peak of the whole record's periodogram, within a bin of the line."""
    quiet = centred * _on_samples(_quiet_blocks(centred), centred)
    fine = 8 * _SEGMENTS
    power = np.sum(np.abs(scipy.fft.rfft(quiet, fine * length)) ** 2, axis=0)
    return (line - 1 + power[fine * (line - 1) : fine * (line + 1)].argmax() / fine) / length


def _block_size(traces: Array) -> int:
    return max(8, traces.shape[1] // _BLOCKS)


def _block_power(traces: Array) -> Array:
    size = _block_size(traces)
    blocks = traces[:, : traces.shape[1] // size * size].reshape(len(traces), -1, size)
    return np.einsum("rbs,rbs->rb", blocks, blocks) / size


def _quiet_blocks(traces: Array) -> Array:
    """(R, B) 1 where no pulse is, by the noise nearby, which a time-gain compensation changes."""
    power = _block_power(traces)
    usual = scipy.ndimage.rank_filter(power, power.shape[1] // 6, (1, power.shape[1] // 2 | 1))
    loud = scipy.ndimage.maximum_filter1d(power > 6 * usual, 3, axis=1)
    return (~loud).astype(np.float32)


def _on_samples(blocks: Array, traces: Array) -> Array:
    samples = np.repeat(blocks, _block_size(traces), axis=1)
    return np.pad(samples, ((0, 0), (0, traces.shape[1] - samples.shape[1])))


@lru_cache(maxsize=4)
def _basis(
    frequencies_hz: tuple[float, ...], interval_s: float, samples: int, size: int
) -> tuple[Array, Array]:
    """(samples, M) orthonormal tones of smooth amplitude, and each block's Gram matrix."""
    angle_rad = 2 * np.pi * interval_s * np.outer(np.arange(samples), frequencies_hz)
    waves = np.hstack([np.cos(angle_rad), np.sin(angle_rad)])
    shapes = np.polynomial.legendre.legvander(np.linspace(-1, 1, samples), _AMPLITUDE_DEGREE)
    basis = np.linalg.qr((waves[:, :, None] * shapes[:, None]).reshape(samples, -1))[0]
    blocks = basis[: samples // size * size].reshape(samples // size, size, -1)
    return basis.astype(np.float32), blocks.mT @ blocks
