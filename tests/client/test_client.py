import subprocess
import sys

import pytest

from ringtrue.client import Client, DaemonUnreachableError, Subscriber
from tests.support.processes import SMALL_RING


def test_a_client_works_again_after_a_timeout(start_daemon, folder):
    client = Client(f"ipc://{folder}/control", timeout_s=0.1)
    with pytest.raises(DaemonUnreachableError, match="no daemon answered"):
        client.recalibrate()
    start_daemon().idle()
    client.timeout_s = 20
    assert len(client.history()) == 1  # the request that timed out was not delivered late


def test_a_subscriber_notices_a_dead_daemon_and_recovers_without_repeats(start_daemon):
    daemon = start_daemon(SMALL_RING + "[service]\nheartbeat_s = 0.1\n").idle()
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
