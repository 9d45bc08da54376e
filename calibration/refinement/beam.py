"""Each element's gain and the beam's usable fan, from the amplitudes of the arrivals."""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.array.pairs import TooFewPairsError
from ringtrue.calibration.association.direct_pulses import DirectPulses
from ringtrue.calibration.basics.numerics import TINY, Array, FloatArray, Mask, median_polish

# Derived from physics or statistics.
FAN_EDGE_FRACTION = 0.12  # of the two-way peak; the first side lobe is under 0.05

# Tuned on simulated water shots with lenses, uneven faces and drift.
WIDEST_FAN_RAD = np.radians(78)  # past it the paths are short enough for near-field phase
_MIN_BIN_PAIRS = 24  # for each step of the angle
_BRIGHT = 0.25  # of the beam's peak: the pairs that give the gains
_WITHIN_THE_LOBE = 0.4  # of that peak
_CENTRAL = 0.7  # of that peak
_SHADOWED = 0.25  # of the amplitude that is expected


@dataclass(frozen=True)
class Beam:
    half_angle_rad: float
    transmit_gain: FloatArray  # (N,) over the median element's; NaN where silent
    receive_gain: FloatArray
    central: Mask  # (N, N) recorded pairs that should have been loud and clear
    shadowed: Mask  # (N, N) those of them that were not


def measure_beam(pulses: DirectPulses, fan_rad: FloatArray, distance_m: FloatArray) -> Beam:
    """From the pulses' amplitudes, and their (N, N) angles and distances."""
    amplitude = pulses.amplitude
    candidates = pulses.recorded & np.isfinite(distance_m)
    heard = candidates & pulses.on_time
    candidates &= heard.any(1, keepdims=True) & heard.any(0)
    heard &= distance_m > 0  # on a rewired ring, a channel may hear its own transmitter
    level = np.log(np.where(heard, amplitude * np.sqrt(distance_m), 1), dtype=np.float32)
    bins = int(np.clip(candidates.sum() // _MIN_BIN_PAIRS, 1, min(30, len(level) // 3)))
    width_rad = np.pi / 2 / bins
    angle_bin = np.minimum(np.nan_to_num(fan_rad) / width_rad, bins - 1).astype(np.int8)

    def trend(values: Array, valid: Mask) -> Array:
        values = values[valid]
        where = angle_bin[valid]
        return np.array(
            [np.median(values[where == k]) if k in where else np.nan for k in range(bins)]
        )

    if not heard.any():
        raise TooFewPairsError("too few pairs: no arrival comes when the first fit expects it")
    shape = trend(level, heard)
    bright = heard & (shape[angle_bin] > np.nanmax(shape) + np.log(_BRIGHT))
    # An element that faces no other, as at the bottom of a bowl, has only dim pairs to go by.
    bright |= heard & ~(bright.any(1, keepdims=True) & bright.any(0))
    transmit, receive = median_polish(level - shape[angle_bin].astype(np.float32), bright, rounds=2)
    gains = (transmit[:, None] + receive).astype(np.float32)
    candidates &= np.isfinite(gains)
    pattern = trend(np.where(heard, np.exp(level - gains), 0), candidates)
    # A shadow can make a gap within the lobe, so its edge is sought beyond the last bright bin.
    last_bright = np.flatnonzero(pattern >= _WITHIN_THE_LOBE * np.nanmax(pattern))[-1]
    faded = (pattern < FAN_EDGE_FRACTION * np.nanmax(pattern)) & (np.arange(bins) > last_bright)
    edge_rad = width_rad * np.argmax(np.append(faded, True))

    expected = pattern[angle_bin] * np.exp(gains) / np.sqrt(np.maximum(distance_m, TINY))
    central = candidates & (pattern[angle_bin] > _CENTRAL * np.nanmax(pattern))
    central &= (fan_rad < np.radians(50)) & (expected > 8 * pulses.noise)
    return Beam(
        half_angle_rad=float(min(edge_rad, WIDEST_FAN_RAD)),
        transmit_gain=np.exp(transmit - np.nanmedian(transmit)),
        receive_gain=np.exp(receive - np.nanmedian(receive)),
        central=central,
        shadowed=central & (amplitude < _SHADOWED * expected),
    )
