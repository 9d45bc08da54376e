"""The way in: from a scan and its reference to whether the calibration holds."""

from dataclasses import dataclass, field

import numpy as np

from ringtrue.calibration.basics import water
from ringtrue.calibration.basics.checkpoint import checkpoint
from ringtrue.calibration.basics.numerics import MAJORITY, Array, FloatArray, Mask
from ringtrue.calibration.basics.threads import one_blas_thread
from ringtrue.calibration.correcting.reference import Reference
from ringtrue.calibration.correcting.scan_change import GainCurve
from ringtrue.calibration.judging.module_poses import moved_modules
from ringtrue.calibration.picking.arrivals import Arrivals
from ringtrue.calibration.verifying.clearance import Paths
from ringtrue.calibration.verifying.elements import ElementTests, examine
from ringtrue.calibration.verifying.gain_curve import gain_curve
from ringtrue.calibration.verifying.identity import check_same_array, other_array
from ringtrue.calibration.verifying.later_scan import PickedScan
from ringtrue.calibration.verifying.mistaken_temperature import mistaken_temperature
from ringtrue.calibration.verifying.rays import Rays, compare, group_medians
from ringtrue.calibration.verifying.water_fit import WaterFit, first_guess, fit_water
from ringtrue.common.wording import length_text, list_text
from ringtrue.config.calibration import Limits

# Derived from physics or statistics.
_DISTURBED_SIGMAS = 4.0  # normal noise passes this in one ray of 16,000
_LEAST_CHANGE_WAVELENGTHS = 1 / 100  # a smaller movement costs a point's peak under 1 %
_OBLIQUE_SHARE = 0.75  # of the longest ray; such a one passes two thirds of the way out

# Tuned on simulated later scans, with and without a body.
_MIN_RAYS = 12  # to judge a scan
_OUTER_SHARE = 0.2  # of the rays, which give the first guess
_DISTURBED_GAIN = 0.3  # in nepers, beyond the noise
_LOUD_SNR = 8.0  # a pulse that should be so loud says something by its absence
_FRESNEL_ZONES = 1.2  # radii of the first zone, by which a clear ray misses the body
_COARSEST_WAVELENGTHS = 1 / 10  # an element is not judged if less than this could not be seen
_LEAST_JUDGED_SHARE = 0.2  # of the elements, for any verdict
_LOST_GAIN = 0.1  # a pulse that is so much fainter is lost
_SILENT_SHARE = 0.9  # of a channel's rays
_END_QUANTILES = (0.05, 0.95)  # the shortest and the longest clear ray

# These set the cost or the resolution.
_ROUNDS = 4


@dataclass(frozen=True)
class Findings:
    """What a scan says of the calibration. Lists of elements are ascending indices."""

    holds: bool
    reasons: list[str]
    sound_speed_m_s: float | None = None
    sound_speed_sigma_m_s: float | None = None
    temperature_c: float | None = None
    moved: list[int] = field(default_factory=list)
    moved_modules: list[str] = field(default_factory=list)
    outward_m: list[float] = field(default_factory=list)
    delay_changed: list[int] = field(default_factory=list)
    silent: list[int] = field(default_factory=list)
    unjudged: list[int] = field(default_factory=list)
    smallest_visible_m: list[float | None] = field(default_factory=list)
    rays: int = 0
    clear_rays: int = 0
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Comparison:
    """The findings, and the measurements behind them as far as they could be made."""

    findings: Findings
    rays: Rays
    water: WaterFit | None = None
    gain: GainCurve | None = None
    clear: Mask | None = None  # (P,)
    silent: Mask | None = None  # (2, N) transmit and receive


def verify(reference: Reference, arrivals: Arrivals, limits: Limits) -> Findings:
    """The arrivals must have been picked with the reference's pulse."""
    return compared(PickedScan(reference, arrivals), limits).findings


