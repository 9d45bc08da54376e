"""The order of the channels is a result."""

import numpy as np
import pytest

from ringtrue.calibration import Layout, solve
from ringtrue.calibration.association import wiring
from tests.support import arrays
from tests.support.matrices import SPEED_M_S, error_m, ring_case
from tests.support.processes import SMALL_RING, ringtrue_json
from tests.support.rings import simulate


def swapped(count, first, second, size):
    order = np.arange(count)
    order[first : first + size] += second - first
    order[second : second + size] -= second - first
    return order


def wired(tof_s, tx, rx, **options):
    return solve(tof_s[np.ix_(tx, rx)], **{"sound_speed_m_s": SPEED_M_S, **options})


@pytest.mark.parametrize("count", [64, 512])
@pytest.mark.slow
def test_swapped_connectors_are_named_and_hide_no_wrong_speed(count):
    case, order = ring_case(count, scatter=0.002), swapped(count, 0, 16, 16)
    case.tof_s[20] = case.tof_s[:, 20] = np.nan
    result = wired(case.tof_s, order, order, nominal_m=case.nominal_m)
    assert result.accepted and "channels 0–15 and 16–31 are swapped" in result.warnings[0]
    assert result.tx_channel_element == result.rx_channel_element == order.tolist()
    assert np.abs(result.positions_m - case.truth_m[order]).max() < 1e-3
    fast = wired(case.tof_s, order, order, nominal_m=case.nominal_m, sound_speed_m_s=1600)
    assert "sound speed of 1500 m/s" in fast.reasons[0]


@pytest.mark.parametrize("drawn", [True, False])
def test_one_side_out_of_order_is_rejected_with_its_map(drawn):
    case, own = ring_case(64, spread_s=5e-8, outliers=0.02), np.arange(64)
    order = np.append(own[:32].reshape(4, 8)[:, ::-1], own[32:])
    result = wired(case.tof_s, own, order, nominal_m=case.nominal_m if drawn else None)
    assert (
        "receive side, channels 0–7, 8–15, 16–23 and 24–31 are each reversed" in result.reasons[0]
    )
    assert (result.tx_channel_element, result.rx_channel_element) == (None, order.tolist())


def test_a_side_that_is_shifted_by_one_channel_is_found():
    case, own = ring_case(256, spread_s=5e-8, scatter=0.002), np.arange(256)
    result = wired(case.tof_s, own, np.roll(own, 1), nominal_m=case.nominal_m)
    assert "wired in different orders" in result.reasons[0]


def test_the_maps_mend_two_sides_that_are_shuffled_apart():
    case, random = ring_case(48, spread_s=5e-8), np.random.default_rng(0)
    tx, rx = random.permutation(48), random.permutation(48)
    found = wired(case.tof_s, tx, rx, nominal_m=case.nominal_m)
    mend = [np.argsort(each) for each in (found.tx_channel_element, found.rx_channel_element)]
    result = wired(case.tof_s, tx[mend[0]], rx[mend[1]], nominal_m=case.nominal_m)
    assert not found.accepted and result.accepted and result.tx_channel_element is None


@pytest.mark.parametrize("drawing", [arrays.polygon(), arrays.bowl()], ids=["polygon", "bowl"])
def test_modules_go_with_their_places(drawing):
    case, size = arrays.array_case(drawing, fan_deg=70), np.sum(drawing.modules == 0)
    order = swapped(len(case.tof_s), size, 3 * size, size)
    result = wired(case.tof_s, order, order, layout=Layout(**drawing.columns()))
    assert result.accepted and result.module_tolerance_m < 30e-6
    assert error_m(result.positions_m, case.truth_m[order]) < 40e-6
    assert result.swapped_cables == [(k, k + 2 * size) for k in range(size, 2 * size)]


@pytest.mark.slow
def test_a_rough_layout_is_no_other_wiring():
    for seed in range(4):
        case = ring_case(64, seed, uneven=True)
        result = solve(case.tof_s, sound_speed_m_s=SPEED_M_S, nominal_m=ring_case(64).nominal_m)
        assert result.tx_channel_element is None


def test_from_waveforms():
    result, _ = simulate(elements=48, tx_order=swapped(48, 8, 24, 8).tolist())
    assert result.reasons[0].count("transmit side, channels 8–15 and 24–31 are swapped") == 1


@pytest.mark.slow
def test_the_daemon_holds_new_wiring_once(calibrated_daemon):
    order = swapped(24, 0, 6, 6).tolist()
    daemon = calibrated_daemon(f"{SMALL_RING}tx_order = {order}\nrx_order = {order}\n")
    held = daemon.recalibrate()
    assert held.held and "channels 0–5 and 6–11 are swapped" in held.reasons[0]
    daemon.client.rollback(held.id)
    assert (
        daemon.recalibrate().accepted and daemon.client.verification(daemon.client.verify()).holds
    )


@pytest.mark.slow
def test_the_outside_cases(shared_data):
    cases = shared_data.parent / "cases/solving"
    given = ("--layout", cases / "ring64_nominal.csv", "--sound-speed", 1482.3)
    both = ringtrue_json("solve", cases / "connectors_swapped.csv", *given)
    one = ringtrue_json("solve", cases / "transmit_reversed.csv", *given, code=3)
    assert both["rx_channel_element"] == swapped(64, 0, 16, 16).tolist()
    assert one["tx_channel_element"][:9] == [7, 6, 5, 4, 3, 2, 1, 0, 15]


@pytest.mark.parametrize("sides", [["tx_order"], ["tx_order", "rx_order"]], ids="+".join)
def test_a_miswired_ring_is_fitted_no_more_often_than_a_right_one(monkeypatch, sides):
    fits, solve_refined = [], wiring.solve_refined
    monkeypatch.setattr(
        wiring, "solve_refined", lambda *given: fits.append(1) or solve_refined(*given)
    )
    order = swapped(48, 8, 24, 8).tolist()
    result, _ = simulate(elements=48, **dict.fromkeys(sides, order))
    assert result.tx_channel_element == order and len(fits) == 1
    assert [each.adopted for each in result.choices if "wired" in each.hypothesis] == [True]
