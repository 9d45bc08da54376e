"""Fits the array as it is wired: if another order of the channels explains the times, in that."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.array.frame import place_in_frame
from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.pairs import TooFewPairsError
from ringtrue.calibration.association.positions import solve_refined
from ringtrue.calibration.association.solution import Solution
from ringtrue.calibration.association.wiring_by_positions import rows_at
from ringtrue.calibration.association.wiring_by_times import match_channels
from ringtrue.calibration.basics.choices import Choice, Choices
from ringtrue.calibration.basics.geometry import on_circle, pair_distances, rms_radius
from ringtrue.calibration.basics.numerics import Array, rms
from ringtrue.config.calibration import Delays

_LEAST_PAIRS = 4  # an element; with fewer, some other order always fits
_LOST_SHARE = 0.6  # of a channel's pairs
_FITTED_SHARE = 0.7
_FITTED_RADII = 0.01  # a sigma
_CLOSELY_FITTED_RADII = 0.002
_SHIFT_MISFIT_PITCHES = 0.1  # a side that is shifted by one channel leaves 0.3 to 0.5
_MATCHING_ROUNDS = 3
_HYPOTHESIS = "the channels are wired in another order than the layout's"


@dataclass(frozen=True)
class Wiring:
    rows: Array  # (N,) of the layout, where each channel transmits, or else receives
    receiver_of: Array  # (N,) the channel that receives at that same place

    @classmethod
    def as_drawn(cls, count: int) -> "Wiring":
        return cls(np.arange(count), np.arange(count))

    @property
    def is_crossed(self) -> bool:
        return bool(np.any(self.receiver_of != np.arange(len(self.rows))))

    @property
    def is_as_drawn(self) -> bool:
        return not (self.is_crossed or np.any(self.rows != np.arange(len(self.rows))))


@dataclass(frozen=True)
class WiredFit:
    wiring: Wiring
    layout: Layout  # with each channel at its place
    solution: Solution  # of the ranges with their columns in the order `wiring.receiver_of`
    is_wiring_checked: bool = True


def fit_as_wired(
    range_m: Array, precision: Array | float, layout: Layout, delays: Delays, choices: Choices
) -> WiredFit:
    """From (N, N) ranges that no phase has wrapped round, with NaN for missing."""
    fits = _Fits(range_m, precision, layout, delays)
    first = fits.fitted(Wiring.as_drawn(len(layout)))
    if fits.pairs < _LEAST_PAIRS * len(layout):
        return first
    with suppress(TooFewPairsError):
        wiring = _likeliest_wiring(fits, first)
        own = np.arange(len(layout))
        moved = np.sum((wiring.rows != own) | (wiring.receiver_of != own))
        second = fits.fitted(wiring)
        is_adopted = moved > 0 and _explains(second, first, fits.pairs)
        statistic = "channels that fit another place better"
        if choices.adopts(Choice(_HYPOTHESIS, statistic, moved, 0, is_adopted)):
            return second
    return first


class _Fits:
    """Fits one matrix in any wiring, and none of them twice."""

    def __init__(
        self, range_m: Array, precision: Array | float, layout: Layout, delays: Delays
    ) -> None:
        self.range_m, self.layout = range_m, layout
        self.pairs = int(np.count_nonzero(np.isfinite(range_m)))
        self._precision, self._delays = precision, delays
        self._done: dict[bytes, Solution] = {}
        # The fit of a plain ring takes nothing from the layout's rows.
        self._needs_rows = layout.needs_nominal or layout.module_names or np.any(layout.climb_m())

    def fitted(self, wiring: Wiring) -> WiredFit:
        layout = self.layout.rewired(wiring.rows)
        key = wiring.receiver_of.tobytes() + (wiring.rows.tobytes() if self._needs_rows else b"")
        if key not in self._done:
            columns = wiring.receiver_of if wiring.is_crossed else slice(None)
            precision = self._precision
            precision = precision[:, columns] if isinstance(precision, np.ndarray) else precision
            range_m = self.range_m[:, columns] - layout.climb_m()
            self._done[key] = solve_refined(range_m, precision, layout, self._delays)
        return WiredFit(wiring, layout, self._done[key])


def _likeliest_wiring(fits: _Fits, first: WiredFit) -> Wiring:
    layout, fit = fits.layout, first
    if _may_be_crossed(first.solution, np.isfinite(fits.range_m)):
        fit = _matched_by_times(fits, first)
    wiring, solution = fit.wiring, fit.solution
    if solution.located.sum() < len(layout) / 2:
        return first.wiring
    if layout.nominal_m is None and not wiring.is_crossed:
        return first.wiring
    # With no layout, an even ring says which of the two sides is out of order.
    drawn = layout if layout.nominal_m is not None else Layout(_even_ring_m(len(layout)))
    # A fit that started from the rewired layout is in that layout's frame.
    rows = rows_at(
        solution.positions_m, fit.layout if layout.needs_nominal else drawn, wiring.receiver_of
    )
    if rows is None:
        return wiring
    return replace(wiring, rows=wiring.rows[rows] if layout.needs_nominal else rows)


def _may_be_crossed(solution: Solution, measured: Array) -> bool:
    """Whether the fit shows any sign that the two sides are in different orders."""
    refuted = measured & ~solution.used
    lost = sum(np.sum(refuted.sum(axis) > _LOST_SHARE * measured.sum(axis)) for axis in (0, 1))
    pitch_m = 2 * np.pi * rms_radius(solution.positions_m[solution.located]) / len(measured)
    is_close = _is_fitted(solution, int(measured.sum()), _CLOSELY_FITTED_RADII)
    return lost >= 2 or not is_close or _scatter_m(solution) > _SHIFT_MISFIT_PITCHES * pitch_m


def _matched_by_times(fits: _Fits, first: WiredFit) -> WiredFit:
    """Matched to the layout, and then to the positions that a fit in that order gives."""
    layout, places_m = fits.layout, fits.layout.nominal_m
    if places_m is None:
        is_close = _is_fitted(first.solution, fits.pairs, _CLOSELY_FITTED_RADII)
        places_m = _all_places_m(first) if is_close else _ring_like_m(fits.range_m)
    wiring = _from_orders(*match_channels(fits.range_m, places_m, layout, True), layout)
    if wiring.is_as_drawn:
        return first
    for _ in range(_MATCHING_ROUNDS):
        fit = fits.fitted(wiring)
        range_m = fits.range_m[:, wiring.receiver_of]
        closer = _from_orders(*match_channels(range_m, _all_places_m(fit), layout, False), layout)
        if not closer.is_crossed:
            break
        wiring = Wiring(wiring.rows, wiring.receiver_of[closer.receiver_of])
    return replace(fit, wiring=wiring)


def _all_places_m(fit: WiredFit) -> Array:
    return place_in_frame(fit.solution.positions_m, fit.layout, ~fit.solution.located)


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


def _is_fitted(solution: Solution, pairs: int, sigma_radii: float = _FITTED_RADII) -> bool:
    """Whether its positions explain most of the pairs, and closely."""
    radius_m = rms_radius(solution.positions_m[solution.located])
    is_sure = rms(solution.formal_sigma_m) < sigma_radii * radius_m
    return is_sure and solution.used.sum() > _FITTED_SHARE * pairs


def _scatter_m(solution: Solution) -> float:
    """With the trigger errors, since runs of crossed channels can pass for banks."""
    return float(np.hypot(solution.noise_m, solution.priors.trigger_spread_m))


def _explains(rewired: WiredFit, drawn: WiredFit, pairs: int) -> bool:
    second, first = rewired.solution, drawn.solution
    if not _is_fitted(second, pairs):
        return False
    if not _is_fitted(first, pairs):
        return True
    if not rewired.wiring.is_crossed:
        return _scatter_m(second) < 2 * _scatter_m(first)
    crossed = np.mean(rewired.wiring.receiver_of != np.arange(len(rewired.layout)))
    more_pairs = second.used.sum() > (1 + crossed / 2) * first.used.sum()
    return bool(more_pairs or _scatter_m(second) < _scatter_m(first) / 2)
