"""Calibrates as wired: if another order of the channels explains the data, uses that order."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.array.frame import place_in_frame
from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.pairs import TooFewPairsError
from ringtrue.calibration.basics.geometry import on_circle, pair_distances, rms_radius
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.judging.result import Calibration
from ringtrue.calibration.solving.positions import solve_refined
from ringtrue.calibration.wiring.by_positions import rows_at
from ringtrue.calibration.wiring.by_times import match_channels
from ringtrue.calibration.wiring.description import describe

# Calibrates with this layout, and with the columns of the data taken in this (N,) order.
Solver = Callable[[Layout, Array | None], Calibration]


@dataclass(frozen=True)
class Wiring:
    rows: (
        Array  # (N,) of the layout, where each channel transmits, or receives if it only does that
    )
    receiver_of: Array  # (N,) the channel that receives at that same place

    @property
    def is_crossed(self) -> bool:
        return bool(np.any(self.receiver_of != np.arange(len(self.rows))))

    @property
    def is_as_drawn(self) -> bool:
        return not (self.is_crossed or np.any(self.rows != np.arange(len(self.rows))))


def as_wired(solve: Solver, layout: Layout, rough_m: Array) -> Calibration:
    """`rough_m` holds (N, N) ranges that no phase has wrapped round, with NaN for missing."""
    first = solve(layout, None)
    with suppress(TooFewPairsError):
        wiring = _find(first, layout, rough_m)
        if wiring is not None and not wiring.is_as_drawn:
            second = solve(
                layout.rewired(wiring.rows), wiring.receiver_of if wiring.is_crossed else None
            )
            if _explains(second, first, wiring):
                return _reported(second, wiring, layout)
    return first


def _find(first: Calibration, layout: Layout, rough_m: Array) -> Wiring | None:
    own, measured = np.arange(len(layout)), np.isfinite(rough_m)
    if measured.sum() < 4 * len(layout):
        return None
    refuted = measured & ~first.evidence.used
    lost = sum(np.sum(refuted.sum(axis) > 0.6 * measured.sum(axis)) for axis in (0, 1))
    positions_m = np.where(np.isfinite(first.position_sigma_m)[:, None], first.positions_m, np.nan)
    wiring = Wiring(own, own)
    if lost >= 2 or not first.accepted:
        wiring, positions_m = _by_times(rough_m, layout, first) or (wiring, positions_m)
    if np.isfinite(positions_m[:, 0]).sum() < len(layout) / 2:
        return None
    if layout.nominal_m is None and not wiring.is_crossed:
        return None
    # With no layout, an even ring says which of the two sides is out of order.
    drawn = layout if layout.nominal_m is not None else Layout(_even_ring_m(len(layout)))
    # A fit that started from the rewired layout is in that layout's frame.
    rows = rows_at(
        positions_m,
        drawn.rewired(wiring.rows) if layout.needs_nominal else drawn,
        wiring.receiver_of,
    )
    if rows is None:
        return wiring
    return replace(wiring, rows=wiring.rows[rows] if layout.needs_nominal else rows)


def _by_times(rough_m: Array, layout: Layout, first: Calibration) -> tuple[Wiring, Array] | None:
    """Matched to the layout, and then to the positions that a fit in that order gives."""
    places_m = layout.nominal_m
    if places_m is None:
        places_m = first.positions_m if _is_fitted(first, 0.002) else _ring_like_m(rough_m)
    wiring = _from_orders(*match_channels(rough_m, places_m, layout, True), layout)
    if wiring.is_as_drawn:
        return None
    for _ in range(3):
        range_m, rewired = rough_m[:, wiring.receiver_of], layout.rewired(wiring.rows)
        fit = solve_refined(range_m, 1.0, rewired, "element")
        if not fit.located.all():
            fit = replace(fit, positions_m=place_in_frame(fit.positions_m, rewired, ~fit.located))
        tx, rx = match_channels(range_m, fit.positions_m, layout, False)
        closer = _from_orders(tx, rx, layout)
        if not closer.is_crossed:
            break
        wiring = Wiring(wiring.rows, wiring.receiver_of[closer.receiver_of])
    return wiring, np.where(np.isfinite(fit.sigma_m)[:, None], fit.positions_m, np.nan)


def _from_orders(tx: Array, rx: Array, layout: Layout) -> Wiring:
    rows, only_rx = tx.copy(), np.flatnonzero(~layout.sends)
    stays = np.isin(rx[only_rx], only_rx)
    rows[only_rx[stays]] = rx[only_rx[stays]]
    rows[only_rx[~stays]] = np.setdiff1d(only_rx, rx[only_rx[stays]])
    return Wiring(
        rows,
        np.where(layout.listens[rows] & layout.listens, np.argsort(rx)[rows], np.arange(len(rx))),
    )


def _even_ring_m(count: int) -> Array:
    return on_circle(2 * np.pi * np.arange(count) / count)


def _ring_like_m(range_m: Array) -> Array:
    """An even ring whose distances are as widely spread as these ranges."""
    unit, known = _even_ring_m(len(range_m)), np.isfinite(range_m)
    spans = [
        np.ptp(np.quantile(each[known], [0.2, 0.8])) for each in (range_m, pair_distances(unit))
    ]
    return unit * spans[0] / (spans[1] + 1e-9)


def _is_fitted(result: Calibration, sigma_radii: float = 0.01) -> bool:
    """Whether its positions explain most pairs, and closely."""
    picked = np.isfinite(result.evidence.tof_s).sum()
    sigma_m = result.rms_sigma_m or np.inf
    return result.pairs_used > 0.7 * picked and sigma_m < sigma_radii * rms_radius(
        result.positions_m
    )


def _explains(second: Calibration, first: Calibration, wiring: Wiring) -> bool:
    if not _is_fitted(second) or (
        first.accepted and not second.accepted and second.pairs_used < first.pairs_used
    ):
        return False
    if not (wiring.is_crossed and _is_fitted(first)):
        return True
    crossed = np.mean(wiring.receiver_of != np.arange(len(wiring.rows)))
    more_pairs = second.pairs_used > (1 + crossed / 2) * first.pairs_used
    return more_pairs or (second.residual_rms_s or 0) < (first.residual_rms_s or 0) / 2


def _reported(result: Calibration, wiring: Wiring, layout: Layout) -> Calibration:
    own = np.arange(len(layout))
    tx, rx = np.where(layout.sends, wiring.rows, own), own.copy()
    rx[wiring.receiver_of[layout.listens]] = wiring.rows[layout.listens]
    moved = (tx != own) | (rx != own)
    statuses = np.array(result.element_status)
    result = replace(
        result,
        element_status=np.where(moved & (statuses != "dead"), "misplaced", statuses).tolist(),
        tx_channel_element=tx.tolist() if np.any(tx != own) else None,
        rx_channel_element=rx.tolist() if np.any(rx != own) else None,
    )
    if not wiring.is_crossed:
        rows = wiring.rows
        note = (
            f"THE WIRING DIFFERS FROM THE LAYOUT: {describe(rows, layout.names)}. The positions "
            "are those of the channels as they are wired now"
        )
        swaps = [(k, int(rows[k])) for k in own.tolist() if rows[rows[k]] == k < rows[k]]
        return replace(result, warnings=[note, *result.warnings], swapped_cables=swaps)
    sides = [
        f"on the {side} side, {describe(order, layout.names)}"
        for side, order in (("transmit", tx), ("receive", rx))
        if np.any(order != own)
    ]
    reason = (
        f"the two sides are wired in different orders: {'; '.join(sides)}. Correct the cables or "
        f"the "
        "channel map; the result's tx_channel_element and rx_channel_element hold the whole map"
    )
    return replace(result, reasons=[reason, *result.reasons])
