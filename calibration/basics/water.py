"""The speed of sound in pure water, which alone fixes the scale of a calibration."""

import numpy as np
from numpy.polynomial import Polynomial

from ringtrue.calibration.basics.numerics import Array, FloatArray
from ringtrue.common.arguments import checking_arguments
from ringtrue.common.errors import InputError

# Derived from physics or statistics.
_SLOWEST_M_S = 50.0  # no medium is slower,
_FASTEST_M_S = 20_000.0  # or faster
THERMOMETER_SLACK_K = 0.6  # two ordinary thermometers in one tank may differ by this much

# Tuned on simulated thermometers.
_GLITCH_K = 0.02  # beyond eight usual steps; a reading may flicker by less

# These set the cost or the resolution.
_MAX_TREND_DEGREE = 8

# Numerical guards.
_LEAST_VARIANCE_K2 = 1e-12  # for readings that are all equal

# Marczak, JASA 102, 2776 (1997): m/s from °C at atmospheric pressure.
_MARCZAK = Polynomial([1402.385, 5.038813, -5.799136e-2, 3.287156e-4, -1.398845e-6, 2.787860e-9])


@checking_arguments
def sound_speed_m_s(temperature_c: float) -> float:
    """Marczak's formula, valid from 0 to 95 °C."""
    if not 0 <= temperature_c <= 95:
        raise InputError(
            f"a water temperature of {temperature_c:g} °C is outside 0 to 95 °C, "
            "where the sound speed is known; for Fahrenheit or kelvin write 98F or 295K"
        )
    return float(_MARCZAK(temperature_c))


def speed_from_either(speed_m_s: float | None, temperature_c: float | None) -> float:
    """The sound speed, from exactly one of the two."""
    if speed_m_s is None and temperature_c is not None:
        return sound_speed_m_s(temperature_c)
    if speed_m_s is None or temperature_c is not None:
        raise InputError("give either the sound speed or the water temperature, and not both")
    if not 0 < speed_m_s < np.inf:
        raise InputError(f"the sound speed must be a positive number of m/s, not {speed_m_s:g}")
    # Exactly 1 is no slip: it is how a matrix of distances is solved.
    if speed_m_s != 1 and not _SLOWEST_M_S < speed_m_s < _FASTEST_M_S:
        unit = "km/s or mm/µs" if speed_m_s < _SLOWEST_M_S else "mm/s or cm/s"
        raise InputError(
            f"nothing carries sound at {speed_m_s:g} m/s: that looks like {unit}; in m/s, water is "
            "near 1480"
        )
    return float(speed_m_s)


def scale_error_per_kelvin(temperature_c: float) -> float:
    """The relative error of every distance when the thermometer is 1 K off."""
    return abs(float(_MARCZAK.deriv()(temperature_c))) / sound_speed_m_s(temperature_c)


def temperature_at_c(speed_m_s: float) -> float | None:
    """Of pure water under 70 °C that has this sound speed; None if there is none."""
    grid_c = np.linspace(0, 70, 7001)
    found_c = np.interp(speed_m_s, _MARCZAK(grid_c), grid_c, np.nan, np.nan)
    return None if np.isnan(found_c) else float(found_c)


def temperature_trend_c(readings_c: FloatArray) -> FloatArray:
    """The water's temperature at each shot, from readings in firing order (NaN for none).

    One millikelvin of reading noise is half a micrometre across a ring, and water changes slowly,
    so the readings are replaced by the polynomial that the Bayesian information criterion prefers.
    """
    shot = np.linspace(-1, 1, len(readings_c))
    read = np.isfinite(readings_c)
    read[read] = ~_stray(readings_c[read])
    count = int(read.sum())

    def penalised_misfit(trend: Polynomial) -> float:
        variance = np.mean((trend(shot[read]) - readings_c[read]) ** 2) + _LEAST_VARIANCE_K2
        return float(count * np.log(variance) + trend.degree() * np.log(count))

    degrees = range(min(_MAX_TREND_DEGREE, count // 3) + 1)
    trends = [Polynomial.fit(shot[read], readings_c[read], k, domain=[-1, 1]) for k in degrees]
    return min(trends, key=penalised_misfit)(np.clip(shot, shot[read][0], shot[read][-1]))


def _stray(readings_c: FloatArray) -> Array:
    """Readings far from those around them: a glitch, since water cannot jump and return."""
    if len(readings_c) < 5:
        return np.zeros(len(readings_c), bool)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(readings_c, 2, mode="reflect"), 5)
    step_k = np.median(np.abs(np.diff(readings_c)))
    return np.abs(readings_c - np.median(around, axis=1)) > 8 * step_k + _GLITCH_K
