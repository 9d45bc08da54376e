"""What deserves a look, though it leaves the result valid?"""

from collections.abc import Iterator

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.pairs import is_one_way
from ringtrue.calibration.basics.geometry import rms_radius
from ringtrue.calibration.basics.numerics import Mask
from ringtrue.calibration.basics.water import temperature_at_c
from ringtrue.calibration.judging.reasons import Findings, split_text
from ringtrue.calibration.judging.result import Calibration
from ringtrue.calibration.model_choice import GOOD_ENOUGH_WAVELENGTHS
from ringtrue.calibration.uncertainty.estimate import Estimate
from ringtrue.common.wording import length_text, list_text
from ringtrue.config.calibration import Limits

# Derived from physics or statistics.
_UNEXPLAINED_SIGMAS = 3.0  # chance passes this in three results of 1,000
_LEAST_SIZE_CHANGE = 2e-4  # as from a tenth of a kelvin
_MOST_OF_THE_SIGMA = 0.7  # half of the variance

# Tuned on simulated scans, both sound and faulty.
_USUAL_WAVELENGTH_RADII = 0.01  # stands in where a matrix shows no wavelength
_REFUTED_TOLERANCE = 1.5  # the tolerance that was used, over the stated one

REVERSED_POLARITY = "reversed polarity"
STATUS_TEXTS = {
    "dead": "dead, so not measured",
    "tx_dead": "not transmitting",
    "rx_dead": "not receiving",
    "weak": "weak or noisy",
    "misplaced": "far from the nominal place",
}


def notes_about(result: Calibration, best: Estimate, found: Findings, limits: Limits) -> list[str]:
    layout = found.layout
    notes = list(_about_modules(result, layout))
    # What is true of a whole module has been said once.
    module_status = np.array([*(pose.status for pose in result.modules), "ok"])[layout.module_index]
    doubtful = best.sigmas.doubtful & best.solution.located
    for status, text in STATUS_TEXTS.items():
        alone = (np.array(result.element_status) == status) & (module_status != status)
        alone &= (~doubtful | (status != "weak")) & np.logical_not(found.unfaced)
        if "dead" in status and found.is_obstructed(limits):
            text = "too few clear paths" + ("" if status == "dead" else " in one direction")
        if alone.any():
            notes.append(f"{text}: element {layout.named(np.flatnonzero(alone))}")
    if np.any(found.unfaced):
        notes.append(
            "too few others face it within the beam, so not measured, though it may be working: "
            f"element {layout.named(np.flatnonzero(found.unfaced))}"
        )
    if doubtful.any():
        notes.append(
            "too few pairs to expose an outlier, so the sigma is widened: element "
            + layout.named(np.flatnonzero(doubtful))
        )
    if result.reversed_polarity:
        flipped = layout.named(result.reversed_polarity)
        notes.append(f"{REVERSED_POLARITY}, which an image needs corrected: element {flipped}")
    if layout.plane is not None and not layout.plane.is_exact:
        notes.append(
            "the layout is too nearly flat for its heights to be measured, so they stay nominal"
        )
    if best.influence.unmeasured:
        *others, last = best.influence.unmeasured
        what = f"{', '.join(others)} and {last} were" if others else f"{last} was"
        notes.append(
            f"{what} not measured, and came mostly from the layout; the sigmas hold only if the "
            "layout is as true there as elsewhere"
        )
    return [*notes, *_about_paths(result, best, found, limits)]


def about_directions(measured: Mask, layout: Layout) -> list[str]:
    """Of the (N, N) pairs as they were given."""
    if not (is_one_way(measured) and (layout.sends & layout.listens).all()):
        return []
    return [
        (
            "each pair was measured in one direction only, which cannot show moving water: a "
            "current would pass for a change of shape, and is not in the sigmas"
        )
    ]


def _least_worth_noting_m(found: Findings) -> float:
    wavelength_m = found.wavelength_m or _USUAL_WAVELENGTH_RADII * found.radius_m
    return GOOD_ENOUGH_WAVELENGTHS * wavelength_m


