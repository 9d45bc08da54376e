"""By the fit of the envelopes, which pairs are in the main lobe, and which beside it?"""

from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.association.consensus import Association
from ringtrue.calibration.association.direct_pulses import DirectPulses
from ringtrue.calibration.association.solution import Solution
from ringtrue.calibration.basics.geometry import pair_distances
from ringtrue.calibration.basics.numerics import Array, FloatArray
from ringtrue.calibration.refinement.beam import WIDEST_FAN_RAD, Beam, measure_beam
from ringtrue.calibration.refinement.near_field import without_near_field

# Tuned on simulated water shots with lenses, uneven faces and drift.
_DELAY_MARGIN = 3.0  # by which the envelopes' prior on the delays is widened
_LEAST_DELAY_SPREAD_WAVELENGTHS = 0.25  # more than an envelope's bias with the angle
_ON_AXIS = 0.7  # of the main lobe's half-angle


@dataclass(frozen=True)
class Lobes:
    """Masks and other matrices are (N, N)."""

    pulses: DirectPulses
    layout: Layout
    speed_m_s: FloatArray  # (N, 1) at each shot
    wavelength_m: float
    start: Solution
    fan_rad: FloatArray
    beam: Beam

    @property
    def envelope_m(self) -> FloatArray:
        return self.pulses.peak_s * self.speed_m_s

    @property
    def main(self) -> Array:
        return self.fan_rad < self.beam.half_angle_rad

    @property
    def side(self) -> Array:
        return self.pulses.on_time & ~self.main & (self.fan_rad < WIDEST_FAN_RAD)

    @property
    def on_axis(self) -> Array:
        return self.pulses.on_time & (self.fan_rad < _ON_AXIS * self.beam.half_angle_rad)


def sort_into_lobes(found: Association, speeds_m_s: FloatArray) -> Lobes:
    """Given the (N,) sound speed at each shot."""
    layout = found.layout
    start = found.start
    mean_m_s = float(speeds_m_s.mean())
    distance_m = pair_distances(start.positions_m)
    fan_rad = layout.fan_rad(start.positions_m)
    pulses = without_near_field(found.pulses, distance_m, mean_m_s, layout)
    wavelength_m = mean_m_s / pulses.band.centre_hz
    beam = measure_beam(pulses, fan_rad, distance_m)
    start = _with_loose_delays(start, wavelength_m)
    return Lobes(pulses, layout, speeds_m_s[:, None], wavelength_m, start, fan_rad, beam)


def _with_loose_delays(start: Solution, wavelength_m: float) -> Solution:
    """With a prior on the delays that is too wide for the envelopes' errors to matter.

    It must not go altogether. Phases say nothing of the delays, so in a narrow fan a whole side
    could then turn or shrink, with the delays taking up the difference.
    """
    assert start.priors.delay_spread_m is not None
    least_m = _LEAST_DELAY_SPREAD_WAVELENGTHS * wavelength_m
    spread_m = np.maximum(_DELAY_MARGIN * start.priors.delay_spread_m, least_m)
    return replace(start, priors=replace(start.priors, delay_spread_m=spread_m))
