"""Chooses each trace's direct pulse among its candidate packets, by consensus.

This is RANSAC (Fischler and Bolles 1981), with guided proposals and a local refit. A proposal takes
one packet from each trace by a simple rule, and a robust fit of it gives a family. The water pulse
is the earliest family that is neither faint nor an echo of an earlier shot. In a clean scan the
first proposal is that family, and there is only one fit.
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
from ringtrue.calibration.association.families import Candidates, Family
from ringtrue.calibration.association.solution import Solution
from ringtrue.calibration.association.wiring import Wiring
from ringtrue.calibration.basics.choices import Choice, Choices
from ringtrue.calibration.basics.numerics import MAJORITY, Array, FloatArray, IndexArray
from ringtrue.calibration.picking.arrivals import NO_SLOT, Arrivals, best_slots
from ringtrue.calibration.picking.credibility import (
    clear_packets,
    common_packets,
    earliest_loud,
    ridge_lag_s,
)
from ringtrue.calibration.picking.packets import FIRST_PACKET_FRACTION

# Tuned on simulated scans with echoes and interference.
# Of a family's moveout over its misfit. Spikes give 1, a mixture of two families up to 3, a real
# probe with a fan of only 13 degrees 6, and a ring some hundreds.
_LEAST_MOVEOUT = 4.0
_ROUGH_LAYOUT = 0.01  # of the longest path
_RIVAL_SHARE = 0.1  # of the pairs; the main lobe of the widest usable elements has so many
_FAR_WORSE = 3.0  # a ratio of two misfits
_ENVELOPE_BIAS_GATES = 0.1  # a misfit that the beam alone can give direct pulses
_SAME_PICKS = 0.9  # two proposals that share so many of their packets are one

# These set the cost or the resolution.
_MAX_RIVALS = 3
_MAX_REFITS = 3


@dataclass(frozen=True)
class Association:
    """Columns are in the order of `wiring.receiver_of`."""

    wiring: Wiring
    layout: Layout  # as wired
    start: Solution  # the fit of the envelopes' peaks
    pulses: DirectPulses
    follows_geometry: bool
    earlier_echo: EarlierEcho | None


def associate(
    arrivals: Arrivals, speeds_m_s: FloatArray, layout: Layout, choices: Choices
) -> Association:
    """Given the (N,) sound speed at each shot. Raises TooFewPairsError if no proposal fits."""
    candidates = Candidates(arrivals, speeds_m_s, layout)
    family = _first_family(candidates, choices)
    candidates.follow(family.fit.wiring)
    if family.moveout > _LEAST_MOVEOUT:
        family = _refitted(candidates, _earliest(candidates, family, choices), choices)

    slot = candidates.on_time(family)
    slot = np.where(slot == NO_SLOT, best_slots(candidates.merit), slot)
    echo = _earlier_echo(candidates, family, candidates.ahead_of(family, candidates.merit))
    echo = echo if echo and echo.choice.adopted else None
    fit = family.fit
    pulses = direct_pulses(
        arrivals,
        candidates.table,
        fit.wiring.receiver_of,
        slot,
        family.due_s,
        candidates.gate_s,
        echo,
    )
    pulses = pulses.earlier_by(fit.layout.climb_m() / candidates.speed_m_s)
    follows_geometry = family.moveout > _LEAST_MOVEOUT
    return Association(fit.wiring, fit.layout, fit.solution, pulses, follows_geometry, echo)


def _proposals(candidates: Candidates) -> Iterator[tuple[str, Array]]:
    table = candidates.table
    merit = candidates.merit
    gate_s = candidates.gate_s
    loudest = best_slots(merit)
    yield "the loudest packets", loudest
    yield "the packets that move", best_slots(merit * ~common_packets(table))
    yield "the packets that come both ways", best_slots(candidates.confirmed_merit)
    if (drawn_s := candidates.drawn_s(candidates.layout)) is not None:
        lag_s = table.peak_s - drawn_s
        width_s = max(gate_s, _ROUGH_LAYOUT * drawn_s.max())
        on_ridge = np.abs(lag_s - ridge_lag_s(lag_s, np.sqrt(merit), width_s)) < width_s
        yield "the packets along the layout's moveout", best_slots(merit * on_ridge)
    yield "the earliest loud packets", earliest_loud(table, merit)
    after_s = table.peak_s - table.chosen(loudest).peak_s
    yield "the packets after the loudest", best_slots(merit * (after_s > gate_s))
    yield "the packets before the loudest", best_slots(merit * (after_s < -gate_s))
    yield "the packets common to all channels", best_slots(table.amplitude * clear_packets(table))


def _first_family(candidates: Candidates, choices: Choices) -> Family:
    """The first that follows the geometry. If none does, the first that could be fitted."""
    families: list[Family] = []
    tried: list[Array] = []
    errors: list[TooFewPairsError] = []
    for name, slot in _proposals(candidates):
        slot = candidates.strong(slot)
        if any(_same_share(slot, earlier) > _SAME_PICKS for earlier in tried):
            continue
        try:
            # A search for the wiring on a mere echo could make it pass for the pulse.
            family = candidates.fitted(slot) if tried else candidates.fitted_as_wired(slot, choices)
        except TooFewPairsError as error:
            errors.append(error)
        else:
            if choices.adopts(_about_moveout(name, family)):
                return family
            families.append(family)
        tried.append(slot)
    if not families:
        raise errors[0]
    return families[0]


def _earliest(candidates: Candidates, family: Family, choices: Choices) -> Family:
    """An echo from the tank can be louder than the direct pulse, and fit a ring of its own.

    It can even fit better, as when an object is in the water. So an earlier family need not fit as
    well to take its place. If in doubt, the scan is then rejected and not misread.
    """
    table = candidates.table
    merit = candidates.confirmed_merit
    for _ in range(_MAX_RIVALS):
        slot = candidates.ahead_of(family, merit)
        rival = table.chosen(slot)
        own = table.chosen(candidates.on_time(family))
        # Where the family has no clear packet, any packet would seem loud beside it.
        has_own = clear_packets(own)
        is_loud = has_own & (rival.amplitude > FIRST_PACKET_FRACTION * own.amplitude)
        share = is_loud.sum() / max(has_own.sum(), 1)
        hypothesis = "loud packets come before these, in both directions"
        if not choices.adopts(
            Choice.if_over(hypothesis, "share of the pairs", share, _RIVAL_SHARE)
        ):
            break
        slot = np.where(is_loud, slot, NO_SLOT)
        merit = merit * (np.arange(len(merit))[:, None, None] != slot)
        if _is_ruled_out(candidates, slot := candidates.strong(slot), family, choices):
            continue
        is_everywhere = share > MAJORITY and common_packets(rival)[is_loud].mean() < MAJORITY
        with suppress(TooFewPairsError):
            earlier = candidates.fitted(slot, like=family)
            if choices.adopts(_about_moveout("they", earlier)) or is_everywhere:
                family = earlier
    return family


def _is_ruled_out(
    candidates: Candidates, slot: IndexArray, later: Family, choices: Choices
) -> bool:
    """Whether something shows that these earlier packets are not the direct pulses."""
    echo = _earlier_echo(candidates, later, slot)
    # If they are the louder, it is the later family that is the echo.
    if echo and echo.size < 1 and choices.adopts(echo.choice):
        return True
    if (drawn_s := candidates.drawn_s(later.fit.layout)) is None:
        return False
    new_s, old_s = (
        _scatter(candidates.table.chosen(each).peak_s - drawn_s) for each in (slot, later.slot)
    )
    ratio = new_s / max(old_s, _ENVELOPE_BIAS_GATES * candidates.gate_s)
    statistic = "their misfit to it, over that of the later ones"
    return choices.adopts(
        Choice.if_over("they contradict the layout", statistic, ratio, _FAR_WORSE)
    )


def _earlier_echo(candidates: Candidates, family: Family, slot: IndexArray) -> EarlierEcho | None:
    if np.sum(slot != NO_SLOT) < _RIVAL_SHARE * np.sum(family.slot != NO_SLOT):
        return None
    early = candidates.table.chosen(slot)
    direct = candidates.table.chosen(family.slot)
    return as_earlier_echo(early, direct, candidates.firing_order, candidates.gate_s)


def _refitted(candidates: Candidates, family: Family, choices: Choices) -> Family:
    """A proposal may have held only a part of its family, or left some elements out."""
    for refits_left in reversed(range(_MAX_REFITS)):
        family, echoes = _without_shots_of_echoes(candidates, family)
        slot = candidates.strong(_members(candidates, family))
        if not refits_left:
            slot[echoes] = NO_SLOT
        # An element that was lost gets another try, unless its picks are what they were.
        lost = ~family.fit.solution.located
        has_new_picks = np.any((slot != family.slot) & (lost[:, None] | lost))
        is_same = _same_share(slot, family.slot) > _SAME_PICKS
        if not family.is_wiring_checked:
            family = candidates.fitted_as_wired(slot, choices)
            candidates.follow(family.fit.wiring)
        elif is_same and not (has_new_picks or echoes.any()):
            break
        else:
            family = candidates.fitted(slot, like=family)
    return family


def _without_shots_of_echoes(candidates: Candidates, family: Family) -> tuple[Family, Array]:
    """With no place for the (N,) transmitters that an echo placed. Those packets lose all merit."""
    table = candidates.table
    gate_m = candidates.gate_s * candidates.speed_m_s
    echoes = shots_of_echoes(family.fit.solution, table.chosen(family.slot).amplitude, gate_m)
    if not echoes.any():
        return family, echoes
    is_echo = echoes[:, None] & (np.abs(table.peak_s - family.due_s) < candidates.gate_s)
    candidates.merit = candidates.merit * ~is_echo
    return replace(family, due_s=np.where(echoes[:, None] | echoes, np.nan, family.due_s)), echoes


def _members(candidates: Candidates, family: Family) -> Array:
    """The packets on time. An element with no place yet takes any in the family's span of times."""
    slot = candidates.on_time(family)
    is_open = np.isnan(family.due_s)
    if not is_open.any():
        return slot
    due_s = family.due_s[family.fit.solution.used & ~is_open]
    peak_s = candidates.table.peak_s
    inside = (peak_s > due_s.min() - candidates.gate_s) & (peak_s < due_s.max() + candidates.gate_s)
    return np.where(is_open, best_slots(candidates.merit * inside), slot)


def _about_moveout(packets: str, family: Family) -> Choice:
    hypothesis = f"{packets} follow the array's geometry"
    return Choice.if_over(hypothesis, "moveout over misfit", family.moveout, _LEAST_MOVEOUT)


def _scatter(values: Array) -> float:
    """The median absolute deviation of those that are known."""
    values = values[np.isfinite(values)]
    return float(np.median(np.abs(values - np.median(values)))) if len(values) else np.inf


def _same_share(slot: IndexArray, other: Array) -> float:
    """Of the packets in `slot`, the share that `other` has too."""
    taken = slot != NO_SLOT
    return float(np.mean(slot[taken] == other[taken])) if taken.any() else 0.0
