"""Each packet's spectrum at a few frequencies, which is all that is kept of its waveform."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ringtrue.calibration.basics.numerics import (
    TINY,
    Array,
    ComplexArray,
    FloatArray,
    IndexArray,
    Mask,
    phasor,
)
from ringtrue.calibration.picking.pulse import Pulse

# Derived from physics or statistics.
_FULL_SCALE = np.float32(2**15 - 1)  # of 16 bits

# Tuned on simulated scans with interference, gain and clipping.
_TAPER_FRACTION = 0.2  # of the pulse's length, at each end of its window
_TALL = 0.8  # of the largest swing


@dataclass(frozen=True)
class PackedSpectra:
    """Of P packets of one shot, in 16 bits a number. That keeps the phase to 20 microradians."""

    transmitter: int
    receiver: IndexArray  # (P,)
    slot: IndexArray
    scale: Array
    codes: IndexArray  # (P, 2K) real and imaginary

    @classmethod
    def of(
        cls, transmitter: int, receiver: IndexArray, slot: IndexArray, spectra: ComplexArray
    ) -> "PackedSpectra":
        parts = spectra.view(np.float32)
        scale = np.sqrt(np.einsum("pk,pk->p", parts, parts)) / _FULL_SCALE + np.float32(TINY)
        codes = np.rint(parts / scale[:, None]).astype(np.int16)
        return cls(transmitter, receiver.astype(np.int16), slot.astype(np.int8), scale, codes)

    def unpacked(self, chosen: Array) -> Array:
        """(P, K) of those in the mask."""
        return (self.codes[chosen] * self.scale[chosen, None]).view(np.complex64)


def packet_spectra(
    centred: Array,
    rows: Array,
    peak_s: FloatArray,
    pulse: Pulse,
    interval_s: float,
    gain: FloatArray | None,
) -> Array:
    """(P, K) as before the gain, with time counted from each packet's peak."""
    frequencies_hz = pulse.frequencies_hz
    before, transform = _transform(pulse.lead_s, pulse.tail_s, tuple(frequencies_hz), interval_s)
    centre = np.rint(peak_s / interval_s).astype(int)
    windows = _cut(centred, rows, centre - before, len(transform))
    if gain is not None:
        windows /= gain.take((centre - before)[:, None] + np.arange(len(transform)), mode="clip")
    turn = phasor(np.outer(peak_s - centre * interval_s, 2 * np.pi * frequencies_hz))
    return (windows @ transform).view(np.complex64) * turn


def flat_topped(
    traces: Array, rows: Array, peak_s: FloatArray, pulse: Pulse, interval_s: float
) -> Mask:
    """(P,) packets whose raw samples reach about the largest value seen, and stay on it."""
    lead_s = pulse.lead_s
    tail_s = pulse.tail_s
    first = np.rint((peak_s - lead_s) / interval_s).astype(int)
    length = min(int((lead_s + tail_s) / interval_s) + 1, traces.shape[1])
    first = np.clip(first, 0, traces.shape[1] - length)
    windows = sliding_window_view(traces, length, axis=1)[rows, first]
    top = windows.max(1, keepdims=True)
    bottom = windows.min(1, keepdims=True)
    swing = (top.astype(float) - bottom)[:, 0]
    tall = np.flatnonzero(swing > _TALL * swing.max())
    at_limit = (windows[tall] == top[tall]) | (windows[tall] == bottom[tall])
    clipped = np.zeros(len(windows), bool)
    clipped[tall] = at_limit.sum(1) >= 4
    return clipped


@lru_cache(maxsize=4)
def _transform(
    lead_s: float, tail_s: float, frequencies_hz: tuple[float, ...], interval_s: float
) -> tuple[int, Array]:
    """Samples before the peak, and the (W, 2K) tapered Fourier matrix, real and imaginary."""
    taper_s = _TAPER_FRACTION * (lead_s + tail_s)
    before = int((lead_s + taper_s) / interval_s)
    time_s = interval_s * np.arange(-before, int((tail_s + taper_s) / interval_s) + 1)
    outside = np.maximum(np.maximum(-lead_s - time_s, time_s - tail_s), 0) / taper_s
    taper = np.cos(np.pi / 2 * outside) ** 2
    matrix = taper[:, None] * np.exp(-2j * np.pi * np.outer(time_s, frequencies_hz))
    return before, matrix.astype(np.complex64).view(np.float32)


def _cut(centred: Array, rows: Array, first: Array, length: int) -> Array:
    """(R, length) windows, zero where they overhang the record."""
    samples = centred.shape[1]
    if length > samples:
        centred = np.pad(centred, ((0, 0), (0, length - samples)))
    inside = np.clip(first, 0, centred.shape[1] - length)
    windows = sliding_window_view(centred, length, axis=1)[rows, inside]
    overhanging = np.flatnonzero(inside != first)
    index = first[overhanging, None] + np.arange(length)
    within = (index >= 0) & (index < samples)
    windows[overhanging] = within * centred[rows[overhanging, None], np.clip(index, 0, samples - 1)]
    return windows
