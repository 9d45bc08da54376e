"""What one simulated element does to a wave that leaves or reaches it at an angle."""

import numpy as np

from ringtrue.calibration.basics.numerics import Array, phasor
from ringtrue.config.simulation import SimulationSettings
from ringtrue.drivers.simulator.ring_model import RingTruth


def lens_delay_s(settings: SimulationSettings, cosine: Array, speed_m_s: float) -> Array:
    """Past the critical angle of a fast lens, nothing more is taken off."""
    slowness2 = settings.lens_speed_m_s**-2 - (1 - cosine**2) / speed_m_s**2
    return settings.lens_m * np.sqrt(np.maximum(slowness2, 0))


def beam_factor(
    settings: SimulationSettings,
    truth: RingTruth,
    elements: Array,
    others_m: Array,
    frequency_hz: Array,
    speed_m_s: float,
) -> Array:
    """(R, F) of R `elements`, each towards its own of the (R, D) other places."""
    path_m = others_m - truth.positions_m[elements]
    length_m = np.maximum(np.linalg.norm(path_m, axis=1), 1e-4 * settings.radius_m)
    cosine = np.sum(path_m * truth.facing[elements], axis=1) / length_m
    sine = np.sqrt(np.maximum(1 - cosine**2, 0))
    sine = np.copysign(sine, np.sum(path_m * truth.across[elements], axis=1))
    cycles = np.outer(
        (settings.element_width_m * sine / speed_m_s).astype(np.float32), frequency_hz
    )
    factor = np.sinc(cycles)
    if settings.face_unevenness:
        factor = _uneven(factor, cycles, truth.face_shape[elements].astype(np.float32))
    factor *= (0.5 * (1 + cosine[:, None])).astype(np.float32)
    if settings.crosstalk_db is None:
        return factor
    beside_m = truth.positions_m[truth.neighbours[elements]]
    further_m = np.linalg.norm(others_m[:, None] - beside_m, axis=2) - length_m[:, None]
    late_s = settings.crosstalk_delay_s + further_m / speed_m_s
    ringing = phasor(-2 * np.pi * late_s[:, :, None].astype(np.float32) * frequency_hz)
    return factor * (1 + np.sum(truth.crosstalk[elements, :, None].astype(np.float32) * ringing, 1))


def _uneven(even: Array, cycles: Array, shape: Array) -> Array:
    """The sensitivity over a face from -1 to 1 is 1 + slope sin(πx/2) + bulge cos(πx)."""
    slope, bulge = shape[:, :1], shape[:, 1:]
    odd = slope / 2 * (np.sinc(cycles - 0.5) - np.sinc(cycles + 0.5))
    even = even + bulge / 2 * (np.sinc(cycles - 1) + np.sinc(cycles + 1))
    # The element's position is the centroid of that sensitivity, not the middle of its face.
    return (even + np.complex64(1j) * odd) * phasor(-4 / np.pi * slope * cycles)


def elevation_factor(
    settings: SimulationSettings, distances_m: Array, frequency_hz: Array, speed_m_s: float
) -> Array:
    """(D, F) of two tall faces at these distances, in Fresnel's approximation."""
    strips = 24
    z_m = settings.element_height_m * ((np.arange(strips) + 0.5) / strips - 0.5)
    focused = np.outer(z_m**2 / (2 * (settings.elevation_focus_m or np.inf)), frequency_hz)
    face = np.exp(2j * np.pi * focused / speed_m_s)  # (strips, F)
    factor = np.zeros((len(distances_m), len(frequency_hz)), complex)
    for apart in range(strips):
        overlap = np.sum(face[apart:] * face[: strips - apart], axis=0) * (2 if apart else 1)
        further_m = (apart * settings.element_height_m / strips) ** 2 / (2 * distances_m)
        factor += overlap * phasor(-2 * np.pi * np.outer(further_m, frequency_hz) / speed_m_s)
    return factor / strips**2
