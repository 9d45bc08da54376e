"""`verify` on files and through the daemon, and change over time."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import ringtrue as library
from ringtrue.client import DaemonError, RefusedError
from tests.support import scans
from tests.support.labs import small_lab
from tests.support.processes import complaint, ringtrue, ringtrue_json, said, wait_for
from tests.support.stores import STORED

N = 48
AGAINST = ("--reference", "water.npz", "--sound-speed", scans.SPEED_M_S)
REPLAY = f'[replay]\nfile = "scan.npz"\n[water]\nsound_speed_m_s = {scans.SPEED_M_S}\n'


def save(name, spoil=lambda traces: None, n=N, **options):
    scan = scans.make_scan(n, **{"noise_seed": 1, "snr_db": 46} | options)
    spoil(scan.traces)
    np.savez(name, rcvData=scan.traces, time=scan.time_s)
    return scan


def pushed(*elements):
    return 60e-6 * np.isin(np.arange(N), elements)


@pytest.fixture
def water():
    return save("water.npz", noise_seed=0)


def verified(**options):
    return library.verify_file("scan.npz", "water.npz", sound_speed_m_s=scans.SPEED_M_S, **options)


@pytest.mark.slow
def test_the_command(water):
    save("scan.npz", body=scans.Body(), speed_m_s=1497.0)
    found = ringtrue_json("verify", "scan.npz", *AGAINST)
    assert (found["holds"], found["moved"]) == (True, [])
    assert found["sound_speed_m_s"] == pytest.approx(1497, abs=0.05) and found[
        "temperature_c"
    ] == pytest.approx(25.1, abs=0.03)
    save("scan.npz", body=scans.Body(transmission=0.0), pushed_m=pushed(7, 30))
    assert "IS NO LONGER VALID reason element 7, 30 moved" in said(
        "verify", "scan.npz", *AGAINST, code=3
    )
    assert "no reference" in complaint(
        "verify", "water.npz", "--reference", "scan.npz", *AGAINST[2:]
    )
    assert "give both" in complaint("verify", "scan.npz") + complaint("verify", "--temperature", 20)


@pytest.mark.slow
def test_a_module_a_delay_and_a_silent_element_are_told_apart(water):
    def spoil(traces):
        traces[:, 20] = np.roll(traces[:, 20], 1, axis=1)
        traces[33] = np.random.default_rng(0).normal(0, 0.005, traces[33].shape)

    save("scan.npz", spoil, pushed_m=pushed(*range(6, 12)))
    found = verified(layout=library.Layout(water.nominal_m, modules=np.arange(N) // 6))
    assert (found.moved_modules, found.moved) == (["1"], list(range(6, 12)))
    assert (found.delay_changed, found.silent) == ([20], [33])


@pytest.mark.slow
def test_elements_behind_the_body_are_never_called_fine(water):
    save("scan.npz", body=scans.Body((0.03, 0.0), 0.028, transmission=0.0), pushed_m=pushed(0))
    found = verified()
    assert 0 in found.unjudged and 24 not in found.unjudged and "not judged" in str(found)
    assert found.holds
    save("scan.npz", body=scans.Body((0.0, 0.0), 0.055))
    found = verified()
    assert (found.holds, found.sound_speed_m_s, found.moved) == (False, None, [])


@pytest.mark.slow
def test_an_array_that_has_changed_all_over_does_not_hold(water):
    save("scan.npz", pushed_m=np.random.default_rng(0).normal(0, 150e-6, N))
    assert not verified().holds
    save("scan.npz", pushed_m=5 * pushed(*range(16)))
    found = verified()
    assert found.moved == list(range(16)) and found.sound_speed_m_s == pytest.approx(1490, abs=0.05)


@pytest.mark.slow
def test_a_sparse_scan_and_the_reference_itself(water):
    asked = library.calibration.plan_pairs(N, fan_deg=50, pairs=6 * N)
    save("scan.npz", lambda traces: traces.__imul__(asked[:, :, None]), pushed_m=pushed(3))
    assert (verified().moved, verified().silent) == ([3], [])
    shutil.copy("water.npz", "scan.npz")
    assert verified().holds


@pytest.mark.parametrize("other", [{"n": 32}, {"seed": 1}, {"radius_m": 0.055}])
@pytest.mark.slow
def test_another_array_is_refused(water, other):
    save("scan.npz", **other)
    with pytest.raises(library.InputError, match="not of the reference's array"):
        verified()


@pytest.mark.slow
def test_an_array_with_like_elements_is_known_by_their_places(water):
    save("scan.npz", pushed_m=np.random.default_rng(0).normal(0, 4e-4, N))
    with pytest.raises(library.InputError, match="most of its elements lie elsewhere"):
        verified()


@pytest.mark.slow
def test_a_body_in_every_ray_is_not_taken_for_other_water(water):
    def four_pairs(traces):
        traces *= np.isin((np.arange(N) - np.arange(N)[:, None]) % N, [17, 22, 26, 31])[..., None]

    save("scan.npz", four_pairs, body=scans.Body((0, 0), 0.04, 1510.0, 1.0))
    found = verified()
    assert not found.holds and found.sound_speed_m_s is None


@pytest.mark.slow
def test_a_later_trigger_is_noted_and_leaves_the_speed_right(water):
    scan = save("scan.npz")
    np.savez("scan.npz", rcvData=scan.traces, time=scan.time_s + 4e-7)
    found = verified()
    assert found.holds and found.sound_speed_m_s == pytest.approx(scans.SPEED_M_S, abs=0.05)
    assert re.fullmatch(r"all delays changed by \+(39|40)\d ns", *found.warnings)


@pytest.mark.slow
def test_the_daemon_verifies_a_replayed_file_and_changes_nothing(start_daemon):
    save("scan.npz", noise_seed=0)
    daemon = start_daemon(REPLAY + "[service]\nkeep_runs = 1\n").idle()
    control, published = ("--control", daemon.control), daemon.client.positions()
    assert "nothing new was measured" in said("verify", *control)
    save("scan.npz", body=scans.Body(), pushed_m=pushed(7))
    assert ringtrue_json("verify", *control, code=3)["moved"] == [7]
    stored = daemon.state_dir / "runs/00000001/reference.npz"
    assert ringtrue_json("verify", "scan.npz", "--reference", stored, code=3)["moved"] == [7]
    assert daemon.client.status().current.later_run_failed and "IS NO LONGER VALID" in said(
        "status", *control
    )
    save("scan.npz", body=scans.Body(), speed_m_s=1485.0)
    found = daemon.client.verification(daemon.client.verify(operator="timer"))
    daemon.stop()
    status = daemon.start().client.status()
    assert (status.verification.holds, status.verification.time) == (True, found.time)
    assert status.verification.sound_speed_m_s == pytest.approx(1485, abs=0.05)
    assert daemon.client.positions() == published and not status.current.later_run_failed
    with pytest.raises(RefusedError, match="was a verification"):
        daemon.client.rollback(found.id)


@pytest.mark.slow
def test_the_daemon_fires_a_short_plan_safely_and_can_be_cancelled(start_daemon):
    with small_lab(thermometer="none") as lab:
        daemon = start_daemon(lab.config_text())
        with pytest.raises(RefusedError, match="no accepted result"):
            daemon.client.verify()
        daemon.recalibrate(temperature_c=22.05)
        full, truth = lab.bench.bursts, lab.bench.tank.truth
        truth.positions_m[5] -= 50e-6 * truth.normals[5]
        assert daemon.client.verification(daemon.client.verify()).moved == [5]
        assert lab.bench.bursts - full <= full / 5 and lab.bench.is_safe
        lab.scope.arming_s = 0.1
        run_id = daemon.client.verify()
        wait_for(lambda: lab.bench.closed)
        daemon.client.cancel()
        with pytest.raises(DaemonError, match="was cancelled"):
            daemon.client.verification(run_id)
        assert lab.bench.is_safe and daemon.client.history()[0].verify


def test_a_released_result_says_what_it_lacks(start_daemon, folder):
    shutil.copytree(STORED / "format-1", folder / "state")
    daemon = start_daemon("[simulation]\nelements = 8\n")
    assert "has no reference.npz" in complaint("verify", "--control", daemon.control, code=1)


@pytest.mark.slow
def test_a_fading_element_shows_before_it_is_weak(start_daemon):
    save("scan.npz", noise_seed=0)
    daemon = start_daemon(REPLAY).idle()
    control = ("--control", daemon.control)
    assert "no result was published before" in complaint("diff", *control)
    for step in (1, 2, 3):
        save(
            "scan.npz",
            lambda traces, step=step: traces[11].__imul__(0.85**step),
            noise_seed=step,
            pushed_m=pushed(4) * (step == 3),
        )
        assert daemon.recalibrate().element_status[11] == "ok"
    assert "Fading since result 1: element 11 (-4." in said("history", *control)
    losses = [run["trend"]["largest_gain_loss_db"] for run in ringtrue_json("history", *control)]
    assert losses == pytest.approx([4.2, 2.8, 1.4, 0], abs=0.2)
    assert [each["element"] for each in ringtrue_json("diff", *control)["moved"]] == [4]
    ringtrue("report", *control)
    assert "Fading since result 1" in Path("report.html").read_text()
