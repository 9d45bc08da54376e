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
from ringtrue.calibration.association.wiring_by_times import looks_miswired, match_channels
from ringtrue.calibration.basics.choices import Choice, Choices
from ringtrue.calibration.basics.geometry import on_circle, pair_distances, rms_radius
from ringtrue.calibration.basics.numerics import Array, FloatArray, IndexArray, rms, spread_evenly
from ringtrue.config.calibration import Delays

# Tuned on simulated arrays with crossed cables.
_LEAST_PAIRS = 4  # an element; with fewer, some other order always fits
_LOST_SHARE = 0.6  # of a channel's pairs
_FITTED_SHARE = 0.7  # of the pairs, that a fit must use
_FITTED_RADII = 0.01  # a sigma
_SIGMA_A_SCATTER = 5.0  # the most by which a narrow fan is taken to magnify the scatter
_CLOSELY_FITTED_RADII = 0.002  # a sigma at which a fit's own positions serve for matching
_SHIFT_MISFIT_PITCHES = 0.1  # a side that is shifted by one channel leaves 0.3 to 0.5
_SPAN_QUANTILES = (0.2, 0.8)  # a span that wild picks do not widen

# These set the cost or the resolution.
_MATCHING_ROUNDS = 3
_ENOUGH_ELEMENTS = 256

# Numerical guards.
_LEAST_SPAN = 1e-9  # of a unit ring's distances


@dataclass(frozen=True)
class Wiring:
    rows: Array  # (N,) of the layout, where each channel transmits, or else receives
    receiver_of: IndexArray  # (N,) the channel that receives at that same place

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


def fit_as_wired(
    range_m: FloatArray,
    precision: FloatArray | float,
    layout: Layout,
    delays: Delays,
    choices: Choices,
) -> WiredFit:
    """From (N, N) ranges that no phase has wrapped round, with NaN for missing."""
    fits = _Fits(range_m, precision, layout, delays)
    as_drawn = Wiring.as_drawn(len(layout))
    if fits.pairs < _LEAST_PAIRS * len(layout):
        return fits.fitted(as_drawn)
    # A fit in the wrong order is slow as well as useless, so plain signs of one are followed first.
    if looks_miswired(range_m, layout):
        with suppress(TooFewPairsError):
            places_m = _ring_like_m(range_m) if layout.nominal_m is None else layout.nominal_m
            matched = _matched_by_times(fits, places_m)
            if _suits_every_channel(matched, fits) and not _is_crossed_in_vain(matched, fits):
                found = fits.fitted(_in_the_layout(matched, layout))
                choices.append(_choice(found.wiring, not found.wiring.is_as_drawn))
                return found
    first = fit = fits.fitted(as_drawn)
    with suppress(TooFewPairsError):
        if not _suits_every_channel(first, fits):
            is_close = _is_fitted(first.solution, fits.pairs, _CLOSELY_FITTED_RADII)
            own_m = _all_places_m(first) if is_close else _ring_like_m(range_m)
            fit = _matched_by_times(fits, own_m if layout.nominal_m is None else layout.nominal_m)
        second = fits.fitted(_in_the_layout(fit, layout))
        is_adopted = not second.wiring.is_as_drawn and _explains(second, first, fits.pairs)
        if choices.adopts(_choice(second.wiring, is_adopted)):
            return second
    return first


def _choice(wiring: Wiring, is_adopted: bool) -> Choice:
    own = np.arange(len(wiring.rows))
    moved = np.sum((wiring.rows != own) | (wiring.receiver_of != own))
    hypothesis = "the channels are wired in another order than the layout's"
    return Choice(hypothesis, "channels that fit another place better", moved, 0, is_adopted)


class _Fits:
    """Fits one matrix in any wiring, and none of them twice."""

    def __init__(
        self, range_m: FloatArray, precision: FloatArray | float, layout: Layout, delays: Delays
    ) -> None:
        self.range_m = range_m
        self.layout = layout
        self.pairs = int(np.count_nonzero(np.isfinite(range_m)))
        self._precision = precision
        self._delays = delays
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


def _in_the_layout(fit: WiredFit, layout: Layout) -> Wiring:
    """The wiring that the fit's positions show."""
    wiring = fit.wiring
    solution = fit.solution
    if solution.located.sum() < len(layout) / 2:
        return Wiring.as_drawn(len(layout))
    if layout.nominal_m is None and not wiring.is_crossed:
        return Wiring.as_drawn(len(layout))
    # With no layout, an even ring says which of the two sides is out of order.
    drawn = layout if layout.nominal_m is not None else Layout(_even_ring_m(len(layout)))
    # A fit that started from the rewired layout is in that layout's frame.
    rows = rows_at(
        solution.positions_m, fit.layout if layout.needs_nominal else drawn, wiring.receiver_of
    )
    if rows is None:  # the times alone can match a rough layout in a wrong order
        return wiring if wiring.is_crossed or layout.needs_nominal else Wiring.as_drawn(len(layout))
    return replace(wiring, rows=wiring.rows[rows] if layout.needs_nominal else rows)


def _suits_every_channel(fit: WiredFit, fits: _Fits) -> bool:
    """Whether the fit shows no sign that the two sides are in different orders."""
    solution = fit.solution
    measured = np.isfinite(fits.range_m)
    measured = measured[:, fit.wiring.receiver_of] if fit.wiring.is_crossed else measured
    refuted = measured & ~solution.used
    lost = sum(np.sum(refuted.sum(axis) > _LOST_SHARE * measured.sum(axis)) for axis in (0, 1))
    return lost < 2 and _is_fitted(solution, fits.pairs) and not _may_be_shifted(fit, fits)


