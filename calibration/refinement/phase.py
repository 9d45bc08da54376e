"""The phase step: times of flight to a small fraction of a cycle, free of the beam's bias.

At one frequency a pair's spectrum is (transmitter's response) × (receiver's response) × (a real
beam factor) × (the delay of its path). With the delay divided out, the phases of all pairs are of
rank one. What phase remains is that pair's timing error.
"""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.association.direct_pulses import DirectPulses
from ringtrue.calibration.basics.checkpoint import checkpoint
from ringtrue.calibration.basics.numerics import TINY, Array, ComplexArray, FloatArray, Mask, phasor

# Tuned on simulated water shots with lenses, uneven faces and drift.
_CLIPPED_PHASE_RAD = 0.02  # the error that clipping adds
_IN_PHASE = 0.7  # of a pair's sum; with less, its own mean frequency is not sure
_OMEGA_SPAN = (0.4, 1.6)  # of that frequency, over the band's centre
_NOISY_TRACE = 2.5  # times its receiver's noise; such a trace keeps its own estimate

# These set the cost or the resolution.
_POWER_STEPS = 12

# Numerical guards.
_LEAST_SUM = 1e-12
_LEAST_NOISE = 1e-5  # of a typical pulse


@dataclass(frozen=True)
class PhaseTimes:
    correction_s: FloatArray  # (N, N) measured minus modelled time; NaN where not compared
    variance_s2: FloatArray  # (N, N) up to a common factor
    receive_phasor: ComplexArray  # (N,) each receiver's phase at the band's centre


class _Comparison:
    """Sums over frequency of each pair's spectrum against its two elements' responses.

    In the main lobe the beam factor is positive, and a matched filter serves. Outside it the sign
    can change from one frequency to the next, so with `power` 2 the terms are squared.
    """

    def __init__(self, shape: tuple[int, ...], power: int) -> None:
        self._power = power
        self._total = np.zeros(shape, np.complex64)
        self._size, self._moment, self._noise_gain = np.zeros((3, *shape), np.float32)

    def add(
        self, spectrum: ComplexArray, transmit: Array, receive: Array, omega: np.float32
    ) -> None:
        """`omega` is the frequency over the band's centre."""
        if self._power == 2:
            transmit = _unit(transmit)
            receive = _unit(receive)
        term = spectrum * (omega * transmit.conj())[:, None]
        term *= receive.conj()
        if self._power == 2:
            term *= term
        size = np.abs(term) if self._power == 2 else term.real
        self._total += term
        self._size += size
        self._moment += omega * size
        if self._power == 2:
            self._noise_gain += omega**2 * size
        else:
            self._noise_gain += np.outer(np.abs(omega * transmit) ** 2, np.abs(receive) ** 2)

    def result(self) -> tuple[Array, Array, Array]:
        """(N, N) phase, its sigma for unit noise, and the `omega` at which it was measured."""
        total = np.maximum(np.abs(self._total), _LEAST_SUM)
        # Oblique pairs lose their high frequencies, so each pair has its own mean frequency.
        omega = np.where(
            self._size > _IN_PHASE * total, self._moment / np.maximum(self._size, _LEAST_SUM), 1
        )
        sigma_rad = np.sqrt(self._noise_gain / 2) / total
        return np.angle(self._total) / self._power, sigma_rad, np.clip(omega, *_OMEGA_SPAN)


