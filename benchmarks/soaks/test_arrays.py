"""Sigmas against errors, on arrays of other shapes."""

import pytest

from tests.calibration.test_arrays import error_and_sigma_m
from tests.support import arrays


@pytest.mark.parametrize(
    ("drawing", "seeds", "limit_m"),
    [
        (arrays.stacked_rings(), 4, 50e-6),
        (arrays.facing_arcs(), 12, 150e-6),
        (arrays.bowl(), 2, 40e-6),
    ],
    ids=["stacked", "arcs", "bowl"],
)
def test_sigmas_predict_the_error(drawing, seeds, limit_m):
    actual_m, sigma_m = error_and_sigma_m(drawing, seeds, fan_deg=70, outliers=0.05)
    assert actual_m < limit_m and 0.75 < actual_m / sigma_m < 1.25
