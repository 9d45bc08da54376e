"""Whole scans on emulators that fault at random."""

import pytest

from tests.daemon.test_with_instruments import RIGS, assert_calibrates
from tests.support.labs import small_lab


@pytest.mark.parametrize(("scope", "switch", "thermometer"), RIGS)
def test_and_with_2_percent_of_exchanges_faulted(start_daemon, scope, switch, thermometer):
    with small_lab(
        scope=scope, switch=switch, thermometer=thermometer, fault_rate=0.02, timeout_s=0.06
    ) as lab:
        assert_calibrates(lab, start_daemon(lab.config_text() + "[plan]\npairs = 400\n"))
        assert sum(server.faults.injected for server in lab.servers.values()) > 25


@pytest.mark.parametrize("switch", ["arduino", "34970a"])
def test_the_low_cost_bench_with_2_percent_of_exchanges_faulted(start_daemon, switch):
    bench = {"scope": "siglent-sds", "generator": "siglent-sdg", "switch": switch}
    with small_lab(20, fault_rate=0.02, **bench) as lab:
        # This scope's set-up is long, and meets more than six faults here.
        config = lab.config_text().replace("retries = 6", "retries = 12")
        assert_calibrates(lab, start_daemon(config))
        assert sum(server.faults.injected for server in lab.servers.values()) > 25
