"""Forecasts against what solves achieve."""

import pytest

from tests.support import plans
from tests.support.plans import NOISE
from tests.support.processes import ringtrue_json


@pytest.mark.parametrize("name", list(plans.DESIGNS))
def test_the_forecast_is_what_solves_achieve(name):
    drawing, fan_deg = plans.DESIGNS[name]
    drawing.save("layout.csv")
    told = ringtrue_json("plan", "--layout", "layout.csv", "--fan", fan_deg, *NOISE)
    error_m, focus_m = plans.achieved_m(drawing, fan_deg, range(4))
    assert error_m == pytest.approx(told["position_sigma_m"], rel=0.25)
    assert focus_m == pytest.approx(told["focus_sigma_m"], rel=0.25)
