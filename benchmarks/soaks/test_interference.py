"""Random mixes of interference."""

import pytest

from tests.support import interference


@pytest.mark.parametrize("seed", range(4))
def test_random_mixes(seed):
    twins = interference.twins(seed)
    (_, clean_m, _), (result, dirty_m, _) = twins.clean.calibrated(), twins.dirty.calibrated()
    assert result.accepted and dirty_m < 2 * clean_m
