"""Onset pickers: the published power threshold, and the first arrival of a single trace."""

from dataclasses import dataclass

import numpy as np
import scipy  # its fft loads on first use, which spares `solve` the wait

from ringtrue.calibration.basics.numerics import MEDIAN_TO_SIGMA, Array, as_numbers
from ringtrue.calibration.picking.packets import DETECTION_SNR, FIRST_PACKET_FRACTION, noise_power
from ringtrue.common.arguments import checking_arguments
from ringtrue.common.errors import InputError
from ringtrue.config.calibration import Picker

# Derived from physics or statistics.
_THRESHOLD_SIGMAS = 5.0  # noise passes this at six samples in 10 million
# 2 from variance to envelope power, and 4 for a stretch that is quiet by chance.
_QUIET_MARGIN = 8.0

# Tuned on simulated and measured single traces.
_THRESHOLD_FRACTION = 0.1  # of the peak amplitude
_MIN_SAMPLES = 32  # of a trace, to show its noise
_OFFSET_BINS = 2  # under one cycle in the record: what is left of an offset, and no pulse
_LEAD_IN_MARGIN = 16.0  # tuned on low-pass noise; a measured lead-in is 300 times quieter
_BASELINE_QUANTILES = (0.2, 0.8)
_QUIET_QUANTILE = 0.05  # of the stretches
_ONE_TRACE_MARGIN = 1.5  # since one trace's estimate of its noise is rough
_OPENING_CREST = 0.8  # of the envelope's peak, for a half-cycle that opens a pulse,
_BEFORE_THE_CREST = 0.15  # and the most that may come before it
_BAND_QUANTILES = (0.5, 0.95)  # of the power: the centre of the band, and its top
_STOP_OVER_TOP = 2.5  # where the low-pass filter reaches 0

# Numerical guards.
_LEAST_NOISE = 1e-9  # of the amplitude
_LEAST_EXCESS = 1e-12  # of the power, for a flat spectrum


@dataclass(frozen=True)
class Pick:
    """One trace's first arrival."""

    time_s: float
    amplitude: float
    snr_db: float