@one_blas_thread()
def compared(picked: PickedScan, limits: Limits) -> Comparison:
    reference = picked.reference
    arrivals = picked.arrivals
    if not picked.is_comparable:
        raise other_array("its pulse has another frequency")
    count = len(reference.layout)
    wavelength_m = reference.wavelength_m
    rays = compare(reference, arrivals)
    came = np.isfinite(rays.lag_m)
    if came.sum() < _MIN_RAYS:
        why = "next to none of the reference's pulses came"
        return Comparison(_cannot_tell(reference, rays, why), rays)
    least_m = limits.min_change_m or _LEAST_CHANGE_WAVELENGTHS * wavelength_m
    outer = _outer(rays, came, count)
    fit = first_guess(rays, outer, wavelength_m, picked.drive is not None)
    curve, level, gain = _gains(reference, rays, fit, least_m)
    check_same_array(reference, rays, outer, gain, fit)

    paths = Paths(rays, reference.positions_m)
    suspect = np.zeros(count, bool)
    for round_index in range(_ROUNDS):
        checkpoint()
        loud = rays.snr * np.exp(level) > _LOUD_SNR
        disturbed = _disturbed(rays, fit, gain, least_m)
        # At first the outer rays alone, which even a faint body misses. Until the suspects are
        # known, a ray is judged by its own lag.
        trusted = (
            ~suspect[rays.transmitter] & ~suspect[rays.receiver] if round_index > 1 else ~disturbed
        )
        trusted &= outer | (round_index > 0)
        clearance_m = paths.clearance_m(disturbed, came | loud)
        clear = clearance_m > _FRESNEL_ZONES * np.sqrt(wavelength_m * rays.length_m / 4)
        if (clear & came).sum() < _MIN_RAYS:
            why = "no rays are clear of the body"
            return Comparison(_cannot_tell(reference, rays, why), rays, fit)
        if (clear & came & trusted).sum() < _MIN_RAYS:
            continue
        fit = fit_water(reference, rays, clear & came & trusted, fit)
        curve, level, gain = _gains(reference, rays, fit, least_m)
        if round_index:
            suspect = _most_suspect(examine(reference, rays, fit, clear & came, suspect, least_m))
    tests = examine(reference, rays, fit, clear & came, suspect, least_m)
    silent = _silent(rays, clear & loud, gain, count)
    findings = _verdict(picked, rays, fit, tests, clear, silent[0] | silent[1])
    return Comparison(findings, rays, fit, curve, clear, silent)


def _gains(
    reference: Reference, rays: Rays, fit: WaterFit, least_m: float
) -> tuple[GainCurve, Array, Array]:
    """The curve of the rays that are on time, its (P,) values, and each ray's gain beyond it."""
    arrival_s = (
        rays.time_s + (fit.slowing * rays.length_m + fit.common_delay_m) / reference.speed_m_s
    )
    curve = gain_curve(rays, _on_time(rays, fit, least_m), arrival_s, fit.slowing)
    level = curve.at(arrival_s)
    gain = rays.gain - level
    return curve, level, np.where(rays.clipped & np.isfinite(gain), 0, gain)


def _outer(rays: Rays, came: Mask, count: int) -> Array:
    """(P,) the shortest rays of each transmitter, which are the likeliest to miss a body."""
    shorter = came
    while shorter.sum() > max(2 * _OUTER_SHARE * came.sum(), 4 * _MIN_RAYS):
        length_m = np.where(shorter, rays.length_m, np.nan)
        half = length_m <= group_medians(length_m, rays.transmitter, count)[rays.transmitter]
        if half.sum() == shorter.sum():
            break
        shorter = half
    return shorter


def _on_time(rays: Rays, fit: WaterFit, least_m: float) -> Array:
    variance_m2 = rays.variance_m2 + fit.pair_variance_m2 + fit.shot_variance_m2
    return fit.residual_m**2 < _DISTURBED_SIGMAS**2 * variance_m2 + least_m**2


def _disturbed(rays: Rays, fit: WaterFit, gain: FloatArray, least_m: float) -> Array:
    """(P,) late, early, louder, fainter or lost."""
    noise = 1 / rays.snr / np.exp(rays.gain)
    return ~(_on_time(rays, fit, least_m) & (np.abs(gain) < _DISTURBED_GAIN + 2 * noise))


def _most_suspect(tests: ElementTests) -> Array:
    """(N,) those that changed. With most of the array among them, the better half must serve."""
    changed = tests.moved | tests.delayed
    size_m = np.abs(tests.outward_m)
    return changed & (size_m > np.median(size_m)) if changed.mean() > MAJORITY else changed


