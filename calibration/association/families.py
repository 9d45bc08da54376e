"""A scan's candidate packets, and the fit of one packet from each trace.

A choice of packets is an (N, N) array of slots, with NO_SLOT for a pair that is left out.
"""

from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.association.positions import solve_refined
from ringtrue.calibration.association.strong_pairs import strong_pairs
from ringtrue.calibration.association.wiring import WiredFit, Wiring, fit_as_wired
from ringtrue.calibration.basics.choices import Choices
from ringtrue.calibration.basics.geometry import pair_distances
from ringtrue.calibration.basics.numerics import (
    Array,
    FloatArray,
    IndexArray,
    median_polish,
    spread_evenly,
)
from ringtrue.calibration.picking.arrivals import NO_SLOT, Arrivals, best_slots
from ringtrue.calibration.picking.credibility import by_reciprocity, loudness

# Tuned on simulated scans with echoes and interference.
_GATE_WAVELENGTHS = 1.6  # an oblique pulse's envelope peaks up to so far from the model

# These set the cost or the resolution.
_MOVEOUT_SHOTS = 128

# Numerical guards.
_LEAST_MISFIT_GATES = 1e-3  # keeps the ratio finite where there is no noise


@dataclass(frozen=True)
class Family:
    """Packets whose times one array explains, as far as any does."""

    fit: WiredFit
    slot: IndexArray  # of the packets that were fitted
    due_s: FloatArray  # (N, N) modelled times
    moveout: float  # what only geometry can explain of the times, over what it leaves
    is_wiring_checked: bool


class Candidates:
    """With columns in the order of the wiring, once that is known."""

    def __init__(self, arrivals: Arrivals, speeds_m_s: FloatArray, layout: Layout) -> None:
        assert arrivals.pulse is not None
        band = arrivals.pulse.band
        self.table = arrivals.candidates
        self.firing_order = arrivals.firing_order
        self.layout = layout
        self.speed_m_s = float(speeds_m_s.mean())
        self._shot_speed_m_s = speeds_m_s[:, None]
        self.gate_s = max(band.half_width_s, _GATE_WAVELENGTHS / band.centre_hz)
        self._loudness = loudness(self.table, band)
        self.merit = by_reciprocity(self.table, self._loudness, self.gate_s)

    @property
    def confirmed_merit(self) -> Array:
        """Of the packets that come in both directions, or whose reverse was not heard at all."""
        return self.merit * (self.merit == self._loudness)

    def drawn_s(self, layout: Layout) -> FloatArray | None:
        return (
            None if layout.nominal_m is None else pair_distances(layout.nominal_m) / self.speed_m_s
        )

    def on_time(self, family: Family) -> IndexArray:
        """The loudest packets near the family's times."""
        off = np.abs(self.table.peak_s - family.due_s.astype(np.float32))
        off /= np.float32(self.gate_s)
        return best_slots(self.table.amplitude * (1 - np.fmin(off, 1) ** 2))

    def ahead_of(self, family: Family, merit: FloatArray) -> Array:
        """The best packets before the family's times."""
        return best_slots(
            merit * (self.table.peak_s < (family.due_s - self.gate_s).astype(np.float32))
        )

    def strong(self, slot: IndexArray) -> IndexArray:
        """Only the pairs near the beam's axis, whose envelopes are not distorted."""
        chosen = self.table.chosen(slot)
        is_clear = np.take_along_axis(self._loudness, slot[None], 0)[0] > 0
        peak_s = np.where(is_clear, chosen.peak_s, np.nan) if is_clear.any() else chosen.peak_s
        return np.where(strong_pairs(peak_s, chosen.amplitude), slot, NO_SLOT)

    def fitted(self, slot: IndexArray, like: Family | None = None) -> Family:
        """In the wiring of a family that it is `like`, or else in the layout's."""
        wiring = like.fit.wiring if like else Wiring.as_drawn(len(self.layout))
        layout = like.fit.layout if like else self.layout
        range_m = self._ranges_m(slot)
        solution = solve_refined(range_m - layout.climb_m(), 1.0, layout, "element")
        is_checked = like is not None and like.is_wiring_checked
        return self._family(WiredFit(wiring, layout, solution), slot, range_m, is_checked)

    def fitted_as_wired(self, slot: IndexArray, choices: Choices) -> Family:
        """In the wiring that these packets show. Call `follow` before anything more is chosen."""
        range_m = self._ranges_m(slot)
        fit = fit_as_wired(range_m, 1.0, self.layout, "element", choices)
        order = fit.wiring.receiver_of if fit.wiring.is_crossed else slice(None)
        return self._family(fit, slot[:, order], range_m[:, order], is_wiring_checked=True)

    def follow(self, wiring: Wiring) -> None:
        """From here on, the columns are in this wiring's order."""
        if wiring.is_crossed:
            self.table = self.table.with_receivers(wiring.receiver_of)
            self._loudness = self._loudness[:, :, wiring.receiver_of]
            self.merit = by_reciprocity(self.table, self._loudness, self.gate_s)

    def _ranges_m(self, slot: IndexArray) -> FloatArray:
        return self.table.chosen(slot).peak_s * self._shot_speed_m_s

    def _family(
        self, fit: WiredFit, slot: IndexArray, range_m: FloatArray, is_wiring_checked: bool
    ) -> Family:
        fit = replace(fit, solution=replace(fit.solution, sensitivity=None))
        model_m = fit.solution.model_range_m() + fit.layout.climb_m()
        # An element that the fit could not place counts against it.
        off_m = np.nan_to_num(np.abs(range_m - model_m)[np.isfinite(range_m)], nan=np.inf)
        misfit_m = max(float(np.median(off_m)), _LEAST_MISFIT_GATES * self.gate_s * self.speed_m_s)
        due_s = model_m / self._shot_speed_m_s
        return Family(fit, slot, due_s, _moveout_m(range_m) / misfit_m, is_wiring_checked)


def _moveout_m(range_m: FloatArray) -> float:
    """The median size of what no delay of a transmitter or of a receiver can explain."""
    shots = np.flatnonzero(np.isfinite(range_m).any(1))
    range_m = range_m[shots[spread_evenly(len(shots), _MOVEOUT_SHOTS)]]
    known = np.isfinite(range_m)
    by_row_m, by_column_m = median_polish(range_m, known)
    return float(np.median(np.abs(range_m - by_row_m[:, None] - by_column_m)[known]))
