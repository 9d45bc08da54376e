"""The real daemon, over real sockets."""

import json
import resource
import time
from contextlib import ExitStack

import jsonschema
import numpy as np
import pytest
import zmq

from ringtrue.client import DaemonError, RefusedError, Subscriber, json_schemas
from ringtrue.drivers import SimulatedScanner, SimulationSettings
from tests.support import soaks
from tests.support.processes import SLOW_RING, SMALL_RING, plain_socket, wait_for
from tests.support.rings import live_error_m


def next_message(socket, condition=lambda message: True):
    while not condition(message := json.loads(socket.recv_multipart()[1])):
        pass
    return message


@pytest.mark.slow
def test_plain_subscribers_get_positions_early_late_and_after_a_trigger(start_daemon, folder):
    with plain_socket(zmq.SUB, f"ipc://{folder}/publish", b"positions") as early:
        daemon = start_daemon()
        first = next_message(early)
        assert (first["id"], first["accepted"], first["simulated"], first["schema"]) == (
            1,
            True,
            True,
            1,
        )
        with (
            plain_socket(zmq.SUB, daemon.idle().publish, b"positions") as late,
            plain_socket(zmq.REQ, daemon.control) as control,
        ):
            assert next_message(late) == first
            control.send_json({"command": "recalibrate"})
            assert control.recv_json() == {"ok": True, "id": 2}
            for subscriber in (early, late):
                second = next_message(subscriber, lambda result: result["id"] == 2)
    truth = SimulatedScanner(SimulationSettings(elements=24)).truth
    assert second["positions_m"] != first["positions_m"]
    assert live_error_m(daemon.client.positions(), truth.positions_m) < 10e-6


@pytest.mark.slow
def test_messages_follow_their_schemas(start_daemon):
    daemon, schemas = (
        start_daemon("[simulation]\nelements = 24\ndead = [3]\n").idle(),
        json_schemas(),
    )
    for topic in ("positions", "status"):
        with plain_socket(zmq.SUB, daemon.publish, topic.encode()) as subscriber:
            jsonschema.validate(next_message(subscriber), schemas[topic])
    with plain_socket(zmq.REQ, daemon.control) as control:
        for command in ("status", "history", "cancel", "positions"):
            jsonschema.validate({"command": command}, schemas["request"])
            control.send_json({"command": command})
            jsonschema.validate(reply := control.recv_json(), schemas["reply"])
    assert reply["result"]["position_sigma_m"][3] is None
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(reply["result"] | {"element_status": ["fine"]}, schemas["positions"])


@pytest.mark.slow
def test_a_run_shows_progress_refuses_a_second_trigger_and_can_be_cancelled(start_daemon):
    daemon = start_daemon(SLOW_RING)
    with plain_socket(zmq.SUB, daemon.publish, b"status") as subscriber:
        run_id = daemon.client.recalibrate()
        status = next_message(subscriber, lambda status: status["run"] and status["run"]["done"])
    assert (status["state"], status["run"]["id"], status["run"]["total"]) == ("running", run_id, 24)
    with pytest.raises(RefusedError, match=f"run {run_id} is already in progress") as refusal:
        daemon.client.recalibrate()
    assert (refusal.value.code, refusal.value.run_id) == ("busy", run_id)
    assert daemon.client.cancel() == run_id
    with pytest.raises(DaemonError, match="was cancelled"):
        daemon.client.wait(run_id, timeout_s=10)
    assert daemon.client.status().current is None


@pytest.mark.slow
def test_rejected_and_dry_runs_are_stored_but_never_published(calibrated_daemon):
    daemon = calibrated_daemon()
    with plain_socket(zmq.SUB, daemon.publish, b"positions") as subscriber:
        next_message(subscriber)
        assert daemon.recalibrate(dry_run=True).accepted
        assert not daemon.client.status().current.later_run_failed
        assert not daemon.recalibrate(temperature_c=40.0).accepted
        current = daemon.client.status().current
        assert (current.id, current.later_run_failed) == (1, True) and current.age_s > 0
        with pytest.raises(RefusedError, match="was rejected"):
            daemon.client.rollback(3)
        daemon.recalibrate()
        assert next_message(subscriber, lambda result: result["id"] != 1)["id"] == 4
    assert [run.outcome for run in daemon.client.history()] == [
        "accepted",
        "rejected",
        "accepted",
        "accepted",
    ]
    assert not daemon.client.status().current.later_run_failed


