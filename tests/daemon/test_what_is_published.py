"""Nothing implausible, foreign or stale reaches a subscriber unremarked."""

import json
import os
import shutil
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import zmq

from ringtrue.client import Client, RefusedError
from ringtrue.config.settings import ServiceSettings
from ringtrue.formats.scans.origin import written_at
from tests.support import scans
from tests.support.labs import small_lab
from tests.support.processes import (
    SMALL_RING,
    complaint,
    install_plugin,
    plain_socket,
    ringtrue_json,
    said,
)
from tests.support.stores import STORED

STEADY_RING = SMALL_RING + "drift_k = 0.0\n"
REPLAY = '[replay]\nfile = "water.npz"\n[water]\ntemperature_c = 22.6\n'
DAY_S = 86_400


def save_water(traces=None, n=32, **options):
    scan = scans.make_scan(n, **options)
    np.savez("water.npz", rcvData=traces(scan.traces) if traces else scan.traces, time=scan.time_s)


@pytest.mark.slow
def test_a_wrong_temperature_is_held_and_can_be_published_without_firing(start_daemon):
    daemon = start_daemon(STEADY_RING).idle()
    held = daemon.recalibrate(temperature_c=25.0)
    assert held.held and not held.accepted and daemon.client.positions().id == 1
    assert "Water at 22.0 °C, not 25.0 °C" in held.reasons[0]
    assert daemon.stop() == 0 and daemon.start().client.positions().id == 1
    assert daemon.client.rollback(held.id) == 3
    current = daemon.client.positions()
    assert current.accepted and current.positions_m == held.positions_m
    assert "scale changed" in said("status", "--control", daemon.control)
    assert not daemon.recalibrate().accepted
    assert ringtrue_json("recalibrate", "--accept-change", "--control", daemon.control)["id"] == 5
    assert daemon.recalibrate(temperature_c=22.3).accepted


@pytest.mark.slow
def test_a_fahrenheit_slip_a_half_written_file_and_another_size_are_held(start_daemon):
    save_water()
    daemon = start_daemon(REPLAY).idle()
    assert "looks like Fahrenheit" in daemon.recalibrate(temperature_c=72.7).reasons[0]
    save_water(lambda traces: traces * (np.arange(32) < 12)[:, None, None])
    assert "20 of 32 elements have fallen silent" in daemon.recalibrate().reasons[0]
    save_water(radius_m=0.055)
    assert "No water has" in daemon.recalibrate().reasons[0]
    assert daemon.client.positions().id == 1


@pytest.mark.slow
def test_a_replayed_file_has_its_own_age_and_is_known_again(start_daemon):
    save_water()
    os.utime("water.npz", (0, time.time() - 90 * DAY_S))
    daemon = start_daemon(REPLAY).idle()
    Path("water.npz").touch()
    again = daemon.recalibrate()
    assert again.unchanged_since == 1 and "unchanged" in again.warnings[0]
    assert daemon.client.status().current.age_s == pytest.approx(90 * DAY_S, abs=200)
    save_water(noise_seed=1)
    assert daemon.recalibrate().scan_sha256 != again.scan_sha256
    assert daemon.client.status().current.age_s < 200


def test_a_copied_mat_file_keeps_the_date_in_its_header(monkeypatch):
    monkeypatch.setattr(time, "asctime", lambda: "Tue Mar  3 12:00:00 2020")
    scipy.io.savemat("old.mat", {"a": 1})
    assert written_at(Path("old.mat")).year == 2020


@pytest.mark.slow
def test_status_and_diff_name_a_changed_delay_a_dead_element_and_a_simulation(start_daemon):
    def spoil(traces):
        traces[5], traces[9], traces[:, 9] = np.roll(traces[5], 1, axis=1), 0, 0
        return traces

    save_water(snr_db=52)  # so that a change of delay has a sigma of 1 ns
    daemon = start_daemon(REPLAY).idle()
    save_water(spoil, noise_seed=1, snr_db=52)
    daemon.recalibrate()
    movement, control = daemon.client.status().current.movement, ("--control", daemon.control)
    assert (movement.delay_changed, movement.newly_silent, movement.elements) == ([5], [9], [])
    assert "element 9 fell silent; the delay of element 5 changed" in said("status", *control)
    change = ringtrue_json("diff", 1, 2, *control)["delay_changes"]
    assert change[0]["tx_change_s"] == pytest.approx(125e-9, abs=5e-9) and len(change) == 1
    assert f"element 5 changed by {1e9 * change[0]['tx_change_s']:+.0f} ns" in said(
        "diff", 1, 2, *control
    )
    daemon.stop()
    assert "SIMULATED" in said("status", "--control", start_daemon().idle().control)