def _silent(rays: Rays, expected: Mask, gain: FloatArray, count: int) -> Array:
    """(2, N) transmitters and receivers that lost nearly all rays that should have come."""
    lost = expected & ~(gain > np.log(_LOST_GAIN))
    silent = np.zeros((2, count), bool)
    for side, end in enumerate((rays.transmitter, rays.receiver)):
        due = np.bincount(end, expected, count)
        silent[side] = (due >= 4) & (np.bincount(end, lost, count) > _SILENT_SHARE * due)
    return silent


def _cannot_tell(reference: Reference, rays: Rays, why: str) -> Findings:
    count = len(reference.layout)
    return Findings(
        False,
        [f"the calibration could not be checked: {why}"],
        unjudged=list(range(count)),
        smallest_visible_m=[None] * count,
        rays=len(rays.transmitter),
    )


def _verdict(
    picked: PickedScan,
    rays: Rays,
    fit: WaterFit,
    tests: ElementTests,
    clear: Mask,
    silent: Mask,
) -> Findings:
    reference = picked.reference
    arrivals = picked.arrivals
    layout = picked.reference.layout
    coarsest_m = _COARSEST_WAVELENGTHS * reference.wavelength_m
    judged = (tests.smallest_seen_m < coarsest_m) | tests.moved | tests.delayed | silent
    modules = moved_modules(layout.module_index, tests.moved, judged)
    alone = tests.moved & ~np.isin(layout.module_index, modules)
    names = [layout.module_names[k] for k in modules]
    largest = length_text(np.abs(tests.outward_m[alone]).max(initial=0), 2)
    reasons = [f"module {list_text(names)} moved"] if names else []
    reasons += [
        text.format(layout.named(np.flatnonzero(which)))
        for text, which in (
            (f"element {{}} moved; along the normal, by up to {largest}", alone),
            ("the delay of element {} changed", tests.delayed),
            ("element {} has fallen silent", silent),
        )
        if which.any()
    ]
    # Then the water's speed is in doubt too, and with it whatever seems to have moved.
    if not (
        np.mean(tests.smallest_seen_m < coarsest_m) >= _LEAST_JUDGED_SHARE
        and fit.slowing_sigma < np.inf
    ):
        return _cannot_tell(
            reference, rays, "too few rays are clear of the body, or most elements have changed"
        )
    speed_m_s = reference.speed_m_s / (1 + fit.slowing)
    temperature_c = water.temperature_at_c(speed_m_s)
    warnings = []
    if abs(fit.common_delay_m) > coarsest_m:
        # A round body that every ray crosses looks like this too; only oblique rays rule it out.
        shortest_m, longest_m = np.quantile(rays.length_m[clear], _END_QUANTILES)
        if shortest_m > _OBLIQUE_SHARE * longest_m:
            return _cannot_tell(reference, rays, "every ray crosses a body, or all delays changed")
        if picked.drive is None:  # another pulse peaks at another time in any case
            warnings.append(f"all delays changed by {1e9 * fit.common_delay_m / speed_m_s:+.0f} ns")
    if picked.drive is not None:
        warnings.append("the drive pulse is not that of the water shot")
    if temperature_c is not None and np.isfinite(arrivals.temperature_c).any():
        reading_c = np.nanmedian(arrivals.temperature_c)
        if abs(reading_c - temperature_c) > water.THERMOMETER_SLACK_K:
            warnings.append(
                f"the thermometer read {reading_c:.2f} °C: either it is wrong, now or for the "
                "reference, or the whole array has changed its size"
            )
    if note := mistaken_temperature(reference, speed_m_s):
        warnings.append(note)
    return Findings(
        holds=not reasons,
        reasons=reasons,
        sound_speed_m_s=speed_m_s,
        sound_speed_sigma_m_s=speed_m_s * fit.slowing_sigma,
        temperature_c=temperature_c,
        moved=np.flatnonzero(tests.moved).tolist(),
        moved_modules=names,
        outward_m=tests.outward_m[tests.moved].tolist(),
        delay_changed=np.flatnonzero(tests.delayed).tolist(),
        silent=np.flatnonzero(silent).tolist(),
        unjudged=np.flatnonzero(~judged).tolist(),
        smallest_visible_m=[m if m < np.inf else None for m in tests.smallest_seen_m.tolist()],
        rays=len(rays.transmitter),
        clear_rays=int(np.sum(clear & np.isfinite(rays.lag_m))),
        warnings=warnings,
    )