def _is_crossed_in_vain(fit: WiredFit, fits: _Fits) -> bool:
    """Whether the two sides may as well be in one order. A silent channel fits any place."""
    wiring = fit.wiring
    solution = fit.solution
    crossed = wiring.receiver_of != np.arange(len(fit.layout))
    if not np.any(crossed & ~solution.live.all(0)):
        return False
    if np.sum(crossed & solution.live.all(0)) > 2 * np.sum(~solution.live.all(0)):
        return False
    return _suits_every_channel(fits.fitted(Wiring(wiring.rows, np.arange(len(crossed)))), fits)


def _may_be_shifted(fit: WiredFit, fits: _Fits) -> bool:
    """A side that is shifted by one channel makes i->j as much late as j->i is early."""
    solution = fit.solution
    count = len(fit.layout)
    least_m = (
        _SHIFT_MISFIT_PITCHES
        * 2
        * np.pi
        * rms_radius(solution.positions_m[solution.located])
        / count
    )
    if _scatter_m(solution) < least_m:
        return False
    some = spread_evenly(count, _ENOUGH_ELEMENTS)
    residual_m = fits.range_m[np.ix_(some, fit.wiring.receiver_of[some])]
    residual_m -= pair_distances(solution.positions_m[some])
    residual_m -= solution.transmit_m[some, None] + solution.receive_m[some]
    used = solution.used[np.ix_(some, some)]
    if not (both := used & used.T).any():
        return True
    opposed_m2 = -np.mean(residual_m[both] * residual_m.T[both])
    return bool(max(opposed_m2, solution.priors.trigger_spread_m**2) > least_m**2)


def _matched_by_times(fits: _Fits, places_m: FloatArray) -> WiredFit:
    """Matched to these places, and then to the positions that a fit in that order gives."""
    layout = fits.layout
    wiring = _from_orders(*match_channels(fits.range_m, places_m, layout, True), layout)
    if wiring.is_as_drawn:
        return fits.fitted(wiring)
    for _ in range(_MATCHING_ROUNDS):
        fit = fits.fitted(wiring)
        if _suits_every_channel(fit, fits):
            break
        range_m = fits.range_m[:, wiring.receiver_of]
        closer = _from_orders(*match_channels(range_m, _all_places_m(fit), layout, False), layout)
        if not closer.is_crossed:
            break
        wiring = Wiring(wiring.rows, wiring.receiver_of[closer.receiver_of])
    return replace(fit, wiring=wiring)


def _all_places_m(fit: WiredFit) -> FloatArray:
    return place_in_frame(fit.solution.positions_m, fit.layout, ~fit.solution.located)


def _from_orders(tx: IndexArray, rx: IndexArray, layout: Layout) -> Wiring:
    rows = tx.copy()
    only_rx = np.flatnonzero(~layout.sends)
    stays = np.isin(rx[only_rx], only_rx)
    rows[only_rx[stays]] = rx[only_rx[stays]]
    rows[only_rx[~stays]] = np.setdiff1d(only_rx, rx[only_rx[stays]])
    return Wiring(
        rows,
        np.where(layout.listens[rows] & layout.listens, np.argsort(rx)[rows], np.arange(len(rx))),
    )


def _even_ring_m(count: int) -> FloatArray:
    return on_circle(2 * np.pi * np.arange(count) / count)


def _ring_like_m(range_m: FloatArray) -> FloatArray:
    """An even ring whose distances are as widely spread as these ranges."""
    unit = _even_ring_m(len(range_m))
    known = np.isfinite(range_m)
    spans = [
        np.ptp(np.quantile(each[known], _SPAN_QUANTILES))
        for each in (range_m, pair_distances(unit))
    ]
    return unit * spans[0] / (spans[1] + _LEAST_SPAN)


def _is_fitted(solution: Solution, pairs: int, sigma_radii: float = _FITTED_RADII) -> bool:
    """Whether its positions explain most of the pairs, and closely."""
    radius_m = rms_radius(solution.positions_m[solution.located])
    # A narrow fan leaves the sigmas large, however well the times fit.
    is_sure = (
        min(rms(solution.formal_sigma_m), _SIGMA_A_SCATTER * _scatter_m(solution))
        < sigma_radii * radius_m
    )
    return is_sure and solution.used.sum() > _FITTED_SHARE * pairs


def _scatter_m(solution: Solution) -> float:
    """With the trigger errors, since runs of crossed channels can pass for banks."""
    return float(np.hypot(solution.noise_m, solution.priors.trigger_spread_m))


def _explains(rewired: WiredFit, drawn: WiredFit, pairs: int) -> bool:
    second = rewired.solution
    first = drawn.solution
    if not _is_fitted(second, pairs):
        return False
    if not _is_fitted(first, pairs):
        return True
    if not rewired.wiring.is_crossed:
        return _scatter_m(second) < 2 * _scatter_m(first)
    crossed = np.mean(rewired.wiring.receiver_of != np.arange(len(rewired.layout)))
    more_pairs = second.used.sum() > (1 + crossed / 2) * first.used.sum()
    return bool(more_pairs or _scatter_m(second) < _scatter_m(first) / 2)
