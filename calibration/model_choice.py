"""Refines a scan under each model that the data call for, and keeps the one with the least sigma.

The sigmas hold model error, so a model that explains more of the data wins, and one that adds only
unknowns or bad pairs loses. The models are: the main lobe alone; with the side lobes; with a lens's
delay by angle too; and all of these again with the elements' heights out of the plane.
"""

from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.association.consensus import Association
from ringtrue.calibration.association.solution import Solution
from ringtrue.calibration.basics.choices import Choice, Choices
from ringtrue.calibration.basics.numerics import FloatArray
from ringtrue.calibration.refinement.drift import corrected_for_drift
from ringtrue.calibration.refinement.heights import find_heights
from ringtrue.calibration.refinement.lobes import Lobes, sort_into_lobes
from ringtrue.calibration.refinement.phase_lock import PhaseFit, lock_on
from ringtrue.calibration.uncertainty.model_error import Sigmas, sigmas_of
from ringtrue.common.wording import length_text

# Derived from physics or statistics.
# An error under this does no harm to an image. It is not worth the side lobes' time, or a note.
GOOD_ENOUGH_WAVELENGTHS = 1e-3
_HARMLESS_DRIFT_WAVELENGTHS = GOOD_ENOUGH_WAVELENGTHS / 8  # a drift bends by an eighth of its size

# Tuned on simulated water shots with lenses, uneven faces and drift.
_HIDDEN_BY_MAIN_LOBE = 2.0  # a narrow fan shows less of its model error
_CURVE_BANDS = 60  # noise alone gives a curve by angle so many pairs' worth of the misfit
_WINDOW_BIAS_WAVELENGTHS = 1 / 15_000  # from cutting the pulse out; seen in noiseless simulation


@dataclass(frozen=True)
class Model:
    fit: PhaseFit
    sigmas: Sigmas
    radius_weight: FloatArray  # (N, N) of the fit that set the radius

    @property
    def expected_error_m(self) -> float:
        # An open array bends to suit the side lobes' errors, and so hides those just as well.
        hides_more = not (self.fit.with_side_lobes or self.fit.lobes.layout.needs_nominal)
        return self.sigmas.rms_m * (_HIDDEN_BY_MAIN_LOBE if hides_more else 1)

    def widened(self, error_m: FloatArray | float) -> "Model":
        return replace(self, sigmas=self.sigmas.widened(error_m))


def best_model(
    found: Association, speeds_m_s: FloatArray, firing_order: list[int] | None, choices: Choices
) -> tuple[Model, list[str]]:
    """With notes on it. The (N,) sound speeds of the shots may drift along a `firing_order`."""
    notes = []
    plain = _without_curve(found, speeds_m_s, choices)
    wavelength_m = plain.fit.lobes.wavelength_m
    drift = None
    if firing_order:
        plain, drift = corrected_for_drift(
            plain,
            lambda model: model.fit.solution,
            lambda ratio: _without_curve(found, speeds_m_s * ratio, choices),
            firing_order,
        )
        choices.append(drift.choice())
        speeds_m_s = plain.fit.lobes.speed_m_s[:, 0]
    best = _with_curve(plain, choices)
    if (heights := find_heights(plain.fit.solution, choices)) is not None:
        level = replace(found, pulses=found.pulses.earlier_by(heights.climb_m / speeds_m_s.mean()))
        levelled = _with_curve(_without_curve(level, speeds_m_s, choices), choices)
        if _better(levelled, best, "allowing for those heights helps", choices) is levelled:
            best = levelled.widened(heights.sigma_m)
            notes.append(
                f"the elements lie out of one plane, by {length_text(heights.rms_m, 2)} RMS; this "
                "was allowed for, and the positions are as seen from above"
            )
    notes += _about_side_lobes(best)
    if drift is not None:
        harmless_m = _HARMLESS_DRIFT_WAVELENGTHS * wavelength_m
        notes += drift.notes(speeds_m_s.mean(), harmless_m, best.sigmas.rms_m)
        best = best.widened(drift.error_m)
    return best.widened(_WINDOW_BIAS_WAVELENGTHS * wavelength_m), notes


def _locked(
    lobes: Lobes, start: Solution, with_side_lobes: bool, less_curve: bool = False
) -> Model:
    fit = lock_on(lobes, start, with_side_lobes, less_curve)
    sigmas = sigmas_of(fit.solution, lobes.layout, centre_is_free=True)
    sigmas = replace(sigmas, position_m=sigmas.position_m / fit.side_lobe_coherence)
    return Model(fit, sigmas, np.multiply(fit.precision, fit.solution.used, dtype=np.float32))


def _better(new: Model, old: Model, hypothesis: str, choices: Choices) -> Model:
    ratio = new.expected_error_m / old.expected_error_m
    is_better = ratio < 1 and new.fit.solution.converged
    choices.append(Choice(hypothesis, "expected error, over that without", ratio, 1, is_better))
    return new if is_better else old


def _without_curve(found: Association, speeds_m_s: FloatArray, choices: Choices) -> Model:
    """Wide elements leave too narrow a main lobe to tell radius from delay. Side lobes can."""
    lobes = sort_into_lobes(found, speeds_m_s)
    main = _locked(lobes, lobes.start, with_side_lobes=False)
    sigma_wavelengths = main.sigmas.rms_m / lobes.wavelength_m
    # A side lobe's sign is unknown, so its phase reaches a quarter of a wavelength. A ring on the
    # wrong half-cycle fits badly, but an open array may flex to suit it, and needs a margin.
    reach_wavelengths = 1 / 16 if lobes.layout.needs_nominal else 1 / 4
    statistic = "sigma of the main lobe alone, in wavelengths"
    for choice in (
        Choice.if_over(
            "the side lobes are needed", statistic, sigma_wavelengths, GOOD_ENOUGH_WAVELENGTHS
        ),
        Choice.if_under(
            "their half cycles can be counted", statistic, sigma_wavelengths, reach_wavelengths
        ),
    ):
        if not (lobes.side.any() and choices.adopts(choice)):
            return main
    wide = _locked(lobes, main.fit.solution, with_side_lobes=True)
    return _better(wide, main, "the side lobes help", choices)


def _with_curve(plain: Model, choices: Choices) -> Model:
    fit = plain.fit
    if not fit.with_side_lobes:
        return plain
    hypothesis = "the faces add a delay that depends on the angle, as a lens does"
    by_chance = _CURVE_BANDS / fit.solution.used.sum()
    if not choices.adopts(
        Choice.if_over(hypothesis, "its share of the misfit", fit.angle_share(), 2 * by_chance)
    ):
        return plain
    curved = _locked(fit.lobes, fit.solution, with_side_lobes=True, less_curve=True)
    # A curve by angle can stand for a change of radius, so the radius stays the plain fit's.
    curved = replace(curved, radius_weight=plain.radius_weight)
    # The plain fit's sigma misses much of what this delay does, so the two are not compared.
    return curved if curved.fit.solution.converged else plain


def _about_side_lobes(model: Model) -> list[str]:
    fit = model.fit
    lobes = model.fit.lobes
    if fit.with_side_lobes or lobes.side.sum() <= fit.solution.used.sum():
        return []
    needless = model.sigmas.rms_m < GOOD_ENOUGH_WAVELENGTHS * lobes.wavelength_m
    return [
        f"{lobes.side.sum():,} pairs with an arrival were left out: they lie beyond the main lobe "
        f"of ±{np.degrees(lobes.beam.half_angle_rad):.0f}°, and "
        + ("were not needed" if needless else "did not improve the fit")
    ]
