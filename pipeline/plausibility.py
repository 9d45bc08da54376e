"""Holds a valid result against the current one: could the array really have changed so much?"""

import math

import numpy as np

from ringtrue.calibration.basics import water
from ringtrue.calibration.judging.miswiring import describe
from ringtrue.client.findings import Result
from ringtrue.common.errors import InputError
from ringtrue.common.wording import length_text, list_text
from ringtrue.config.settings import Settings
from ringtrue.pipeline.comparison import change_between, layout_rows, newly_silent

_SCALE_SIGMAS = 4.0
_FEW_ELEMENTS = 2
_SAME_READING_K = 1.5
_USUAL_WATER_C = 20.0
# Stored results hold their reasons as text, so the advice among them is known by its opening.
_ADVICE_OPENING = "if the change is real"


def held_against(current: Result | None, new: Result, settings: Settings, accept: bool) -> Result:
    """The result as it is; or, if it is implausible, held back or accepted with a warning."""
    if current is None or not new.accepted or len(current.positions_m) != len(new.positions_m):
        return new
    checks = (_scale(current, new, settings), _silence(current, new, settings))
    doubts = list(filter(None, (_wiring(current, new), *checks)))
    if not doubts:
        return new
    advice = f"{_ADVICE_OPENING}, `ringtrue confirm {new.id}` publishes this result"
    held = new.model_copy(update={"accepted": False, "held": True, "reasons": [*doubts, advice]})
    return released(held) if accept else held


def released(result: Result) -> Result:
    """A held result, once a person has vouched for it."""
    if not result.held:
        return result
    doubts = [each for each in result.reasons if not each.startswith(_ADVICE_OPENING)]
    warnings = [*(f"accepted on request: {doubt}" for doubt in doubts), *result.warnings]
    return result.model_copy(
        update={"accepted": True, "held": False, "reasons": [], "warnings": warnings}
    )


def _wiring(current: Result, new: Result) -> str | None:
    before, now = layout_rows(current), layout_rows(new)
    if np.array_equal(before, now):
        return None
    return (
        f"the wiring is not that of result {current.id}: "
        f"{describe(now, new.labels) or 'every channel is now as in the layout'}"
    )


def _scale(current: Result, new: Result, settings: Settings) -> str | None:
    try:
        change = change_between(current, new)
    except InputError as error:
        return f"it cannot be compared with result {current.id}: {error}"
    assumed_ppm = (
        1e6
        * settings.calibration.temperature_sigma_k
        * water.scale_error_per_kelvin(_USUAL_WATER_C)
    )
    sigmas_ppm = [each.scale_sigma_ppm or assumed_ppm for each in (current, new)]
    sigmas_ppm += [1e6 * (each.rms_sigma_m or 0) / change.radius_m for each in (current, new)]
    limit_ppm = settings.limits.max_scale_change_ppm or _SCALE_SIGMAS * math.hypot(*sigmas_ppm)
    if abs(change.scale_ppm) <= limit_ppm:
        return None
    return (
        f"the scale differs from result {current.id} by {change.scale_ppm:+,.0f} ppm "
        f"({length_text(1e-6 * abs(change.scale_ppm) * change.radius_m)} of radius), past the "
        f"{limit_ppm:,.0f} ppm that two thermometer errors explain. "
        + _cause(new, new.sound_speed_m_s / (1 + 1e-6 * change.scale_ppm))
    )


def _cause(new: Result, speed_m_s: float) -> str:
    """Given the sound speed at which the scale would be unchanged."""
    true_c, given_c = water.temperature_at_c(speed_m_s), new.temperature_c
    if true_c is None:
        return (
            f"No water has the {speed_m_s:.0f} m/s that would explain it: check the liquid, the "
            "sample rate, and that this is the same array"
        )
    given = f"{new.sound_speed_m_s:.1f} m/s" if given_c is None else f"{given_c:.1f} °C"
    slip = given_c is not None and abs((given_c - 32) / 1.8 - true_c) < _SAME_READING_K
    advice = f"it looks like Fahrenheit, so write {given_c:g}F" if slip else "check the thermometer"
    return f"Water at {true_c:.1f} °C, not {given}, would explain it: {advice}"


def _silence(current: Result, new: Result, settings: Settings) -> str | None:
    silent, count = newly_silent(current, new), len(new.positions_m)
    if len(silent) <= max(_FEW_ELEMENTS, settings.limits.max_newly_silent_fraction * count):
        return None
    cause = (
        "the file may be unfinished"
        if settings.replay
        else "check the water level, cables and switch"
    )
    return (
        f"{len(silent)} of {count} elements have fallen silent since result {current.id} "
        f"({list_text([new.labels[k] for k in silent])}): {cause}"
    )