def assert_withheld(daemon, why):
    with plain_socket(zmq.SUB, daemon.publish, b"") as subscriber:
        topics = [subscriber.recv_multipart() for _ in range(8)]
    assert {topic for topic, _ in topics} == {b"status"}
    status = json.loads(topics[-1][1])
    assert status["current"] is None and f"result 1 is withheld: it {why}" in status["problems"][0]
    with pytest.raises(RefusedError, match=why):
        daemon.client.rollback(1)
    daemon.stop()


QUIET = "[service]\ncalibrate_on_start = false\nheartbeat_s = 0.05\n"


@pytest.mark.slow
def test_a_released_result_serves_under_its_own_config_and_no_other(start_daemon, folder):
    shutil.copytree(STORED / "format-1", folder / "state")
    env = install_plugin(folder, "own", "class Scanner: pass")
    with small_lab(elements=8) as lab:
        real_rig = lab.config_text().replace("simulated = true", "simulated = false")
        for config, why in (
            (real_rig, "is of a simulated ring"),
            (REPLAY, "is of a simulated ring"),
            ('[plugin]\nname = "own"\n', "is of a simulated ring"),
            (SMALL_RING, "is of 8 elements, and this array has 24"),
            ("[simulation]\nelements = 8\nradius_m = 0.1\n", "has another shape"),
        ):
            assert_withheld(start_daemon(config + QUIET, env=env), why)
    assert start_daemon("[simulation]\nelements = 8\n" + QUIET).client.positions().id == 1


@pytest.mark.slow
def test_a_real_result_is_tied_to_its_array(start_daemon):
    save_water()
    start_daemon(REPLAY + '[ring]\nname = "A"\n').idle().stop()
    assert_withheld(start_daemon(REPLAY + '[ring]\nname = "B"\n' + QUIET), "is of the array 'A'")
    assert_withheld(start_daemon("[simulation]\nelements = 32\n" + QUIET), "is of a real array")
    daemon = start_daemon(REPLAY + QUIET)
    assert daemon.client.positions().id == 1
    save_water(n=24)
    assert daemon.recalibrate().accepted
    with pytest.raises(RefusedError, match="is of 32 elements"):
        daemon.client.rollback(1)


def save_layout(change):
    np.savetxt("layout.csv", change(scans.make_scan(32).nominal_m), delimiter=",")


@pytest.mark.slow
def test_a_result_serves_only_in_its_own_frame(start_daemon):
    save_water()
    save_layout(lambda drawn_m: drawn_m)
    config = REPLAY + '[ring]\nnominal_file = "layout.csv"\n'
    start_daemon(config).idle().stop()
    for change in (
        lambda drawn_m: drawn_m * [1, -1],
        lambda drawn_m: drawn_m @ [[0, 1], [-1, 0]],
        lambda drawn_m: np.column_stack([drawn_m, np.full(32, 0.001)]),
    ):
        save_layout(change)
        assert_withheld(start_daemon(config + QUIET), "is in another frame")
    save_layout(lambda drawn_m: drawn_m + 5e-4 * np.eye(32, 2))  # two rows are corrected
    daemon = start_daemon(config + QUIET)
    assert daemon.client.positions().id == 1
    save_layout(lambda drawn_m: drawn_m + 0.002)  # with no restart
    with pytest.raises(RefusedError, match="is in another frame"):
        daemon.client.rollback(1)
    assert daemon.client.status().current is None and daemon.recalibrate().id == 2
    assert "The frame changed" in said("diff", 1, 2, "--control", daemon.control)


@pytest.mark.slow
def test_a_timers_run_keeps_to_its_window_and_its_refusal_is_stored(calibrated_daemon, monkeypatch):
    start, end = (datetime.now() + timedelta(hours=hours) for hours in (2, -2))
    daemon = calibrated_daemon(
        f'{SMALL_RING}[service]\nunattended_window = "{start:%H:%M}-{end:%H:%M}"'
    )
    monkeypatch.setenv("RINGTRUE_CONTROL", daemon.idle().control)
    monkeypatch.setenv("RINGTRUE_UNATTENDED", "1")
    assert "may fire only in" in complaint("recalibrate", code=1)
    with pytest.raises(RefusedError, match="may fire only in"):
        Client().verify(unattended=True)
    assert [(run.outcome, run.verify) for run in Client().history(2)] == [
        ("failed", True),
        ("failed", False),
    ]
    assert Client().status().current.later_run_failed and daemon.recalibrate().accepted


@pytest.mark.parametrize(
    ("window", "inside", "outside"),
    [("03:00-06:00", [3, 5], [2, 6, 14]), ("22:00-02:00", [22, 0, 1], [2, 21])],
)
def test_the_hours_of_a_window(window, inside, outside):
    allows = ServiceSettings(unattended_window=window).allows_unattended
    assert [h for h in inside + outside if allows(datetime(2026, 1, 1, h))] == inside
