"""Matched-filter envelopes of many traces at once, and the first packet in each."""

from dataclasses import dataclass

import numpy as np
import scipy  # its fft loads on first use, which spares `solve` the wait

from ringtrue.calibration.basics.numerics import Array

DETECTION_SNR = 16.0  # envelope power over its mean in noise; noise passes once in 10^7 tries
_FAINT_SNR = 7.0  # enough for a packet that the fit will confirm by its time
FIRST_PACKET_FRACTION = 0.2  # of the strongest amplitude: over a precursor, under a direct pulse
_QUARTILE_OF_MEAN = 0.2877  # of exponentially distributed noise power


@dataclass(frozen=True)
class Band:
    """A Gaussian fit to the pulse's amplitude spectrum."""

    centre_hz: float
    sigma_hz: float

    @property
    def half_width_s(self) -> float:
        """From the peak of such a pulse's filtered envelope to half its height."""
        return 0.265 / self.sigma_hz


@dataclass(frozen=True)
class Packets:
    """(R,) arrays."""

    found: Array
    time_s: Array  # of the envelope's peak, after the first sample
    power: Array
    noise_power: Array
    outdone: Array  # a stronger packet follows


def envelope_power(centred: Array, interval_s: float, band: Band) -> tuple[Array, float]:
    """(R, M) squared envelopes, and their time step. Only the band is transformed back."""
    samples = centred.shape[1]
    length = scipy.fft.next_fast_len(samples, real=True)
    bin_hz = 1 / (length * interval_s)
    low = int(max(band.centre_hz - 3 * band.sigma_hz, 0.1 * band.centre_hz) / bin_hz) + 1
    high = max(min(int((band.centre_hz + 3 * band.sigma_hz) / bin_hz) + 1, length // 2), low + 1)
    frequency_hz = np.arange(low, high) * bin_hz
    gain = np.exp(-0.5 * ((frequency_hz - band.centre_hz) / band.sigma_hz) ** 2)
    gain *= np.clip(frequency_hz / (0.4 * band.centre_hz), 0, 1) ** 2 * 2 / length
    points = scipy.fft.next_fast_len(
        max(int(6 * band.sigma_hz / bin_hz), high - low, 16), real=True
    )
    spectra = scipy.fft.rfft(centred, length)[:, low:high] * gain.astype(np.float32)
    baseband = scipy.fft.ifft(spectra, points, norm="forward", overwrite_x=True)
    power = baseband.real**2
    power += baseband.imag**2
    return power[:, : -(-points * samples // length)], length * interval_s / points


def noise_power(power: Array) -> Array:
    """Mean envelope power of the noise along the last axis, of which signals may fill half."""
    quartile = power.shape[-1] // 4
    return np.partition(power, quartile, axis=-1)[..., quartile] / _QUARTILE_OF_MEAN


def first_packets(power: Array, step_s: float, band: Band, blank_s: float) -> Packets:
    """The first packet of each trace that stands clear of the noise and is no mere precursor."""
    skip = _skipped(power, step_s, blank_s)
    power = power[:, skip:]
    rows, last = np.arange(len(power)), power.shape[1] - 1
    noise = noise_power(power)
    # One trace's estimate is rough, so a low one is raised to what its neighbours show.
    floor = DETECTION_SNR * np.maximum(noise, np.minimum(np.median(noise), 3 * noise))
    strongest = power.max(1)
    threshold = np.maximum(floor, FIRST_PACKET_FRACTION**2 * strongest)
    rising = (power[:, 1:] > threshold[:, None]) & (power[:, 1:] > power[:, :-1])
    peak = rising.argmax(1) + 1
    found = rising[rows, peak - 1]
    reach = np.arange(max(2, round(band.half_width_s / step_s)) + 1)
    for _ in range(6):
        ahead = np.minimum(peak[:, None] + reach, last)
        peak, before = ahead[rows, power[rows[:, None], ahead].argmax(1)], peak
        if np.array_equal(peak, before):
            break
    point, top = _summit(power, peak)
    outdone = power[rows, peak] < strongest
    return Packets(found & (peak < last), (skip + point) * step_s, top, noise, outdone)


def faint_packets(
    power: Array, step_s: float, first: Packets, gap_s: float, blank_s: float
) -> Packets:
    """The strongest packet at least `gap_s` before the first one, or anywhere if there is none.

    It may be a precursor, or a direct pulse far off the beam's axis whose echo was taken for it.
    """
    skip = _skipped(power, step_s, blank_s)
    end = np.where(first.found, (first.time_s - gap_s) / step_s, power.shape[1]).astype(np.int32)
    early = power[:, skip:] * (np.arange(skip, power.shape[1], dtype=np.int32) < end[:, None])
    peak = early.argmax(1)
    point, top = _summit(power[:, skip:], peak)
    floor = _FAINT_SNR * np.maximum(first.noise_power, np.median(first.noise_power))
    found = (top > np.maximum(floor, 1e-5 * first.power)) & (peak > 0) & (skip + peak < end - 1)
    return Packets(found, (skip + point) * step_s, top, first.noise_power, first.found)


def _skipped(power: Array, step_s: float, blank_s: float) -> int:
    return min(int(np.ceil(blank_s / step_s)), power.shape[1] - 4)


def _summit(power: Array, peak: Array) -> tuple[Array, Array]:
    """(R,) fractional points and heights, from a Gaussian through each peak and its neighbours."""
    around = np.clip(peak[:, None] + [-1, 0, 1], 0, power.shape[1] - 1)
    before, top, after = np.log(np.take_along_axis(power, around, 1).astype(float) + 1e-300).T
    shift = 0.5 * (before - after) / np.minimum(before - 2 * top + after, -1e-9)
    return peak + np.clip(shift, -0.5, 0.5), np.exp(top)
