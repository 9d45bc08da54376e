"""Verification, on the simulator's hard ring and on the second model."""

import numpy as np
import pytest

from tests.support.verifications import PUSH_M, later_scan

MODELS = pytest.mark.parametrize("model", [pytest.param("hard", marks=pytest.mark.slow), "second"])


@MODELS
@pytest.mark.parametrize("seed", [100, 101, 102])
@pytest.mark.slow
def test_beside_a_body_the_speed_is_right_and_pushed_elements_are_named(model, seed):
    trial = later_scan(model, seed, pushes=3, rings=1)
    found = trial.found
    visible = [k for k in trial.pushed if (found.smallest_visible_m[k] or 1) < PUSH_M]
    assert set(visible) <= set(found.moved) <= set(trial.pushed) and len(visible) >= 2
    assert np.abs(found.outward_m) == pytest.approx(PUSH_M, abs=20e-6)
    assert abs(trial.speed_error_m_s) < 0.05 and found.sound_speed_sigma_m_s < 0.05
    assert not found.holds and found.clear_rays < 0.8 * found.rays


@MODELS
@pytest.mark.parametrize("seed", [103, 104])
@pytest.mark.slow
def test_a_body_and_other_water_are_no_fault(model, seed):
    found = later_scan(model, seed, rings=1).found
    assert found.holds and len(found.unjudged) < 0.2 * len(found.smallest_visible_m)


@MODELS
def test_in_water_four_pairs_an_element_find_50_um(model):
    trial = later_scan(model, 105, body=False, pushes=2, pairs_per_element=4, rings=1)
    assert trial.found.moved == trial.pushed
    assert trial.found.rays <= 4 * len(trial.found.smallest_visible_m)


@pytest.mark.slow
def test_faint_rays_that_slip_a_cycle_raise_no_alarm():
    assert later_scan("hard", 2130).found.holds  # element 13 has only a dozen rays, all faint


@pytest.mark.slow
def test_a_short_plan_beside_a_body_allows_for_banks_that_it_cannot_see():
    assert later_scan("hard", 125, pairs_per_element=12, rings=1).found.holds
