"""Matched-filter envelopes of many traces at once, and the few packets to keep of each."""

from dataclasses import dataclass

import numpy as np
import scipy  # its fft loads on first use, which spares `solve` the wait

from ringtrue.calibration.basics.numerics import (
    TINY_DOUBLE,
    Array,
    ComplexArray,
    FloatArray,
    IndexArray,
    spread_evenly,
)

# Derived from physics or statistics.
DETECTION_SNR = 16.0  # envelope power over its mean in noise; noise passes once in 10^7 tries
_QUARTILE_OF_MEAN = 0.2877  # of exponentially distributed noise power
_HALF_WIDTH_TIMES_SIGMA = 0.265  # sqrt(ln 2) / π, for a Gaussian band through its matched filter

# Tuned on simulated scans with interference, gain and clipping.
_FAINT_SNR = 7.0  # enough for a packet that the fit will confirm by its time
FIRST_PACKET_FRACTION = 0.2  # of the strongest amplitude: over a precursor, under a direct pulse
SLOTS = 5  # packets kept of a trace: room for the pulse, an echo, an earlier echo and two spikes
_FEWEST_TRACES = 5  # to show a common level
COMMON_QUANTILE = 0.2  # of the traces, which may lack what is common to all
# A packet is explained by the common level if it has under five times that amplitude. This allows
# for channels that pick up unequally.
COMMON_SHARE = 1 / 25
_FILTER_RINGING = 1e-3  # of the strongest packet's power; the filter's side lobes stay under it
_LOWEST_PASSED = 0.1  # of the centre frequency
_HIGH_PASS = 0.4  # of the centre frequency; under it the gain falls as a square

# These set the cost or the resolution.
_COMMON_TRACES = 32

# Numerical guards.
_DYNAMIC_RANGE = 1e-5  # of that power; it keeps rounding out of traces with no noise
_LEAST_CURVATURE = 1e-9  # for a flat top


@dataclass(frozen=True)
class Band:
    """A Gaussian fit to the pulse's amplitude spectrum."""

    centre_hz: float
    sigma_hz: float

    @property
    def half_width_s(self) -> float:
        """From the peak of such a pulse's filtered envelope to half its height."""
        return _HALF_WIDTH_TIMES_SIGMA / self.sigma_hz


@dataclass(frozen=True)
class Packets:
    """P packets, of which each trace has at most SLOTS. All powers are of the envelope."""

    row: IndexArray
    slot: IndexArray
    time_s: FloatArray  # of the envelope's peak, after the first sample
    power: FloatArray
    common_power: FloatArray  # what nearly all traces hold at about that instant, beyond noise


def envelope_power(centred: Array, interval_s: float, band: Band) -> tuple[Array, float]:
    """(R, M) squared envelopes, and their time step."""
    samples = centred.shape[1]
    length = scipy.fft.next_fast_len(samples, real=True)
    return band_power(scipy.fft.rfft(centred, length), length, samples, interval_s, band)


def unwrapped_power(centred: Array, interval_s: float, band: Band) -> tuple[Array, float]:
    """The same, with room after the record so that the pick-up does not wrap round to its end."""
    samples = centred.shape[1]
    spare = min(int(5 * band.half_width_s / interval_s), samples)
    length = scipy.fft.next_fast_len(samples + spare, real=True)
    return band_power(scipy.fft.rfft(centred, length), length, samples, interval_s, band)


