"""docs/service.md, followed under a booted systemd: `make test-systemd`. The steps run in order."""

import json
import shlex
import tempfile
from pathlib import Path

import pytest

from tests.booted.machine import Machine
from tests.support.outside import SHARED_DATA

INSTALL = "PYTHON=borrowing-python /src/{}/systemd/install.sh"
MEASURED = """
[replay]
file = "/srv/copper.npz"
axes = "tx,rx,sample"
[ring]
nominal_file = "/srv/layout.csv"
[water]
sound_speed_m_s = 1480.0
"""
SUBSCRIBE = (
    "from ringtrue.client import Subscriber; "
    "print(Subscriber(silence_s=200).next_result(200).model_dump_json())"
)
ADAPTER_IS_MARKED = "udevadm info /dev/ttyUSB0 | grep ID_MM_DEVICE_IGNORE"
RIG_IS_LIVE = "test -e /var/lib/ringtrue/rig-live"


@pytest.fixture(scope="module")
def vm():
    with tempfile.TemporaryDirectory(prefix="ringtrue-vm-") as folder:
        machine = Machine(Path(folder))
        machine.build(SHARED_DATA / "mirror-probe" / name for name in ("copper.npz", "layout.csv"))
        try:
            machine.boot()
            yield machine
        finally:
            machine.cut_power()


def ask(vm, command):
    return json.loads(vm.run(f"ringtrue {command} --json --timeout 60"))


def received(vm):
    """By a user who is in no group."""
    script = f"sudo -u nobody /opt/ringtrue/bin/python -c {shlex.quote(SUBSCRIBE)}"
    return json.loads(vm.run(script))


def configure(vm, text):
    vm.run(f"printf %s {shlex.quote(text)} >/etc/ringtrue/ringtrue.toml; sync")


def test_an_upgrade_keeps_a_plugin_marks_an_adapter_and_survives_a_power_cut(vm):
    vm.wait_until("udevadm settle; test -e /dev/ttyUSB0")
    vm.run(INSTALL.format("old"))
    vm.run("/opt/ringtrue/versions/*/bin/python -m pip install -q /src/old/examples/plugin")
    vm.run(ADAPTER_IS_MARKED, code=1)
    vm.run(f"{INSTALL.format('new')}; {ADAPTER_IS_MARKED}")
    vm.cut_power()
    vm.boot()
    vm.run(
        "cd /src/new/systemd; for u in *.service *.timer; do cmp $u /etc/systemd/system/$u; done"
    )
    options = "{folder = '/srv', elements = 8, sample_rate_hz = 8e6}"
    configure(vm, f"[plugin]\nname = 'folder'\noptions = {options}\n")
    vm.run("systemctl enable --now ringtrue")
    assert ask(vm, "status")["state"] == "idle"


def test_measured_waveforms_reach_an_unprivileged_subscriber(vm):
    configure(vm, MEASURED)
    vm.run("systemctl restart ringtrue")
    result = received(vm)
    assert result["accepted"] and not result["simulated"] and len(result["positions_m"]) == 64


def test_only_the_group_may_command(vm):
    vm.run("useradd technician")
    assert "join the group" in vm.run("sudo -u technician ringtrue status", code=1)
    vm.run("usermod -aG ringtrue technician; sudo -u technician ringtrue status --timeout 60")


def fired_by_timer(vm, name, armed_at, stepped_to):
    vm.run(f"date -s '{armed_at}'; systemctl start ringtrue-{name}.timer")
    last_id = ask(vm, "status")["last_run"]["id"]
    vm.run(f"date -s '{stepped_to}'")
    vm.wait_until(f"test -d /var/lib/ringtrue/runs/{last_id + 1:08d}")
    vm.wait_until(f"systemctl show -P ActiveState ringtrue-{name} | grep -E 'inactive|failed'")
    vm.run(f"systemctl stop ringtrue-{name}.timer")
    return ask(vm, "status")["last_run"]


def test_both_timers_run_and_keep_to_their_window(vm):
    for name, hour in (("recalibrate", "03"), ("verify", "04")):
        run = fired_by_timer(vm, name, f"2040-01-01 {hour}:50", f"2040-01-01 {hour}:59:58")
        assert (run["operator"], run["outcome"]) == ("timer", "accepted")
        assert run["verify"] == (name == "verify")
    run = fired_by_timer(vm, "recalibrate", "2040-01-02 02:00", "2040-01-02 14:00")
    assert run["outcome"] == "failed" and "unattended_window" in run["detail"]


