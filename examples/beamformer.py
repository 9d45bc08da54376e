"""A small delay-and-sum beamformer, to show what a calibration is worth. It is not a product."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating]
_FINER = 4  # linear interpolation needs some 20 samples a cycle


def delay_and_sum(
    waveforms: Array,
    time_s: Array,
    positions_m: Array,
    speed_m_s: float,
    points_m: Array,
    all_pairs: bool = False,
) -> tuple[Array, Array]:
    """The envelope at (P, D) points, and the sum of the sizes of its terms.

    `waveforms` is [transmitter, receiver, sample]. In a ring, leave `all_pairs` off: receivers over
    90° from the transmitter hear the direct pulse at about the time of an echo.
    """
    flight_s = np.linalg.norm(positions_m[:, None] - points_m, axis=2) / speed_m_s
    arm_m, samples = positions_m - positions_m.mean(0), len(time_s)
    total, sizes = np.zeros(len(points_m), complex), np.zeros(len(points_m))
    for transmitter, traces in enumerate(waveforms):
        near = np.flatnonzero((all_pairs | (arm_m @ arm_m[transmitter] > 0)) & traces.any(1))
        spectra = np.fft.rfft(traces[near].astype(np.float32))
        spectra[:, 0] = 0
        analytic = np.fft.ifft(spectra, _FINER * samples) * (2 * _FINER)
        at = _FINER * (flight_s[transmitter] + flight_s[near] - time_s[0]) / (time_s[1] - time_s[0])
        below = np.clip(at.astype(int), 0, _FINER * samples - 2)
        first, second = (np.take_along_axis(analytic, below + k, axis=1) for k in (0, 1))
        terms = np.where(
            np.abs(at - below - 0.5) <= 0.5, first + (at - below) * (second - first), 0
        )
        total += terms.sum(0)
        sizes += np.abs(terms).sum(0)
    return np.abs(total), sizes
