"""The time, height and frequency of the pulse in one trace that begins with the pick-up."""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.numerics import TINY_DOUBLE, Array
from ringtrue.calibration.picking.onsets import Pick, pick_first_arrival

# Tuned on simulated and measured single traces.
_WINDOW_CYCLES = (-2.0, 6.0)  # about the pick


@dataclass(frozen=True)
class SinglePulse:
    pick: Pick
    frequency_hz: float  # the middle of its spectrum's upper half


def first_pulse(
    trace: Array, interval_s: float, start_s: float, blank_s: float | None = None
) -> SinglePulse | None:
    """One trace cannot show where the pick-up ends, so by default its first eighth is skipped."""
    skip = len(trace) // 8
    if blank_s is not None:
        skip = int(np.clip((blank_s - start_s) / interval_s, 0, len(trace) - 32))
    trace = trace[skip:] - np.median(trace[skip:])
    start_s = start_s + skip * interval_s
    if (pick := pick_first_arrival(trace, interval_s, start_s)) is None:
        return None
    after_s = start_s + interval_s * np.arange(len(trace)) - pick.time_s
    # The whole record gives the length of a cycle roughly, and a window of some cycles the rest.
    loudness = np.minimum(np.abs(trace) / pick.amplitude, 1)
    frequency_hz = _peak_hz(trace * loudness**2, interval_s)
    cycles = after_s * frequency_hz
    inside = (cycles > _WINDOW_CYCLES[0]) & (cycles < _WINDOW_CYCLES[1])
    return SinglePulse(pick, _peak_hz(trace[inside], interval_s))


def _peak_hz(signal: Array, interval_s: float) -> float:
    length = max(len(signal), 4096)
    power = np.abs(np.fft.rfft(signal - signal.mean(), length)) ** 2
    upper_half = np.maximum(power - power.max() / 2, 0) + TINY_DOUBLE
    return float(np.average(np.fft.rfftfreq(length, interval_s), weights=upper_half))