def test_the_watchdog_restarts_a_frozen_daemon(vm):
    before = received(vm)
    vm.run("systemctl kill --kill-whom=main --signal=STOP ringtrue")
    vm.wait_until("journalctl -u ringtrue | grep 'Watchdog timeout'")
    vm.wait_until("systemctl show -P NRestarts ringtrue | grep -x 1; systemctl is-active ringtrue")
    assert received(vm) == before


def test_a_rehearsal_on_emulators_is_left_safe_by_a_stop_in_mid_run(vm):
    vm.run(
        "systemd-run --unit=emulators --uid=ringtrue ringtrue emulate --switch cytec --timeout 20 "
        "--out /var/lib/ringtrue/emulated.toml"
    )
    vm.wait_until("test -e /var/lib/ringtrue/emulated.toml")
    vm.run(
        "cd /run/systemd/system; mkdir ringtrue.service.d; printf '%s\\n' [Service] "
        "Environment=CONFIG=/var/lib/ringtrue/emulated.toml >ringtrue.service.d/override.conf; "
        "systemctl daemon-reload; systemctl restart ringtrue"
    )
    ask(vm, "recalibrate --no-wait")
    vm.wait_until("ringtrue status --timeout 60 | grep -E 'acquiring, [1-9]'")
    vm.run(f"{RIG_IS_LIVE}; systemctl stop ringtrue")
    vm.run(RIG_IS_LIVE, code=1)
    assert vm.run("systemctl show -P Result ringtrue") == "success"
    vm.run("systemctl stop emulators; systemctl revert ringtrue")
    said = vm.wait_until("journalctl -u emulators | grep -A9 'bursts were fired'")
    assert "left safe" in said and "Unsafe" not in said


def test_a_power_cut_in_mid_run_loses_no_result(vm):
    vm.run("systemctl start ringtrue")
    before, run_id = received(vm), ask(vm, "recalibrate --no-wait")["id"]
    vm.cut_power()
    vm.boot()
    vm.wait_until("systemctl is-active ringtrue")
    assert received(vm) == before
    assert ask(vm, "recalibrate")["id"] > run_id


def exported(vm):
    """As a member of the group reads it, from both folders."""
    script = (
        "import ringtrue; print([ringtrue.load_result(name).id for name in "
        "('/srv/ringtrue/current.mat', '/var/lib/ringtrue/current.json')])"
    )
    return json.loads(
        vm.run(f"sudo -u technician /opt/ringtrue/bin/python -c {shlex.quote(script)}")
    )


def test_a_slow_copy_is_published_and_exported_and_a_power_cut_leaves_a_whole_export(vm):
    vm.run("install -d -o ringtrue -g ringtrue -m 2775 /srv/ringtrue /srv/ringtrue/shots")
    watching = MEASURED.replace('/srv/copper.npz"', '/srv/ringtrue/shots/*.npz"\nwatch = true')
    configure(
        vm, f"{watching}[service]\nexport_files = ['/srv/ringtrue/current.mat', 'current.json']"
    )
    vm.run("systemctl restart ringtrue")
    last_id = ask(vm, "status")["last_run"]["id"]
    vm.run(
        "cd /tmp; split -n 12 /srv/copper.npz piece; "
        "for each in piece*; do cat $each; sleep 0.5; done >/srv/ringtrue/shots/water.npz"
    )
    vm.wait_until(f"grep -q '\"id\": {last_id + 1},' /var/lib/ringtrue/current.json")
    assert exported(vm) == [received(vm)["id"]] * 2 == [last_id + 1] * 2

    # The power goes while the next export is being written, and the daemon does not start again.
    vm.run("systemctl disable ringtrue; sync")
    vm.run(
        f"ringtrue rollback {last_id + 1} --timeout 60 >/dev/null 2>&1 & "
        "until compgen -G '/srv/ringtrue/.writing-*/*' >/dev/null; do :; done"
    )
    vm.cut_power()
    vm.boot()
    assert set(exported(vm)) <= {last_id + 1, last_id + 2}
    vm.run("systemctl enable --now ringtrue")
    vm.wait_until(f"grep -q '\"id\": {last_id + 2},' /var/lib/ringtrue/current.json")
    assert exported(vm) == [last_id + 2] * 2 and not vm.run(
        "ls -A /srv/ringtrue | sed -n /writing/p"
    )
    configure(vm, MEASURED)


def test_going_back_serves_the_same_result(vm):
    before, newer = received(vm), vm.run("readlink /opt/ringtrue/bin")
    vm.run("/src/new/systemd/install.sh --back; systemctl restart ringtrue")
    assert vm.run("readlink /opt/ringtrue/bin") != newer
    assert received(vm)["positions_m"] == before["positions_m"]
