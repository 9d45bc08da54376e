"""At about which frequency is the pulse? Nothing is known of it yet, and it need not be loudest.

A shot is split into half-octave bands. Ripple and tones are steady, so they only raise a band's
noise. Spikes come in all channels at once, so those instants are left out. What remains in the
pulse's band is packets whose time changes smoothly from one channel to the next.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ringtrue.calibration.basics.numerics import TINY_DOUBLE, Array, FloatArray, Mask
from ringtrue.calibration.picking.packets import (
    COMMON_QUANTILE,
    DETECTION_SNR,
    Band,
    band_power,
    common_level,
    noise_power,
)

# Derived from physics or statistics.
# The centre of the highest band, whose skirt reaches the Nyquist frequency.
_HIGHEST_CYCLES_A_SAMPLE = 0.36
_BAND_WIDTH = 0.2  # a band's sigma over its centre, so that neighbours cross at 0.7 of their peak
_COMMON_OVER_USUAL = 8.0  # noise alone passes this at under 1 % of the instants, even in 5 traces
_HARMONIC_REACH = 6.0  # clipping puts a third and a fifth harmonic into the loudest pulses

# Tuned on simulated scans with interference, gain and clipping.
FEWEST_CYCLES = 8  # in a record; anything slower is taken for the baseline
_EDGE_CYCLES = 3  # for which a filter rings at the ends of a record
_STRETCHES = 8  # of a record, in each of which the usual level is found
_OVER_COMMON = 100.0  # channels pick a spike up unequally, but not ten times as strongly
HEARD_QUANTILE = 0.85  # so a pulse in a sixth of the traces is enough
_AT_ONCE_SHARE = 0.4  # of the traces
_SMOOTH_SHARE_OF_RECORD = 0.05  # the second difference of a 16-element ring's times stays under it
_SMOOTH_BY_CHANCE = 0.05  # the least share, so that no loud packet scores 0
_SPAN_QUANTILES = (0.1, 0.9)  # of the packets' times

# Numerical guards.
_LEAST_POWER = 1e-9  # of the largest, for traces with no noise


@dataclass(frozen=True)
class _Filtered:
    """A shot in one band."""

    frequency_hz: float
    power: FloatArray  # (R, M)
    step_s: float
    noise: FloatArray  # (R, M) which follows a time gain
    common: Array  # (M,) the level that nearly all traces reach
    is_common: Mask  # (M,) where that is more than noise


def common_instants(
    power: FloatArray, quantile: float = COMMON_QUANTILE
) -> tuple[Array, Array, Array]:
    """(M,) the level that nearly all traces reach, its usual value, and where it is far above."""
    common = common_level(power, quantile)
    size = max(len(common) // _STRETCHES, 1)
    stretches = common[: len(common) // size * size].reshape(-1, size)
    lows = np.sort(stretches, axis=1)[:, size // 3].astype(float)
    # An event may fill a whole stretch, so a lower neighbour stands in.
    lows = scipy.ndimage.minimum_filter1d(lows, 3) + _LEAST_POWER * power.max() + TINY_DOUBLE
    middles = size * (np.arange(len(lows)) + 0.5)
    usual = np.exp(np.interp(np.arange(len(common)), middles, np.log(lows)))
    return common, usual, scipy.ndimage.maximum_filter1d(common > _COMMON_OVER_USUAL * usual, 5)


def moving_frequency_hz(centred: Array, interval_s: float) -> float | None:
    """Of the packets that move from trace to trace in one shot; None if there are none."""
    bank = _filter_bank(centred, interval_s)
    found = [_loudest_moving(each) for each in bank]
    record_s = centred.shape[1] * interval_s
    scores = [
        _score(*packets, record_s, each.step_s) for packets, each in zip(found, bank, strict=True)
    ]
    if not any(scores):
        return None
    best = int(np.argmax(scores))
    time_s, amplitude = found[best]
    rows = np.flatnonzero(amplitude >= np.quantile(amplitude, HEARD_QUANTILE) / 2)
    # The packets may have stood out only in a skirt or a harmonic. Where are they strongest?
    strengths = []
    for each in bank:
        point = np.minimum(np.rint(time_s[rows] / each.step_s), each.power.shape[1] - 1).astype(int)
        is_near = abs(np.log(each.frequency_hz / bank[best].frequency_hz)) < np.log(_HARMONIC_REACH)
        # In nearly all of these traces, since stray bursts cover any instant in some of them.
        excess = np.sort((each.power - each.noise)[rows, point])
        strengths.append(is_near * excess[len(excess) // 8])
    return _peak_hz(bank, np.array(strengths)) if max(strengths) > 0 else bank[best].frequency_hz


def recurring_frequency_hz(shots: list[Array], interval_s: float) -> float | None:
    """Of what comes at one instant in all channels of most shots, as between two distant probes.

    Whatever begins in the first quarter of the record is taken for pick-up.
    """
    levels = []
    for centred in shots:
        bank = _filter_bank(centred, interval_s)
        levels.append([each.common * each.is_common for each in bank])
    strengths = []
    for of_each_shot in zip(*levels, strict=True):
        level = np.median(of_each_shot, axis=0)
        event = scipy.ndimage.label(level)[0]
        is_early = np.isin(event, event[: len(event) // 4 + 1])
        strengths.append(np.where(is_early, 0, level)[:-_EDGE_CYCLES].max(initial=0))
    return _peak_hz(bank, np.array(strengths)) if any(strengths) else None


def _filter_bank(centred: Array, interval_s: float) -> list[_Filtered]:
    samples = centred.shape[1]
    # With room after the record, so that the pick-up does not wrap round to its end.
    length = scipy.fft.next_fast_len(samples + samples // 2, real=True)
    spectra = scipy.fft.rfft(centred, length)
    bank = []
    cycles_a_sample = _HIGHEST_CYCLES_A_SAMPLE
    while cycles_a_sample * samples > FEWEST_CYCLES:
        frequency_hz = cycles_a_sample / interval_s
        band = Band(frequency_hz, _BAND_WIDTH * frequency_hz)
        power, step_s = band_power(spectra, length, samples, interval_s, band)
        common, usual, is_common = common_instants(power)
        noise = np.maximum(noise_power(power / usual), 1)[:, None] * usual
        bank.append(_Filtered(frequency_hz, power, step_s, noise, common, is_common))
        cycles_a_sample /= np.sqrt(2)
    return bank


def _loudest_moving(shot: _Filtered) -> tuple[Array, Array]:
    """(R,) the time and amplitude of each trace's loudest packet. The amplitude is 0 for none."""
    power = shot.power
    is_peak = power > np.maximum(
        DETECTION_SNR * shot.noise, _OVER_COMMON * shot.common * shot.is_common
    )
    is_peak[:, 1:-1] &= (power[:, 1:-1] >= power[:, :-2]) & (power[:, 1:-1] >= power[:, 2:])
    # A spike may reach only some of the banks. Its peaks still fall together.
    at_once = np.convolve(is_peak.sum(0), [1, 1, 1], "same")
    is_peak &= at_once < max(_AT_ONCE_SHARE * len(power), 3)
    edge = int(np.ceil(_EDGE_CYCLES / shot.frequency_hz / shot.step_s))
    is_peak[:, :edge] = is_peak[:, -edge:] = False
    peaks = power * is_peak
    return shot.step_s * peaks.argmax(1), np.sqrt(peaks.max(1))


def _score(time_s: FloatArray, amplitude: FloatArray, record_s: float, step_s: float) -> float:
    """Loud packets score high, unless their times stand still, or jump about as strays' do."""
    height = np.sort(amplitude)[int(HEARD_QUANTILE * (len(amplitude) - 1))]
    if (
        height == 0
        or np.ptp(np.quantile(time_s[amplitude >= height / 4], _SPAN_QUANTILES)) <= step_s
    ):
        return 0.0
    heard_s = time_s[amplitude > 0]
    is_smooth = np.abs(np.diff(heard_s, 2)) < _SMOOTH_SHARE_OF_RECORD * record_s
    smooth_share = is_smooth.sum() / max(len(is_smooth), 1) + _SMOOTH_BY_CHANCE
    return float(height * smooth_share**2)


def _peak_hz(bank: list[_Filtered], strengths: Array) -> float:
    """The centroid of the strongest band and its two neighbours."""
    peak = int(strengths.argmax())
    near = slice(max(peak - 1, 0), peak + 2)
    log_hz = np.log([each.frequency_hz for each in bank[near]])
    return float(np.exp(np.average(log_hz, weights=np.maximum(strengths[near], 0) + TINY_DOUBLE)))
