"""The solver's errors against their bound."""

import pytest

from tests.calibration.test_solver import mirrored, solved
from tests.support.matrices import (
    bound_sigmas_m,
    error_m,
    paper_case,
    ring_case,
    rms,
)


@pytest.mark.parametrize(
    ("make", "delays", "bound", "factor"),
    [
        (lambda seed: paper_case(seed=seed), "common", "common", 1.1),
        (lambda seed: paper_case(seed=seed), "element", "common", 1.1),
        (lambda seed: ring_case(seed=seed, spread_s=50e-9), "element", "element", 1.1),
        (
            lambda seed: ring_case(seed=seed, spread_s=1e-6, outliers=0.1),
            "element",
            "element",
            1.25,
        ),
        (lambda seed: mirrored(ring_case(seed=seed, outliers=0.1)), "common", "common", 1.1),
    ],
)
def test_errors_sit_on_the_cramer_rao_bound(make, delays, bound, factor):
    cases = [make(seed) for seed in range(4)]
    results = [solved(case, delays) for case in cases]
    errors_m = [
        error_m(result.positions_m, case.truth_m)
        for result, case in zip(results, cases, strict=True)
    ]
    assert rms(errors_m) < factor * rms([bound_sigmas_m(case, bound) for case in cases])
    assert all(result.accepted for result in results)