def band_power(
    spectra: ComplexArray, length: int, samples: int, interval_s: float, band: Band
) -> tuple[Array, float]:
    """The same, from the traces' transforms of some length. Only the band is transformed back."""
    bin_hz = 1 / (length * interval_s)
    low = int(max(band.centre_hz - 3 * band.sigma_hz, _LOWEST_PASSED * band.centre_hz) / bin_hz) + 1
    high = max(min(int((band.centre_hz + 3 * band.sigma_hz) / bin_hz) + 1, length // 2), low + 1)
    frequency_hz = np.arange(low, high) * bin_hz
    gain = np.exp(-0.5 * ((frequency_hz - band.centre_hz) / band.sigma_hz) ** 2)
    gain *= np.clip(frequency_hz / (_HIGH_PASS * band.centre_hz), 0, 1) ** 2 * 2 / length
    points = scipy.fft.next_fast_len(
        max(int(6 * band.sigma_hz / bin_hz), high - low, 16), real=True
    )
    passed = spectra[:, low:high] * gain.astype(np.float32)
    baseband = scipy.fft.ifft(passed, points, norm="forward", overwrite_x=True)
    power = baseband.real**2
    power += baseband.imag**2
    return power[:, : -(-points * samples // length)], length * interval_s / points


def noise_power(power: FloatArray) -> Array:
    """Mean envelope power of the noise along the last axis, of which signals may fill half."""
    quartile = power.shape[-1] // 4
    return np.partition(power, quartile, axis=-1)[..., quartile] / _QUARTILE_OF_MEAN


def common_level(power: FloatArray, quantile: float = COMMON_QUANTILE) -> Array:
    """(M,) the power that all but this share of the (R, M) traces reach at each instant.

    Electrical interference is in all channels at once. Sound reaches them one after another.
    """
    some = power[spread_evenly(len(power), _COMMON_TRACES)]
    some = some[some.any(1)]
    rank = int(quantile * len(some))
    return (
        np.partition(some, rank, axis=0)[rank]
        if len(some) >= _FEWEST_TRACES
        else np.zeros_like(power[0])
    )


def find_packets(
    power: FloatArray, noise: FloatArray, step_s: float, band: Band, span_s: tuple[float, float]
) -> Packets:
    """In (R, M) envelope powers with (R,) noise. Only packets that peak within the span count."""
    first = max(int(np.ceil(span_s[0] / step_s)), 1)
    end = max(min(int(span_s[1] / step_s) + 1, power.shape[1] - 1), first)
    typical_noise = np.median(noise)
    # One trace's estimate is rough, so a low one is raised to what its neighbours show.
    noise = np.maximum(noise, np.minimum(typical_noise, 3 * noise))
    inside = power[:, first:end]
    strongest = inside.max(1, initial=0)
    is_peak = inside > np.maximum(_FAINT_SNR * noise, _DYNAMIC_RANGE * strongest)[:, None]
    is_peak &= inside > power[:, first - 1 : end - 1]
    is_peak &= inside >= power[:, first + 1 : end + 1]
    row, point = np.divmod(np.flatnonzero(is_peak), max(end - first, 1))
    point += first

    reach = max(2, round(band.half_width_s / step_s))
    nearby = np.clip(point[:, None] + np.arange(-reach, reach + 1), 0, power.shape[1] - 1)
    around = power[row[:, None], nearby]
    highest = around.argmax(1) == reach
    row = row[highest]
    point = point[highest]
    around = around[highest, reach - 1 : reach + 2]

    common = scipy.ndimage.maximum_filter1d(common_level(power), 2 * reach + 1)[point]
    common = np.maximum(common - 2 * typical_noise, 0)
    background = DETECTION_SNR * noise + _FILTER_RINGING * strongest
    slot = _slots(row, around[:, 1], common, background[row])
    kept = slot < SLOTS
    time_s = step_s * (point[kept] + _summit_offset(around[kept]))
    return Packets(row[kept], slot[kept], time_s, around[kept, 1], common[kept])


def _slots(row: IndexArray, power: FloatArray, common: Array, background: Array) -> Array:
    """(P,) each packet's rank within its trace. The packets come sorted by row and then by time.

    The two loudest come first, and then the loudest that is not common to all channels. The others
    are ranked by how far they exceed all that came before, as even a faint direct pulse does.
    """
    loudness_rank = _rank_in_row(row, power)
    if loudness_rank.max(initial=0) < SLOTS:
        return loudness_rank
    own = np.where(common > COMMON_SHARE * power, 0, power)
    loudest_own = (_rank_in_row(row, own) == 0) & (own > 0)
    # A running maximum that starts afresh in each row, as each row lies above the one before.
    level = np.log1p(own / background, dtype=float)
    lift = row * (level.max(initial=0) + 1)
    before = np.maximum.accumulate(np.append(0, level + lift))[:-1] - lift
    score = power / (background * np.exp(np.maximum(before, 0)) + common / COMMON_SHARE)
    first_class = np.select([loudness_rank < 2, loudest_own], [3 - loudness_rank, 1], 0)
    return _rank_in_row(row, first_class + score / (1 + score))


def _rank_in_row(row: IndexArray, values: Array) -> Array:
    """(P,) 0 for the largest of each row. `row` is sorted."""
    rank = np.empty(len(row), int)
    # One sort, on the row and then on the bits of the value, which order as positive floats do.
    key = (row.astype(np.int64) << 32) - values.astype(np.float32).view(np.int32)
    rank[np.argsort(key)] = np.arange(len(row)) - np.searchsorted(row, row)
    return rank


def _summit_offset(around: Array) -> Array:
    """(P,) in points, from a Gaussian through (P, 3) peaks with their two neighbours."""
    before, top, after = np.log(around.astype(float) + TINY_DOUBLE).T
    return np.clip(
        0.5 * (before - after) / np.minimum(before - 2 * top + after, -_LEAST_CURVATURE), -0.5, 0.5
    )
