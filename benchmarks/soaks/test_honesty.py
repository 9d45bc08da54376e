"""Sigmas against errors, on random water shots."""

import numpy as np

from tests.support import trials


def test_random_water_shots_have_sigmas_that_hold():
    runs = [trials.random_water_shot(seed).calibrated() for seed in range(6)]
    ratios = [error / sigma for result, error, sigma in runs if result.accepted]
    assert len(ratios) >= 5 and max(ratios) < 3 and np.median(ratios) > 0.5
