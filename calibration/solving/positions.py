"""From a matrix of ranges to every element's position, delays and sigma."""

from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.array.pairs import TooFewPairsError, is_mirrored, locatable_elements
from ringtrue.calibration.basics.geometry import align, pair_distances, rms_radius
from ringtrue.calibration.basics.numerics import (
    MEDIAN_TO_SIGMA,
    Array,
    masked_median,
    spread_evenly,
)
from ringtrue.calibration.paper.steps import (
    complete_and_place,
    drop_rough_picks,
    find_common_delay_m,
)
from ringtrue.calibration.solving.descent import Fit, Ranges, delays_m, descend, evaluate
from ringtrue.calibration.solving.start import find_start, locate, stray_elements
from ringtrue.calibration.solving.uncertainty import Posterior, learn_delay_spread, posterior
from ringtrue.config.calibration import Delays

_FIRST_SPREAD_RADII = 0.01
_NOISY_CHANNEL = 2.0  # times the ring's noise: weigh the channel down
_JUNK_CHANNEL = 25.0  # and here, drop it
_MIN_CHANNEL_PAIRS = 5
_MAX_ANCHORS = 256


@dataclass(frozen=True)
class Solution:
    """All N elements, in an arbitrary frame, with NaN for those not located."""

    positions_m: Array  # (N, 2)
    sigma_m: Array  # (N,)
    transmit_m: Array  # (N,) delay as a path length
    receive_m: Array  # (N,)
    used: Array  # (N, N) pairs that the fit believes
    transmit_noise: Array  # (N,) over the ring's noise: 1 for most, inf for junk
    receive_noise: Array  # (N,)
    noise_m: float  # of a pair of unit precision
    free_unknowns: float
    converged: bool

    @property
    def located(self) -> Array:
        return np.isfinite(self.positions_m[:, 0])

    def model_range_m(self) -> Array:
        return pair_distances(self.positions_m) + self.transmit_m[:, None] + self.receive_m


def solve_refined(
    range_m: Array, precision: Array | float, nominal_m: Array | None, delays: Delays
) -> Solution:
    """The default method, from (N, N) ranges with NaN for missing."""
    mirrored, measured = is_mirrored(range_m), np.isfinite(range_m)
    if mirrored:
        range_m = np.where(np.isfinite(range_m), range_m, range_m.T)
        range_m[np.tri(len(range_m), dtype=bool)] = np.nan
    everything = Ranges.of(range_m, precision)
    elements = locatable_elements(everything.measured)
    ranges = everything.among(elements)
    if np.ptp(ranges.range_m[ranges.measured]) == 0:
        raise TooFewPairsError("all measured times are equal, which no ring can give")
    start = find_start(ranges, None if nominal_m is None else nominal_m[elements], delays != "none")
    if delays == "element" and not mirrored:
        start = np.column_stack([start, np.zeros(len(start))])
    spread_radii = _FIRST_SPREAD_RADII if delays == "element" else None
    solution = _refine(everything, elements, start, spread_radii, learn_spread=True)
    return (
        replace(solution, used=(solution.used | solution.used.T) & measured)
        if mirrored
        else solution
    )


def solve_again(range_m: Array, precision: Array, previous: Solution) -> Solution:
    """Refit from an earlier solution with every delay free, as the phase step needs."""
    located = previous.located
    everything = Ranges.of(np.where(located & located[:, None], range_m, np.nan), precision)
    elements = locatable_elements(everything.measured)
    transmit_m, receive_m = previous.transmit_m, previous.receive_m
    start = np.column_stack(
        [previous.positions_m, (transmit_m + receive_m) / 2, (transmit_m - receive_m) / 2]
    )
    return _refine(everything, elements, start[elements], spread_radii=0.1, learn_spread=False)


def solve_paper(range_m: Array, delays: Delays, reference: Solution) -> Solution:
    """The published method. It has no error bars, so these come from the `reference` fit."""
    smooth_m = drop_rough_picks(range_m)
    elements = locatable_elements(np.isfinite(smooth_m))
    elements = elements[reference.located[elements]]
    transmit_m, receive_m = np.zeros((2, len(range_m)))
    if delays == "common":
        transmit_m += find_common_delay_m(smooth_m[np.ix_(elements, elements)])
    elif delays == "element":
        transmit_m, receive_m = reference.transmit_m, reference.receive_m
    distance_m = smooth_m - transmit_m[:, None] - receive_m
    positions_m = np.full((len(range_m), 2), np.nan)
    positions_m[elements] = complete_and_place(distance_m[np.ix_(elements, elements)])
    placed = replace(reference, positions_m=positions_m, transmit_m=transmit_m, receive_m=receive_m)
    return with_sigmas_from(placed, reference)


def with_sigmas_from(rough: Solution, reference: Solution) -> Solution:
    """Give a cruder solution sigmas that include its departure from a better one."""
    both = rough.located & reference.located
    aligned_m = align(rough.positions_m, reference.positions_m, both)
    departure_m = np.linalg.norm(aligned_m - reference.positions_m, axis=1)
    return replace(
        reference,
        transmit_m=rough.transmit_m,
        receive_m=rough.receive_m,
        positions_m=np.where(both[:, None], rough.positions_m, np.nan),
        sigma_m=np.hypot(reference.sigma_m, departure_m),
        used=reference.used & both & both[:, None],
    )


