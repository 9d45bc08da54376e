from dataclasses import replace

import numpy as np
import pytest

from ringtrue.calibration import Layout, Limits, solve
from ringtrue.calibration.association.positions import solve_refined
from ringtrue.calibration.judging.movement import compare, compare_delays
from ringtrue.calibration.judging.path_errors import PathErrors
from ringtrue.calibration.judging.reasons import Findings, Verdict
from ringtrue.calibration.uncertainty.model_error import sigmas_of
from tests.support.matrices import SPEED_M_S, distances, ring_case
from tests.support.rings import live_error_m, live_sigma_m, simulate, with_status


def solved(case, **options):
    return solve(
        case.tof_s, **{"sound_speed_m_s": SPEED_M_S, "nominal_m": case.nominal_m, **options}
    )


@pytest.mark.slow
def test_faulty_elements_are_named_without_rejecting_the_result():
    result, truth = simulate(
        elements=96,
        dead=[7, 8],
        weak=[20],
        tx_dead=[3],
        rx_dead=[90],
        misplaced=[50],
        swapped=[30, 31],
    )
    assert result.accepted and live_error_m(result, truth.positions_m) < 5e-6
    named = {status: with_status(result, status) for status in set(result.element_status) - {"ok"}}
    assert named == {
        "dead": [7, 8],
        "weak": [20],
        "tx_dead": [3],
        "rx_dead": [90],
        "misplaced": [30, 31, 50],
    }
    assert result.swapped_cables == [(30, 31)]
    assert any("30 and 31 are swapped" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("ring", "tables", "reason"),
    [
        ({"empty": True}, {}, "fill the tank"),
        ({"object": {}}, {}, "take any object out"),
        ({"object": {"x_m": 0.0, "y_m": 0.0, "radius_m": 0.03}}, {}, "take any object out"),
        ({"object": {"transmission": 0.05, "sound_speed_m_s": 1488.5}, "echo": 0.0}, {}, "shadow"),
        ({"dead": list(range(16))}, {}, "16 of 64 elements are dead"),
        ({}, {"water": {"temperature_c": 37.0}}, "check the water temperature"),
        ({}, {"limits": {"max_sigma_m": 1e-7}}, "past the tolerance"),
        ({"snr_db": 6.0}, {}, "past the tolerance"),
    ],
    ids=str,
)
def test_bad_water_shots_are_rejected(ring, tables, reason):
    result, _ = simulate(tables, elements=64, **ring)
    assert not result.accepted and reason in " ".join(result.reasons)


def test_a_wrong_unit_is_rejected():
    case = ring_case(48)
    assert "check the unit" in solved(case, nominal_m=1000 * case.nominal_m).reasons[0]


@pytest.mark.parametrize(("difference_k", "accepted"), [(0.02, True), (4.0, False)])
def test_model_error_is_judged_against_a_tolerance(difference_k, accepted):
    case = ring_case(noise_s=1e-9)
    # Warm patches on two opposite sides, which no change of the ring's shape can mimic.
    steps = np.linspace(0, 1, 21)[:, None, None, None]
    along_m = case.truth_m[:, None] * steps + case.truth_m * (1 - steps)
    warmth_k = difference_k * np.cos(40 * along_m[..., 0]).mean(0)
    case.tof_s -= 2e-3 * warmth_k * distances(case.truth_m) / SPEED_M_S
    result = solved(case)
    assert result.model_error_m > 0 and result.accepted == accepted


def test_a_junk_receiver_is_dropped_and_a_noisy_one_is_weak():
    case, random = ring_case(64), np.random.default_rng(1)
    case.tof_s[:, 5] *= random.uniform(0.5, 1.5, 64)
    case.tof_s[:, 9] += random.normal(0, 2e-7, 64)
    result = solved(case)
    assert result.accepted and (with_status(result, "rx_dead"), with_status(result, "weak")) == (
        [5],
        [9],
    )


def test_cables_swapped_on_one_side_only_are_rejected():
    case = ring_case(64)
    case.tof_s[:, [10, 13]] = case.tof_s[:, [13, 10]]
    assert "channels 10 and 13" in solved(case).reasons[0]


