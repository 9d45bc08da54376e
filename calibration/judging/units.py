"""Is this a size, or a pulse, that only a slip of units explains?"""

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.geometry import rms_radius
from ringtrue.calibration.basics.numerics import Array, FloatArray
from ringtrue.common.errors import InputError
from ringtrue.common.temperature import from_fahrenheit
from ringtrue.common.wording import length_text

# Derived from physics or statistics.
_LIQUID_M_S = 900.0  # usual gases are slower, and usual liquids faster
_SHORTEST_PATH_M = 1e-3  # no array is smaller
_LARGEST_TANK_M = 2.0  # few tanks are wider
_HOTTEST_TANK_C = 48.0  # no patient bears more, and few rooms are under 48 °F

# Tuned on tables with slips of units and markers.
_LONGEST_PATH_M = {"liquid": 120.0, "gas": 2000.0}  # no array is wider
_PULSE_HZ = {"liquid": (1e3, 3e8), "gas": (20.0, 3e7)}  # no pulse lies outside these
_UNITS = {"ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
_PATH_QUANTILES = (0.1, 0.5, 0.9)
_LONG_QUANTILE = 0.95
_LONG_SPREAD_M = 0.2  # paths that differ by more are not merely on a late clock
_NEAR_ZERO = 0.1  # of a long time
_CROWDED_SHARE = 0.4  # of the times


class UnitError(InputError):
    """The times are not in seconds. A command may add which of its options puts that right."""


def check_times(time_s: FloatArray, speed_m_s: float, layout: Layout) -> list[str]:
    """Raises for times that no array gives, and returns doubts about those that few do."""
    path_m = speed_m_s * _some(time_s)
    if len(path_m) == 0:
        return []
    low_m, middle_m, high_m = np.quantile(path_m, _PATH_QUANTILES)
    if _is_size_of(layout, high_m):
        return []
    # A clock that does not start at the trigger lengthens every path, but spreads none.
    check_size(min(middle_m / 5, 100 * (high_m - low_m)), speed_m_s, layout, middle_m)
    if np.quantile(np.abs(path_m), _LONG_QUANTILE) < _SHORTEST_PATH_M and low_m > 0:
        raise UnitError(
            f"the times make paths of only {length_text(middle_m)}; was a unit applied to times "
            "that were already in seconds?"
        )
    if middle_m > _LARGEST_TANK_M and high_m - low_m > _LONG_SPREAD_M and speed_m_s > _LIQUID_M_S:
        return [f"the paths are {length_text(middle_m)} long; if that is wrong, check the unit"]
    return []


def check_size(
    size_m: float, speed_m_s: float, layout: Layout, path_m: float | None = None
) -> None:
    """Raises for an array that is at least this wide, with paths of about that length."""
    path_m = path_m or size_m
    if size_m > _LONGEST_PATH_M[_medium(speed_m_s)] and not _is_size_of(layout, size_m):
        unit = next((u for u, size in _UNITS.items() if path_m * size < _LARGEST_TANK_M), "ns")
        raise UnitError(
            f"read as seconds, the times make paths of {length_text(path_m)}; they look like "
            f"{unit}, or like counts of samples"
        )


def check_pulse(frequency_hz: float, speed_m_s: float) -> None:
    lowest_hz, highest_hz = _PULSE_HZ[_medium(speed_m_s)]
    if frequency_hz < lowest_hz:
        unit, rate = ("µs", "MHz") if frequency_hz < 100 else ("ms", "kHz")
        raise UnitError(
            f"the pulse would be at {frequency_hz:.3g} Hz: the time axis looks to be in {unit} "
            f"and not seconds, or the sample rate in {rate} and not Hz"
        )
    if frequency_hz > highest_hz:
        raise UnitError(
            f"the pulse would be at {frequency_hz / 1e9:.3g} GHz: the sample rate must be in Hz, "
            "and the time axis in seconds"
        )


def look_like_differences(time_s: FloatArray) -> bool:
    """Sound takes time, so times of flight do not crowd round zero."""
    some_s = _some(time_s)
    return bool(
        len(some_s)
        and np.mean(some_s < _NEAR_ZERO * np.quantile(np.abs(some_s), _LONG_QUANTILE))
        > _CROWDED_SHARE
    )


def about_temperature(temperature_c: float | None) -> list[str]:
    if temperature_c is None or temperature_c < _HOTTEST_TANK_C:
        return []
    return [
        (
            f"{temperature_c:.4g} °C is hot for a tank; if that is Fahrenheit, give it as "
            f"{temperature_c:.4g}F, which is {from_fahrenheit(temperature_c):.1f} °C"
        )
    ]


def _is_size_of(layout: Layout, width_m: float) -> bool:
    """Times and a layout that agree are believed, however unusual their size."""
    return layout.nominal_m is not None and 1 < width_m / rms_radius(layout.nominal_m) < 6


def _medium(speed_m_s: float) -> str:
    return "liquid" if speed_m_s > _LIQUID_M_S else "gas"


def _some(time_s: FloatArray) -> Array:
    rows_s = time_s[:: 1 + time_s.size // 300_000 | 1]
    return rows_s[np.isfinite(rows_s)]