def threshold_crossings(centred: Array) -> Array:
    """(R,) fractional sample at which each trace's power first passes the threshold, or NaN."""
    size = np.abs(centred)
    noise = MEDIAN_TO_SIGMA * np.median(size[:, :: max(1, size.shape[1] // 256)], axis=1)
    threshold = np.maximum(_THRESHOLD_SIGMAS * noise, _THRESHOLD_FRACTION * size.max(1))
    rows = np.arange(len(size))
    first = (size > threshold[:, None]).argmax(1)
    below = size[rows, first - 1]
    above = size[rows, first]
    found = (first > 0) & (above > threshold)
    return np.where(found, first - (above - threshold) / np.where(found, above - below, 1), np.nan)


@checking_arguments
def pick_first_arrival(
    trace: Array, interval_s: float, start_s: float = 0.0, picker: Picker = "refined"
) -> Pick | None:
    """Where the first real packet reaches half its height; None if there is none.

    An offset, leading zeros, a precursor under a fifth of the strongest packet, and an echo up to
    five times the direct pulse are all passed over.
    """
    trace = as_numbers(trace, "the trace").astype(float)
    if trace.ndim != 1 or len(trace) < _MIN_SAMPLES or not np.isfinite(trace).all():
        raise InputError(f"a trace must be one row of at least {_MIN_SAMPLES} finite samples")
    if not interval_s > 0:
        raise InputError(f"the sample interval must be positive, not {interval_s:g} s")
    padding = int(np.argmax(trace != 0))
    if np.count_nonzero(trace[padding : padding + _MIN_SAMPLES]) < _MIN_SAMPLES / 2:
        padding = 0  # a quiet baseline that flickers, not padding
    if np.ptp(trace[padding:]) == 0:
        return None
    signal = trace[padding:] - _baseline(trace[padding:])
    # Padding takes no offset, or its end would look like an arrival.
    signal = np.concatenate([np.zeros(padding), signal])
    edge = _half_height_edge(signal, padding)
    if edge is None:
        return None
    sample, amplitude, noise = edge
    if picker == "threshold":
        sample = float(threshold_crossings(signal[None])[0])
        if np.isnan(sample):
            return None
    snr_db = 20 * np.log10(amplitude / max(noise, _LEAST_NOISE * amplitude))
    return Pick(start_s + sample * interval_s, amplitude, float(snr_db))


def _baseline(trace: Array) -> float:
    """A winsorized mean. The median of digitized noise is up to half a code off its middle."""
    return float(np.clip(trace, *np.quantile(trace, _BASELINE_QUANTILES)).mean())


def _quiet_variance(signal: Array, period: int) -> float:
    """Of the quietest stretches, since a pulse may fill most of the record.

    A stretch lasts a whole period, or slow noise would seem quiet within it. A trace that is
    zoomed in on its pulse has only a short lead-in, which counts if it is far quieter.
    """
    stretches = np.array_split(signal, int(np.clip(len(signal) // max(period, 16), 1, 16)))
    quietest = np.quantile([np.var(stretch) for stretch in stretches], _QUIET_QUANTILE)
    lead_in = signal[: max(len(signal) // 16, 16)]
    return float(min(quietest, _LEAD_IN_MARGIN * np.var(lead_in)))


def _half_height_edge(signal: Array, padding: int) -> tuple[float, float, float] | None:
    """The edge's fractional sample, the packet's height, and the RMS noise."""
    analytic, period, passed_share = _analytic(signal)
    envelope = np.abs(analytic)
    # The filter is fitted to this trace, and may leave too few independent samples to show their
    # own spread. So the unfiltered noise, with the digitizer's rounding, sets a floor.
    code = np.diff(np.unique(signal[padding:])).min()
    white = max(_quiet_variance(signal[padding:], period), code**2 / 12)
    quiet = _QUIET_MARGIN * _quiet_variance(analytic.real[padding:], period)
    noise = min(float(noise_power(envelope[padding:] ** 2)), quiet)
    noise = max(noise, 2 * white * passed_share)
    loud = envelope > max(
        np.sqrt(_ONE_TRACE_MARGIN * DETECTION_SNR * noise), FIRST_PACKET_FRACTION * envelope.max()
    )
    if not loud.any():
        return None
    peak = int(loud.argmax())
    while (ahead := int(envelope[peak : peak + period + 1].argmax())) > 0:
        peak += ahead
    front = envelope
    # A pulse that opens with its largest half-cycle is timed on that half-cycle itself: its
    # envelope would also depend on everything that follows, and on where the record ends.
    size = np.abs(analytic.real)
    start = max(peak - period // 2, 0)
    crest = start + int(size[start : peak + period // 4 + 1].argmax())
    earlier = -np.sign(analytic.real[crest]) * analytic.real[max(crest - period, 0) : crest + 1]
    if (
        size[crest] > _OPENING_CREST * envelope[peak]
        and earlier.max() < _BEFORE_THE_CREST * size[crest]
    ):
        front = size
        peak = crest
    half = front[peak] / 2
    below = np.flatnonzero(front[:peak] < half)
    if len(below) == 0:
        return None
    last = below[-1]
    sample = last + (half - front[last]) / (front[last + 1] - front[last])
    return float(sample), float(front[peak]), float(np.sqrt(noise / 2))


def _analytic(signal: Array) -> tuple[Array, int, float]:
    """The analytic signal without the noise above its band.

    With it come its period in samples, and the share of white noise's power that is left.
    """
    length = scipy.fft.next_fast_len(2 * len(signal))
    spectrum = scipy.fft.rfft(signal, length)
    power = np.abs(spectrum) ** 2
    bins = np.arange(len(spectrum))
    excess = np.maximum(power - 12 * np.median(power), 0) + _LEAST_EXCESS * power
    excess[:_OFFSET_BINS] = 0
    centre, top = np.interp(_BAND_QUANTILES, np.cumsum(excess) / excess.sum(), bins + 1)
    low_pass = np.sin(np.pi / 2 * np.clip(_STOP_OVER_TOP - bins / top, 0, 1)) ** 2
    spectrum *= 2 * low_pass
    spectrum[0] /= 2
    analytic = scipy.fft.ifft(spectrum, length)[: len(signal)]
    return analytic, max(round(length / centre), 2), float(np.mean(low_pass**2))