def phase_times(
    pulses: DirectPulses,
    model_s: FloatArray,
    lobe: Mask,
    outer: Mask,
    trusted: Mask,
) -> PhaseTimes:
    """Compare the pairs in the main `lobe` and `outer` to it with (N, N) modelled times.

    The elements' responses come from the `trusted` pairs alone.
    """
    timed = pulses.survey.timed(pulses.band)
    centre_hz = pulses.band.centre_hz
    frequencies_hz = pulses.survey.frequencies_hz[timed]
    usable = lobe | outer
    lag_s = np.where(usable, pulses.peak_s - model_s, 0).astype(np.float32)
    typical = np.float32(np.median(pulses.amplitude[trusted]))
    amplitude = usable * pulses.amplitude / typical
    noise = np.maximum(pair_noise(pulses) / typical, np.float32(_LEAST_NOISE))
    weight = trusted * np.minimum(amplitude, 2) / noise**2
    weight /= np.median(weight[trusted])

    comparisons = [_Comparison(lag_s.shape, power) for power in ((1, 2) if outer.any() else (1,))]
    receivers = np.zeros((len(frequencies_hz), len(lag_s)), np.complex64)
    turn = phasor(-2 * np.pi * frequencies_hz[0] * lag_s) * (usable / typical)
    turn_per_step = phasor(-2 * np.pi * (frequencies_hz[1] - frequencies_hz[0]) * lag_s)
    # The lowest frequency, whose lobe is widest, starts from one row; each later one from the last.
    transmit = (np.arange(len(weight)) == np.argmax(weight.sum(1))).astype(np.complex64)
    for k, frequency_hz in enumerate(frequencies_hz):
        checkpoint()
        spectrum = pulses.spectra[timed[k]] * turn
        turn *= turn_per_step
        transmit, receive = _rank_one(spectrum, weight, amplitude, transmit)
        receivers[k] = receive
        for comparison in comparisons:
            comparison.add(spectrum, transmit, receive, np.float32(frequency_hz / centre_hz))

    results = [comparison.result() for comparison in comparisons]
    phase_rad, sigma_rad, omega = (
        np.where(lobe, inner, wide).astype(float)
        for inner, wide in zip(results[0], results[-1], strict=True)
    )
    # Noise was measured on the envelope, so it is rescaled to that of one frequency.
    per_envelope = np.median((amplitude * sigma_rad)[trusted]) * np.sqrt(2) + TINY
    measured = usable & (sigma_rad > 0)
    variance_rad2 = (noise * sigma_rad / per_envelope) ** 2 + pulses.clipped * _CLIPPED_PHASE_RAD**2
    omega_rad_s = 2 * np.pi * centre_hz * omega
    return PhaseTimes(
        np.where(measured, -phase_rad / omega_rad_s, np.nan),
        np.where(measured, variance_rad2 / omega_rad_s**2, np.nan),
        _unit(receivers[np.abs(frequencies_hz - centre_hz).argmin()]),
    )


def _unit(values: Array) -> Array:
    return values / np.maximum(np.abs(values), TINY)


def pair_noise(pulses: DirectPulses) -> Array:
    """(N, N) with any spike. A single trace's estimate is rough, so each receiver's are pooled."""
    count = pulses.recorded.sum(0)
    noise = np.sum(pulses.noise, axis=0, where=pulses.recorded) / np.maximum(count, 1)
    noise = noise.astype(np.float32)
    return np.hypot(
        np.where(pulses.noise > _NOISY_TRACE * noise, pulses.noise, noise), pulses.interference
    )


def _rank_one(
    spectrum: ComplexArray, weight: FloatArray, amplitude: FloatArray, start: Array
) -> tuple[Array, Array]:
    """(N,) responses with spectrum[i, j] ≈ amplitude[i, j] × transmit[i] × receive[j].

    A power iteration on phases alone. Spreading from one row, every term adds in phase from the
    first step; from a random `start` it could settle on a phase that winds round the ring.
    """
    weighted = spectrum * weight
    transmit = _unit(start)
    reached = 0
    settled_steps = 0
    while settled_steps < _POWER_STEPS:
        receive = transmit.conj() @ weighted
        transmit_sum = weighted @ _unit(receive).conj()
        transmit = _unit(transmit_sum)
        now_reached = int(np.count_nonzero(transmit))
        if now_reached == reached and not settled_steps:
            # Between facing arcs, one direction's pairs never lead to the other's.
            transmit[transmit == 0] = _unit(transmit.sum())
        settled_steps += now_reached <= reached
        reached = now_reached
    total = weight * amplitude
    transmit = transmit_sum / np.maximum(total.sum(1), TINY)
    receive = receive / np.maximum(total.sum(0), TINY)
    # Each of the two holds the whole of the common spectrum; it is shared out between them.
    common = np.sqrt(max(np.median(np.abs(transmit[transmit != 0])), TINY)) if reached else 1.0
    return transmit / np.float32(common), receive / np.float32(common)
