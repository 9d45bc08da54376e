"""Pulse compression, with the measured pulse as the matched filter.

A pulse is a minimum-phase part (resonances, ring-down, weaker echoes) times an all-pass part, which
is the code of a chirp or a Barker sequence. Only the all-pass part is undone. So noise stays white,
and the side lobes of the compressed pulse come after it, where they cannot pass for an arrival.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from ringtrue.calibration.basics.numerics import TINY, Array, FloatArray
from ringtrue.calibration.picking.packets import Band, envelope_power, noise_power

# Tuned on simulated scans with interference, gain and clipping.
_LEAST_GAIN = 1.5  # of the peak's power; uncoded pulses give up to 1.2
_FLOOR = 0.05  # of the spectrum's peak; under it the phase is not to be trusted
_END_POWER = 1e-3  # of the peak's, where the pulse has ended

# These set the cost or the resolution.
_TEMPLATE_TRACES = 24

# Numerical guards.
_SAME_RATE = 1e-9  # relative


@dataclass(frozen=True, eq=False)
class Code:
    """The filter that compresses a coded pulse to the instant of its centre of energy."""

    taps: FloatArray  # with time 0 in the middle
    interval_s: float
    length_s: float  # of the pulse before compression

    def response(self, frequencies_hz: FloatArray) -> Array:
        time_s = self.interval_s * (np.arange(len(self.taps)) - len(self.taps) // 2)
        response = np.exp(-2j * np.pi * np.outer(frequencies_hz, time_s)) @ self.taps
        return np.where(np.abs(frequencies_hz) < 0.5 / self.interval_s, response, 0)

    def compress(self, centred: Array, interval_s: float) -> Array:
        spare = int(len(self.taps) * self.interval_s / interval_s / 2) + 1
        length = scipy.fft.next_fast_len(centred.shape[1] + spare, real=True)
        spectra = scipy.fft.rfft(centred, length) * _sampled(self, length, interval_s)
        return scipy.fft.irfft(spectra, length)[:, : centred.shape[1]]


@lru_cache(maxsize=4)
def _sampled(code: Code, length: int, interval_s: float) -> Array:
    if abs(interval_s / code.interval_s - 1) > _SAME_RATE or length < len(code.taps):
        return code.response(scipy.fft.rfftfreq(length, interval_s)).astype(np.complex64)
    wrapped = np.roll(np.pad(code.taps, (0, length - len(code.taps))), -(len(code.taps) // 2))
    return scipy.fft.rfft(wrapped).astype(np.complex64)


def find_code(centred: Array, interval_s: float, band: Band) -> Code | None:
    """From (R, samples) traces with the pick-up blanked. None unless it shortens their pulses."""
    power, step_s = envelope_power(centred, interval_s, band)
    smooth = scipy.ndimage.uniform_filter1d(power, int(4 * band.half_width_s / step_s) | 1)
    ranked = np.argsort(-smooth.max(1))[: max(min(_TEMPLATE_TRACES, len(power) // 8), 3)]
    # Not the very loudest, which may be clipped.
    model = ranked[len(ranked) // 2]
    peak = int(smooth[model].argmax())
    ended = smooth[model] < max(_END_POWER * smooth[model, peak], 3 * noise_power(smooth[model]))
    first = peak - np.argmax(np.append(ended[peak::-1], True))
    last = peak + np.argmax(np.append(ended[peak:], True))
    window = slice(max(int(first * step_s / interval_s), 0), int(last * step_s / interval_s) + 1)
    pulse = _mean_pulse(centred[ranked], centred[model], window)
    code = _all_pass_inverse(pulse, interval_s, band)
    compressed, _ = envelope_power(code.compress(centred[ranked], interval_s), interval_s, band)
    gain = np.median(compressed.max(1) / (power[ranked].max(1) + TINY))
    return code if gain > _LEAST_GAIN else None


def _mean_pulse(traces: Array, model: Array, window: slice) -> Array:
    """The traces' pulses, each moved and turned onto the one in the model's window, averaged."""
    length = scipy.fft.next_fast_len(2 * len(model), real=True)
    cut = np.zeros_like(model)
    cut[window] = model[window]
    spectra = scipy.fft.rfft(traces, length)
    correlation = scipy.fft.ifft(spectra * scipy.fft.rfft(cut, length).conj(), length)
    lag = np.abs(correlation).argmax(1)
    turn = np.outer(lag, 2 * np.pi * scipy.fft.rfftfreq(length))
    turn -= np.angle(correlation[np.arange(len(lag)), lag])[:, None]
    return scipy.fft.irfft(np.mean(spectra * np.exp(1j * turn), axis=0), length)[window]


def _all_pass_inverse(pulse: Array, interval_s: float, band: Band) -> Code:
    length = 4 * scipy.fft.next_fast_len(len(pulse) + 16, real=True)
    frequencies_hz = scipy.fft.rfftfreq(length, interval_s)
    spectrum = scipy.fft.rfft(pulse, length)
    in_band = np.abs(frequencies_hz - band.centre_hz) < 3 * band.sigma_hz + frequencies_hz[1]
    size = np.hypot(np.abs(spectrum), _FLOOR * np.abs(spectrum[in_band]).max() + TINY)
    cepstrum = scipy.fft.irfft(np.log(size), length)
    cepstrum[length // 2 :] = 0
    response = spectrum.conj() / size * np.exp(2j * scipy.fft.rfft(cepstrum).imag)
    peak = np.abs(scipy.fft.ifft(spectrum * response * in_band, length)).argmax()
    centre = round(float(np.average(np.arange(len(pulse)), weights=pulse**2 + TINY)))
    taps = np.roll(scipy.fft.irfft(response, length), length // 2 + centre - peak)
    return Code(taps[length // 4 : -length // 4], interval_s, len(pulse) * interval_s)
