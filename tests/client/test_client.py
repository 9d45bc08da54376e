import json
import select
import shutil
import subprocess
import sys

import pytest
import zmq

from ringtrue.client import Client, DaemonUnreachableError, Subscriber
from tests.support.processes import ROOT, SMALL_RING


@pytest.mark.slow
def test_a_client_works_again_after_a_timeout(calibrated_daemon, folder):
    client = Client(f"ipc://{folder}/control", timeout_s=0.1)
    with pytest.raises(DaemonUnreachableError, match="no daemon answered"):
        client.recalibrate()
    calibrated_daemon()
    client.timeout_s = 20
    assert len(client.history()) == 1  # the request that timed out was not delivered late


@pytest.mark.slow
def test_a_subscriber_notices_a_dead_daemon_and_recovers_without_repeats(calibrated_daemon):
    daemon = calibrated_daemon(SMALL_RING + "[service]\nheartbeat_s = 0.1\n")
    with Subscriber(daemon.publish, silence_s=1.5) as subscriber:
        assert subscriber.next_result().id == 1
        daemon.kill()
        with pytest.raises(DaemonUnreachableError, match="no heartbeat"):
            subscriber.next_result()
        daemon.start().recalibrate()
        assert subscriber.next_result(20).id == 2
        with pytest.raises(TimeoutError):
            subscriber.next_result(0.3)


def test_a_client_with_a_dead_peer_exits_and_loads_nothing_heavy(folder):
    program = f"""
import sys
from ringtrue.client import Client, DaemonUnreachableError
try:
    Client("ipc://{folder}/nobody", 0.05).status()
except DaemonUnreachableError:
    print(sorted({{"scipy", "h5py", "typer", "matplotlib", "pyvisa"}} & set(sys.modules)))
"""
    assert (
        subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=30).stdout
        == b"[]\n"
    )


@pytest.mark.slow
def test_after_a_wipe_the_same_id_is_a_new_result_even_to_the_example(calibrated_daemon):
    daemon = calibrated_daemon()
    command = [sys.executable, ROOT / "examples/subscriber.py", daemon.publish]
    with (
        Subscriber(daemon.publish, silence_s=30) as subscriber,
        subprocess.Popen(command, stdout=subprocess.PIPE) as example,
    ):
        try:
            first, line = subscriber.next_result(20), example.stdout.readline()
            daemon.stop()
            shutil.rmtree(daemon.state_dir)
            daemon.start()
            second = subscriber.next_result(20)
            assert second.id == first.id and second.positions_m != first.positions_m
            assert (
                select.select([example.stdout], [], [], 10)[0] and example.stdout.readline() != line
            )
        finally:
            example.kill()


@pytest.fixture
def fake_daemon(shared_daemon, folder):
    """A socket to publish on, with a Subscriber at the other end, and two real messages."""
    client = shared_daemon.client
    status, result = (
        json.loads(m.model_dump_json()) for m in (client.status(), client.positions())
    )
    with zmq.Context.instance().socket(zmq.XPUB) as socket:
        socket.linger, socket.rcvtimeo = 0, 5000
        socket.bind(f"ipc://{folder}/fake")
        with Subscriber(f"ipc://{folder}/fake") as subscriber:
            assert {socket.recv(), socket.recv()} == {b"\1positions", b"\1status"}
            yield socket, subscriber, status, result


def test_a_subscriber_outlives_unknown_words_and_messages(fake_daemon):
    socket, subscriber, status, result = fake_daemon
    status["state"] = status["last_run"]["outcome"] = result["element_status"][0] = "novel"
    for frames in ([b"status"], [b"positions", b'{"schema": 9}'], [b"status2", b"\xff"]):
        socket.send_multipart(frames)
    socket.send_multipart([b"positions", json.dumps(result).encode()])
    socket.send_multipart([b"status", json.dumps(status).encode()])
    assert subscriber.receive(5).element_status[0] == subscriber.receive(5).state == "novel"


def test_a_subscriber_asks_again_for_a_result_it_missed_and_forgets_a_withheld_one(fake_daemon):
    socket, subscriber, status, result = fake_daemon
    socket.send_multipart([b"positions", json.dumps(result).encode()])
    subscriber.receive(5)
    status["current"]["created"] = "2030-01-01T00:00:00Z"
    socket.send_multipart([b"status", json.dumps(status).encode()])
    subscriber.receive(5)
    assert [socket.recv(), socket.recv()] == [b"\0positions", b"\1positions"]
    socket.send_multipart([b"status", json.dumps(status | {"current": None}).encode()])
    assert subscriber.receive(5).current is None and subscriber.result is None


def test_a_subscriber_sends_no_pings(folder):
    """With a full queue they abort libzmq, but too seldom for a test to wait for it."""
    with Subscriber(f"ipc://{folder}/nobody") as subscriber:
        assert (subscriber._socket.heartbeat_ivl, subscriber._socket.tcp_keepalive) == (0, 1)
