"""`ringtrue plan` against what solves then achieve, and runs that are given a target."""

from pathlib import Path

import pytest

from tests.support import arrays, plans
from tests.support.plans import NOISE
from tests.support.processes import ROOT, complaint, ringtrue_json
from tests.support.rings import simulate


@pytest.mark.slow
def test_a_target_gives_the_fewest_pairs_that_reach_it():
    arrays.polygon().save("layout.csv")
    design = ("plan", "--layout", "layout.csv", "--fan", 60, *NOISE)
    found = ringtrue_json(*design, "--target", 2e-5)
    fewer = ringtrue_json(*design, "--pairs", int(0.95 * found["pairs"]))
    assert found["position_sigma_m"] <= 2e-5 < fewer["position_sigma_m"]
    assert ringtrue_json(*design, "--target", 1e-7, code=3)["reaches_target"] is False
    assert "not both" in complaint(*design, "--target", 1e-5, "--pairs", 1000)
    assert "in seconds" in complaint(*design, "--timing-noise", 20)


@pytest.mark.slow
def test_a_config_gives_the_duration_or_the_noise():
    told = ringtrue_json("plan", "--config", ROOT / "config/examples/keysight.toml")
    assert told["pairs"] == 400 and 800 / 11 < told["duration_s"] < 1000 / 3
    Path("ring.toml").write_text("[simulation]\nelements = 64\n")
    told = ringtrue_json("plan", "--config", "ring.toml")
    assert simulate(elements=64)[0].rms_sigma_m == pytest.approx(told["position_sigma_m"], rel=0.25)


@pytest.mark.slow
def test_a_run_with_a_target_reaches_it_with_few_pairs_to_spare():
    """One run's sigma scatters by 5 %, which is 10 % of its pairs, so the spare is a mean."""
    with_fewer_m = []
    for seed in range(4):
        result, fired = plans.planned_run({"target_sigma_m": 3e-6}, seed)
        assert result.accepted and result.rms_sigma_m <= 3e-6
        with_fewer_m.append(plans.planned_run({"pairs": int(fired / 1.3)}, seed)[0].rms_sigma_m)
    assert sum(with_fewer_m) / 4 > 3e-6


@pytest.mark.slow
def test_a_run_says_whether_it_reached_its_target():
    result = plans.planned_run({"target_sigma_m": 3e-6})[0]
    assert result.accepted and result.rms_sigma_m <= 3e-6
    missed = plans.planned_run({"target_sigma_m": 1e-8}, elements=32)[0]
    assert "target was missed" in missed.warnings[-1]