def test_one_triangle_has_no_dead_directions():
    case = ring_case(48)
    case.tof_s[np.tri(48, dtype=bool)] = np.nan
    assert set(solved(case).element_status) == {"ok"}


def test_barely_enough_pairs_are_too_few():
    case = ring_case(32, missing=0.7, fan_deg=90, spread_s=1e-6)
    assert "too few pairs" in " ".join(
        solved(case, limits=Limits(min_pairs_per_unknown=3.0)).reasons
    )


def test_an_element_without_a_place_is_not_taken_for_a_crossed_cable():
    case = ring_case(24)
    case.tof_s[5] = np.where(np.arange(24) < 14, np.nan, case.tof_s[6])  # as if beside that one
    case.tof_s[5, 16:] = case.tof_s[:, 5] = np.nan
    result = solved(case)
    assert result.accepted and result.tx_channel_element is result.rx_channel_element is None


def test_no_convergence_is_a_reason():
    solution = solve_refined(ring_case(24).tof_s * SPEED_M_S, 1.0, Layout.undrawn(24), "common")
    findings = Findings(Layout.undrawn(24), 0.1, 1500, None, 0.0, PathErrors(), 0.0, 0.0, None, 0.0)
    sigmas = sigmas_of(solution, Layout.undrawn(24), centre_is_free=False)
    assert Verdict(solution, sigmas, findings, Limits()).reasons == []
    (reason,) = Verdict(replace(solution, converged=False), sigmas, findings, Limits()).reasons
    assert "did not converge" in reason


def test_movement_is_told_from_scale_and_from_noise():
    random, truth_m, sigma_m = np.random.default_rng(0), ring_case(256).truth_m, np.full(256, 2e-6)
    before_m, after_m = (truth_m + random.normal(0, 2e-6 / np.sqrt(2), (256, 2)) for _ in range(2))
    quiet = compare(before_m, sigma_m, after_m, sigma_m)
    assert (quiet.moved, quiet.scale_changed) == ([], False)
    after_m[17] += [3e-3, 0]
    after_m[99] += [0, 25e-6]
    change = compare(before_m, sigma_m, 1.0002 * after_m @ [[0, 1], [-1, 0]], sigma_m)
    assert change.moved == [17, 99] and change.scale_changed
    assert change.scale_ppm == pytest.approx(200, abs=5)


@pytest.mark.parametrize(
    ("seed", "layout", "width_m", "dead"),
    [
        (41, "band", 2e-3, [7, 5]),
        (59, "band", 2e-3, [4, 6, 1, 0]),
        (395, "circle", 3e-3, [4, 3, 1, 5]),
    ],
)
def test_side_lobes_on_the_wrong_half_cycle_are_not_believed(seed, layout, width_m, dead):
    result, truth = simulate(
        seed=seed, elements=32, element_width_m=width_m, layout=layout, dead=dead
    )
    error_m = live_error_m(result, truth.positions_m)
    assert error_m < 2 * live_sigma_m(result) and result.accepted == (error_m < 20e-6)


@pytest.mark.slow
def test_a_first_fit_that_explains_nothing_is_a_rejection():
    result, _ = simulate(
        seed=357, elements=48, snr_db=8.0, element_width_m=2e-3, layout="band", dead=[0, 5, 1, 6]
    )
    # Such a fit is chaotic, so rounding decides which limit it fails first.
    assert not result.accepted
    assert not any("object" in reason for reason in result.reasons)


@pytest.mark.slow
def test_a_weak_channels_noise_is_no_change_of_delay():
    random, gain = np.random.default_rng(0), np.ones((2, 64))
    gain[0, 7] = 0.15
    changes_s = random.normal(0, 3e-9, (2000, 2, 64)) / gain
    alarms = [compare_delays(each, np.full(64, 1e-9), gain).changed for each in changes_s]
    assert sum(map(bool, alarms)) <= 5
    changes_s[0, 1, 20] += 30e-9
    assert compare_delays(changes_s[0], np.full(64, 1e-9), gain).changed == [20]
