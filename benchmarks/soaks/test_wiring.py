"""Random faults, and the causes that they are given."""

from tests.support import faults


def test_no_fault_is_given_a_false_cause():
    done = [faults.try_fault(seed) for seed in range(12)]
    assert [false for _, _, false, _ in done if false] == []
    assert sum(named for _, named, _, _ in done) >= 10
