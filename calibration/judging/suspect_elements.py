"""Names the elements that a technician should look at."""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.association.solution import Solution
from ringtrue.calibration.basics.geometry import align, rms_radius
from ringtrue.calibration.basics.numerics import Array, Mask, rms
from ringtrue.calibration.refinement.beam import Beam
from ringtrue.calibration.uncertainty.estimate import Estimate
from ringtrue.config.calibration import Limits

# Tuned on simulated scans, both sound and faulty.
_ROUGHER = 3.0  # one role's scatter about the layout, over another's
_FEW_PARTNERS = 10  # within the beam
_SILENT_SHARE = 0.1  # of the pairs that a usual channel has in use
_LIMIT_OVER_USUAL = 3.5  # an element is misplaced at so many times the usual shift,
_USUAL_QUANTILE = 0.75  # which is this quantile of the shifts,
_LEAST_SHIFT_RADII = 0.005  # but at no less than this


def silent_channels(solution: Solution, expected: Mask) -> tuple[Array, Array]:
    """(N,) transmitters and receivers with next to no usable pair among the (N, N) `expected`."""
    share = solution.used.sum() / max(expected.sum(), 1)
    sends, hears = (solution.used.sum(k) < _SILENT_SHARE * share * expected.sum(k) for k in (1, 0))
    return sends | ~solution.located, hears | ~solution.located


def element_statuses(
    estimate: Estimate,
    layout: Layout,
    expected: Mask,
    beam: Beam | None,
    misplaced: Mask,
    limits: Limits,
) -> list[str]:
    solution = estimate.solution
    weak = (solution.transmit_noise > 1) | (solution.receive_noise > 1) | estimate.sigmas.doubtful
    if beam is not None:
        weak |= np.fmin(beam.transmit_gain, beam.receive_gain) < limits.weak_gain_fraction
    tx_dead, rx_dead = silent_channels(solution, expected)
    one_way = (tx_dead != rx_dead) & layout.sends & layout.listens
    return np.select(
        [~solution.located, misplaced, one_way & tx_dead, one_way, weak | tx_dead | rx_dead],
        ["dead", "misplaced", "tx_dead", "rx_dead", "weak"],
        "ok",
    ).tolist()


def unfaced_elements(solution: Solution, layout: Layout, beam: Beam | None) -> Array:
    """(N,) those not located that, as drawn, too few others face, as at the bottom of a bowl."""
    lost = ~solution.located
    if layout.nominal_m is None or not (lost.any() and layout.needs_nominal):
        return np.zeros_like(lost)
    fan_rad = layout.fan_rad(layout.nominal_m)
    widest_rad = beam.half_angle_rad if beam else fan_rad[solution.used].max(initial=0)
    facing = (fan_rad <= widest_rad) & layout.sends[:, None] & layout.listens
    return lost & ((facing | facing.T).sum(1) < _FEW_PARTNERS)


@dataclass(frozen=True)
class Placement:
    """The solution against the nominal positions."""

    misplaced: Mask  # (N,)
    size_ratio: float | None = None
    size_ratio_sigma: float = 0.0


def compare_with_nominal(estimate: Estimate, layout: Layout, limits: Limits) -> Placement:
    if layout.nominal_m is None:
        return Placement(np.zeros(len(layout), bool))
    solution = estimate.solution
    sigma_m = estimate.sigmas.position_m
    nominal_m = layout.nominal_m
    located = solution.located
    usual = trusted = _best_known(solution, layout)
    for _ in range(3):
        ratio = rms_radius(solution.positions_m[usual]) / rms_radius(nominal_m[usual])
        # Scale is taken out here only, so that a wrong temperature does not indict every element.
        placed_m = align(solution.positions_m / ratio, nominal_m, usual)
        shift_m = np.linalg.norm(placed_m - nominal_m, axis=1)
        radius_m = rms_radius(nominal_m)
        limit_m = limits.misplaced_m or max(
            _LIMIT_OVER_USUAL * float(np.quantile(shift_m[located], _USUAL_QUANTILE)),
            _LEAST_SHIFT_RADII * radius_m,
        )
        misplaced = shift_m > np.maximum(limit_m, 4 * sigma_m / ratio)
        if (trusted & ~misplaced).sum() >= trusted.sum() / 2:
            usual = trusted & ~misplaced
    # A rigid module gives one degree of freedom, and fitting the size takes one away.
    module = layout.module_index[usual]
    freedom = max(len(set(module[module >= 0])) + int(np.sum(module < 0)) - 1, 1)
    ratio_sigma_m = np.hypot(rms(shift_m[usual]) / np.sqrt(freedom), rms(sigma_m[usual]))
    return Placement(misplaced, ratio, float(ratio_sigma_m / radius_m))


def _best_known(solution: Solution, layout: Layout) -> Array:
    """(N,) the located elements, without any role whose drawing is far rougher than another's."""
    outline = solution.priors.outline
    trusted = solution.located.copy()
    if outline is not None:
        role = solution.priors.role
        typical = {each: np.median(outline.slack[role == each]) for each in set(role)}
        slack = np.array([typical[each] for each in role])
        trusted[solution.elements[slack > _ROUGHER * slack.min()]] = False
    return trusted if trusted.sum() > layout.dimensions else solution.located