def shows_a_lens(best: Estimate, found: Findings) -> bool:
    """Whether the times depend on the angle to the faces by more than the noise can explain."""
    least_m = max(2 * best.solution.noise_m, _least_worth_noting_m(found))
    return found.errors.by_any_angle_m > least_m


def _about_paths(
    result: Calibration, best: Estimate, found: Findings, limits: Limits
) -> Iterator[str]:
    fit = best.solution
    sigma_m = best.sigmas.rms_m
    errors = found.errors
    least_m = _least_worth_noting_m(found)
    bank = fit.priors.bank if found.layout.bank_index is None else None
    if (
        bank is not None
        and fit.priors.trigger_spread_m > least_m
        and not found.is_obstructed(limits)
    ):
        yield (
            f"runs of {np.bincount(bank).max()} receivers share "
            f"{1e9 * (result.trigger_error_s or 0):,.1f} ns of error in each shot, as banks with "
            "their own triggers do. This was allowed for; naming the banks in the layout is surer"
        )
    if not result.accepted:
        return
    if shows_a_lens(best, found):
        yield (
            "with the side lobes counted, the times depend on the angle to the faces, by "
            f"{length_text(errors.by_any_angle_m, 2)} RMS, as with a lens or crosstalk; the "
            "positions are acoustic centres, and need not lie on the faces"
        )
    if best.sigmas.shared_m > max(_MOST_OF_THE_SIGMA * sigma_m, least_m):
        yield "most of the sigma is model error, as from uneven faces, so averaging will not help"
    if found.split_m > least_m:
        yield f"{split_text(found.split_m)}; these positions lie midway between them"


def about_the_radius(result: Calibration, ratio: float | None, ratio_sigma: float) -> list[str]:
    """If neither the layout's own scatter nor the thermometer explains this ratio to the layout."""
    if ratio is None or not result.accepted:
        return []
    sigma = np.hypot(ratio_sigma, 1e-6 * (result.scale_sigma_ppm or 0))
    if abs(ratio - 1) < max(_UNEXPLAINED_SIGMAS * sigma, _LEAST_SIZE_CHANGE):
        return []
    step_m = rms_radius(result.positions_m) * (1 - 1 / ratio)
    speed_m_s = result.sound_speed_m_s / ratio
    water_c = temperature_at_c(speed_m_s)
    causes = [
        f"a sound speed of {speed_m_s:.1f} m/s" if water_c is None else f"water at {water_c:.1f} °C"
    ]
    if step_m > 0:
        causes.insert(0, "a lens")
    if step_m < 0 and result.height_offsets_m:
        causes.append("tall elements")
    return [
        (
            f"the radius is {length_text(abs(step_m), 2)} {'larger' if step_m > 0 else 'smaller'} "
            f"than the layout's, which is more than the layout's own scatter explains. The cause "
            f"could be {', '.join(causes)}, or a wrong layout"
        )
    ]


def _about_modules(result: Calibration, layout: Layout) -> Iterator[str]:
    for pose in result.modules:
        if pose.status == "misplaced":
            yield (
                f"module {pose.module} has moved from its nominal place, by "
                f"{length_text(float(np.linalg.norm(pose.shift_m)))} and "
                f"{np.degrees(np.linalg.norm(pose.rotation_rad)):.1f}°"
            )
    if unheard := [pose.module for pose in result.modules if pose.status == "dead"]:
        yield f"no usable pairs, so left at the nominal place: module {list_text(unheard)}"
    stated_m = layout.module_tolerance_m
    used_m = result.module_tolerance_m
    if stated_m and used_m and used_m > _REFUTED_TOLERANCE * stated_m:
        yield (
            f"the modules are true only to {length_text(used_m, 2)}, so that was used in place "
            f"of the stated tolerance of {length_text(stated_m, 2)}"
        )
