"""A scan against its reference, pair by pair.

Whatever a pair's elements, lens and cables do to a pulse, they do to it in both scans. So the lag
between the two needs no model of them, even in the side lobes.
"""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.numerics import Array, phasor
from ringtrue.calibration.picking.arrivals import Arrivals
from ringtrue.calibration.verifying.reference import Reference

_LEAST_LIKENESS = 0.8
_LEAST_SIGMA_WAVELENGTHS = 1e-4


@dataclass(frozen=True)
class Rays:
    """(P,) for the reference's pairs that the scan recorded. Times are in metres of water."""

    transmitter: Array
    receiver: Array
    length_m: Array
    direction: Array  # (P, D) from the transmitter
    lag_m: Array  # NaN where no like pulse came
    variance_m2: Array  # from noise
    cycle_m: Array  # the wavelength at which it was timed
    gain: Array  # the logarithm of the amplitudes' ratio; NaN like the lag
    snr: Array  # of the reference's pulse, in this scan's noise
    reversed: Array  # the phase contradicts the envelope
    when: Array  # in the firing order, from -1 to 1


def compare(reference: Reference, arrivals: Arrivals) -> Rays:
    kept = arrivals.recorded[reference.transmitter, reference.receiver]
    transmitter, receiver = pairs = reference.transmitter[kept], reference.receiver[kept]
    path_m = reference.positions_m[receiver] - reference.positions_m[transmitter]
    length_m = np.linalg.norm(path_m, axis=1)

    then, now = reference.spectra[:, kept], arrivals.first.spectra[:, transmitter, receiver]
    then, now = (each / np.maximum(np.linalg.norm(each, axis=0), 1e-30) for each in (then, now))
    cross, omega = now * then.conj(), 2 * np.pi * reference.pulse.frequencies_hz[:, None]
    mean_omega = np.maximum(np.sum(omega * np.abs(then) ** 2, axis=0), omega.min())
    beyond_peaks_s = np.zeros(len(transmitter))
    for _ in range(2):
        total = np.sum(cross * phasor(omega * beyond_peaks_s), axis=0)
        beyond_peaks_s -= np.angle(total) / mean_omega
    lag_s = arrivals.first.peak_s[pairs] - reference.peak_s[kept] + beyond_peaks_s
    alike = np.isfinite(lag_s) & (np.abs(total) > _LEAST_LIKENESS)

    amplitude = np.where(alike, arrivals.first.amplitude[pairs], np.nan)
    before, noise = reference.amplitude[kept], arrivals.noise[pairs]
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
        before / np.maximum(noise, 1e-9 * before),
        alike & (np.abs(beyond_peaks_s) * mean_omega > 0.6 * np.pi),
        when[transmitter],
    )


def group_medians(values: Array, group: Array, groups: int) -> Array:
    """(G,) of the values that are not NaN; NaN where there are none."""
    known = np.isfinite(values)
    values, group = values[known], group[known]
    by_value = np.argsort(values)
    ordered = np.append(values[by_value[np.argsort(group[by_value], kind="stable")]], np.nan)
    count = np.bincount(group, minlength=groups)
    start = np.cumsum(count) - count
    low, high = (np.where(count > 0, start + k // 2, -1) for k in (count - 1, count))
    return (ordered[low] + ordered[high]) / 2
