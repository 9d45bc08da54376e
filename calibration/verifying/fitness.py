"""May this scan be corrected by this calibration, and what has changed between the two?"""

from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.basics import water
from ringtrue.calibration.basics.numerics import Array, Mask
from ringtrue.calibration.correcting.reference import Reference
from ringtrue.calibration.correcting.responses import Responses
from ringtrue.calibration.correcting.scan_change import GainCurve, ScanChange
from ringtrue.calibration.verifying.identity import LIE_ELSEWHERE, other_array, roughness_m
from ringtrue.calibration.verifying.later_scan import LaterScan, PickedScan, pick_like
from ringtrue.calibration.verifying.moveout import Moveout
from ringtrue.calibration.verifying.verdict import Comparison, compared
from ringtrue.common.errors import OtherArrayError
from ringtrue.config.calibration import Limits

# Derived from physics or statistics.
_HARMFUL_ROUGHNESS_WAVELENGTHS = 1 / 28  # at both ends of a path, it costs 5 % of a peak
_DB_PER_NEPER = 20 / np.log(10)

# Tuned on simulated later scans, with and without a body.
_MOST_MASKED_SHARE = 0.25  # of the elements; with more changed, the scan is refused
_FITTING_SHARE = 0.3  # of a crossed channel's rays; a large body hides the others
_FITTING_ANY_SHARE = 0.6  # where every element is a suspect, and chance finds more
_REVERSED_SHARE = 0.75  # of a channel's clear rays, for its polarity to be called reversed,
_MIN_REVERSED_RAYS = 6  # and at least so many
_LEAST_LOG_GAIN = 0.02  # with less, the scan keeps its own level to the last digit
_NOTED_LOG_GAIN = 0.1  # about 1 dB

# These set the cost or the resolution.
_MOST_PAIRS = 32_768  # a large array then still has 32 rays from each element

_NO_REFERENCE = "these responses come without the water shot's pulses"
_NO_DIRECT_PULSES = "it has no direct pulses"


@dataclass(frozen=True)
class CheckedScan:
    change: ScanChange
    picked: PickedScan | None = None
    comparison: Comparison | None = None


def check_scan(
    responses: Responses, scan: LaterScan, limits: Limits, temperature_c: float | None
) -> CheckedScan:
    """Raises OtherArrayError for a scan that must not be corrected.

    `temperature_c` is that of the scan's water. It serves where no rays are clear.
    """
    fallback_c = scan.temperature_c if temperature_c is None else temperature_c
    if responses.reference is None:
        return CheckedScan(_unchecked(responses, _NO_REFERENCE, fallback_c))
    picked = pick_like(responses.reference, scan, _MOST_PAIRS)
    moveout = Moveout(picked)
    if not moveout.has_direct_pulses():
        _refuse_if_rewired(picked.reference, moveout)
        return CheckedScan(_unchecked(responses, _NO_DIRECT_PULSES, fallback_c))
    comparison = compared(picked, limits)
    findings = comparison.findings
    if findings.sound_speed_m_s is None:
        _refuse_if_rewired(picked.reference, moveout)
        _refuse_if_rough(picked.reference, comparison)
        why = findings.reasons[0].partition(": ")[2]
        return CheckedScan(_unchecked(responses, why, fallback_c), picked, comparison)
    change = _measured(picked, comparison, _masked(picked.reference, comparison, moveout))
    notes = _about_stated_temperature(change.speed_m_s, temperature_c)
    return CheckedScan(replace(change, notes=change.notes + notes), picked, comparison)


def _unchecked(responses: Responses, why: str, temperature_c: float | None) -> ScanChange:
    note = f"the scan was not checked against the calibration: {why}. "
    masked = np.zeros(responses.live.shape, bool)
    if temperature_c is None:
        note += "The sound speed is the water shot's, unless you give the scan's temperature"
        return ScanChange(responses.speed_m_s, "calibration", masked, notes=[note])
    note += f"The sound speed is that of water at {temperature_c:.2f} °C"
    return ScanChange(water.sound_speed_m_s(temperature_c), "temperature", masked, notes=[note])


def _refuse_if_rewired(reference: Reference, moveout: Moveout) -> None:
    located = np.isfinite(reference.positions_m[:, 0])
    if moveout.crossed(located, _FITTING_ANY_SHARE).sum() > _MOST_MASKED_SHARE * located.sum():
        raise other_array("its channels are wired to other elements")
    # A probe that was calibrated on a mirror has echoes both before and after the mirror's.
    if (reference.layout.sends & reference.layout.listens).any() and moveout.is_scrambled():
        raise other_array(
            "many of its pulses come sooner than sound could cross. Its wiring differs, or its "
            "start time is wrong"
        )


