"""Measures the pulse, the pick-up to blank and any time-gain compensation in a few shots."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import scipy  # its parts load on first use, which spares `solve` the wait

from ringtrue.calibration.basics.numerics import TINY_DOUBLE, Array, FloatArray, spread_evenly
from ringtrue.calibration.picking import band_search
from ringtrue.calibration.picking.compression import find_code
from ringtrue.calibration.picking.conditioning import band_passed, blank_samples, less_tones
from ringtrue.calibration.picking.packets import (
    DETECTION_SNR,
    FIRST_PACKET_FRACTION,
    Band,
    envelope_power,
    noise_power,
    unwrapped_power,
)
from ringtrue.calibration.picking.pick_up import pick_up_end_s
from ringtrue.calibration.picking.pulse import Pulse, half_power_band, spectrum_grid_hz
from ringtrue.calibration.picking.shot import Shot, centred_traces
from ringtrue.calibration.picking.time_gain import gain_rate_hz
from ringtrue.calibration.picking.tones import Tone, find_tones

# Derived from physics or statistics.
_SAME_PULSE = 1.45  # a ratio of rough frequencies, which are known to half an octave

# Tuned on simulated scans with interference, gain and clipping.
_CLEAR_LEAD = 6  # shots for one frequency, beyond those for any other
_ROUGH_WIDTH = 0.3  # the sigma of the band that serves until the true one is known, over its centre
_ROUGH_HIGH_PASS = 0.25  # of the rough frequency
_HALF = 0.5  # of the channels; the test of one instant tells such a spike from a pulse
_ONE_INSTANT = 0.1  # of a half-width: how far the centres of a spike scatter among the channels
_RECURRING_SHARE = 0.75  # of the shots
_OVER_BACKGROUND = 3.0  # the mean and the median of some hundred spectra never differ so much
_PULSE_END_FRACTION = 0.03  # of the envelope's peak
_SAME_RATE = 0.01  # relative; shots at another rate are not surveyed
_LEAST_HEARD_SHARE = 0.04  # of the traces, for a pulse to be believed
_PACKET_EDGE_POWER = 0.01  # of its peak's
_LEVELLED_QUANTILE = 0.8  # louder packets are scaled down to this one, so that none rules
_VALLEY_POWER = 0.1  # of the peak's; a rise from under it is an echo
_SMEAR_CYCLES = 0.8  # the time that an oblique pulse takes to cross a face

# These set the cost or the resolution.
_TRACES_OF_A_SHOT = 48
_MAX_TRACES = 400
_TONE_TRACES = 50

# Numerical guards.
_LEAST_RATIO = 0.01  # keeps the logarithm of 0 Hz finite


@dataclass(frozen=True)
class Survey:
    tones: tuple[Tone, ...]
    pulse: Pulse | None


def survey(
    shots: list[Shot], blank_s: float | None, is_final: bool, known: Pulse | None = None
) -> Survey:
    """The pulse is None if the shots hold none, or unless `is_final` if they do not yet agree.

    Tones are sought even with a `known` pulse, since they come and go.
    """
    interval_s = Counter(shot.interval_s for shot in shots).most_common(1)[0][0]
    shots = [shot for shot in shots if abs(shot.interval_s / interval_s - 1) < _SAME_RATE]
    samples = min(shot.traces.shape[1] for shot in shots)
    start_s = float(np.median(np.concatenate([shot.starts_s for shot in shots])))
    gathers = [each for shot in shots if len(each := _some_traces(shot.traces[:, :samples]))]
    if sum(map(len, gathers)) < 4:
        return Survey((), known)
    gathers = [band_passed(each, band_search.FEWEST_CYCLES / samples) for each in gathers]
    pooled = np.concatenate(gathers)
    tones = find_tones(pooled[spread_evenly(len(pooled), _TONE_TRACES)], interval_s)
    if known is not None:
        return Survey(_over_the_floor(tones, known), known)
    gathers = [less_tones(each, tones, interval_s) for each in gathers]
    rough_hz, gathers = _agreed_frequency_hz(gathers, interval_s, is_final)
    if rough_hz is None:
        return Survey(tones, None)
    pulse = _measured(gathers, rough_hz, interval_s, start_s, blank_s)
    return Survey(tones if pulse is None else _over_the_floor(tones, pulse), pulse)


def _over_the_floor(tones: tuple[Tone, ...], pulse: Pulse) -> tuple[Tone, ...]:
    """A slower one is ripple, which the band-pass filter takes out."""
    return tuple(tone for tone in tones if tone.frequency_hz > pulse.frequencies_hz[0] / 2)


def _some_traces(traces: Array) -> Array:
    """Centred, in the order of their channels, and without those that are blank or spoilt."""
    usable = np.flatnonzero(np.isfinite(traces).all(1) & (traces != traces[:, :1]).any(1))
    return centred_traces(traces[usable[spread_evenly(len(usable), _TRACES_OF_A_SHOT)]])


def _agreed_frequency_hz(
    gathers: list[Array], interval_s: float, is_final: bool
) -> tuple[float | None, list[Array]]:
    """Each shot has one vote, so that a few loud ones cannot decide. With it, those that agree."""
    votes_hz = np.full(len(gathers), np.nan)
    for voters, centred in enumerate(gathers, 1):
        votes_hz[voters - 1] = band_search.moving_frequency_hz(centred, interval_s) or np.nan
        agrees = np.abs(np.log(votes_hz[:, None] / votes_hz)) < np.log(_SAME_PULSE)
        majority = agrees[agrees.sum(1).argmax()]
        if (lead := 2 * majority.sum() - np.isfinite(votes_hz).sum()) >= _CLEAR_LEAD:
            break
    if lead < _CLEAR_LEAD and not is_final:
        return None, []
    # Where few shots show anything that moves, the pulse may be one that hardly does.
    if lead < _CLEAR_LEAD and majority.sum() < len(gathers) / 2:
        recurring_hz = band_search.recurring_frequency_hz(gathers, interval_s)
        if recurring_hz is not None or not majority.any():
            return recurring_hz, gathers
    agreeing = [gathers[k] for k in np.flatnonzero(majority)] + gathers[voters:]
    return float(np.median(votes_hz[majority])), agreeing


def _measured(
    gathers: list[Array], rough_hz: float, interval_s: float, start_s: float, blank_s: float | None
) -> Pulse | None:
    rough = Band(rough_hz, _ROUGH_WIDTH * rough_hz)
    samples = gathers[0].shape[1]
    gathers = [band_passed(each, _ROUGH_HIGH_PASS * rough_hz * interval_s) for each in gathers]
    spiked, recurring = _spikes(gathers, interval_s, rough)
    some = spread_evenly(len(spiked), _MAX_TRACES)
    traces = np.concatenate(gathers)[some]
    spiked = spiked[some]

    def pick_up_s(band: Band) -> float:
        if blank_s is not None:
            return max(blank_s - start_s, 0.0)
        power, step_s = unwrapped_power(_without(traces, spiked & ~recurring), interval_s, band)
        return pick_up_end_s(power, step_s, -start_s)

    def after(until_s: float) -> tuple[Array, Array]:
        """The traces from then on, as they are and without their spikes."""
        blanked = centred_traces(traces, blank_samples(until_s, interval_s, samples))
        calm = _without(blanked, spiked)
        with_recurring = _without(blanked, spiked & ~recurring)
        # If little else is there, what recurs at one instant is a pulse that hardly moves.
        is_all = _height(calm) < FIRST_PACKET_FRACTION * _height(with_recurring)
        return blanked, with_recurring if is_all else calm

    if (band := _band(*after(pick_up_s(rough)), interval_s, rough)) is None:
        return None
    end_s = pick_up_s(band)  # once more, since the true band shows a fainter ring-down
    blanked, calm = after(end_s)
    if (code := find_code(calm, interval_s, band)) is not None:
        blanked = code.compress(blanked, interval_s)
        calm = code.compress(calm, interval_s)
    whole_power, step_s = envelope_power(blanked, interval_s, band)
    power = envelope_power(calm, interval_s, band)[0]
    first = _first_point(end_s, step_s, whole_power)
    peak = first + power[:, first:].argmax(1)
    height = power[:, first:].max(1)
    found = height > DETECTION_SNR * noise_power(whole_power[:, first:])
    if found.sum() < max(4, _LEAST_HEARD_SHARE * len(traces)):
        return None
    strong = found & (height >= np.median(height[found]))
    lead_s, tail_s = _extent_s(power[strong], step_s, step_s * peak[strong], band)
    rate_hz = gain_rate_hz(whole_power, step_s, step_s * np.median(peak[found]), end_s, lead_s)
    frequencies_hz = spectrum_grid_hz(band, lead_s + tail_s, interval_s)
    blank_s = start_s + end_s if blank_s is None else blank_s
    return Pulse(band, lead_s, tail_s, blank_s, frequencies_hz, rate_hz, code)


def _first_point(blank_s: float, step_s: float, power: FloatArray) -> int:
    return min(int(np.ceil(blank_s / step_s)), power.shape[1] - 4)


def _spikes(gathers: list[Array], interval_s: float, band: Band) -> tuple[Array, Array]:
    """(R, samples) where a shot has an event at one instant in most of its channels.

    With it, the (samples,) at which most channels of most shots are loud, as in the pick-up.
    """
    masks = []
    commons = []
    for centred in gathers:
        power, step_s = unwrapped_power(centred, interval_s, band)
        mask = np.zeros(power.shape[1], bool)
        events = scipy.ndimage.label(band_search.common_instants(power, _HALF)[2])[0]
        for (event,) in scipy.ndimage.find_objects(events):
            weight = power[:, event].astype(float) + TINY_DOUBLE
            centre_s = step_s * (weight @ np.arange(weight.shape[1])) / weight.sum(1)
            scatter_s = np.median(np.abs(centre_s - np.median(centre_s)))
            length_s = step_s * weight.shape[1]
            mask[event] = scatter_s < _ONE_INSTANT * max(band.half_width_s, length_s / 10)
        masks.append(_on_samples(mask, step_s / interval_s, centred.shape[1]))
        commons.append(_on_samples(events > 0, step_s / interval_s, centred.shape[1]))
    recurring = np.mean(commons, axis=0) >= _RECURRING_SHARE
    reach = 2 * int(2 * band.half_width_s / interval_s) + 1
    spiked = np.repeat(masks, list(map(len, gathers)), axis=0)
    return spiked, scipy.ndimage.maximum_filter1d(recurring, reach)


def _on_samples(mask: Array, samples_a_point: float, samples: int) -> Array:
    point = np.rint(np.arange(samples) / samples_a_point).astype(int)
    return mask.take(point, axis=-1, mode="clip")


def _without(traces: Array, mask: Array) -> Array:
    return np.where(mask, np.float32(0), traces)


def _height(traces: Array) -> float:
    return float(np.quantile(np.abs(traces).max(1), band_search.HEARD_QUANTILE))


def _smoothed(values: Array, width: int) -> Array:
    return scipy.ndimage.uniform_filter1d(values, width, mode="nearest")


def _band(whole: Array, calm: Array, interval_s: float, rough: Band) -> Band | None:
    """From the mean spectrum of each trace's loudest packet in the rough band."""
    power, step_s = envelope_power(calm, interval_s, rough)
    noise = noise_power(envelope_power(whole, interval_s, rough)[0])
    is_loud = (
        power > np.maximum(DETECTION_SNR / 2 * noise, _PACKET_EDGE_POWER * power.max(1))[:, None]
    )
    is_loud = scipy.ndimage.maximum_filter1d(is_loud, 9, axis=1)
    packet = np.cumsum(~is_loud, axis=1)
    is_loud &= packet == np.take_along_axis(packet, power.argmax(1)[:, None], 1)
    if not (found := is_loud.any(1)).any():
        return None
    heights = np.sqrt(power[found].max(1, keepdims=True))
    gate = _on_samples(is_loud[found], step_s / interval_s, calm.shape[1])
    gate = gate / np.maximum(heights, np.quantile(heights, _LEVELLED_QUANTILE))
    length = scipy.fft.next_fast_len(2 * calm.shape[1], real=True)
    frequencies_hz = scipy.fft.rfftfreq(length, interval_s)
    # The same gates at other times show what is there with or without a packet.
    on, off = (
        np.abs(scipy.fft.rfft(gate * traces, length)) ** 2
        for traces in (calm[found], np.roll(calm[found], calm.shape[1] // 3, axis=1))
    )
    near = np.abs(np.log(np.maximum(frequencies_hz / rough.centre_hz, _LEAST_RATIO))) < np.log(
        _SAME_PULSE
    )
    # Near the pulse's own frequency the median serves, since a few of those gates hold its echoes.
    background = np.where(near, np.median(off, axis=0) / np.log(2), off.mean(0))
    spectrum = on.mean(0, dtype=float)
    spectrum = np.where(spectrum > _OVER_BACKGROUND * background, spectrum - background, 0)
    spectrum = _smoothed(spectrum, int(rough.centre_hz / frequencies_hz[1] / 12) | 1)
    if not (spectrum * near).max() > 0:
        return None
    return half_power_band(frequencies_hz, spectrum, int(np.argmax(spectrum * near)))


def _extent_s(
    power: FloatArray, step_s: float, peak_s: FloatArray, band: Band
) -> tuple[float, float]:
    """How far the typical envelope reaches before and after its peak, short of any echo."""
    chosen = spread_evenly(len(power), 100)
    time_s = step_s * np.arange(power.shape[1])
    offset_s = np.linspace(0, 10 * band.half_width_s, 81)
    extents_s = []
    for side in (-1, 1):
        shapes = [np.interp(peak_s[k] + side * offset_s, time_s, power[k], 0, 0) for k in chosen]
        shape = np.median([shape / max(shape[0], TINY_DOUBLE) for shape in shapes], axis=0)
        ended = (shape[:-1] < _PULSE_END_FRACTION**2) | (
            (np.diff(shape) > 0) & (shape[:-1] < _VALLEY_POWER)
        )
        extents_s.append(float(offset_s[np.argmax(np.append(ended, True))]))
    shortest_s = 2 * band.half_width_s
    smear_s = _SMEAR_CYCLES / band.centre_hz
    return max(extents_s[0], shortest_s) + smear_s, max(extents_s[1], shortest_s) + smear_s
