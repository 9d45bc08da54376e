"""Measures the pulse, the pick-up to blank and any time-gain compensation in the first shots."""

from dataclasses import dataclass

import numpy as np
import scipy  # its parts load on first use, which spares `solve` the wait

from ringtrue.calibration.basics.numerics import Array, spread_evenly
from ringtrue.calibration.picking.compression import Code, find_code
from ringtrue.calibration.picking.interference import Tone, find_tones, without_tones
from ringtrue.calibration.picking.packets import Band, envelope_power, first_packets
from ringtrue.calibration.picking.shot import Shot, centred_traces
from ringtrue.calibration.picking.time_gain import gain_rate_hz

_MAX_TRACES = 400
_MAX_FREQUENCIES = 16
_TIMED_SIGMAS = 1.8  # of the band; its skirts add nothing to the times, but shape the pulse
_PULSE_END_FRACTION = 0.03


@dataclass(frozen=True)
class Pulse:
    """What the picker knows of the pulse. All of it was measured."""

    band: Band
    lead_s: float  # from its start to its envelope's peak
    tail_s: float  # and from there to its end
    blank_s: float  # traces are ignored up to this time after the trigger
    frequencies_hz: Array  # (K,) where each pair's spectrum is kept
    gain_rate_hz: float  # of the logarithm of a time gain that the noise shows
    code: Code | None = None  # if there is one, all else is of the compressed pulse

    @property
    def timed(self) -> Array:
        """Indices of the frequencies that times are measured at."""
        away_hz = np.abs(self.frequencies_hz - self.band.centre_hz)
        return np.flatnonzero(away_hz <= 1.001 * _TIMED_SIGMAS * self.band.sigma_hz)


def _some_traces(shots: list[Shot], at_most: int) -> Array:
    samples = min(shot.traces.shape[1] for shot in shots)
    traces = np.concatenate([shot.traces[:, :samples] for shot in shots])
    traces = traces[np.isfinite(traces).all(1) & (traces != traces[:, :1]).any(1)]
    return traces[np.random.default_rng(0).permutation(len(traces))[:at_most]]


