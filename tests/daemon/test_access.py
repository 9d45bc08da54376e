import os
import socket
import stat
from pathlib import Path

import pytest
import zmq

from ringtrue.client import Client, DaemonUnreachableError, Keys, Subscriber
from ringtrue.daemon.sockets import MAX_FRAME_BYTES
from tests.support.labs import small_lab
from tests.support.processes import SMALL_RING, complaint, plain_socket, ringtrue, wait_for


def free_loopback_endpoint():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def test_the_control_socket_is_for_the_group_only(shared_daemon):
    assert stat.S_IMODE(os.stat(shared_daemon.folder / "control").st_mode) == 0o660


@pytest.mark.slow
def test_a_second_daemon_is_refused_and_the_first_goes_on(shared_daemon, folder):
    daemon = shared_daemon
    places = {
        "--state-dir": "other",
        "--publish": f"ipc://{folder}/p2",
        "--control": f"ipc://{folder}/c2",
    }
    for option, taken in (
        ("--state-dir", daemon.state_dir),
        ("--publish", daemon.publish),
        ("--control", daemon.control),
    ):
        arguments = [part for pair in (places | {option: taken}).items() for part in pair]
        assert "another ringtrue is already using" in complaint("serve", *arguments, code=1)
    with Subscriber(daemon.publish) as subscriber:
        assert subscriber.next_result(20).id == daemon.client.positions().id


def test_a_file_at_a_sockets_path_is_not_destroyed(folder):
    (folder / "notes").write_text("keep")
    assert "no socket" in complaint("serve", "--control", f"ipc://{folder}/notes", code=1)
    assert (folder / "notes").read_text() == "keep"


@pytest.mark.slow
def test_control_beyond_ipc_needs_curve(folder):
    (folder / "open.toml").write_text('[service]\ncontrol = "tcp://0.0.0.0:5555"\n')
    assert "needs CURVE" in complaint("check", "--config", "open.toml")
    with small_lab() as lab:
        real = lab.config_text().replace("simulated = true", "simulated = false")
        for endpoint in ("tcp://127.0.0.1:5555", "ipc://@abstract"):
            (folder / "real.toml").write_text(f'{real}[service]\ncontrol = "{endpoint}"\n')
            assert "needs CURVE" in complaint("check", "--config", "real.toml")


@pytest.mark.slow
def test_only_listed_keys_get_in(calibrated_daemon):
    public = {
        name: ringtrue("keygen", name).stdout.strip() for name in ("server", "operator", "viewer")
    }
    assert stat.S_IMODE(os.stat("server.key_secret").st_mode) == 0o600
    assert "never overwritten" in complaint("keygen", "server")
    operator, viewer = (Keys("server.key", f"{name}.key_secret") for name in ("operator", "viewer"))
    access = (
        "[access]\nserver_key_file = 'server.key_secret'\ncontrol_keys = "
        f"['{public['operator']}']\npublish_keys = ['{public['viewer']}']\n"
    )
    daemon = calibrated_daemon(
        SMALL_RING + access, control=free_loopback_endpoint(), keys=operator
    ).idle()
    for keys in (viewer, None):
        with pytest.raises(DaemonUnreachableError):
            Client(daemon.control, 0.5, keys).recalibrate()
    with Subscriber(daemon.publish, viewer) as subscriber:
        assert subscriber.next_result(20).id == 1
    with (
        Subscriber(daemon.publish, operator, silence_s=1.2) as subscriber,
        pytest.raises(DaemonUnreachableError),
    ):
        subscriber.receive()
    key_options = ["--server-key", "server.key", "--client-key", "operator.key_secret"]
    assert "result 1" in ringtrue("status", "--control", daemon.control, *key_options).stdout
    assert len(daemon.client.history()) == 1 and daemon.stop() == 0


def test_a_frame_past_the_hard_limit_drops_only_its_sender(shared_daemon):
    daemon = shared_daemon
    with plain_socket(zmq.REQ, daemon.control) as control:
        control.send(bytes(MAX_FRAME_BYTES + 1))
        assert not control.poll(300)
    with plain_socket(zmq.DEALER, daemon.control) as dealer:
        dealer.send(b'{"command": "history"}')  # with no envelope
        assert dealer.recv_json()["ok"]


def test_anyone_may_subscribe(calibrated_daemon, folder):
    calibrated_daemon(before_exec=lambda: os.umask(0o077))
    assert stat.S_IMODE(os.stat(folder / "publish").st_mode) == 0o666


def test_the_daemon_probes_its_tcp_clients(calibrated_daemon):
    """So that one that lost power gives up its place. The kernel lists the timer as number 2."""
    daemon = calibrated_daemon(control=free_loopback_endpoint())
    port = int(daemon.control.rpartition(":")[2])

    def timers():
        rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:]]
        return [row[5][:2] for row in rows if row[1].endswith(f":{port:04X}") and row[3] == "01"]

    with plain_socket(zmq.REQ, daemon.control):
        wait_for(lambda: timers() == ["02"], 10)