def _refuse_if_rough(reference: Reference, comparison: Comparison) -> None:
    """A body that hides every ray still delays neighbouring elements much alike."""
    if comparison.water is None:
        return
    limit_m = _HARMFUL_ROUGHNESS_WAVELENGTHS * reference.wavelength_m
    if roughness_m(reference, comparison.rays, comparison.water) > limit_m:
        raise other_array(LIE_ELSEWHERE)


def _masked(reference: Reference, comparison: Comparison, moveout: Moveout) -> Array:
    """(2, N) the channels that changed. Raises if they are many, or were rewired."""
    findings = comparison.findings
    fit = comparison.water
    layout = reference.layout
    assert comparison.silent is not None and fit is not None
    masked = comparison.silent.copy()
    masked[:, findings.moved + findings.delay_changed] = True
    changed = masked[0] | masked[1]

    suspect = changed.copy()
    suspect[findings.unjudged] = True
    located = np.isfinite(reference.positions_m[:, 0])
    line = (fit.slowing, fit.common_delay_m)
    crossed = moveout.crossed(suspect & located, _FITTING_SHARE, *line)
    # A channel that is crossed on one side only may have passed by the rays of its other side.
    crossed |= moveout.crossed(located, _FITTING_ANY_SHARE, *line)
    for rewired, how in (
        (crossed, "is wired to another element"),
        (suspect & _reversed(comparison, len(layout)), "has the other polarity"),
    ):
        if rewired.any():
            raise other_array(f"channel {layout.named(np.flatnonzero(rewired))} {how}")
    if changed.mean() > _MOST_MASKED_SHARE:
        raise OtherArrayError(
            f"{changed.sum()} of {len(layout)} elements have changed since the calibration: "
            + "; ".join(findings.reasons)
        )
    return masked


def _reversed(comparison: Comparison, count: int) -> Array:
    """(N,) on whose clear rays, on either side, the phase contradicts the envelope."""
    rays = comparison.rays
    found = np.zeros(count, bool)
    assert comparison.clear is not None
    timed = comparison.clear & np.isfinite(rays.lag_m)
    for end in (rays.transmitter, rays.receiver):
        needed = np.maximum(_REVERSED_SHARE * np.bincount(end, timed, count), _MIN_REVERSED_RAYS)
        found |= np.bincount(end, timed & rays.reversed, count) >= needed
    return found


def _measured(picked: PickedScan, comparison: Comparison, masked: Mask) -> ScanChange:
    findings = comparison.findings
    fit = comparison.water
    gain = comparison.gain
    assert findings.sound_speed_m_s is not None and fit is not None and gain is not None
    notes = [f"masked, because {reason}" for reason in findings.reasons] + findings.warnings
    if np.abs(gain.log_gain).max() < _LEAST_LOG_GAIN:
        gain = None
    elif np.ptp(gain.log_gain) > 0 or (
        picked.drive is None and abs(gain.log_gain[0]) > _NOTED_LOG_GAIN
    ):
        notes.append(_gain_note(gain))
    delay_s = float(fit.facing_delay_m / picked.reference.speed_m_s)
    return ScanChange(
        float(findings.sound_speed_m_s), "clear rays", masked, delay_s, gain, picked.drive, notes
    )


def _gain_note(gain: GainCurve) -> str:
    first_db, last_db = _DB_PER_NEPER * gain.log_gain[[0, -1]]
    if np.ptp(gain.log_gain) == 0:
        return f"the scan's gain is {first_db:+.1f} dB from the water shot's, which was divided out"
    first_us, last_us = 1e6 * gain.time_s[[0, -1]]
    return (
        f"the scan's TGC is not the water shot's: it differs by {first_db:+.1f} dB at "
        f"{first_us:.0f} µs, and by {last_db:+.1f} dB at {last_us:.0f} µs"
    )


def _about_stated_temperature(speed_m_s: float, stated_c: float | None) -> list[str]:
    found_c = water.temperature_at_c(speed_m_s)
    if stated_c is None or found_c is None or abs(stated_c - found_c) < water.THERMOMETER_SLACK_K:
        return []
    return [
        (
            f"the scan's water was given as {stated_c:.2f} °C, but its clear rays show "
            f"{found_c:.2f} °C, and their sound speed is stated. Check this temperature, and the "
            "water shot's"
        )
    ]
