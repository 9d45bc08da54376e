"""The first release's client, taken from the history, against this daemon."""

import subprocess
import sys
import sysconfig

import pytest

from tests.support.processes import ROOT

RELEASED = "8b2b367"
PROGRAM = """
import sys
sys.path[:0] = [".", sys.argv[2]]
import ringtrue.client
from ringtrue.client import Client, RefusedError, Subscriber

assert "accept_change" not in str(ringtrue.client.json_schemas())
client = Client(sys.argv[1], timeout_s=20)
with Subscriber(client.status().publish, silence_s=20) as subscriber:
    first = subscriber.next_result(20)
    held = client.wait(client.recalibrate(temperature_c=25.0))
    fresh = client.wait(client.recalibrate(note="released"))
    assert subscriber.next_result(20) == fresh and not held.accepted
    assert client.rollback(first.id) == subscriber.next_result(20).id
    try:
        client.cancel()
    except RefusedError as error:
        assert error.code == "not_found"
print(*(run.outcome for run in client.history()))
"""


def test_it_works_unchanged(calibrated_daemon, folder):
    archive = ["git", "-C", ROOT, "archive", "--prefix=ringtrue/", RELEASED, "client", "config"]
    if (packed := subprocess.run(archive, capture_output=True)).returncode:
        pytest.skip("this copy has no history")
    subprocess.run(["tar", "-x"], input=packed.stdout, check=True)
    daemon = calibrated_daemon()
    # With -S the installed ringtrue is out of sight, and only its dependencies are added.
    command = [sys.executable, "-S", "-c", PROGRAM, daemon.control, sysconfig.get_path("purelib")]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100)
    assert done.stdout.split() == ["accepted", "accepted", "rejected", "accepted"], done.stderr
