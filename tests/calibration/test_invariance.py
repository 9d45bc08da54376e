"""The answer does not depend on the clock, the unit, the numbering or the firing order."""

from functools import cache

import numpy as np
import pytest

from ringtrue.calibration import ScanPicker, Shot, calibrate, solve
from tests.support import scans
from tests.support.matrices import SPEED_M_S, error_m, ring_case

COUNT = 32
# A polygon's faces are inferred from the layout, and a time gain from the noise.
SCAN = scans.make_scan(COUNT, 1, flaws=scans.Flaws(sides=8, time_gain_db=20))
EVERYONE = np.arange(COUNT)
SHUFFLED = np.random.default_rng(0).permutation(COUNT)


def calibrated(offset_s=0.0, unit=1.0, numbering=EVERYONE, firing=EVERYONE):
    """Channel k is element `numbering[k]`."""
    traces, picker = unit * SCAN.traces[np.ix_(numbering, numbering)], ScanPicker(COUNT)
    for k in firing.tolist():
        picker.add(Shot(k, EVERYONE, traces[k], 1.25e-7, SCAN.time_s[0] + offset_s))
    nominal_m = SCAN.nominal_m[numbering]
    return calibrate(picker.finish(), sound_speed_m_s=scans.SPEED_M_S, nominal_m=nominal_m)


usual = cache(calibrated)


def assert_same(result, sigmas, numbering=EVERYONE):
    sigma_m = usual().rms_sigma_m
    assert result.accepted and result.element_status == usual().element_status
    assert error_m(result.positions_m, usual().positions_m[numbering]) < sigmas * sigma_m
    assert result.rms_sigma_m == pytest.approx(sigma_m, rel=sigmas / 2)


@pytest.mark.parametrize("offset_s", [2e-3, -2e-3, 40e-6])
def test_the_clock_changes_only_the_delays(offset_s):
    result = calibrated(offset_s)
    assert_same(result, 0.05)
    assert result.tx_delay_s - offset_s == pytest.approx(usual().tx_delay_s, abs=1e-10)


@pytest.mark.parametrize("unit", [1e-20, 1e20, 3e4])
def test_the_unit_of_the_amplitudes_changes_nothing(unit):
    assert_same(calibrated(unit=unit), 0.05)


# The window round each pulse is measured on the first shots, so other ones weigh the noise a little
# differently.
def test_the_numbering_changes_less_than_the_noise_does():
    assert_same(calibrated(numbering=SHUFFLED), 0.5, SHUFFLED)


@pytest.mark.parametrize("firing", [SHUFFLED, EVERYONE[::-1]], ids=["shuffled", "reversed"])
def test_so_does_the_firing_order(firing):
    assert_same(calibrated(firing=firing), 0.5)


def test_a_triangle_of_times_may_be_renumbered():
    case = ring_case(COUNT, spread_s=5e-8)
    case.tof_s[np.tri(COUNT, dtype=bool)] = np.nan
    first = solve(case.tof_s, sound_speed_m_s=SPEED_M_S)
    second = solve(case.tof_s[np.ix_(SHUFFLED, SHUFFLED)], sound_speed_m_s=SPEED_M_S)
    assert set(second.element_status) == {"ok"}
    assert error_m(second.positions_m, first.positions_m[SHUFFLED]) < 0.2 * first.rms_sigma_m
