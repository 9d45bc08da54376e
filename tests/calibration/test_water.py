import numpy as np
import pytest

from ringtrue.calibration import InputError, sound_speed_m_s
from ringtrue.calibration.basics.water import scale_error_per_kelvin, temperature_trend_c


@pytest.mark.parametrize(
    ("celsius", "speed"),
    [(10, 1447.289), (20, 1482.380), (25, 1496.728), (37, 1523.653), (50, 1542.565)],
)
def test_marczak_check_values(celsius, speed):
    assert sound_speed_m_s(celsius) == pytest.approx(speed, abs=6e-4)


def test_a_tenth_of_a_kelvin_is_207_ppm():
    assert 0.1e6 * scale_error_per_kelvin(20) == pytest.approx(207, abs=0.5)


@pytest.mark.parametrize("celsius", [-1, 295.15, float("nan")])
def test_temperatures_outside_the_formula_are_refused(celsius):
    with pytest.raises(InputError, match="0 to 95"):
        sound_speed_m_s(celsius)


def test_the_trend_follows_the_water_and_not_the_readings_noise():
    water_c = 22 + 0.5 * (1 - np.exp(-np.linspace(0, 2, 200)))
    readings_c = water_c + np.random.default_rng(0).normal(0, 0.01, 200)
    readings_c[1::3] = np.nan
    readings_c[[0, 90]] = 2.25, 82.4  # a lost digit and a wrong one
    assert np.std(temperature_trend_c(readings_c) - water_c) < 0.003


def test_one_reading_serves_for_the_whole_scan():
    assert temperature_trend_c(np.array([np.nan, 21.5, np.nan])) == pytest.approx([21.5] * 3)
