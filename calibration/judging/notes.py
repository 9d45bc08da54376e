"""What deserves a look, though it leaves the result valid?"""

from collections.abc import Iterator

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.pairs import is_one_way
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.judging.reasons import Findings
from ringtrue.calibration.judging.result import Calibration
from ringtrue.calibration.model_choice import GOOD_ENOUGH_WAVELENGTHS
from ringtrue.calibration.uncertainty.estimate import Estimate
from ringtrue.common.wording import length_text, list_text
from ringtrue.config.calibration import Limits

_USUAL_WAVELENGTH_RADII = 0.01  # stands in where a matrix shows no wavelength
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
    return [*notes, *_about_paths(result, best, found, limits)]


def about_directions(measured: Array, layout: Layout) -> list[str]:
    """Of the (N, N) pairs as they were given."""
    if not (is_one_way(measured) and (layout.sends & layout.listens).all()):
        return []
    return [
        "each pair was measured in one direction only, which cannot show moving water: a current "
        "would pass for a change of shape, and is not in the sigmas"
    ]


def _about_paths(
    result: Calibration, best: Estimate, found: Findings, limits: Limits
) -> Iterator[str]:
    fit, sigma_m, errors = best.solution, best.sigmas.rms_m, found.errors
    least_m = GOOD_ENOUGH_WAVELENGTHS * (
        found.wavelength_m or _USUAL_WAVELENGTH_RADII * found.radius_m
    )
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
    if errors.by_any_angle_m > max(2 * fit.noise_m, least_m):
        yield (
            "with the side lobes counted, the times depend on the angle to the faces, by "
            f"{length_text(errors.by_any_angle_m, 2)} RMS, as with a lens or crosstalk; the "
            "positions are acoustic centres, and need not lie on the faces"
        )
    if best.sigmas.shared_m > max(0.7 * sigma_m, least_m):
        yield "most of the sigma is model error, as from uneven faces, so averaging will not help"
    if found.size_ratio and abs(found.size_ratio - 1) > (
        limits.max_radius_error_fraction + 2 * found.size_ratio_sigma
    ):
        step_m = found.radius_m * (1 - 1 / found.size_ratio)
        yield (
            f"the radius is {length_text(abs(step_m), 2)} {'larger' if step_m > 0 else 'smaller'} "
            "than the nominal one; a lens explains that, but so would a wrong temperature"
        )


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
    stated_m, used_m = layout.module_tolerance_m, result.module_tolerance_m
    if stated_m and used_m and used_m > 1.5 * stated_m:
        yield (
            f"the modules are true only to {length_text(used_m, 2)}, so that was used in place "
            f"of the stated tolerance of {length_text(stated_m, 2)}"
        )
