"""Which of a trace's packets may be sound through the water? No positions are needed for this."""

import numpy as np

from ringtrue.calibration.basics.numerics import Array, FloatArray, IndexArray
from ringtrue.calibration.picking.arrivals import NO_SLOT, Arrivals, PacketTable, best_slots
from ringtrue.calibration.picking.packets import (
    COMMON_SHARE,
    DETECTION_SNR,
    FIRST_PACKET_FRACTION,
    Band,
)

# Tuned on simulated scans with interference, gain and clipping.
_RECURRING_SHARE = 0.6  # of the shots

# These set the cost or the resolution.
_RIDGE_STEPS = 4  # bins of the stack within one width


def clear_packets(table: PacketTable) -> Array:
    """Those that noise alone would not give."""
    return table.amplitude > np.sqrt(DETECTION_SNR) * table.noise


def common_packets(table: PacketTable) -> Array:
    """Those that come at an instant when nearly all channels of their shot have one."""
    return (table.common > np.sqrt(COMMON_SHARE) * table.amplitude) & (table.amplitude > 0)


def spike_packets(candidates: PacketTable, band: Band) -> Array:
    """(SLOTS, N, N) common packets, at an instant when most other shots have none.

    What recurs in every shot may be the pulse itself, where the receivers are all about as far.
    """
    common = common_packets(candidates)
    shot = np.nonzero(common)[1]
    count = common.shape[1]
    if len(shot) == 0:
        return common
    instant = np.floor(candidates.peak_s[common] / (2 * band.half_width_s)).astype(np.int64)
    events = np.unique(instant * count + shot)
    nearby = np.unique(np.concatenate([events + step * count for step in (-1, 0, 1)]))
    instants, shots = np.unique(nearby // count, return_counts=True)
    fired = np.count_nonzero(candidates.amplitude[0].any(1))
    common[common] = shots[np.searchsorted(instants, instant)] < _RECURRING_SHARE * fired
    return common


def spiked_pairs(candidates: PacketTable, slot: IndexArray, band: Band) -> Array:
    """(N, N) whose packet in this slot is a spike, or has one on top of it."""
    return np.take_along_axis(spike_packets(candidates, band), slot[None], 0)[0] & (slot != NO_SLOT)


def loudness(candidates: PacketTable, band: Band) -> Array:
    """(SLOTS, N, N) the amplitudes of the clear packets that are no spikes, and 0 for the rest."""
    return candidates.amplitude * (clear_packets(candidates) & ~spike_packets(candidates, band))


def by_reciprocity(candidates: PacketTable, merit: FloatArray, tolerance_s: float) -> Array:
    """The merit, cut down for each packet that the opposite direction does not confirm."""
    # Spikes count here, since a pulse under one is a pulse all the same.
    peak_s = np.where(clear_packets(candidates), candidates.peak_s, np.nan)
    in_use = [slot for slot in peak_s if np.isfinite(slot).any()]
    confirmed = np.zeros(merit.shape, bool)
    for reverse_s in map(np.ascontiguousarray, map(np.transpose, in_use)):
        confirmed |= np.abs(peak_s - reverse_s) < tolerance_s
    can_tell = merit.any(0).T
    return np.where(confirmed | ~can_tell, merit, np.float32(FIRST_PACKET_FRACTION) * merit)


def earliest_loud(candidates: PacketTable, merit: FloatArray) -> Array:
    """(N, N) the slot of each trace's first packet that is no mere precursor of its best one."""
    is_loud = merit > FIRST_PACKET_FRACTION * merit.max(0)
    return np.where(is_loud.any(0), np.where(is_loud, candidates.peak_s, np.inf).argmin(0), NO_SLOT)


def likeliest(arrivals: Arrivals) -> PacketTable:
    """(N, N) each trace's loudest packet that is no spike: a guess, for want of a fit."""
    table = arrivals.candidates
    merit = table.amplitude if arrivals.pulse is None else loudness(table, arrivals.pulse.band)
    return table.chosen(best_slots(merit))


def ridge_lag_s(lag_s: FloatArray, weight: FloatArray, width_s: float) -> float:
    """The lag that most packets share to within a width: the peak of a stack along the moveout.

    `lag_s` is each packet's time less the one expected of its pair.
    """
    known = np.isfinite(lag_s) & (weight > 0)
    if not known.any():
        return 0.0
    lag_s = lag_s[known]
    weight = weight[known]
    steps, index = np.unique(np.rint(lag_s / width_s * _RIDGE_STEPS), return_inverse=True)
    running = np.append(0, np.cumsum(np.bincount(index, weight)))
    first, end = (np.searchsorted(steps, steps + k) for k in (-_RIDGE_STEPS, _RIDGE_STEPS + 1))
    best = int(np.argmax(running[end] - running[first]))
    return float(np.median(lag_s[(index >= first[best]) & (index < end[best])]))
