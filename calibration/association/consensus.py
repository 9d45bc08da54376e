"""Chooses each trace's direct pulse among its candidate packets, by consensus.

This is sequential RANSAC with guided proposals. A proposal takes one packet from each trace by a
simple rule, and a robust fit of it gives a family: the packets whose times one array explains.
The water pulse is the earliest family that is neither faint nor an echo of an earlier shot. In a
clean scan the first proposal is that family, and there is only one fit.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.pairs import TooFewPairsError
from ringtrue.calibration.association.direct_pulses import DirectPulses, direct_pulses
from ringtrue.calibration.association.earlier_echo import (
    EarlierEcho,
    as_earlier_echo,
    shots_of_echoes,
)
from ringtrue.calibration.association.positions import solve_refined
from ringtrue.calibration.association.solution import Solution
from ringtrue.calibration.association.strong_pairs import strong_pairs
from ringtrue.calibration.association.wiring import WiredFit, Wiring, fit_as_wired
from ringtrue.calibration.basics.choices import Choice, Choices
from ringtrue.calibration.basics.geometry import pair_distances, rms_radius
from ringtrue.calibration.basics.numerics import Array, median_polish, spread_evenly
from ringtrue.calibration.picking.arrivals import NO_SLOT, Arrivals, best_slots
from ringtrue.calibration.picking.credibility import (
    by_reciprocity,
    clear_packets,
    common_packets,
    earliest_loud,
    loudness,
    ridge_lag_s,
)
from ringtrue.calibration.picking.packets import FIRST_PACKET_FRACTION

_GATE_WAVELENGTHS = 1.6  # an oblique pulse's envelope peaks up to so far from the model
# What geometry explains of the times, over what it leaves. Spikes give 1, a mixture of two
# families about 2, a probe with a fan of only 13 degrees 8, and a ring some hundreds.
_LEAST_MOVEOUT = 5.0
_MOVEOUT_SHOTS = 128
_ROUGH_LAYOUT_RADII = 0.02
_RIVAL_SHARE = 0.1  # of a family's pairs; the main lobe of the widest usable elements has so many
_AS_GOOD = 3.0  # a ratio of two misfits
_ENVELOPE_BIAS_GATES = 0.04  # a misfit that the beam alone gives direct pulses, and no flat echo
_MAX_RIVALS = 3
_MAX_REFITS = 2
_SAME_PICKS = 0.9


@dataclass(frozen=True)
class Association:
    """Columns are in the order of `wiring.receiver_of`."""

    wiring: Wiring
    layout: Layout  # as wired
    start: Solution  # the fit of the envelopes' peaks
    pulses: DirectPulses
    follows_geometry: bool
    earlier_echo: EarlierEcho | None


@dataclass(frozen=True)
class _Family:
    fit: WiredFit
    slot: Array  # (N, N) of the packets that were fitted; NO_SLOT for the other pairs
    due_s: Array  # (N, N) modelled times
    misfit_m: float  # median
    moveout: float


def associate(
    arrivals: Arrivals, speeds_m_s: Array, layout: Layout, choices: Choices
) -> Association:
    """Given the (N,) sound speed at each shot. Raises TooFewPairsError if no proposal fits."""
    search = _Search(arrivals, speeds_m_s, layout, choices)
    family = search.first_family()
    follows_geometry = family.moveout > _LEAST_MOVEOUT
    if follows_geometry:
        family = search.refitted(search.earliest(family))
    wiring, layout = family.fit.wiring, family.fit.layout
    slot = search.nearest_slots(family)
    echo = search.earlier_echo(family, search.earlier_slots(family, search.merit))
    echo = echo if echo and echo.choice.adopted else None
    pulses = direct_pulses(
        arrivals, search.table, wiring.receiver_of, slot, family.due_s, search.gate_s, echo
    )
    pulses = pulses.earlier_by(layout.climb_m() / speeds_m_s.mean())
    return Association(wiring, layout, family.fit.solution, pulses, follows_geometry, echo)


class _Search:
    def __init__(
        self, arrivals: Arrivals, speeds_m_s: Array, layout: Layout, choices: Choices
    ) -> None:
        assert arrivals.pulse is not None
        band = arrivals.pulse.band
        self.table, self._firing_order = arrivals.candidates, arrivals.firing_order
        self._speed_m_s, self._layout, self._choices = speeds_m_s[:, None], layout, choices
        self.gate_s = max(band.half_width_s, _GATE_WAVELENGTHS / band.centre_hz)
        self._loudness = loudness(self.table, band)
        self.merit = by_reciprocity(self.table, self._loudness, self.gate_s)

    def first_family(self) -> _Family:
        """The first that follows the geometry. If none does, that of the loudest packets."""
        families: list[_Family] = []
        tried: list[Array] = []
        errors: list[TooFewPairsError] = []
        for name, slot in self._proposals():
            slot = self._strong(slot)
            if any(_same_share(slot, earlier) > _SAME_PICKS for earlier in tried):
                continue
            tried.append(slot)
            try:
                families.append(family := self._fitted(slot, seek_wiring=len(tried) == 1))
            except TooFewPairsError as error:
                errors.append(error)
                continue
            hypothesis = f"{name} follow the array's geometry"
            statistic = "moveout over misfit"
            if self._choices.adopts(
                Choice.if_over(hypothesis, statistic, family.moveout, _LEAST_MOVEOUT)
            ):
                return self._in_its_order(family)
        if not families:
            raise errors[0]
        return self._in_its_order(families[0])

    def _proposals(self) -> Iterator[tuple[str, Array]]:
        table, merit = self.table, self.merit
        loudest = best_slots(merit)
        yield "the loudest packets", loudest
        yield "the packets that move", best_slots(merit * ~common_packets(table))
        is_confirmed = merit == self._loudness
        yield "the packets that come both ways", best_slots(merit * is_confirmed)
        if self._layout.nominal_m is not None:
            speed_m_s = float(self._speed_m_s.mean())
            lag_s = table.peak_s - pair_distances(self._layout.nominal_m) / speed_m_s
            rough_s = _ROUGH_LAYOUT_RADII * rms_radius(self._layout.nominal_m) / speed_m_s
            width_s = max(self.gate_s, rough_s)
            on_ridge = np.abs(lag_s - ridge_lag_s(lag_s, np.sqrt(merit), width_s)) < width_s
            yield "the packets along the layout's moveout", best_slots(merit * on_ridge)
        yield "the earliest loud packets", earliest_loud(table, merit)
        after_s = table.peak_s - table.chosen(loudest).peak_s
        yield "the packets after the loudest", best_slots(merit * (after_s > self.gate_s))
        yield "the packets before the loudest", best_slots(merit * (after_s < -self.gate_s))
        yield (
            "the packets common to all channels",
            best_slots(table.amplitude * clear_packets(table)),
        )

    def _in_its_order(self, family: _Family) -> _Family:
        """From here on, the columns are those of the family's wiring."""
        order = family.fit.wiring.receiver_of
        if not family.fit.wiring.is_crossed:
            return family
        self.table, self._loudness = self.table.with_receivers(order), self._loudness[:, :, order]
        self.merit = by_reciprocity(self.table, self._loudness, self.gate_s)
        return replace(family, slot=family.slot[:, order])

    def earliest(self, family: _Family) -> _Family:
        """An echo from the tank can be louder than the direct pulse, and fit a ring of its own."""
        merit = self.merit
        for _ in range(_MAX_RIVALS):
            slot = self.earlier_slots(family, merit)
            rival, own = self.table.chosen(slot), self.table.chosen(self._on_time_slots(family))
            # Where the family has no clear packet, any packet would seem loud beside it.
            is_on_time = clear_packets(own)
            is_loud = is_on_time & (rival.amplitude > FIRST_PACKET_FRACTION * own.amplitude)
            share = is_loud.sum() / max(is_on_time.sum(), 1)
            hypothesis = "other loud packets come before these"
            if not self._choices.adopts(
                Choice.if_over(hypothesis, "share of the pairs", share, _RIVAL_SHARE)
            ):
                break
            loud_slot = self._strong(np.where(is_loud, slot, NO_SLOT))
            echo = self.earlier_echo(family, loud_slot)
            if not (echo and self._choices.adopts(echo.choice)):
                both = (loud_slot != NO_SLOT) & (own.amplitude > 0)
                fainter = (
                    np.median(own.amplitude[both] / rival.amplitude[both]) if both.any() else 1
                )
                with suppress(TooFewPairsError):
                    challenger = self._fitted(loud_slot, like=family.fit)
                    if self._is_as_good(challenger, family, max(float(fainter), 1)):
                        family = challenger
                        continue
            merit = merit * (np.arange(len(merit))[:, None, None] != np.where(is_loud, slot, -1))
        return family

    def earlier_slots(self, family: _Family, merit: Array) -> Array:
        """(N, N) the best packets ahead of the family."""
        due_s = (family.due_s - self.gate_s).astype(np.float32)
        return best_slots(merit * (self.table.peak_s < due_s))

    def earlier_echo(self, family: _Family, slot: Array) -> EarlierEcho | None:
        if np.count_nonzero(slot != NO_SLOT) < _RIVAL_SHARE * np.count_nonzero(
            family.slot != NO_SLOT
        ):
            return None
        early, direct = self.table.chosen(slot), self.table.chosen(family.slot)
        return as_earlier_echo(early, direct, self._firing_order, self.gate_s)

    def _is_as_good(self, challenger: _Family, family: _Family, fainter: float) -> bool:
        """A family that is so many times `fainter` may be as many times noisier."""
        bias_m = _ENVELOPE_BIAS_GATES * self.gate_s * float(self._speed_m_s.mean())
        ratio = challenger.misfit_m / max(family.misfit_m * fainter, bias_m)
        if (nominal_m := family.fit.layout.nominal_m) is not None:
            drawn_s = pair_distances(nominal_m) / self._speed_m_s.mean()
            new_s, old_s = (
                _scatter(np.where(each.slot != NO_SLOT, each.due_s - drawn_s, np.nan))
                for each in (challenger, family)
            )
            ratio = max(ratio, new_s / (old_s + self.gate_s / 4))
        is_adopted = ratio < _AS_GOOD and challenger.moveout > _LEAST_MOVEOUT
        statistic = "their misfit over that of the later ones"
        return self._choices.adopts(
            Choice("they are the direct pulses", statistic, ratio, _AS_GOOD, is_adopted)
        )

    def refitted(self, family: _Family) -> _Family:
        """A proposal may have held only a part of its family, and left some elements out."""
        for refits in range(_MAX_REFITS + 1):
            family, echoes = self._without_shots_of_echoes(family)
            if refits == _MAX_REFITS and not echoes.any():
                break
            slot = self._strong(self._members(family))
            if refits == _MAX_REFITS:
                slot[echoes] = NO_SLOT
            is_same = _same_share(slot, family.slot) > _SAME_PICKS and not echoes.any()
            # An element that was lost gets another try, unless its picks are what they were.
            lost = ~family.fit.solution.located
            is_new = (slot != family.slot) & (lost[:, None] | lost)
            if is_same and not is_new.any() and family.fit.is_wiring_checked:
                break
            is_settled = family.fit.is_wiring_checked
            family = (
                self._fitted(slot, like=family.fit)
                if is_settled
                else self._in_its_order(self._fitted(slot, seek_wiring=True))
            )
        return family

    def _without_shots_of_echoes(self, family: _Family) -> tuple[_Family, Array]:
        """With no place for the (N,) transmitters that an echo placed, and those packets barred."""
        amplitude = self.table.chosen(family.slot).amplitude
        gate_m = self.gate_s * float(self._speed_m_s.mean())
        echoes = shots_of_echoes(family.fit.solution, amplitude, gate_m)
        if not echoes.any():
            return family, echoes
        is_echo = echoes[:, None] & (np.abs(self.table.peak_s - family.due_s) < self.gate_s)
        self.merit = self.merit * ~is_echo
        due_s = np.where(echoes[:, None] | echoes, np.nan, family.due_s)
        return replace(family, due_s=due_s), echoes

    def nearest_slots(self, family: _Family) -> Array:
        """(N, N) the loudest packet on time, or else the likeliest one."""
        slot = self._on_time_slots(family)
        return np.where(slot == NO_SLOT, best_slots(self.merit), slot)

    def _on_time_slots(self, family: _Family) -> Array:
        off = np.abs(self.table.peak_s - family.due_s.astype(np.float32))
        off /= np.float32(self.gate_s)
        return best_slots(self.table.amplitude * (1 - np.fmin(off, 1) ** 2))

    def _members(self, family: _Family) -> Array:
        """(N, N) packets on time. An element with no place yet takes any in the family's range."""
        slot, is_open = self._on_time_slots(family), np.isnan(family.due_s)
        if is_open.any():
            due_s, peak_s = family.due_s[family.fit.solution.used & ~is_open], self.table.peak_s
            inside = (peak_s > due_s.min() - self.gate_s) & (peak_s < due_s.max() + self.gate_s)
            slot = np.where(is_open, best_slots(self.merit * inside), slot)
        return slot

    def _strong(self, slot: Array) -> Array:
        """Only the pairs near the beam's axis, whose envelopes are not distorted."""
        chosen = self.table.chosen(slot)
        is_clear = np.take_along_axis(self._loudness, slot[None], 0)[0] > 0
        peak_s = np.where(is_clear, chosen.peak_s, np.nan) if is_clear.any() else chosen.peak_s
        return np.where(strong_pairs(peak_s, chosen.amplitude), slot, NO_SLOT)

    def _fitted(
        self, slot: Array, seek_wiring: bool = False, like: WiredFit | None = None
    ) -> _Family:
        """In the wiring of an earlier fit that it is `like`, or else in the layout's."""
        range_m = self.table.chosen(slot).peak_s * self._speed_m_s
        if seek_wiring:
            fit = fit_as_wired(range_m, 1.0, self._layout, "element", self._choices)
            range_m = range_m[:, fit.wiring.receiver_of]
        else:
            layout = like.layout if like else self._layout
            solution = solve_refined(range_m - layout.climb_m(), 1.0, layout, "element")
            unchecked = WiredFit(Wiring.as_drawn(len(layout)), layout, solution, False)
            fit = replace(like or unchecked, solution=solution)
        fit = replace(fit, solution=replace(fit.solution, sensitivity=None))
        model_m = fit.solution.model_range_m() + fit.layout.climb_m()
        # An element that the fit could not place counts against it.
        off_m = np.nan_to_num(np.abs(range_m - model_m), nan=np.inf)[np.isfinite(range_m)]
        least_m = 1e-3 * self.gate_s * float(self._speed_m_s.mean())
        misfit_m = max(float(np.median(off_m)), least_m)
        return _Family(
            fit, slot, model_m / self._speed_m_s, misfit_m, _moveout_m(range_m) / misfit_m
        )


def _moveout_m(range_m: Array) -> float:
    """The median size of what no delay of a transmitter or of a receiver can explain."""
    shots = np.flatnonzero(np.isfinite(range_m).any(1))
    range_m = range_m[shots[spread_evenly(len(shots), _MOVEOUT_SHOTS)]]
    known = np.isfinite(range_m)
    by_row_m, by_column_m = median_polish(range_m, known)
    return float(np.median(np.abs(range_m - by_row_m[:, None] - by_column_m)[known]))


def _scatter(values: Array) -> float:
    """The median absolute deviation of those that are known."""
    values = values[np.isfinite(values)]
    return float(np.median(np.abs(values - np.median(values)))) if len(values) else np.inf


def _same_share(slot: Array, other: Array) -> float:
    """Of the packets in `slot`, the share that `other` has too."""
    taken = slot != NO_SLOT
    return float(np.mean(slot[taken] == other[taken])) if taken.any() else 0.0
