"""A first fit to the envelopes' peaks, and by it, which pairs are in the main lobe and on time."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.pairs import TooFewPairsError
from ringtrue.calibration.basics.geometry import pair_distances
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.picking.arrivals import Arrivals, PacketTable
from ringtrue.calibration.solving.positions import solve_refined
from ringtrue.calibration.solving.solution import Solution
from ringtrue.calibration.timing.beam import WIDEST_FAN_RAD, Beam, measure_beam, strong_pairs
from ringtrue.calibration.timing.near_field import without_near_field


@dataclass(frozen=True)
class Lobes:
    """Masks and other matrices are (N, N)."""

    arrivals: Arrivals
    layout: Layout
    speed_m_s: Array  # (N, 1) at each shot
    wavelength_m: float
    start: Solution
    packets: PacketTable  # each pair's direct pulse
    on_time: Array
    fan_rad: Array
    beam: Beam

    @property
    def envelope_m(self) -> Array:
        return self.packets.peak_s * self.speed_m_s

    @property
    def main(self) -> Array:
        return self.fan_rad < self.beam.half_angle_rad

    @property
    def side(self) -> Array:
        return self.on_time & ~self.main & (self.fan_rad < WIDEST_FAN_RAD)

    @property
    def on_axis(self) -> Array:
        return self.on_time & (self.fan_rad < 0.7 * self.beam.half_angle_rad)


def sort_into_lobes(arrivals: Arrivals, speeds_m_s: Array, layout: Layout) -> Lobes:
    """Given the (N,) sound speed at each shot."""
    assert arrivals.pulse is not None
    band, mean_m_s, speed_m_s = arrivals.pulse.band, float(speeds_m_s.mean()), speeds_m_s[:, None]
    wavelength_m, half_width_m = mean_m_s / band.centre_hz, band.half_width_s * mean_m_s
    start = replace(_fit_envelopes(arrivals, speed_m_s, layout, half_width_m), sensitivity=None)

    model_m, gate_m = start.model_range_m(), max(half_width_m, 1.6 * wavelength_m)
    first_on_time, faint_on_time = (
        np.abs(table.peak_s * speed_m_s - model_m) < gate_m
        for table in (arrivals.first, arrivals.faint)
    )
    on_time, distance_m = first_on_time | faint_on_time, pair_distances(start.positions_m)
    packets = arrivals.first.replaced(faint_on_time & ~first_on_time, arrivals.faint)
    wavenumbers = 2 * np.pi * arrivals.pulse.frequencies_hz / mean_m_s
    packets = without_near_field(packets, distance_m, wavenumbers, mean_m_s, layout)
    fan_rad = layout.fan_rad(start.positions_m)
    beam = measure_beam(arrivals, packets.amplitude, fan_rad, distance_m, on_time)
    return Lobes(arrivals, layout, speed_m_s, wavelength_m, start, packets, on_time, fan_rad, beam)


def _fit_envelopes(
    arrivals: Arrivals, speed_m_s: Array, layout: Layout, half_width_m: float
) -> Solution:
    """From the loud first arrivals or, where echoes spoil those, from the earliest packets."""
    first, faint, outdone = arrivals.first, arrivals.faint, arrivals.outdone
    heard = np.isfinite(first.peak_s)
    preceded = heard & (faint.amplitude > 5 * arrivals.noise)

    def fitted(peak_s: Array, amplitude: Array) -> tuple[int, Solution]:
        """A fit, and how many pairs' earliest clear packet it explains."""
        range_m = np.where(strong_pairs(peak_s, amplitude), peak_s * speed_m_s, np.nan)
        solution = solve_refined(range_m, 1.0, layout, "element")
        model_m = solution.model_range_m()
        first_fits, faint_fits = (
            np.abs(table.peak_s * speed_m_s - model_m) < half_width_m / 2
            for table in (first, faint)
        )
        return int(np.count_nonzero(faint_fits | (first_fits & (outdone | ~preceded)))), solution

    explained, solution = fitted(first.peak_s, first.amplitude)
    # Echoes alone can fit a larger ring. They give themselves away by what comes before them.
    if explained > 0.6 * heard.sum() and preceded.sum() < 0.1 * heard.sum():
        return solution
    early_s = np.where(outdone, first.peak_s, np.where(preceded, faint.peak_s, np.nan))
    with suppress(TooFewPairsError):
        early_explained, early = fitted(
            early_s, np.where(outdone, first.amplitude, faint.amplitude)
        )
        return early if early_explained > explained else solution
    return solution
