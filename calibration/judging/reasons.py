"""May a calibration be published? If not, says why in a technician's words.

A reason says what was seen. It names a cause only if a model with that cause explains the data.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.association.solution import Solution
from ringtrue.calibration.basics import water
from ringtrue.calibration.basics.choices import Choice
from ringtrue.calibration.basics.numerics import Mask
from ringtrue.calibration.judging.object_search import Disc
from ringtrue.calibration.judging.path_errors import PathErrors
from ringtrue.calibration.judging.result import Margin
from ringtrue.calibration.uncertainty.model_error import Sigmas
from ringtrue.common.wording import length_text
from ringtrue.config.calibration import Limits

# Derived from physics or statistics.
# Between the units of length, and of time, that files use.
_UNIT_RATIOS = (10, 25.4, 39.37, 100, 1e3, 1e6, 1e9)
_LARGEST_PATH_ERROR_WAVELENGTHS = 0.1  # at random, it costs a fifth of a point's peak
_OTHER_LIQUID = 0.15  # the logarithm of a ratio of sound speeds

# Tuned on simulated scans, both sound and faulty.
_WORST_SIGMA_FACTOR = 5.0  # one element's limit, over that of the RMS
_STEP_PER_CURVE = 300.0  # a lens leaves at least this small a trace of its step in the residuals
_LARGEST_STEP_WAVELENGTHS = 1.5  # by which a lens moves the acoustic centres
_TOLERANCE_RADII = 0.002  # the default limit of the sigma, if a twentieth of a wavelength is more
SOUND_FIT_RADII = 0.01  # with a larger sigma, a fit has found no array
_MODEL_ERROR_RADII = 1.5e-4  # the default limit of the model error, where no wavelength is known
_SAME_FACTOR = 0.02  # relative; for a size ratio to be taken as a known slip
_SAME_SHAPE = 0.05  # the size ratio's sigma; with more, the shape is not the layout's
_SHARED_SHARE = 0.6  # of the sigma, for shared error to be named as its cause
_MANY_UNKNOWNS_PER_PAIR = 0.5  # then a large sigma is put down to too few pairs
_FEW_OUTLIERS = 0.1  # as a share of the picks

# These set the cost or the resolution.
_SMALLEST_IN_PERCENT = 0.6  # a size ratio between these two is given in percent
_LARGEST_IN_PERCENT = 1.6

NO_PULSE = (
    "no pulse arrives at any receiver, and {}: fill the tank, and check the pulser and that the "
    "record is long enough for sound to cross the ring"
)
NO_MOVEOUT = (
    "no packet's time follows the array's geometry, and {}: fill the tank, check the pulser, and "
    "look for a source of interference"
)
DIFFERENCES = (
    "the times crowd round zero, so they look like differences, such as a phantom's less the "
    "water's: give the water shot's own times of flight"
)
_NOT_KNOWN = "The cause is not known"


def split_text(step_m: float) -> str:
    return (
        f"the transmit centres lie about {length_text(step_m, 2)} beside the receive centres, as "
        "when several elements fire together and one receives. Give each of the two its own row in "
        "the layout, with the role tx or rx"
    )


@dataclass(frozen=True)
class Findings:
    """The measurements that the limits apply to."""

    layout: Layout
    radius_m: float
    speed_m_s: float
    wavelength_m: float | None
    outlier_fraction: float
    errors: PathErrors
    reciprocal_m: float  # what the two directions of a path share
    shadow_fraction: float
    size_ratio: float | None  # measured over nominal
    size_ratio_sigma: float
    disc: Disc | None = None  # an object that explains the misfit
    object_choice: Choice | None = None
    unfaced: Mask | bool = False  # (N,) not measured, though there may be nothing wrong with them
    split_m: float = 0.0  # between each element's transmit and receive centres, if they show apart
    split_choice: Choice | None = None
    left_out_delays_m: float | None = None  # RMS on the paths, if simpler delays are published

    @property
    def lens_step_m(self) -> float:
        """The farthest that the lens which the times show can put the centres behind the faces."""
        largest_m = _LARGEST_STEP_WAVELENGTHS * (self.wavelength_m or 0)
        return min(_STEP_PER_CURVE * self.errors.by_any_angle_m, largest_m)

    def is_obstructed(self, limits: Limits) -> bool:
        """Something in the water explains lost and odd pairs, so nothing else is blamed."""
        return self.disc is not None or self.shadow_fraction > limits.max_shadow_fraction

    @property
    def model_error_m(self) -> float:
        errors = self.errors
        return (
            self.disc.error_m
            if self.disc
            else float(np.hypot(errors.by_angle_m, errors.in_water_m))
        )


class Verdict:
    """`margins` holds every measurement beside its limit, and `reasons` explains those past it."""

    def __init__(
        self, solution: Solution, sigmas: Sigmas, findings: Findings, limits: Limits
    ) -> None:
        self._sigmas = sigmas
        self._solution = solution
        self._found = findings
        self._limits = limits
        self.margins: list[Margin] = []
        self._tolerance_m = limits.max_sigma_m or min(
            _TOLERANCE_RADII * findings.radius_m, (findings.wavelength_m or np.inf) / 20
        )
        self._unknowns_per_pair = solution.free_unknowns / max(int(solution.used.sum()), 1)
        # Unless the fit has found an array, its residuals show no cause.
        self._fit_is_sound = (
            self._unknowns_per_pair <= 1 / limits.min_pairs_per_unknown
            and findings.outlier_fraction <= limits.max_outlier_fraction
            and sigmas.rms_m < SOUND_FIT_RADII * findings.radius_m
        )
        # Causes come before their symptoms.
        self.reasons = [*self._not_as_modelled(), *self._something_in_the_paths()]
        self.reasons += self._wrong_size(explained=bool(self.reasons))
        self.reasons += self._too_little_data()
        self.reasons += self._too_uncertain(explained=bool(self.reasons))

    def _passes(self, name: str, value: float, limit: float, unit: str = "m") -> bool:
        self.margins.append(Margin(name, float(value), float(limit), unit))
        return value <= limit

    def _not_as_modelled(self) -> Iterator[str]:
        found = self._found
        # The one position that is published lies half the step from each centre.
        if found.split_m and not self._passes(
            "centres apart", found.split_m, 2 * self._tolerance_m
        ):
            yield split_text(found.split_m)
        if found.left_out_delays_m is not None and found.wavelength_m is not None:
            limit_m = _LARGEST_PATH_ERROR_WAVELENGTHS * found.wavelength_m
            if not self._passes("delays left out", found.left_out_delays_m, limit_m):
                yield (
                    "the model of the delays that was asked for leaves the paths wrong by "
                    f"{length_text(found.left_out_delays_m)} RMS (limit {length_text(limit_m)}): "
                    "use --delays element"
                )

    def _something_in_the_paths(self) -> Iterator[str]:
        found = self._found
        errors = self._found.errors
        wavelength_m = self._found.wavelength_m
        limit_m = self._limits.max_model_error_m or (
            wavelength_m / 80 if wavelength_m else _MODEL_ERROR_RADII * found.radius_m
        )
        # From waveforms, a position is by definition the point that suits the main lobe best. A
        # matrix has no such lobe, so there any bias with angle leaves the radius in doubt.
        angle_limit_m = max(limit_m, _LARGEST_PATH_ERROR_WAVELENGTHS * (wavelength_m or 0))
        by_angle_m = errors.by_angle_m
        in_water_m = errors.in_water_m
        if found.disc is not None:
            by_angle_m = 0.0
            in_water_m = found.disc.error_m
        elif self._unknowns_per_pair > 1 / self._limits.min_pairs_per_unknown:
            by_angle_m = in_water_m = 0.0
        angle_passes = self._passes("error by angle", by_angle_m, angle_limit_m)
        water_passes = self._passes("error shared by paths", in_water_m, limit_m)
        shared = f"neighbouring paths share an error of {length_text(in_water_m)} RMS"
        shared += f" (limit {length_text(limit_m)})"
        if not water_passes and found.disc is not None:
            place = ", ".join(f"{1e3 * each:.0f}" for each in found.disc.centre_m.round(3) + 0)
            yield (
                f"{shared}, where they cross a region about "
                f"{length_text(2 * found.disc.radius_m, 2)} wide at ({place}) mm: take any object "
                "out of the ring"
            )
        elif not water_passes and (in_water_m > by_angle_m or not self._fit_is_sound):
            yield f"{shared}. {_NOT_KNOWN}; the report's pictures show which paths they are"
        elif not (angle_passes and water_passes):
            picks = "" if wavelength_m else "picks on the pulse's onset, "
            yield (
                "the times depend on the angle to the elements' faces, by "
                f"{length_text(by_angle_m)} RMS, so no one point stands for an element. "
                f"{_NOT_KNOWN}: {picks}echoes from the housing, crosstalk, a thick lens, or "
                "something round at the centre could each do this"
            )
        if not self._passes(
            "paths in shadow", found.shadow_fraction, self._limits.max_shadow_fraction, "share"
        ):
            reason = f"{found.shadow_fraction:.0%} of the paths across the ring lie in a shadow"
            if self._fit_is_sound:
                reason += ": take out whatever blocks them, and wipe off bubbles"
            yield reason

    def _wrong_size(self, explained: bool) -> Iterator[str]:
        found = self._found
        ratio = self._found.size_ratio
        if ratio is None:
            return
        step_m = self._limits.max_centre_step_m
        if step_m is None:
            step_m = found.lens_step_m
        allowed = self._limits.max_radius_error_fraction + 2 * found.size_ratio_sigma
        if self._passes(
            "size against nominal", abs(ratio - 1), allowed + step_m / found.radius_m, "share"
        ):
            return
        if _SMALLEST_IN_PERCENT < ratio < _LARGEST_IN_PERCENT:
            seen = f"{abs(ratio - 1):.1%} {'larger' if ratio > 1 else 'smaller'} than"
        else:
            seen = f"{ratio:.3g} times"
        if not explained:  # an object changes the size that the ring seems to have
            yield f"the radius is {seen} the nominal one{self._why_that_size(ratio)}"

    def _why_that_size(self, ratio: float) -> str:
        """A change of scale explains it only if the shape is the layout's."""
        found = self._found

        def is_about(factor: float) -> bool:
            return abs(np.log(ratio / factor)) < _SAME_FACTOR + 3 * found.size_ratio_sigma

        if not self._fit_is_sound or found.size_ratio_sigma > _SAME_SHAPE:
            return f". {_NOT_KNOWN}"
        if is_about(2):
            return (
                ": the times are twice too long, as those of a round trip are, or the layout is "
                "half the array's size"
            )
        if is_about(0.5):
            return ": the layout may give diameters for radii, or the times have been halved"
        if any(is_about(each) or is_about(1 / each) for each in _UNIT_RATIOS):
            return ": check the unit of the times and of the nominal positions"
        speed_m_s = found.speed_m_s / ratio
        water_c = water.temperature_at_c(speed_m_s)
        if (
            water_c is None and abs(np.log(ratio)) > _OTHER_LIQUID
        ):  # no usual liquid or air is further off
            return f". {_NOT_KNOWN}"
        as_at = "" if water_c is None else f", as in water at {water_c:.1f} °C,"
        lens = ""
        if found.errors.by_any_angle_m > 0:
            lens = "; behind a lens, set limits.max_centre_step_m"
        return (
            f". A sound speed of {speed_m_s:.0f} m/s{as_at} would explain it: check the water "
            f"temperature or sound speed, and the nominal file{lens}"
        )

    def _too_little_data(self) -> Iterator[str]:
        solution = self._solution
        limits = self._limits
        found = self._found
        dead = np.flatnonzero(~solution.located).tolist()
        count = len(solution.located)
        if not self._passes("dead elements", len(dead) / count, limits.max_dead_fraction, "share"):
            advice = (
                "most of them face too few others within the beam"
                if np.sum(found.unfaced) > len(dead) / 2
                else "check the water level, the connectors, the channel map, and that pulses "
                "stand clear of the noise"
            )
            names = found.layout.named(dead)
            if found.is_obstructed(limits):
                yield f"{len(dead)} of {count} elements have too few clear paths ({names})"
            else:
                lack = "are dead or have too few pairs"
                yield f"{len(dead)} of {count} elements {lack} ({names}): {advice}"
        pairs = int(solution.used.sum())
        per_pair = self._unknowns_per_pair
        if not self._passes(
            "unknowns per pair", per_pair, 1 / limits.min_pairs_per_unknown, "share"
        ):
            yield (
                f"too few pairs: {pairs} usable ones cannot check {solution.free_unknowns:.0f} "
                "unknowns; measure more pairs, or solve for one common delay"
            )
        if not self._passes(
            "picks discarded", found.outlier_fraction, limits.max_outlier_fraction, "share"
        ):
            reason = f"{found.outlier_fraction:.0%} of the picks fit no layout of the array"
            yield f"{reason}. {_NOT_KNOWN}" if found.disc is None else reason

    def _too_uncertain(self, explained: bool) -> Iterator[str]:
        solution = self._solution
        limit_m = self._tolerance_m
        if not solution.converged:
            yield "the fit did not converge"
        sigma_m = self._sigmas.rms_m
        worst_m = _WORST_SIGMA_FACTOR * limit_m
        typical_passes = self._passes("position sigma", sigma_m, limit_m)
        worst_passes = self._passes(
            "worst sigma", float(np.nanmax(self._sigmas.position_m)), worst_m
        )
        if not typical_passes:
            yield (
                f"the position sigma is {length_text(sigma_m)} RMS, past the tolerance of "
                f"{length_text(limit_m)}" + ("" if explained else self._why_uncertain(sigma_m))
            )
        elif not worst_passes:
            vague = self._found.layout.named(np.flatnonzero(self._sigmas.position_m > worst_m))
            yield (
                f"the sigma of element {vague} is over {_WORST_SIGMA_FACTOR:g} times the tolerance "
                f"of {length_text(limit_m)}: check those elements and their cables, or measure "
                "more of their pairs"
            )

    def _why_uncertain(self, sigma_m: float) -> str:
        solution = self._solution
        layout = self._found.layout
        shared = self._sigmas.shared_m > _SHARED_SHARE * sigma_m
        reciprocal = self._found.reciprocal_m > 0.5 * solution.noise_m
        if (
            self._unknowns_per_pair > _MANY_UNKNOWNS_PER_PAIR
            and self._found.outlier_fraction < _FEW_OUTLIERS
        ):
            return ", for too few pairs: there are under two for each unknown, so measure more"
        if not (self._fit_is_sound and solution.converged):
            return f". {_NOT_KNOWN}"
        if shared or reciprocal:
            return f". Paths share their error, so averaging will not help. {_NOT_KNOWN}"
        if layout.needs_nominal and not layout.module_names:
            return ": name the rigid modules in the layout, or measure more pairs over a wider fan"
        return ": average more shots, or measure more pairs over a wider fan"
