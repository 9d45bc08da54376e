"""Was the scan driven as its reference was?

A drive multiplies every pair's spectrum by one function of frequency. That function is measured on
the outer rays, and the reference is then restated as it would have been with the scan's drive.
"""

from dataclasses import replace

import numpy as np
import scipy

from ringtrue.calibration.basics.numerics import (
    TINY,
    Array,
    ComplexArray,
    FloatArray,
    IndexArray,
    phasor,
)
from ringtrue.calibration.correcting.reference import Reference
from ringtrue.calibration.picking.arrivals import Arrivals
from ringtrue.calibration.picking.packets import Band
from ringtrue.calibration.picking.pulse import Pulse
from ringtrue.calibration.verifying.rays import like_the_reference

# Derived from physics or statistics.
_SAME_DRIVE_LIKENESS = 0.99  # a correlation; less than 1 % of a peak is lost above it

# Tuned on simulated later scans, with and without a body.
_MIN_RAYS = 12  # to measure a drive
_MIN_FREQUENCIES = 3  # that the two pulses must share
_RIDGE = 1e-3  # of the strongest frequency's power, so that a null of the reference gives no pole

# These set the cost or the resolution.
_MAX_RAYS = 1000
_ROUNDS = 4
_STEPS_A_CYCLE = 24  # of the search for each ray's delay

# Numerical guards.
_LEAST_VARIANCE = 1e-12  # for scans with no noise


def shared_pulse(reference: Pulse, scan: Pulse) -> Pulse | None:
    """How to pick the scan so that the two can be compared; None if their bands do not meet."""
    longer = max(reference, scan, key=lambda pulse: pulse.lead_s + pulse.tail_s)
    low_hz, high_hz = reference.frequencies_hz[[0, -1]]
    shared_hz = longer.frequencies_hz[
        (longer.frequencies_hz >= low_hz) & (longer.frequencies_hz <= high_hz)
    ]
    if len(shared_hz) < _MIN_FREQUENCIES or not low_hz < scan.band.centre_hz < high_hz:
        return None
    return replace(
        longer,
        frequencies_hz=shared_hz,
        code=scan.code,
        blank_s=scan.blank_s,
        gain_rate_hz=reference.gain_rate_hz,
    )


def drive_ratio(reference: Reference, arrivals: Arrivals) -> tuple[Array, bool] | None:
    """(K,) the scan's spectrum over the reference's, and whether that is as good as no change.

    It is a fit of rank one, by alternating least squares, with a delay and a factor for each ray.
    None if too few pulses came unclipped.
    """
    assert arrivals.pulse is not None
    frequencies_hz = arrivals.pulse.frequencies_hz
    slot = like_the_reference(reference, arrivals)
    rays, weight = _outer_rays(reference, arrivals, slot)
    if len(rays) < _MIN_RAYS:
        return None
    then = _unit(_spectra_at(reference, frequencies_hz, rays))
    now = _unit(arrivals.spectra_of(slot, reference.transmitter[rays], reference.receiver[rays]))
    delays_s, shifts = _shifts(frequencies_hz, arrivals.pulse.band)

    # The leading singular vector does not depend on each ray's sign, and so makes a safe start.
    ratio = np.linalg.svd(now * then.conj() * weight, full_matrices=False)[0][:, 0]
    ratio = np.exp(1j * np.angle(ratio))
    for _ in range(_ROUNDS):
        model = ratio[:, None] * then
        size = np.linalg.norm(model, axis=0) + TINY
        correlation = shifts @ (now * model.conj()) / size
        best = np.abs(correlation).argmax(0)
        match = correlation[best, np.arange(len(rays))]
        trust = weight * np.abs(match) ** 8  # a ray that matches to 0.9 counts for under a half
        model = then * match / size
        power = np.abs(model) ** 2 @ trust
        ratio = (now * shifts[best].T * model.conj()) @ trust / (power + _RIDGE * power.max())
    ratio *= np.exp(1j * np.angle(match @ trust))

    in_phase = np.abs(delays_s) * arrivals.pulse.band.centre_hz < 1 / 4
    likeness = (shifts[in_phase] @ (power * ratio)).real.max()
    likeness /= np.sqrt(power.sum() * (power @ np.abs(ratio) ** 2))
    return ratio, bool(likeness > _SAME_DRIVE_LIKENESS)


