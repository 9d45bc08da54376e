"""Decides whether a calibration may be published, and says why not in a technician's words."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.solving.solution import Solution
from ringtrue.common.wording import length_text
from ringtrue.config.calibration import Limits

EMPTY_TANK = (
    "no pulse arrives at any receiver: fill the tank, and check the pulser and that the record is "
    "long enough for sound to cross the ring"
)
_WORST_SIGMA_FACTOR = 5.0


@dataclass(frozen=True)
class Findings:
    """The measurements that the limits apply to."""

    layout: Layout
    radius_m: float
    wavelength_m: float | None
    outlier_fraction: float
    model_error_m: float
    shadow_fraction: float
    size_ratio: float | None  # measured over nominal
    size_ratio_sigma: float
    crossed: list[tuple[int, int]]


def reasons_to_reject(solution: Solution, findings: Findings, limits: Limits) -> list[str]:
    """Causes come before their symptoms."""
    return [
        *_wrong_setup(findings, limits),
        *_too_little_data(solution, findings, limits),
        *_too_uncertain(solution, findings, limits),
    ]


def _wrong_setup(findings: Findings, limits: Limits) -> Iterator[str]:
    ratio = findings.size_ratio
    allowed = limits.max_radius_error_fraction + 2 * findings.size_ratio_sigma
    if ratio is not None and abs(ratio - 1) > allowed:
        if 0.5 < ratio < 2:
            yield (
                f"the radius is {abs(ratio - 1):.1%} {'larger' if ratio > 1 else 'smaller'} than "
                "the nominal one: check the water temperature or sound speed, and the nominal file"
            )
        else:
            yield (
                f"the radius is {ratio:.3g} times the nominal one: check the unit of the times "
                "(--unit) and of the nominal positions (--nominal-unit)"
            )
    wavelength_m = findings.wavelength_m
    limit_m = limits.max_model_error_m or (
        wavelength_m / 80 if wavelength_m else 1.5e-4 * findings.radius_m
    )
    if findings.model_error_m > limit_m:
        yield (
            f"neighbouring paths share an error of {length_text(findings.model_error_m)} RMS "
            f"(limit {length_text(limit_m)}), so the water is not uniform: take any object out of "
            "the ring, stir, and let the water settle"
        )
    if findings.shadow_fraction > limits.max_shadow_fraction:
        yield (
            f"{findings.shadow_fraction:.0%} of the paths across the ring lie in a shadow: take "
            "any "
            "object out of the ring and wipe off bubbles"
        )
    for first, second in findings.crossed:
        yield (
            f"channels {findings.layout.names[first]} and {findings.layout.names[second]} each "
            "send from one element and listen on the other: "
            "their cables are swapped on the transmit or the receive side"
        )


def _too_little_data(solution: Solution, findings: Findings, limits: Limits) -> Iterator[str]:
    dead = np.flatnonzero(~solution.located).tolist()
    if len(dead) > limits.max_dead_fraction * len(solution.located):
        yield (
            f"{len(dead)} of {len(solution.located)} elements are dead or have too few pairs "
            f"({findings.layout.named(dead)}): check the water level, the connectors and the "
            "channel map"
        )
    pairs = int(solution.used.sum())
    if pairs < limits.min_pairs_per_unknown * solution.free_unknowns:
        yield (
            f"too few pairs: {pairs} usable ones cannot check {solution.free_unknowns:.0f} "
            "unknowns; measure more pairs, or solve for one common delay"
        )
    if findings.outlier_fraction > limits.max_outlier_fraction:
        yield (
            f"{findings.outlier_fraction:.0%} of the picks fit no layout of the ring: look for an "
            "object, bubbles, strong echoes or electrical interference"
        )


def _too_uncertain(solution: Solution, findings: Findings, limits: Limits) -> Iterator[str]:
    if not solution.converged:
        yield "the fit did not converge: let the water settle and run again, with more pairs"
    limit_m = limits.max_sigma_m or min(
        0.002 * findings.radius_m, (findings.wavelength_m or np.inf) / 20
    )
    sigma_m = float(np.sqrt(np.nanmean(solution.sigma_m**2)))
    vague = np.flatnonzero(solution.sigma_m > _WORST_SIGMA_FACTOR * limit_m).tolist()
    if sigma_m > limit_m:
        yield (
            f"the position sigma is {length_text(sigma_m)} RMS, past the tolerance of "
            f"{length_text(limit_m)}: check that only water is in the ring, then average more "
            "shots, or measure more pairs over a wider fan"
        )
    elif vague:
        yield (
            f"the sigma of element {findings.layout.named(vague)} is over "
            f"{_WORST_SIGMA_FACTOR:g} times the tolerance of {length_text(limit_m)}: check those "
            "elements and their cables"
        )
