import numpy as np
import pytest
from hypothesis import given, settings, strategies

from ringtrue.calibration import CalibrationSettings, InputError, solve
from ringtrue.calibration.basics.water import temperature_at_c
from ringtrue.calibration.fitting.hessian import Hessian
from ringtrue.calibration.fitting.jacobian import data_gradient
from ringtrue.calibration.fitting.model import Ranges, evaluate
from ringtrue.calibration.fitting.normal_equations import NormalEquations
from ringtrue.calibration.fitting.priors import Penalty, Priors
from tests.support.matrices import (
    SPEED_M_S,
    bound_sigmas_m,
    distances,
    error_m,
    ring_case,
    rms,
)
from tests.support.outside import AIR_SPEED_M_S, air_ring


def solved(case, delays="element", **options):
    return solve(
        case.tof_s,
        sound_speed_m_s=SPEED_M_S,
        settings=CalibrationSettings(delays=delays),
        **options,
    )


def one_triangle(case):
    case.tof_s[np.tri(len(case.tof_s), dtype=bool)] = np.nan
    case.clean &= np.isfinite(case.tof_s)
    return case


def mirrored(case):
    case = one_triangle(case)
    case.tof_s = np.fmin(case.tof_s, case.tof_s.T)
    return case


@pytest.mark.parametrize(
    ("make", "seeds"),
    [
        (lambda seed: ring_case(64, seed, spread_s=50e-9, outliers=0.1), 12),
        (lambda seed: ring_case(12, seed, spread_s=50e-9, fan_deg=89), 30),
        (lambda seed: ring_case(96, seed, spread_s=50e-9, fan_deg=30), 8),
        (lambda seed: one_triangle(ring_case(64, seed, spread_s=50e-9)), 10),
        (lambda seed: ring_case(400, seed, spread_s=50e-9, missing=0.9, uneven=True), 2),
    ],
)
@pytest.mark.slow
def test_sigmas_predict_the_error(make, seeds):
    cases = [make(seed) for seed in range(seeds)]
    results = [solved(case) for case in cases]
    errors_m = [
        error_m(result.positions_m, case.truth_m)
        for result, case in zip(results, cases, strict=True)
    ]
    assert 0.8 < rms(errors_m) / rms([result.position_sigma_m for result in results]) < 1.25


def test_a_narrow_fan_costs_sigma():
    wide, narrow = (solved(ring_case(spread_s=50e-9, fan_deg=fan)) for fan in (80, 25))
    assert rms(narrow.position_sigma_m) > 4 * rms(wide.position_sigma_m)


@pytest.mark.slow
def test_the_large_ring_covariance_matches_the_exact_one():
    case = ring_case(360, spread_s=2e-6, fan_deg=45, uneven=True)
    ratio = solved(case).position_sigma_m / bound_sigmas_m(case, "element")
    assert ratio.min() > 0.93 and ratio.max() < 1.07


@pytest.mark.parametrize("n", [20, 200, 340])
def test_derivatives_match_differences(n):
    """Where the residuals vanish, one Gauss-Newton step must undo a small displacement."""
    case, random = ring_case(n, noise_s=0, delay_s=0, fan_deg=85), np.random.default_rng(0)
    ranges = Ranges.of(case.tof_s * SPEED_M_S, random.uniform(0.5, 2, (n, n)))
    fit = evaluate(ranges, np.pad(case.truth_m, ((0, 0), (0, 2))) + random.normal(0, 1e-7, (n, 4)))
    flat = Priors(np.zeros(n, int), np.full((n, 2), 1.0))
    equations = NormalEquations(Hessian(fit, ranges.precision, flat), Penalty(flat, ranges, fit))
    step = equations.step(data_gradient(fit, ranges.precision * fit.residual_m))
    after = evaluate(ranges, fit.unknowns + step)
    assert rms(after.residual_m[ranges.measured]) < 0.02 * rms(fit.residual_m[ranges.measured])


@settings(max_examples=20)
@given(
    n=strategies.integers(8, 90),
    radius_m=strategies.sampled_from([1e-3, 0.1, 50.0]),
    delay_crossings=strategies.floats(0, 3),
    uneven=strategies.booleans(),
    seed=strategies.integers(0, 99),
)
@pytest.mark.slow
def test_any_size_scale_spacing_order_and_delay(n, radius_m, delay_crossings, uneven, seed):
    crossing_s = 2 * radius_m / SPEED_M_S
    case = ring_case(
        n,
        seed,
        radius_m,
        fan_deg=90 if n < 30 else 60,
        noise_s=1e-5 * crossing_s,
        delay_s=delay_crossings * crossing_s,
        uneven=uneven,
        missing=0,
    )
    order = np.random.default_rng(seed).permutation(n)
    result = solve(case.tof_s[np.ix_(order, order)], sound_speed_m_s=SPEED_M_S)
    assert error_m(result.positions_m, case.truth_m[order]) < 1e-4 * radius_m