def redriven(reference: Reference, pulse: Pulse, ratio: ComplexArray) -> Reference:
    """As the picker would have found it, with this pulse and a drive of this (K,) ratio."""
    frequencies_hz = pulse.frequencies_hz
    spectra = ratio[:, None].astype(np.complex64) * _spectra_at(reference, frequencies_hz)
    old_filter = _matched_filter(reference.pulse).astype(np.float32)
    old_height = np.abs(old_filter @ reference.spectra) + TINY
    delays_s, shifts = _shifts(frequencies_hz, pulse.band)
    filters = (shifts * _matched_filter(pulse)).astype(np.complex64)
    height = np.zeros(spectra.shape[1])
    peak = np.zeros(spectra.shape[1], int)
    for step, each in enumerate(filters):
        envelope = np.abs(each @ spectra)
        peak[envelope > height] = step
        height = np.maximum(height, envelope)
    louder = height / old_height
    return replace(
        reference,
        pulse=pulse,
        peak_s=reference.peak_s + delays_s[peak],
        amplitude=reference.amplitude * louder,
        noise=reference.noise * np.median(louder),
        spectra=spectra * shifts[peak].T,
    )


def _outer_rays(reference: Reference, arrivals: Arrivals, slot: IndexArray) -> tuple[Array, Array]:
    """Indices of the best of the shorter half of the reference's pairs, and their weights."""
    pairs = reference.transmitter, reference.receiver
    direct = arrivals.candidates.chosen(slot)
    rays = np.flatnonzero((direct.amplitude[pairs] > 0) & ~direct.clipped[pairs])
    if len(rays) == 0:
        return rays, np.zeros(0)
    rays = rays[reference.peak_s[rays] <= np.median(reference.peak_s[rays])]
    variance = (direct.noise[pairs][rays] / direct.amplitude[pairs][rays]) ** 2
    variance = variance + (reference.noise[rays] / reference.amplitude[rays]) ** 2
    best = np.argsort(variance)[:_MAX_RAYS]
    return rays[best], 1 / (variance[best] + np.median(variance) + _LEAST_VARIANCE)


def _spectra_at(
    reference: Reference, frequencies_hz: FloatArray, rays: Array | slice = slice(None)
) -> Array:
    known_hz = reference.pulse.frequencies_hz
    spline = scipy.interpolate.CubicSpline(known_hz, np.eye(len(known_hz)))
    return spline(frequencies_hz).astype(np.float32) @ reference.spectra[:, rays]


def _shifts(frequencies_hz: FloatArray, band: Band) -> tuple[Array, Array]:
    """(T,) delays within the pulse's half-width, and the (T, K) factors that undo them."""
    steps = int(_STEPS_A_CYCLE * band.centre_hz * band.half_width_s) + 1
    delays_s = band.half_width_s * np.linspace(-1, 1, 2 * steps + 1)
    return delays_s, phasor(2 * np.pi * np.outer(delays_s, frequencies_hz))


def _matched_filter(pulse: Pulse) -> Array:
    """(K,) weights that sum a packet's spectrum to its envelope."""
    frequencies_hz = pulse.frequencies_hz
    band = pulse.band
    gain = np.exp(-0.5 * ((frequencies_hz - band.centre_hz) / band.sigma_hz) ** 2)
    return gain * (frequencies_hz[1] - frequencies_hz[0])


def _unit(spectra: ComplexArray) -> Array:
    return spectra / (np.linalg.norm(spectra, axis=0) + TINY)
