"""A scan against its reference, pair by pair.

Whatever a pair's elements, lens and cables do to a pulse, they do to it in both scans. So the lag
between the two needs no model of them, even in the side lobes.
"""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.numerics import TINY, Array, FloatArray, IndexArray, Mask, phasor
from ringtrue.calibration.correcting.reference import Reference
from ringtrue.calibration.picking.arrivals import Arrivals, best_slots
from ringtrue.calibration.picking.credibility import (
    clear_packets,
    loudness,
    ridge_lag_s,
    spiked_pairs,
)
from ringtrue.calibration.picking.packets import FIRST_PACKET_FRACTION

# Derived from physics or statistics.
_USUAL_LAG = 0.01  # of the time to cross the array, as from a body or 5 K of warming
_UNDER_THE_LIMIT = 0.7  # a square wave's fundamental is 1.27 times its limit, and offsets add more

# Tuned on simulated later scans, with and without a body.
_PLAUSIBLE_WIDTHS = 4.0  # of lag, within which the reference's clock is believed
_LEAST_LIKENESS = 0.8  # the correlation of two spectra, for them to be of one pulse
_OFTEN_CLIPPED = 0.05  # as a share of the pulses
_LEAST_SIGMA_WAVELENGTHS = 1e-4  # of a lag, however loud the pulse
_REVERSED_HALF_CYCLES = 0.6  # between phase and envelope; a reversed polarity gives 1

# Numerical guards.
_LEAST_NOISE = 1e-9  # of the pulse


@dataclass(frozen=True)
class Rays:
    """(P,) for the reference's pairs that the scan recorded. Times are in metres of water."""

    transmitter: IndexArray
    receiver: IndexArray
    length_m: FloatArray
    direction: FloatArray  # (P, D) from the transmitter
    lag_m: FloatArray  # NaN where no like pulse came
    variance_m2: FloatArray  # from noise
    cycle_m: FloatArray  # the wavelength at which it was timed
    gain: FloatArray  # the logarithm of the amplitudes' ratio; NaN like the lag
    snr: FloatArray  # of the reference's pulse, in this scan's noise
    reversed: Mask  # the phase contradicts the envelope
    when: FloatArray  # in the firing order, from -1 to 1
    time_s: FloatArray  # at which the reference's pulse came
    clipped: Mask  # then its gain says nothing


def compare(reference: Reference, arrivals: Arrivals) -> Rays:
    slot = like_the_reference(reference, arrivals)
    direct = arrivals.candidates.chosen(slot)
    recorded = arrivals.recorded & ~spiked_pairs(arrivals.candidates, slot, reference.pulse.band)
    kept = recorded[reference.transmitter, reference.receiver]
    transmitter, receiver = pairs = reference.transmitter[kept], reference.receiver[kept]
    path_m = reference.positions_m[receiver] - reference.positions_m[transmitter]
    length_m = np.linalg.norm(path_m, axis=1)

    then = reference.spectra[:, kept]
    now = arrivals.spectra_of(slot, *pairs)
    then, now = (each / np.maximum(np.linalg.norm(each, axis=0), TINY) for each in (then, now))
    cross = now * then.conj()
    omega = 2 * np.pi * reference.pulse.frequencies_hz[:, None]
    mean_omega = np.maximum(np.sum(omega * np.abs(then) ** 2, axis=0), omega.min())
    beyond_peaks_s = np.zeros(len(transmitter))
    for _ in range(2):
        total = np.sum(cross * phasor(omega * beyond_peaks_s), axis=0)
        beyond_peaks_s -= np.angle(total) / mean_omega
    lag_s = direct.peak_s[pairs] + arrivals.origin_s - reference.peak_s[kept] + beyond_peaks_s
    alike = np.isfinite(lag_s) & (np.abs(total) > _LEAST_LIKENESS)

    amplitude = np.where(alike, direct.amplitude[pairs].astype(float), np.nan) / arrivals.scale
    before = reference.amplitude[kept]
    noise = direct.noise[pairs].astype(float) / arrivals.scale
    variance_rad2 = ((noise / amplitude) ** 2 + (reference.noise[kept] / before) ** 2) / 2
    variance_m2 = variance_rad2 * (reference.speed_m_s / mean_omega) ** 2
    when = np.zeros(len(reference.layout))
    when[arrivals.firing_order] = np.linspace(-1, 1, len(arrivals.firing_order))
    return Rays(
        transmitter,
        receiver,
        length_m,
        path_m / length_m[:, None],
        np.where(alike, lag_s * reference.speed_m_s, np.nan),
        variance_m2 + (_LEAST_SIGMA_WAVELENGTHS * reference.wavelength_m) ** 2,
        2 * np.pi * reference.speed_m_s / mean_omega,
        np.log(amplitude / before),
        before / np.maximum(noise, _LEAST_NOISE * before),
        alike & (np.abs(beyond_peaks_s) * mean_omega > _REVERSED_HALF_CYCLES * np.pi),
        when[transmitter],
        reference.peak_s[kept],
        _near_the_limit(direct.clipped[pairs], direct.amplitude[pairs]),
    )


def _near_the_limit(flat_topped: Mask, amplitude: FloatArray) -> Array:
    """(P,) where many pulses are flat-topped, those nearly as loud have lost a sample or two."""
    if len(flat_topped) == 0 or flat_topped.mean() < _OFTEN_CLIPPED:
        return flat_topped
    return flat_topped | (amplitude > _UNDER_THE_LIMIT * np.median(amplitude[flat_topped]))


def like_the_reference(reference: Reference, arrivals: Arrivals) -> Array:
    """(N, N) the slots of the packets that keep closest to the reference's moveout."""
    table = arrivals.candidates
    band = reference.pulse.band
    pairs = reference.transmitter, reference.receiver
    lag_s = table.peak_s[:, *pairs] + (arrivals.origin_s - reference.peak_s)
    merit = loudness(table, band)[:, *pairs]
    crossing_s = 2 * np.nanmax(np.nanstd(reference.positions_m, axis=0)) / reference.speed_m_s
    width_s = band.half_width_s + _USUAL_LAG * crossing_s
    ridge_s = ridge_lag_s(lag_s, merit, width_s)
    # A louder echo has a ridge too. The reference's own clock is the likelier one.
    if np.sum(
        merit * (np.abs(lag_s) < _PLAUSIBLE_WIDTHS * width_s)
    ) > FIRST_PACKET_FRACTION * np.sum(
        merit * (np.abs(lag_s - ridge_s) < _PLAUSIBLE_WIDTHS * width_s)
    ):
        ridge_s = ridge_lag_s(lag_s, merit * (np.abs(lag_s) < _PLAUSIBLE_WIDTHS * width_s), width_s)
    off = np.nan_to_num(lag_s - ridge_s) / width_s
    closeness = np.zeros(table.amplitude.shape, np.float32)
    closeness[:, *pairs] = 1 / (1 + (off / 2) ** 4)
    return best_slots(table.amplitude * closeness * clear_packets(table))


def group_medians(values: Array, group: IndexArray, groups: int) -> Array:
    """(G,) of the values that are not NaN; NaN where there are none."""
    known = np.isfinite(values)
    values = values[known]
    group = group[known]
    by_value = np.argsort(values)
    ordered = np.append(values[by_value[np.argsort(group[by_value], kind="stable")]], np.nan)
    count = np.bincount(group, minlength=groups)
    start = np.cumsum(count) - count
    low, high = (np.where(count > 0, start + k // 2, -1) for k in (count - 1, count))
    return (ordered[low] + ordered[high]) / 2