def test_delays_reproduce_the_times_and_rx_has_mean_zero():
    case = ring_case(spread_s=1e-7, noise_s=0)
    result = solved(case)
    model_s = (
        distances(result.positions_m) / SPEED_M_S + result.tx_delay_s[:, None] + result.rx_delay_s
    )
    assert np.nanmax(np.abs(model_s - case.tof_s)) < 1e-12
    assert result.rx_delay_s == pytest.approx(case.rx_s - case.rx_s.mean(), abs=1e-12)
    assert result.accepted


def test_one_long_cable_does_not_move_its_element():
    case = ring_case(fan_deg=50)
    case.tof_s[40] += 1.5e-6
    case.tof_s[:, 40] += 1.5e-6
    result = solved(case, nominal_m=case.truth_m)
    assert (
        np.linalg.norm(result.positions_m[40] - case.truth_m[40])
        < 4 * result.position_sigma_m[40]
        < 3e-4
    )


def test_the_frame_is_the_nominal_one_with_its_handedness():
    case = ring_case(noise_s=0, scatter=0)
    nominal_m = case.nominal_m * [1, -1] + [0.3, -0.2]
    assert solved(case, nominal_m=nominal_m).positions_m == pytest.approx(nominal_m, abs=1e-9)


def test_the_frame_without_nominal_positions_bridges_dead_elements():
    case = ring_case(32, noise_s=0, scatter=0)
    case.tof_s[[0, 9]] = case.tof_s[:, [0, 9]] = np.nan
    result = solved(case)
    assert result.positions_m == pytest.approx(case.nominal_m, abs=1e-9)
    assert np.flatnonzero(np.isnan(result.position_sigma_m)).tolist() == [0, 9]


def test_the_air_ring_needs_no_starting_guess(shared_data):
    tof_s, survey_m = air_ring()
    for choice in ({}, {"delays": "common"}, {"method": "paper"}):
        result = solve(tof_s, sound_speed_m_s=AIR_SPEED_M_S, settings=CalibrationSettings(**choice))
        assert error_m(result.positions_m, survey_m) < 0.45, choice


def halves_apart(tof_s):
    tof_s[:16, 16:] = tof_s[16:, :16] = np.nan
    return tof_s


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t[:, :-1], "must be square, but is 32 × 31"),
        (lambda t: t[:5, :5], "8 to 4096 elements, not 5"),
        (lambda t: np.where(np.eye(32, k=3), np.inf, t), "element 0 to element 3 is infinite"),
        (lambda t: np.where(np.eye(32, k=16), t, np.nan), "too few pairs"),
        (lambda t: t * np.nan, "too few pairs"),
        (halves_apart, "disconnected parts"),
        (np.ones_like, "all measured times are equal"),
        (lambda t: t.astype(complex), "real numbers"),
    ],
)
def test_unusable_matrices_are_refused(spoil, message):
    with pytest.raises(InputError, match=message):
        solve(spoil(ring_case(32, fan_deg=90).tof_s), sound_speed_m_s=SPEED_M_S)


@pytest.mark.parametrize("n", [8, 12, 40, 200])
def test_random_numbers_are_never_accepted(n):
    for seed in range(8 if n < 20 else 1):
        tof_s = np.random.default_rng(seed).uniform(0, 1e-4, (n, n))
        try:
            assert not solve(tof_s, sound_speed_m_s=SPEED_M_S).accepted
        except InputError as error:
            assert "too few pairs" in str(error)


@pytest.mark.slow
def test_a_mirrored_matrix_has_true_sigmas_once_the_water_is_known_to_be_steady():
    cases = [mirrored(ring_case(64, seed)) for seed in range(10)]
    readings_c = np.full(64, temperature_at_c(SPEED_M_S))
    results = [solve(case.tof_s, temperature_c=readings_c) for case in cases]
    errors_m = [error_m(r.positions_m, c.truth_m) for r, c in zip(results, cases, strict=True)]
    assert 0.8 < rms(errors_m) / rms([result.position_sigma_m for result in results]) < 1.25
    assert solved(cases[0]).rms_sigma_m > results[0].rms_sigma_m  # one direction hides a drift
