"""From a matrix of ranges to every element's position, delays and sigma."""

from dataclasses import replace

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.pairs import TooFewPairsError, locatable_elements
from ringtrue.calibration.association.local_minima import find_local_minima
from ringtrue.calibration.association.solution import Solution
from ringtrue.calibration.association.start import find_start
from ringtrue.calibration.association.trilateration import misfit_elements, trilaterate
from ringtrue.calibration.association.unnamed_banks import find_banks
from ringtrue.calibration.basics.choices import Choice
from ringtrue.calibration.basics.numerics import (
    MEDIAN_TO_SIGMA,
    Array,
    FloatArray,
    IndexArray,
    masked_median,
    spread_evenly,
)
from ringtrue.calibration.fitting.gauss_newton import GaussNewton
from ringtrue.calibration.fitting.model import Fit, Ranges, delays_m, evaluate
from ringtrue.calibration.fitting.posterior import Posterior, posterior
from ringtrue.calibration.fitting.priors import Penalty, Priors
from ringtrue.calibration.fitting.sensitivity import Sensitivity
from ringtrue.calibration.fitting.variance_components import estimate_priors
from ringtrue.config.calibration import Delays

# Tuned on simulated matrices with noise, gaps and outliers.
_NOISY_CHANNEL = 2.0  # times the array's noise: weigh the channel down
_JUNK_CHANNEL = 25.0  # and here, drop it
_MIN_CHANNEL_PAIRS = 5  # to judge a channel's noise
_CLEARLY_BETTER = 4.0  # squared sigmas

# These set the cost or the resolution.
_MAX_ANCHORS = 256
_MAX_VARIANCE_ROUNDS = 6
_DENSE_SHARE = 0.2  # of the matrix; with more pairs, a sample of the anchors is enough


def solve_refined(
    range_m: FloatArray, precision: FloatArray | float, layout: Layout, delays: Delays
) -> Solution:
    """The default method, from (N, N) ranges with NaN for missing."""
    everything = Ranges.of(range_m, precision, layout.dimensions)
    elements = locatable_elements(everything.measured, layout)
    ranges = everything.among(elements)
    if np.ptp(ranges.range_m[ranges.measured]) == 0:
        raise TooFewPairsError("all measured times are equal, which no array can give")
    start, nominal_m = find_start(ranges, layout, elements, delays != "none")
    if delays == "element" and (layout.sends & layout.listens)[elements].any():
        start = np.column_stack([start, np.zeros(len(start))])
    priors = Priors.at_first(
        layout, elements, evaluate(ranges, start), nominal_m, delays == "element"
    )
    return _refine(everything, layout, elements, start, priors, afresh=True)


def solve_again(
    range_m: FloatArray, precision: FloatArray, layout: Layout, previous: Solution
) -> Solution:
    """Refit from an earlier solution with its priors on the delays kept as they are."""
    located = previous.located
    range_m = np.where(located & located[:, None], range_m, np.nan)
    everything = Ranges.of(range_m, precision, layout.dimensions)
    elements = locatable_elements(everything.measured, layout)
    transmit_m = np.where(layout.sends, previous.transmit_m, previous.receive_m)[elements]
    receive_m = np.where(layout.listens, previous.receive_m, previous.transmit_m)[elements]
    positions_m = previous.positions_m[elements]
    priors = previous.priors.among(np.isin(previous.elements, elements))
    start = np.column_stack(
        [positions_m, (transmit_m + receive_m) / 2, (transmit_m - receive_m) / 2]
    )
    start = start[:, :-1] if priors.role.all() else start
    again = _refine(everything, layout, elements, start, priors, afresh=False)
    return replace(again, bank_choice=again.bank_choice or previous.bank_choice)


def _refine(
    everything: Ranges,
    layout: Layout,
    elements: IndexArray,
    start: Array,
    priors: Priors,
    afresh: bool,
) -> Solution:
    """Fit `elements` from `start`. Only when solving `afresh` are the delays taken to be alike."""
    solver = GaussNewton(everything.among(elements))
    fit = _relocate_misfits(solver, solver.run(start, priors, cauchy=True), priors)

    banks = find_banks(solver.ranges, fit, elements) if priors.bank is None else None
    if banks is not None and banks.choice.adopted:
        priors = replace(priors, bank=banks.bank, trigger_spread_m=banks.error_m)
        solver = GaussNewton(solver.ranges)
        fit = solver.run(fit, priors, cauchy=True)

    noise = np.ones((2, len(everything.range_m)))
    noise[:, elements] = _channel_noise(solver.ranges, fit)
    if (noise > 1).any():
        excess = noise[0][:, None] ** 2 + noise[1] ** 2 - 1
        everything = replace(everything, precision=everything.precision / excess)
        kept = np.isin(elements, locatable_elements(everything.measured, layout))
        elements = elements[kept]
        priors = priors.among(kept)
        solver = GaussNewton(everything.among(elements))
        fit = solver.run(fit.unknowns[kept], priors, cauchy=True)

    sensitivity, known = _with_estimated_priors(solver, fit, priors, afresh)
    fit = sensitivity.fit
    if priors.delay_spread_m is None:
        delay_m = fit.unknowns[:, fit.dimensions :]
        delay_m[:] = delay_m.mean(0)
    return _for_all_elements(sensitivity, elements, known, noise, banks.choice if banks else None)


