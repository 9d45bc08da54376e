"""Takes out of the traces what is known to be no pulse: offset, pick-up, ripple and tones."""

from dataclasses import dataclass

import numpy as np
import scipy

from ringtrue.calibration.basics.numerics import MEDIAN_TO_SIGMA, Array, spread_evenly
from ringtrue.calibration.picking.pulse import Pulse
from ringtrue.calibration.picking.shot import centred_traces
from ringtrue.calibration.picking.tones import Tone, without_tones

# Tuned on simulated scans with interference, gain and clipping.
# Of the energy in the band. The pulse's own window passes about a hundredth of what lies outside,
# so less than this cannot matter, and is not worth two more transforms.
_HARMLESS_ENERGY = 0.25
_HIGH_STOP = 1.5  # times the last frequency that is passed
_DYING_SWING = 1.5  # that of a record's first half over that of its second,
_DYING_SHARE = 0.75  # in this share of the traces
_PASSED_BELOW = 0.9  # times the first frequency that is kept
_PASSED_ABOVE = 1.1  # times the last

# These set the cost or the resolution.
_PROBED_TRACES = 16

# Numerical guards.
_CLOCK_SLACK_SAMPLES = 1e-3


@dataclass(frozen=True)
class OutOfBand:
    """What one shot held outside the pulse's band, in a typical trace."""

    transmitter: int
    frequency_hz: float  # where most of it lay
    amplitude: float
    dies_away: bool


def blank_samples(blank_s: float, interval_s: float, samples: int) -> int:
    """How many samples a blank of this length covers, leaving always a few."""
    # The margin keeps a blank that ends on a sample from depending on the clock's rounding.
    return int(np.clip(np.ceil(blank_s / interval_s - _CLOCK_SLACK_SAMPLES), 0, samples - 16))


def band_passed(traces: Array, low: float, high: float = np.inf) -> Array:
    """(R, samples) through a zero-phase filter that is flat between these cycles a sample.

    The line between a trace's ends is taken off, and the rest is filtered by a sine transform.
    That continues the trace smoothly past its ends, so a slow wave leaves no step there.
    """
    samples = traces.shape[1]
    ramp = np.linspace(0, 1, samples, dtype=np.float32)
    levelled = traces - traces[:, :1] - (traces[:, -1:] - traces[:, :1]) * ramp
    frequency = np.arange(1, samples + 1) / (2 * samples)
    rising = 2 * frequency / low - 1
    falling = (_HIGH_STOP - frequency / high) / (_HIGH_STOP - 1)
    gain = np.sin(np.pi / 2 * np.clip(np.minimum(rising, falling), 0, 1)) ** 2
    return scipy.fft.idst(scipy.fft.dst(levelled) * gain.astype(np.float32), overwrite_x=True)


def conditioned(
    traces: Array,
    interval_s: float,
    blank: int,
    pulse: Pulse,
    tones: tuple[Tone, ...],
    is_filtered: bool,
) -> Array:
    """(R, samples) ready for the matched filter, and compressed if the pulse is coded."""
    centred = _finite_and_centred(traces, blank)
    if is_filtered:
        centred[:, blank:] = band_passed(centred[:, blank:], *_passband(pulse, interval_s))
    centred[:, blank:] = less_tones(centred[:, blank:], tones, interval_s)
    return centred if pulse.code is None else pulse.code.compress(centred, interval_s)


def less_tones(centred: Array, tones: tuple[Tone, ...], interval_s: float) -> Array:
    frequencies_hz = tuple(tone.frequency_hz for tone in tones)
    return without_tones(centred, frequencies_hz, interval_s) if tones else centred


def out_of_band(
    transmitter: int, traces: Array, interval_s: float, blank: int, pulse: Pulse
) -> OutOfBand | None:
    """From a few of a shot's traces. None unless there is enough to need a filter."""
    probe = _finite_and_centred(traces[spread_evenly(len(traces), _PROBED_TRACES)], blank)
    probe = probe[:, blank:]
    (low, high) = _passband(pulse, interval_s)
    length = scipy.fft.next_fast_len(probe.shape[1], real=True)
    power = np.sum(np.abs(scipy.fft.rfft(probe, length)) ** 2, axis=0)
    frequency = scipy.fft.rfftfreq(length)
    inside = (frequency > low) & (frequency < high)
    white = np.partition(power, len(power) // 5)[len(power) // 5]
    excess = np.where(inside, 0, np.maximum(power - 3 * white, 0))
    if excess.sum() <= _HARMLESS_ENERGY * power[inside].sum():
        return None
    removed = probe - band_passed(probe, low, high)
    early, late = (np.ptp(half, axis=1) for half in np.array_split(removed, 2, axis=1))
    noise = MEDIAN_TO_SIGMA * np.median(np.abs(np.diff(removed, 2))) / np.sqrt(6)
    is_slow = frequency[excess.argmax()] < low
    # The swing of white noise, some six sigmas, is no part of a slow wave.
    amplitude = max(np.median(np.maximum(early, late)) - 6 * noise * is_slow, 0) / 2
    frequency_hz = float(frequency[excess.argmax()] / interval_s)
    dies_away = bool(np.mean(early > _DYING_SWING * late) > _DYING_SHARE)
    return OutOfBand(transmitter, frequency_hz, float(amplitude), dies_away)


def _finite_and_centred(traces: Array, blank: int) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        centred = centred_traces(traces, blank)
    centred[~np.isfinite(centred[:, -1])] = 0  # one NaN spoils the offset, and so the whole trace
    return centred


def _passband(pulse: Pulse, interval_s: float) -> tuple[float, float]:
    """In cycles a sample: a little more than the frequencies that are kept."""
    return _PASSED_BELOW * pulse.frequencies_hz[
        0
    ] * interval_s, _PASSED_ABOVE * pulse.frequencies_hz[-1] * interval_s
