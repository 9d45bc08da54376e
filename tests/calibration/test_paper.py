import numpy as np
import pytest

from ringtrue import calibration
from ringtrue.calibration import CalibrationSettings, paper_error_m2, rms_error_m, solve
from ringtrue.calibration.paper.completion import trim
from tests.support.matrices import SPEED_M_S, distances, error_m, paper_case, ring_case

PAPER = CalibrationSettings(method="paper")


@pytest.mark.parametrize(("seed", "band_m"), [(0, 0.01), (1, 0.01), (2, 0.01), (3, 0.0)])
def test_the_papers_experiment(seed, band_m):
    case = paper_case(seed=seed, band_m=band_m)
    result = solve(case.tof_s, sound_speed_m_s=SPEED_M_S, settings=PAPER)
    assert paper_error_m2(result.positions_m, case.truth_m) < 1.2e-5
    assert result.accepted


@pytest.mark.parametrize("band_m", [0.01, 0.0])
def test_a_delay_between_candidates_is_found(band_m):
    case = paper_case(noise_m=0, delay_s=10.137e-6, closest_m=0.03, band_m=band_m)
    result = solve(case.tof_s, sound_speed_m_s=SPEED_M_S, settings=PAPER)
    assert np.abs(result.tx_delay_s - 10.137e-6).max() < 20e-9
    assert not result.rx_delay_s.any()
    assert error_m(result.positions_m, case.truth_m) < 1e-6


@pytest.mark.parametrize(
    ("delays", "delay_s", "spread_s"), [("none", 0, 0), ("element", 3e-6, 2e-7)]
)
def test_other_delay_models(delays, delay_s, spread_s):
    case = ring_case(96, delay_s=delay_s, spread_s=spread_s, noise_s=2e-9)
    settings = CalibrationSettings(method="paper", delays=delays)
    assert (
        error_m(
            solve(case.tof_s, sound_speed_m_s=SPEED_M_S, settings=settings).positions_m,
            case.truth_m,
        )
        < 5e-6
    )


def test_optspace_recovers_a_low_rank_matrix():
    random = np.random.default_rng(0)
    matrix = random.normal(size=(80, 4)) @ random.normal(size=(4, 80))
    completed = calibration.optspace(np.where(random.random((80, 80)) < 0.5, matrix, np.nan))
    assert np.abs(completed - matrix).max() < 1e-6


def test_trimming_thins_only_crowded_lines():
    observed = np.random.default_rng(0).random((60, 60)) < 0.15
    observed[7] = True
    kept = trim(observed)
    assert kept[7].sum() <= 2 * observed.sum() / 60
    assert np.array_equal(np.delete(kept, 7, 0), np.delete(observed, 7, 0))


@pytest.mark.parametrize("n", [20, 300])
def test_mds_is_exact_on_complete_distances(n):
    truth_m = ring_case(n, scatter=0).truth_m
    assert error_m(calibration.classical_mds(distances(truth_m) ** 2), truth_m) < 1e-12


def test_the_smoothness_test_drops_outliers_and_keeps_the_rest():
    case = ring_case(outliers=0.04, spread_s=2e-7)
    kept = np.isfinite(calibration.drop_rough_picks(case.tof_s * SPEED_M_S))
    assert kept[case.clean].mean() > 0.99
    assert kept[np.isfinite(case.tof_s) & ~case.clean].mean() < 0.05


def test_close_pairs_are_structured_missing_entries():
    nominal_m = ring_case(16).nominal_m
    dropped = np.isnan(calibration.drop_close_pairs(np.ones((16, 16)), nominal_m, 0.05))
    assert np.flatnonzero(dropped[0]).tolist() == [0, 1, 15]


def test_error_measures_ignore_rigid_motion_but_not_scale():
    truth_m = ring_case(64, scatter=0).truth_m
    mirrored_m = truth_m @ [[0.6, 0.8], [0.8, -0.6]] + 3
    assert rms_error_m(mirrored_m, truth_m) < 1e-14 and paper_error_m2(mirrored_m, truth_m) < 1e-14
    assert rms_error_m(1.01 * truth_m, truth_m) == pytest.approx(1e-3)
    assert paper_error_m2(1.01 * truth_m, truth_m) == pytest.approx(0.0201 * 0.01 / np.sqrt(2))