def _with_estimated_priors(
    solver: GaussNewton, fit: Fit, priors: Priors, afresh: bool
) -> tuple[Sensitivity, Posterior]:
    done = 1
    while True:
        fit = solver.run(fit, priors, cauchy=False)
        if afresh:
            fit = _out_of_local_minima(solver, fit, priors)
        sensitivity = Sensitivity(solver, fit, priors)
        known = posterior(sensitivity)
        estimated = (
            estimate_priors(fit, known, priors, afresh) if done < _MAX_VARIANCE_ROUNDS else None
        )
        if estimated is None:
            return sensitivity, known
        priors = estimated
        done = done + 1
        del sensitivity  # so that its Hessian can go before the next is built


def _relocate_misfits(solver: GaussNewton, fit: Fit, priors: Priors) -> Fit:
    ranges = solver.ranges
    misfits = misfit_elements(ranges, fit)
    if not 0 < len(misfits) < len(fit.unknowns) / 2:
        return fit
    anchors = np.setdiff1d(np.arange(len(fit.unknowns)), misfits)
    if ranges.count > _DENSE_SHARE * ranges.measured.size:
        anchors = anchors[spread_evenly(len(anchors), _MAX_ANCHORS)]
    moved = evaluate(ranges, trilaterate(ranges, fit.unknowns, misfits, anchors))
    moved = solver.run(moved, priors, cauchy=True)
    return moved if len(misfit_elements(ranges, moved)) < len(misfits) else fit


def _out_of_local_minima(solver: GaussNewton, fit: Fit, priors: Priors) -> Fit:
    """Moves elements that outliers have captured, until no other place is clearly better."""
    ranges = solver.ranges
    for _ in range(4):
        refuted = ranges.measured & ~fit.inliers(ranges)
        suspects = refuted.any(0) | refuted.any(1)
        minima = find_local_minima(ranges, fit, Penalty(priors, ranges, fit), fit.scale_m, suspects)
        rows = np.arange(len(minima.elements))
        best = minima.extra_cost.argmin(1)
        better = minima.extra_cost[rows, best] < -_CLEARLY_BETTER
        if not better.any():
            break
        unknowns = fit.unknowns.copy()
        unknowns[minima.elements[better]] = minima.unknowns[rows, best][better]
        fit = solver.run(unknowns, priors, cauchy=False)
    return fit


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
    sensitivity: Sensitivity,
    elements: IndexArray,
    known: Posterior,
    noise: FloatArray,
    bank_choice: Choice | None,
) -> Solution:
    ranges = sensitivity.ranges
    fit = sensitivity.fit
    priors = sensitivity.equations.penalty.priors
    count = noise.shape[1]
    dimensions = fit.dimensions
    used = np.zeros((count, count), bool)
    used[np.ix_(elements, elements)] = fit.inliers(ranges)
    sigma_m = np.sqrt(known.variance_m2[:, :dimensions].sum(1))
    table = np.full((count, 3 + dimensions), np.nan)
    table[elements] = np.column_stack(
        [sigma_m, *delays_m(fit.unknowns, dimensions), fit.positions_m]
    )
    # An element that nearly all its pairs refute has not been located, whatever the fit says.
    lost = (used | used.T).sum(1) <= dimensions
    if np.count_nonzero(~lost) < 4:
        raise TooFewPairsError("too few pairs agree with any one layout of the array")
    table[lost] = np.nan
    used[lost] = used[:, lost] = False
    trigger_m: FloatArray | float = 0.0
    if priors.bank is not None:
        offsets_m = np.zeros((count, count), np.float32)
        offsets_m[np.ix_(elements, elements)] = fit.trigger_m[:, priors.bank]
        trigger_m = offsets_m
    modules = priors.modules
    return Solution(
        positions_m=table[:, 3:],
        formal_sigma_m=table[:, 0],
        transmit_m=table[:, 1],
        receive_m=table[:, 2],
        used=used,
        transmit_noise=noise[0],
        receive_noise=noise[1],
        noise_m=known.noise_m,
        free_unknowns=known.free_unknowns,
        converged=fit.converged,
        elements=elements,
        priors=priors,
        sensitivity=sensitivity,
        trigger_m=trigger_m,
        bank_choice=bank_choice,
        module_tolerance_m=modules.typical_m * known.noise_m / fit.scale_m if modules else None,
    )