def _refine(
    everything: Ranges,
    elements: Array,
    start: Array,
    spread_radii: float | None,
    learn_spread: bool,
) -> Solution:
    """Fit `elements` from `start`; `spread_radii` is the first prior on delays, None for one."""
    ranges = everything.among(elements)
    spread_m = None
    if spread_radii is not None:
        spread_m = np.full((len(elements), 2), spread_radii * rms_radius(start[:, :2]))
    fit = _rescue_strays(ranges, descend(ranges, start, spread_m, forgiving=True), spread_m)

    noise = np.ones((2, len(everything.range_m)))
    noise[:, elements] = _channel_noise(ranges, fit)
    if (noise > 1).any():
        excess = noise[0][:, None] ** 2 + noise[1] ** 2 - 1
        everything = Ranges(everything.range_m, everything.precision / excess)
        kept = np.isin(elements, locatable_elements(everything.measured))
        elements, spread_m = elements[kept], None if spread_m is None else spread_m[kept]
        ranges = everything.among(elements)
        fit = descend(ranges, fit.unknowns[kept], spread_m, forgiving=True)

    fit = descend(ranges, fit, spread_m, forgiving=False)
    known = posterior(ranges, fit, spread_m)
    for _ in range(5):
        if spread_m is None or not learn_spread:
            break
        learnt_m = learn_delay_spread(fit, known, spread_m)
        # Stop when the new prior would hardly change any delay's variance.
        change = np.abs(learnt_m**-2 - spread_m**-2)[:, : start.shape[1] - 2]
        if np.median(change * known.variance_m2[:, 2:], axis=0).max() < 0.05:
            break
        spread_m = learnt_m
        fit = descend(ranges, fit, spread_m, forgiving=False)
        known = posterior(ranges, fit, spread_m)
    if spread_m is None and start.shape[1] > 2:
        fit.unknowns[:, 2] = fit.unknowns[:, 2].mean()
    return _for_all_elements(ranges, elements, fit, known, noise)


def _rescue_strays(ranges: Ranges, fit: Fit, spread_m: Array | None) -> Fit:
    strays = stray_elements(ranges, fit)
    if not 0 < len(strays) < len(fit.unknowns) / 2:
        return fit
    anchors = np.setdiff1d(np.arange(len(fit.unknowns)), strays)
    if ranges.count > 0.2 * ranges.measured.size:
        anchors = anchors[spread_evenly(len(anchors), _MAX_ANCHORS)]
    moved = evaluate(ranges, locate(ranges, fit.unknowns, strays, anchors))
    moved = descend(ranges, moved, spread_m, forgiving=True)
    return moved if len(stray_elements(ranges, moved)) < len(strays) else fit


def _channel_noise(ranges: Ranges, fit: Fit) -> Array:
    """(2, N) noise of each transmitter and receiver over the ring's, where it stands out."""
    sizes = np.abs(fit.sigmas_off(ranges))
    noise = np.ones((2, len(sizes)))
    for side, (size, measured) in enumerate(
        ((sizes, ranges.measured), (sizes.T, ranges.measured.T))
    ):
        count = measured.sum(1)
        # The bar falls towards _NOISY_CHANNEL as a channel's median becomes trustworthy.
        bar = _NOISY_CHANNEL + 8 / np.sqrt(np.maximum(count, 1))
        above = (size > (bar / MEDIAN_TO_SIGMA)[:, None]).sum(1)
        odd = np.flatnonzero((count >= _MIN_CHANNEL_PAIRS) & (above > count / 2))
        noise[side, odd] = MEDIAN_TO_SIGMA * masked_median(size[odd], measured[odd])
    return np.where(noise > _JUNK_CHANNEL, np.inf, noise)


def _for_all_elements(
    ranges: Ranges, elements: Array, fit: Fit, known: Posterior, noise: Array
) -> Solution:
    count = noise.shape[1]
    used = np.zeros((count, count), bool)
    used[np.ix_(elements, elements)] = fit.inliers(ranges)
    table = np.full((count, 5), np.nan)
    table[elements] = np.column_stack(
        [fit.positions_m, known.position_sigma_m, *delays_m(fit.unknowns)]
    )
    # An element that nearly all its pairs refute has not been located, whatever the fit says.
    lost = (used | used.T).sum(1) < 3
    if np.count_nonzero(~lost) < 4:
        raise TooFewPairsError("too few pairs agree with any one layout of the ring")
    table[lost] = np.nan
    used[lost] = used[:, lost] = False
    return Solution(
        positions_m=table[:, :2],
        sigma_m=table[:, 2],
        transmit_m=table[:, 3],
        receive_m=table[:, 4],
        used=used,
        transmit_noise=noise[0],
        receive_noise=noise[1],
        noise_m=known.noise_m,
        free_unknowns=known.free_unknowns,
        converged=fit.converged,
    )
