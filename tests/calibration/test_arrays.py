"""Arrays in space, separate transmitters and receivers, and rigid modules, through the library."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ringtrue.calibration import CalibrationSettings, InputError, Layout, plan_pairs, solve
from tests.support import arrays, scans
from tests.support.arrays import array_case, solved, without_modules
from tests.support.matrices import SPEED_M_S, circle, distances, error_m, ring_case, rms
from tests.support.rings import calibrate_scan, live_error_m, live_sigma_m, simulate, with_status


def error_and_sigma_m(drawing, seeds, **options):
    cases = [array_case(drawing, seed, **options) for seed in range(seeds)]
    results = [solved(drawing, case) for case in cases]
    assert all(result.accepted for result in results)
    errors_m = [live_error_m(r, case.truth_m) for r, case in zip(results, cases, strict=True)]
    return rms(errors_m), rms([live_sigma_m(result) for result in results])


@pytest.mark.slow
def test_rigid_modules_take_40_percent_off_a_narrow_fan():
    free_m, rigid_m = (
        error_and_sigma_m(drawing, 6, fan_deg=27, spread_s=60e-9)[0]
        for drawing in (without_modules(arrays.polygon()), arrays.polygon())
    )
    assert rigid_m < 0.6 * free_m


@pytest.mark.parametrize(("true_m", "stated_m"), [(10e-6, None), (100e-6, None), (200e-6, 10e-6)])
def test_the_module_tolerance_is_learnt_and_a_false_one_is_refuted(true_m, stated_m):
    drawing = arrays.polygon()
    result = solved(drawing, array_case(drawing, element_m=true_m), module_tolerance_m=stated_m)
    assert result.module_tolerance_m == pytest.approx(true_m, rel=0.25)
    assert any("stated tolerance" in note for note in result.warnings) == bool(stated_m)


def test_a_dead_element_follows_its_module_and_a_loose_one_is_let_go():
    drawing = arrays.polygon()
    case = array_case(drawing, fan_deg=70, noise_s=2e-9)
    moved_m = case.truth_m.copy()
    moved_m[42] += [1.5e-3, 0]
    case.tof_s += (distances(moved_m) - distances(case.truth_m)) / SPEED_M_S
    case.tof_s[[7, 40]] = case.tof_s[:, [7, 40]] = np.nan
    result = solved(drawing, case, module_tolerance_m=10e-6)
    assert with_status(result, "dead") == [7, 40] and with_status(result, "misplaced") == [42]
    assert np.abs(distances(result.positions_m) - distances(moved_m)).max() < 80e-6


def test_a_moved_module_is_one_finding_with_its_pose():
    drawing = arrays.polygon()
    built = replace(
        drawing, positions_m=drawing.positions_m + np.outer(drawing.modules == 5, [0, 3e-3])
    )
    result = solved(drawing, array_case(built, fan_deg=70, module_m=1e-4))
    (note,) = result.warnings
    assert note.startswith("module 5 has moved") and with_status(result, "misplaced") == [
        *range(40, 48)
    ]
    assert result.modules[5].shift_m == pytest.approx([0, 3e-3], abs=6e-4)


@pytest.mark.parametrize("drawing", [arrays.polygon(), arrays.bowl()], ids=["flat", "bowl"])
def test_a_modules_rotation_has_its_size_and_sense(drawing):
    members, places_m = drawing.modules == 3, drawing.positions_m.copy()
    centre_m, d = places_m[members].mean(0), places_m.shape[1]
    turn = Rotation.from_rotvec([0, 0, 0.1]).as_matrix()[:d, :d]
    places_m[members] = centre_m + (places_m[members] - centre_m) @ turn.T
    case = array_case(replace(drawing, positions_m=places_m), fan_deg=80, noise_s=2e-9)
    assert solved(drawing, case).modules[3].rotation_rad == pytest.approx(
        [0, 0, 0.1][-1 if d == 2 else 0 :], abs=0.02
    )


def test_an_element_that_never_sends_is_not_dead():
    case, roles = ring_case(48), ["both", "rx"] * 24
    result = solve(case.tof_s[::2], sound_speed_m_s=SPEED_M_S, layout=Layout(None, roles=roles))
    assert set(result.element_status) == {"ok"} and result.element_role == roles
    assert error_m(result.positions_m, case.truth_m) < 1.3 * live_sigma_m(result) < 50e-6


def test_a_flat_layout_is_solved_in_its_own_plane_whatever_that_is():
    case, turn = ring_case(32, noise_s=0), Rotation.from_rotvec([0.4, -1.1, 0.3])
    in_space_m = turn.apply(np.pad(case.truth_m, [(0, 0), (0, 1)])) + np.array([0.3, 0.1, -0.2])
    result = solve(case.tof_s, sound_speed_m_s=SPEED_M_S, nominal_m=in_space_m)
    assert result.positions_m.shape == (32, 2) and not result.warnings
    assert result.positions_xyz_m == pytest.approx(in_space_m, abs=1e-9)


def test_heights_too_small_to_measure_are_taken_as_drawn():
    drawing = arrays.stacked_rings(24, height_m=0.8e-3)
    tof_s = distances(drawing.positions_m) / SPEED_M_S
    result = solve(tof_s, sound_speed_m_s=SPEED_M_S, nominal_m=drawing.positions_m)
    assert result.positions_xyz_m == pytest.approx(drawing.positions_m, abs=1e-9)
    assert "stay nominal" in result.warnings[0] and result.completed_tof_s() == pytest.approx(tof_s)


def test_the_papers_method_works_in_space():
    drawing, paper = arrays.stacked_rings(height_m=0.03), CalibrationSettings(method="paper")
    case = array_case(drawing, fan_deg=80, outliers=0.02, spread_s=0)
    assert live_error_m(solved(drawing, case, paper), case.truth_m) < 40e-6
    with pytest.raises(InputError, match="both to transmit and to receive"):
        solved(arrays.facing_arcs(), array_case(arrays.facing_arcs(), fan_deg=70), paper)


@pytest.mark.parametrize(
    "drawing",
    [arrays.polygon(), without_modules(arrays.polygon()), arrays.bowl(), arrays.facing_arcs()],
    ids=["modules", "runs", "bowl", "arcs"],
)
def test_normals_are_inferred(drawing):
    layout = Layout(drawing.positions_m, modules=drawing.modules)
    cosine = np.sum(layout.normals_at(drawing.positions_m) * drawing.normals, axis=1)
    assert np.degrees(np.arccos(min(cosine.min(), 1))) < 6


def test_a_plan_keeps_to_the_roles_and_to_both_normals():
    drawing = arrays.bowl()
    layout, measured = (
        Layout(**drawing.columns()),
        np.isfinite(array_case(drawing, fan_deg=60).tof_s),
    )
    assert np.array_equal(plan_pairs(200, fan_deg=60, layout=layout), measured)
    assert not (plan_pairs(200, fan_deg=60, pairs=1300, layout=layout) & ~measured).any()


def test_a_module_with_no_pairs_gets_one_line():
    drawing = arrays.polygon()
    case = array_case(drawing, fan_deg=70)
    case.tof_s[16:24] = case.tof_s[:, 16:24] = np.nan
    result = solved(drawing, case)
    assert result.warnings == ["no usable pairs, so left at the nominal place: module 2"]
    assert result.positions_m[16:24] == pytest.approx(drawing.positions_m[16:24])


@pytest.mark.slow
def test_an_element_that_none_face_is_not_called_broken():
    drawing = without_modules(replace(arrays.bowl(), roles=None))
    case = array_case(drawing, fan_deg=33, noise_s=2e-9)
    case.tof_s[3] = case.tof_s[:, 3] = np.nan
    result = solved(drawing, case)
    assert "dead, so not measured: element 3" in result.warnings
    assert any("too few others face it" in note for note in result.warnings)
    assert result.element_status[-1] == "dead"


def test_what_cannot_be_determined_is_refused():
    drawing = replace(arrays.stacked_rings(), labels=[f"E{k}" for k in range(96)])
    case = array_case(drawing, fan_deg=70)
    case.tof_s[:48, 48:] = case.tof_s[48:, :48] = np.nan
    with pytest.raises(InputError, match="links element E0 to element E48"):
        solved(drawing, case)
    arcs = arrays.facing_arcs()
    tof_s = arcs.sides(array_case(arcs, fan_deg=70).tof_s)
    with pytest.raises(InputError, match="32 elements transmit and 48 receive; transpose it"):
        solve(tof_s.T, sound_speed_m_s=SPEED_M_S, layout=Layout(**arcs.columns()))
    with pytest.raises(InputError, match="give a rough layout"):
        solve(tof_s, sound_speed_m_s=SPEED_M_S, layout=Layout(None, roles=arcs.roles))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"roles": ["both"] * 7}, "8 elements, but 7 roles"),
        ({"roles": ["both"] * 7 + ["send"]}, "role of element 7 is 'send'"),
        ({"roles": ["rx"] * 8}, "every element"),
        ({"labels": [1] * 8}, "8 elements labelled 1"),
        ({"normals": np.zeros((8, 2))}, "normal of element 0 is zero"),
        ({"module_tolerance_m": 1e-5}, "needs a layout with a column `module`"),
    ],
)
def test_a_wrong_layout_is_refused(columns, message):
    with pytest.raises(InputError, match=message):
        Layout(ring_case(8).nominal_m, **columns)


@pytest.mark.parametrize(
    ("ring", "limit_m"),
    [
        ({"layout": "stacked", "elements": 96}, 5e-6),
        ({"layout": "arcs", "elements": 96, "module_tolerance_m": 2e-6}, 60e-6),
        ({"elements": 96, "sender_step": 3}, 5e-6),
    ],
    ids=str,
)
@pytest.mark.slow
def test_other_arrays_from_waveforms(ring, limit_m):
    result, truth = simulate(dead=[5], weak=[], **ring)
    assert result.accepted and live_error_m(result, truth.positions_m) < limit_m
    assert (
        len(with_status(result, "ok")) == 95 and result.element_role == truth.layout.element_roles
    )


@pytest.mark.parametrize("seed", range(3))
def test_facing_arcs_that_both_send_keep_both_directions_and_do_not_flex_unseen(seed):
    half = np.linspace(-0.6, 0.6, 24)
    scan = scans.make_scan(48, seed, snr_db=50, echo=0, angles=np.append(half, half + np.pi))
    result = calibrate_scan(scan, layout=Layout(scan.nominal_m))
    assert set(result.element_status) == {"ok"} and result.pairs_used > 1000
    assert live_error_m(result, scan.truth_m) < 3 * live_sigma_m(result)


def both_ways(roles):
    """Arcs of 80° that hear only each other, in 8 modules."""
    half = np.linspace(-0.7, 0.7, 32)
    outward = circle(np.append(half, half + np.pi), 1)
    return arrays.Drawing(0.1 * outward, -outward, roles, np.arange(64) // 8)


@pytest.mark.parametrize("roles", [None, np.tile(["tx", "rx"], 32)], ids=["both", "alternate"])
@pytest.mark.slow
def test_facing_arcs_start_as_drawn_and_a_module_links_its_elements(roles):
    drawing = both_ways(roles)
    for seed in range(6):
        case = array_case(drawing, seed, fan_deg=45, noise_s=5e-9, outliers=0.05)
        result = solved(drawing, case)
        assert result.accepted and live_error_m(result, case.truth_m) < 3 * live_sigma_m(result)


@pytest.mark.slow
def test_modules_that_the_layout_leaves_unnamed_are_not_many_witnesses():
    drawing, runs = both_ways(None), []
    for seed in range(12):
        case = array_case(drawing, seed, fan_deg=45, noise_s=2e-8)
        result = solved(arrays.without_modules(drawing), case)
        runs.append((live_error_m(result, case.truth_m), live_sigma_m(result)))
    error, sigma = np.sqrt(np.mean(np.square(runs), axis=0))
    assert 0.6 < error / sigma < 1.4


@pytest.mark.parametrize(("name", "limit_m"), [("usct2", 25e-6), ("usct3", 14e-6)])
@pytest.mark.slow
def test_the_kit_bowls(shared_data, name, limit_m):
    drawing = arrays.read_drawing(shared_data / "kit-bowls" / f"{name}.csv")
    actual_m, sigma_m = error_and_sigma_m(drawing, 1, outliers=0.05)
    assert actual_m < limit_m and 0.8 < actual_m / sigma_m < 1.25


@pytest.mark.slow
def test_an_element_that_is_drawn_on_the_far_side_of_a_bowl_is_found():
    drawing = arrays.bowl()
    case, drawn_m = arrays.array_case(drawing, fan_deg=70), drawing.positions_m.copy()
    drawn_m[5] = 0.9 * drawn_m[len(drawn_m) // 2]
    result = solve(case.tof_s, sound_speed_m_s=SPEED_M_S, nominal_m=drawn_m)
    assert result.element_status[5] == "misplaced"
    assert error_m(result.positions_m, case.truth_m) < 60e-6
