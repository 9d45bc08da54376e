"""Is sound of an earlier shot still heard? It repeats that shot's moveout, at a fixed lead."""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.association.solution import Solution
from ringtrue.calibration.basics.choices import Choice
from ringtrue.calibration.basics.geometry import pair_distances
from ringtrue.calibration.basics.numerics import MEDIAN_TO_SIGMA, Array, FloatArray, IndexArray
from ringtrue.calibration.picking.arrivals import PacketTable

# Tuned on simulated scans with echoes and interference.
_SAME_MOVEOUT_GATES = 0.1  # a sixth of a cycle, which allows for a faint envelope's noise
_ODD_DELAY_SIGMAS = 6.0  # from the other transmitters' delays
_FAINT_SHOT = 0.7  # of the typical amplitude
_SAME_PLACE_PITCHES = 0.25  # two elements cannot be so close together


@dataclass(frozen=True)
class EarlierEcho:
    source: IndexArray  # (N,) for each shot, the one whose packets it repeats
    lead_s: float
    size: float  # over the amplitude of those packets
    scatter_gates: float  # of the lead

    @property
    def choice(self) -> Choice:
        hypothesis = "they are an echo of an earlier shot"
        statistic = "scatter of their lead, in pulse widths"
        return Choice.if_under(hypothesis, statistic, self.scatter_gates, _SAME_MOVEOUT_GATES)


def as_earlier_echo(
    early: PacketTable, direct: PacketTable, firing_order: list[int], gate_s: float
) -> EarlierEcho | None:
    """The best account of (N, N) early packets as the direct ones again. None if too few tell.

    The source is the shot before, or the same shot where each is fired several times.
    """
    own = np.arange(len(early.peak_s))
    previous = own.copy()
    previous[firing_order[1:]] = firing_order[:-1]
    accounts = []
    for source in (own, previous):
        lead_s = direct.peak_s[source] - early.peak_s
        known = np.isfinite(lead_s)
        if known.sum() >= len(own):
            typical_s = float(np.median(lead_s[known]))
            size = np.median(early.amplitude[known] / direct.amplitude[source][known])
            scatter_s = np.median(np.abs(lead_s[known] - typical_s))
            accounts.append(EarlierEcho(source, typical_s, float(size), float(scatter_s / gate_s)))
    return min(accounts, key=lambda each: each.scatter_gates, default=None)


def shots_of_echoes(solution: Solution, amplitude: FloatArray, gate_m: float) -> Array:
    """(N,) transmitters that were placed by such an echo alone, as a dead one can be.

    Their packets fit a point, but with a delay far from the others', and the element hears nothing
    that confirms the place. They are also faint, or else that place is another transmitter's.
    """
    sends, hears = solution.live
    delay_m = np.abs(solution.transmit_m - np.median(solution.transmit_m[sends]))
    limit_m = gate_m + _ODD_DELAY_SIGMAS * MEDIAN_TO_SIGMA * np.median(delay_m[sends])
    suspect = sends & ~hears & (delay_m > limit_m)
    if not suspect.any():
        return suspect
    loudest = np.max(amplitude * solution.used, axis=1)[sends]
    apart_m = pair_distances(solution.positions_m[sends])
    np.fill_diagonal(apart_m, np.inf)
    nearest_m = apart_m.min(1)
    suspect[sends] &= (loudest < _FAINT_SHOT * np.median(loudest)) | (
        nearest_m < _SAME_PLACE_PITCHES * np.median(nearest_m)
    )
    return suspect
