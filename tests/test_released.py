"""Programs written against a release keep working."""

import pytest

from ringtrue import Layout
from tests.support.matrices import ring_case
from tests.support.processes import ROOT
from tests.support.surface import surface


@pytest.mark.parametrize("release", ["8b2b367", "1f6fde1", "4dc2e81"])
def test_every_name_argument_and_option_of_a_release_is_still_there(release):
    promised = (ROOT / "tests/released" / f"{release}.txt").read_text().splitlines()
    assert len(promised) > 800 and sorted(set(promised) - set(surface())) == []


def test_the_older_names_of_a_layout_work():
    ring = Layout(ring_case(16).nominal_m, modules=[k // 4 for k in range(16)])
    assert ring.with_tolerance(None) is ring
    assert ring.with_tolerance(1e-5).module_tolerance_m == 1e-5
    assert not ring.needs_drawing
    assert Layout(ring.positions_m, roles=["tx", "rx"] * 8).needs_drawing