@pytest.mark.slow
def test_a_rollback_is_newer_but_keeps_its_age_and_survives_a_restart(calibrated_daemon):
    daemon = calibrated_daemon()
    first = daemon.client.positions()
    daemon.recalibrate()
    time.sleep(0.2)
    assert daemon.client.rollback(1, operator="service") == 3
    daemon.stop()
    again = daemon.start().client.positions()
    assert (again.id, again.rollback_of, again.positions_m) == (3, 1, first.positions_m)
    status = daemon.client.status()
    assert status.current.age_s == (status.time - first.created).total_seconds()
    assert again.created > again.measured == first.created
    assert len(daemon.client.history()) == 3  # nothing was fired at the restart


@pytest.mark.slow
def test_status_says_when_an_element_has_moved(start_daemon):
    daemon = start_daemon(SMALL_RING + "noise_seed = 1\n").idle()
    daemon.recalibrate(temperature_c=22.55)
    movement = daemon.client.status().current.movement
    assert movement.scale_change_ppm == pytest.approx(970, abs=30)
    daemon.stop()
    daemon = start_daemon(SMALL_RING + "noise_seed = 2\nmisplaced = [7]\n")
    daemon.client.rollback(1)
    daemon.recalibrate()
    movement = daemon.client.status().current.movement
    assert (movement.since_id, movement.moved, movement.elements) == (3, True, [7])


@pytest.mark.slow
def test_a_replayed_scan_is_read_afresh_and_a_missing_one_fails_the_run(start_daemon, folder):
    daemon = start_daemon().idle()
    recorded = daemon.recalibrate(keep_waveforms=True)
    daemon.stop()
    daemon = start_daemon('[replay]\nfile = "water.mat"\n').idle()
    with pytest.raises(DaemonError, match=r"water\.mat: No such file"):
        daemon.recalibrate()
    (folder / "water.mat").write_bytes(
        (daemon.state_dir / "runs/00000002/waveforms.mat").read_bytes()
    )
    replayed = daemon.recalibrate()
    assert replayed.simulated and np.allclose(
        replayed.positions_m, recorded.positions_m, rtol=0, atol=1e-9
    )


@pytest.mark.slow
def test_kills_lose_nothing(folder):
    assert soaks.kill_repeatedly(folder, 8)["cut_short"] > 0


@pytest.mark.slow
def test_threads_and_descriptors_stay_flat(folder):
    before, after = soaks.recalibrate_repeatedly(folder, runs=25, warm_up=10)
    assert after[1:] == before[1:] and after[0] < before[0] + 10


@pytest.mark.slow
def test_stalled_subscribers_hold_up_nobody(folder):
    assert len(soaks.serve_a_crowd(folder, elements=96, subscribers=30)) > 5


@pytest.mark.slow
def test_bad_requests_are_refused(folder):
    assert len(soaks.send_bad_requests(folder, 600)) == 600


@pytest.mark.slow
def test_a_subscriber_that_never_reads_costs_the_others_nothing(start_daemon):
    daemon = start_daemon("[simulation]\nelements = 64\n").idle()
    with Subscriber(daemon.publish) as reader, plain_socket(zmq.SUB, daemon.publish, b"", rcvhwm=1):
        reader.next_result(20)
        for _ in range(100):  # more than the queues and the kernel's buffers hold
            assert daemon.client.rollback(1) == reader.next_result(10).id


@pytest.mark.slow
def test_past_the_limit_of_subscribers_newcomers_wait_and_the_daemon_lives(
    calibrated_daemon, folder
):
    def few_descriptors():
        resource.setrlimit(resource.RLIMIT_NOFILE, (400, 400))

    daemon = calibrated_daemon(before_exec=few_descriptors)
    with ExitStack() as crowd:
        for _ in range(450):
            crowd.enter_context(plain_socket(zmq.SUB, daemon.publish, b"status"))
            time.sleep(0.001)
        assert "limit of 132 subscribers" in wait_for(lambda: daemon.client.status().problems)[0]
        assert daemon.recalibrate().accepted
    with Subscriber(daemon.publish) as subscriber:
        assert subscriber.next_result(20).id == 2
