import configparser
import os
import re
import shutil
import socket
import subprocess
import time

import pytest

from tests.support.processes import RINGTRUE, ROOT, SLOW_RING, install_plugin, wait_for

UNITS = sorted([*ROOT.glob("systemd/*.service"), *ROOT.glob("systemd/*.timer")])
needs_systemd = pytest.mark.skipif(
    not shutil.which("systemd-analyze"), reason="systemd is not installed"
)


@pytest.fixture
def notify_socket(folder, request):
    """A datagram socket like systemd's, and the environment that points to it."""
    name = f"@{folder}" if getattr(request, "param", "") == "abstract" else f"{folder}/notify"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as receiver:
        receiver.bind(name.replace("@", "\0"))
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
        receiver.settimeout(20)
        yield receiver, {"NOTIFY_SOCKET": name, "WATCHDOG_USEC": "300000", "JOURNAL_STREAM": "1:1"}


def sender_of(receiver, message):
    """Reads up to this message, and returns the pid that sent it."""
    while (received := receiver.recvmsg(999, 99))[0] != message:
        pass
    return int.from_bytes(received[1][0][2][:4], "little")


def feeds_within(receiver, duration_s):
    end_s, feeds = time.monotonic() + duration_s, 0
    while (left_s := end_s - time.monotonic()) > 0:
        receiver.settimeout(left_s)
        try:
            feeds += receiver.recv(999) == b"WATCHDOG=1"
        except TimeoutError:
            break
    return feeds


@pytest.mark.parametrize("notify_socket", ["path", "abstract"], indirect=True)
def test_the_main_process_reports_ready_alive_and_stopping(start_daemon, notify_socket):
    receiver, env = notify_socket
    daemon = start_daemon(SLOW_RING, env=env)
    assert sender_of(receiver, b"READY=1") == daemon.process.pid
    daemon.client.recalibrate(operator="a\n<0>forged")
    for _ in range(3):
        sender_of(receiver, b"WATCHDOG=1")
    daemon.process.terminate()
    sender_of(receiver, b"STOPPING=1")
    assert daemon.process.wait(5) == 0
    assert all(line.startswith("<6>") for line in daemon.log.splitlines())


@pytest.mark.slow
def test_a_hung_run_starves_the_watchdog(start_daemon, notify_socket, folder):
    receiver, env = notify_socket
    source = "import threading\nclass Scanner:\n    open = close = threading.Event().wait\n"
    env |= install_plugin(folder, "hang", source)
    daemon = start_daemon('[plugin]\nname = "hang"\n[service]\nstall_s = 0.3\n', env=env)
    sender_of(receiver, b"WATCHDOG=1")
    daemon.client.recalibrate()
    wait_for(lambda: "no longer fed" in daemon.log)
    feeds_within(receiver, 0.1)
    assert feeds_within(receiver, 0.7) == 0
    assert daemon.client.status().state == "running"


@needs_systemd
def test_the_units_verify(folder):
    for unit in UNITS:
        (folder / unit.name).write_text(
            unit.read_text().replace("/opt/ringtrue/bin/ringtrue", RINGTRUE)
        )
    done = subprocess.run(
        ["systemd-analyze", "verify", *(folder / unit.name for unit in UNITS)],
        capture_output=True,
        text=True,
    )
    assert (done.returncode, [line for line in done.stderr.splitlines() if "ringtrue" in line]) == (
        0,
        [],
    )


@needs_systemd
@pytest.mark.parametrize("name", [unit.name for unit in UNITS if unit.suffix == ".service"])
def test_exposure_is_at_most_2_5(name):
    command = ["systemd-analyze", "security", "--offline=true", ROOT / "systemd" / name]
    text = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"SYSTEMD_COLORS": "0"}
    ).stdout
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", text)[1]) <= 2.5


def test_the_unit_lists_its_devices_and_does_not_hide_them():
    text = (ROOT / "systemd/ringtrue.service").read_text()
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read_string(text)
    assert (
        "PrivateDevices" not in unit["Service"]
        and "safe --if-live" in unit["Service"]["ExecStopPost"]
    )
    assert {"ttyUSB", "ttyACM", "usb_device"} <= set(
        re.findall(r"^DeviceAllow=char-(\w+) rw", text, re.MULTILINE)
    )
