"""A small delay-and-sum beamformer, to show what a calibration is worth."""

import numpy as np
import scipy

from ringtrue.calibration.basics.geometry import pair_distances
from ringtrue.calibration.basics.numerics import Array, FloatArray

# Derived from physics or statistics.
_FINER = 4  # linear interpolation needs some 20 samples a cycle


def delay_and_sum(
    waveforms: Array,
    time_s: FloatArray,
    positions_m: FloatArray,
    speed_m_s: float,
    points_m: FloatArray,
    all_pairs: bool = False,
    lowest_hz: float = 1e5,
) -> tuple[Array, Array]:
    """The envelope at (P, D) points, and the sum of the sizes of its terms.

    `waveforms` is [transmitter, receiver, sample]. In a ring, leave `all_pairs` off: receivers over
    90° from the transmitter hear the direct pulse at about the time of an echo.
    """
    flight_s = pair_distances(positions_m, points_m) / speed_m_s
    arm_m = positions_m - positions_m.mean(0)
    total = np.zeros(len(points_m), complex)
    sizes = np.zeros(len(points_m))
    for transmitter, traces in enumerate(waveforms):
        near = np.flatnonzero((all_pairs | (arm_m @ arm_m[transmitter] > 0)) & traces.any(1))
        terms = echoes_at(traces[near], time_s, flight_s[transmitter] + flight_s[near], lowest_hz)
        total += terms.sum(0)
        sizes += np.abs(terms).sum(0)
    return np.abs(total), sizes


def echoes_at(traces: Array, time_s: FloatArray, due_s: FloatArray, lowest_hz: float) -> Array:
    """(R, P) the analytic signal of each trace at its (R, P) times; 0 outside the record."""
    step_s = time_s[1] - time_s[0]
    analytic = _analytic(traces, lowest_hz * step_s)
    at = (due_s - time_s[0]) * (_FINER / step_s)
    inside = (at >= 0) & (at < _FINER * (len(time_s) - 1))
    index = inside * at.astype(int) + analytic.shape[1] * np.arange(len(traces))[:, None]
    first = analytic.take(index)
    second = analytic.take(index + 1)
    return inside * (first + (at % 1).astype(np.float32) * (second - first))


def _analytic(traces: Array, lowest_cycles: float) -> Array:
    """Sampled more finely, and without offset or slow drift."""
    length = scipy.fft.next_fast_len(traces.shape[1], real=True)
    spectra = scipy.fft.rfft(traces - traces.mean(1, keepdims=True, dtype=np.float32), length)
    spectra *= np.clip(scipy.fft.rfftfreq(length) / lowest_cycles - 1, 0, 1).astype(np.float32)
    return 2 * _FINER * scipy.fft.ifft(spectra, _FINER * length)