def survey_tones(shots: list[Shot]) -> tuple[Tone, ...]:
    traces = _some_traces(shots, _MAX_TRACES // 8)
    return find_tones(centred_traces(traces), shots[0].interval_s) if len(traces) >= 4 else ()


def _cleaned(traces: Array, tones: tuple[Tone, ...], interval_s: float) -> Array:
    if not tones:
        return traces
    usable = np.isfinite(traces).all(1, keepdims=True)
    frequencies_hz = tuple(tone.frequency_hz for tone in tones)
    return without_tones(centred_traces(np.where(usable, traces, 0)), frequencies_hz, interval_s)


def conditioned(
    traces: Array, interval_s: float, blank: int, pulse: Pulse, tones: tuple[Tone, ...]
) -> Array:
    """(R, samples) without offset, tones and pick-up, and compressed if the pulse is coded."""
    with np.errstate(invalid="ignore", over="ignore"):
        centred = centred_traces(_cleaned(traces, tones, interval_s), blank)
    centred[~np.isfinite(centred[:, -1])] = 0  # one NaN spoils the offset, and so the whole trace
    return centred if pulse.code is None else pulse.code.compress(centred, interval_s)


def survey(shots: list[Shot], tones: tuple[Tone, ...], blank_s: float | None) -> Pulse | None:
    """The pulse in these shots, or None if they hold no arrivals."""
    interval_s, traces = shots[0].interval_s, _some_traces(shots, _MAX_TRACES)
    start_s = float(np.median(np.concatenate([shot.starts_s for shot in shots])))
    if len(traces) < 4:
        return None
    traces, samples = _cleaned(traces, tones, interval_s), traces.shape[1]
    centred = centred_traces(traces)
    centred -= np.median(centred, axis=1, keepdims=True)
    find_blank = blank_s is None
    if blank_s is None:
        smoothed = _smoothed(centred**2, max(5, samples // 100))
        blank_s = _pickup_end_s(smoothed, start_s, interval_s)

    def blanked(until_s: float) -> Array:
        return centred_traces(traces, blank_samples(until_s - start_s, interval_s, samples))

    band = _band(blanked(blank_s), interval_s)
    if band is None:
        return None
    if find_blank:
        # Once more, in the band alone: this sees a fainter ring-down and ignores a slow recovery.
        # Mirrored ends and padding keep the filter from ringing there, or wrapping round.
        spare = min(int(5 * band.half_width_s / interval_s), samples - 1)
        padded = np.pad(centred, ((0, 0), (0, spare)), mode="reflect")
        padded[:, samples:] *= np.linspace(1, 0, spare, dtype=np.float32)
        power, step_s = envelope_power(np.pad(padded, ((0, 0), (0, spare))), interval_s, band)
        power = power[:, : int(samples * interval_s / step_s)]
        blank_s = _pickup_end_s(power, start_s, step_s)
    centred = blanked(blank_s)
    if (code := find_code(centred, interval_s, band)) is not None:
        centred = code.compress(centred, interval_s)
    power, step_s = envelope_power(centred, interval_s, band)
    packets = first_packets(power, step_s, band, max(blank_s - start_s, 0))
    if packets.found.sum() < max(4, 0.04 * len(traces)):
        return None
    strong = packets.found & (packets.power >= np.median(packets.power[packets.found]))
    lead_s, tail_s = _extent_s(power[strong], step_s, packets.time_s[strong], band)
    frequencies_hz = _frequencies_hz(band, lead_s + tail_s, interval_s)
    rate_hz = gain_rate_hz(power, step_s, packets, max(blank_s - start_s, 0), lead_s)
    return Pulse(band, lead_s, tail_s, blank_s, frequencies_hz, rate_hz, code)


def blank_samples(blank_s: float, interval_s: float, samples: int) -> int:
    """How many samples a blank of this length covers, leaving always a few."""
    return int(np.clip(np.ceil(blank_s / interval_s), 0, samples - 16))


def _smoothed(values: Array, width: int) -> Array:
    return scipy.ndimage.uniform_filter1d(values, width, mode="nearest")


def _pickup_end_s(power: Array, start_s: float, step_s: float) -> float:
    """When the pick-up dies away. Unlike an arrival, it is early and in most traces at once."""
    common = np.quantile(power, 0.7, axis=0)
    arrival = np.median(power[:, int(0.4 * len(common)) :].max(1))
    quiet = max(3 * np.quantile(common, 0.2), 4e-4 * arrival)
    loud = common > 2 * quiet
    first = int(loud.argmax())
    # It may come in two bursts, at the trigger and at firing.
    end = first
    while loud[end]:
        end += int(np.argmax(np.append(common[end:] <= quiet, True)))
        if end >= len(common) - 2:
            return start_s
        arrival_s = start_s + step_s * (end + np.median(power[:, end:].argmax(1)))
        # A clock need not start at the trigger, so a burst that peaks at one moment in most traces
        # is also measured from the record's start.
        peaks = power[:, first:end].argmax(1)
        together = np.ptp(np.quantile(peaks, [0.2, 0.8])) <= 0.1 * (end - first)
        origin_s = max(start_s, 0.0) if together else 0.0
        if start_s + step_s * first - origin_s > 0.25 * (arrival_s - origin_s):
            return start_s
        again = end + int(loud[end:].argmax())
        if start_s + step_s * again > 0.2 * arrival_s:
            break
        end = again
    return start_s + step_s * end if end > first else start_s


def _band(centred: Array, interval_s: float) -> Band | None:
    """From the half-power points of the traces' mean spectrum, less its noise floor."""
    peaks = np.abs(centred).max(1, keepdims=True)
    if not peaks.any():
        return None
    levelled = centred / np.maximum(peaks, np.quantile(peaks[peaks > 0], 0.8))
    spectrum = np.mean(np.abs(scipy.fft.rfft(levelled)) ** 2, axis=0, dtype=float)
    spectrum = scipy.ndimage.median_filter(spectrum, 7, mode="nearest")  # a steady tone is no pulse
    floor = np.quantile(spectrum, 0.3)
    spectrum = np.maximum(spectrum - floor, 0)
    bins = np.arange(len(spectrum))
    # Energy per octave, so that slow drift does not outweigh the pulse.
    per_octave = _smoothed(spectrum * bins, max(3, len(bins) // 200))
    rough = max(int(per_octave.argmax()), 4)
    spectrum = _smoothed(spectrum, max(3, rough // 12))
    peak = rough // 2 + int(spectrum[rough // 2 : 2 * rough].argmax())
    if spectrum[peak] <= 2.5 * floor / np.sqrt(len(centred)):
        return None
    # The outermost crossings, since a close echo cuts notches into the band.
    near = (bins > 0.35 * peak) & (bins < 2 * peak) & (spectrum >= spectrum[peak] / 2)
    low, high = bins[near][0] - 0.5, bins[near][-1] + 0.5
    bin_hz = 1 / (centred.shape[1] * interval_s)
    centre_hz = float((low + high) / 2 * bin_hz)
    return Band(centre_hz, max(float(high - low) / 1.665 * bin_hz, 0.02 * centre_hz))


def _extent_s(power: Array, step_s: float, peak_s: Array, band: Band) -> tuple[float, float]:
    """How far the typical envelope reaches before and after its peak, short of any echo."""
    chosen = spread_evenly(len(power), 100)
    time_s = step_s * np.arange(power.shape[1])
    offset_s = np.linspace(0, 10 * band.half_width_s, 81)
    extents_s = []
    for side in (-1, 1):
        shapes = [np.interp(peak_s[k] + side * offset_s, time_s, power[k], 0, 0) for k in chosen]
        shape = np.median([shape / max(shape[0], 1e-300) for shape in shapes], axis=0)
        ended = (shape[:-1] < _PULSE_END_FRACTION**2) | ((np.diff(shape) > 0) & (shape[:-1] < 0.1))
        extents_s.append(float(offset_s[np.argmax(np.append(ended, True))]))
    shortest_s = 2 * band.half_width_s
    smear_s = (
        0.8 / band.centre_hz
    )  # an oblique pulse is longer by the time it takes to cross a face
    return max(extents_s[0], shortest_s) + smear_s, max(extents_s[1], shortest_s) + smear_s


def _frequencies_hz(band: Band, length_s: float, interval_s: float) -> Array:
    """About as close together as the window can resolve: over the band, and then its skirts."""
    low_hz = max(band.centre_hz - _TIMED_SIGMAS * band.sigma_hz, 0.35 * band.centre_hz)
    high_hz = min(band.centre_hz + _TIMED_SIGMAS * band.sigma_hz, 0.47 / interval_s)
    count = int(np.clip(np.ceil((high_hz - low_hz) * 1.3 * length_s) + 1, 4, _MAX_FREQUENCIES))
    step_hz = max(high_hz - low_hz, 0.01 * low_hz) / (count - 1)
    skirt = count // 4
    frequencies_hz = low_hz + step_hz * np.arange(-skirt, count + skirt)
    return frequencies_hz[
        (frequencies_hz > 0.2 * band.centre_hz) & (frequencies_hz < 0.48 / interval_s)
    ]
