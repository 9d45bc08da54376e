"""The focusing sigma against the focusing error."""

import pytest

from tests.support import arrays, wires


@pytest.mark.parametrize(
    ("drawing", "fan_deg"),
    [(None, 20), (None, 70), (arrays.stacked_rings(), 25), (arrays.bowl(), 70)],
    ids=["narrow", "wide", "stacked", "bowl"],
)
def test_the_focusing_sigma_predicts_the_focusing_error(drawing, fan_deg):
    assert 0.8 < wires.focusing_over_sigma(drawing, fan_deg, range(4))[0] < 1.25
