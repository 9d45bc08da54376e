"""Endurance scenarios. The tests run them briefly and the benchmarks at length."""

import json
import os
import random
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import zmq

from ringtrue.client import Client, DaemonError
from ringtrue.daemon.archive import PICKS_FILE, Archive
from ringtrue.formats.picks import read_picks
from tests.support.processes import Daemon, plain_socket, wait_for

TINY_RING = "[simulation]\nelements = 12\n"


def kill_repeatedly(folder, kills):
    """SIGKILL at random moments of start-up, acquisition and storing; the store must hold."""
    chance, daemon = random.Random(0), Daemon(folder, TINY_RING)
    published, promised = {}, []
    try:
        for _ in range(kills):
            with plain_socket(zmq.SUB, daemon.publish, b"positions", reconnect_ivl=5) as subscriber:
                if chance.random() < 0.15:
                    daemon.start(wait=False)
                    time.sleep(chance.uniform(0, 0.8))
                else:
                    current = daemon.start().client.status().current
                    assert (current.id if current else 0) >= max(published, default=0)
                    promised += _trigger_until_killed(daemon, chance)
                daemon.kill()
                while subscriber.poll(20):
                    result = json.loads(subscriber.recv_multipart()[1])
                    assert published.setdefault(result["id"], result) == result, "an id was reused"
        problems = daemon.start().idle().client.status().problems
    finally:
        daemon.kill()
    archive = Archive(daemon.state_dir)
    records = {run_id: archive.record(run_id) for run_id in archive.ids()}
    assert problems == [] and not (daemon.state_dir / "damaged").exists()
    assert len(set(promised)) == len(promised) and set(promised) <= set(records)
    for run_id, result in published.items():
        assert records[run_id].result.model_dump(mode="json") == result
    for record in records.values():
        if record.result is not None:
            assert read_picks(archive.folder(record.id) / PICKS_FILE).tof_s.shape == (12, 12)
    cut_short = sum(record.outcome == "failed" for record in records.values())
    return {"published": len(published), "runs": len(records), "cut_short": cut_short}


def _trigger_until_killed(daemon, chance):
    """Back-to-back runs until a random time or, for half of the kills, the next write after it."""
    client, ids = Client(daemon.control, 5), []
    end_s, aim_at_write = time.monotonic() + chance.uniform(0, 0.5), chance.random() < 0.5
    while True:
        run = client.status().run
        if time.monotonic() > end_s and run is not None:
            draft = daemon.state_dir / "runs" / f"{run.id:08d}.partial"
            while aim_at_write and draft.exists() and not (draft / PICKS_FILE).exists():
                time.sleep(0.0002)
            time.sleep(chance.uniform(0, 0.004))
            return ids
        if run is None:
            ids.append(client.recalibrate())
        time.sleep(0.002)


def footprint(pid):
    """Resident megabytes, threads and open descriptors."""
    status = dict(
        line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines()
    )
    return (
        int(status["VmRSS"].split()[0]) / 1024,
        int(status["Threads"]),
        len(os.listdir(f"/proc/{pid}/fd")),
    )


def recalibrate_repeatedly(folder, runs, warm_up, ring=TINY_RING):
    """The daemon's footprint after the warm-up, and at the end."""
    daemon = Daemon(folder, ring + "[service]\nkeep_runs = 10\n")
    footprints = []
    try:
        daemon.start().idle()
        for count in (warm_up, runs - warm_up):
            assert all(daemon.recalibrate().accepted for _ in range(count))
            time.sleep(0.3)  # for the last request's connection to close
            footprints.append(footprint(daemon.process.pid))
    finally:
        daemon.kill()
    return footprints


def serve_a_crowd(folder, elements, subscribers):
    """Status latencies through one whole run, while a third of the subscribers read nothing."""
    config = (
        f"[simulation]\nelements = {elements}\n[service]\ncalibrate_on_start = false\nheartbeat_s "
        "= 0.05\n"
    )
    daemon, latencies_s = Daemon(folder, config), []
    try:
        with ExitStack() as stack:
            daemon.start()
            crowd = [
                stack.enter_context(
                    plain_socket(
                        zmq.SUB, daemon.publish, b"", rcvhwm=1 if k % 3 == 0 else 1000, rcvbuf=4096
                    )
                )
                for k in range(subscribers)
            ]
            readers = [socket for k, socket in enumerate(crowd) if k % 3]
            served = set()

            def drain():
                for socket in readers:
                    while socket.poll(0):
                        if socket.recv_multipart()[0] == b"positions":
                            served.add(socket)
                return len(served) == len(readers)

            control = stack.enter_context(plain_socket(zmq.REQ, daemon.control))
            daemon.client.recalibrate()
            state = "running"
            while state == "running":
                start_s = time.perf_counter()
                control.send_json({"command": "status"})
                state = control.recv_json()["status"]["state"]
                latencies_s.append(time.perf_counter() - start_s)
                drain()
                time.sleep(0.01)
            wait_for(drain)
    finally:
        daemon.kill()
    return np.array(latencies_s)


def bad_requests(count):
    """Lists of frames, none of them a valid request."""
    chance = random.Random(0)
    commands = ["recalibrate", "rollback", "cancel", "status", "positions", "history"]
    junk = [[], {}, [1], {"a": {}}, -1, 1e308, 10**30]
    makers = [
        lambda: [chance.randbytes(chance.randrange(200))],
        lambda: [json.dumps(chance.choice([*junk, None, "status"])).encode()],
        lambda: [json.dumps({"command": chance.choice([*junk, None, "", "fire", "\0"])}).encode()],
        lambda: [
            json.dumps(
                {
                    "command": chance.choice(commands),
                    chance.choice(["path", "dryrun", "\ud800"]): "/x",
                }
            ).encode()
        ],
        lambda: [
            json.dumps(
                {
                    "command": chance.choice(commands),
                    chance.choice(
                        ["id", "limit", "temperature_c", "note", "dry_run"]
                    ): chance.choice(junk),
                }
            ).encode()
        ],
        lambda: [
            b'{"command": "recalibrate", "temperature_c": '
            + chance.choice([b"NaN", b"Infinity", b"1e999", b"9" * 5000])
            + b"}"
        ],
        lambda: [b'{"command": "recalibrate"}'[: chance.randrange(25)]],
        lambda: [chance.choice([b"[", b'{"a":']) * chance.randrange(100, 3000)],
        lambda: [
            b'{"command": "recalibrate", "note": "'
            + b"x" * chance.choice([3000, 20_000, 300_000])
            + b'"}'
        ],
        lambda: [b'{"command": "recalibrate"}'] * chance.choice([2, 3, 50, 500]),
        lambda: [b"", b'{"command": "recalibrate"}'],
        lambda: [b"\x80\x04N."],
    ]
    return (chance.choice(makers)() for _ in range(count))


def send_bad_requests(folder, count):
    """Each must be refused, and nothing may fire. Returns the seconds that each refusal took."""
    daemon, latencies_s = Daemon(folder, TINY_RING), []
    try:
        daemon.start().idle()
        with plain_socket(zmq.REQ, daemon.control) as control:
            for frames in bad_requests(count):
                start_s = time.perf_counter()
                control.send_multipart(frames)
                reply = control.recv_json()
                latencies_s.append(time.perf_counter() - start_s)
                assert (reply["ok"], reply["code"]) == (False, "bad_request"), (
                    frames[0][:99],
                    reply,
                )
        assert len(daemon.client.history()) == 1 and "unexpected" not in daemon.log
        assert daemon.recalibrate().accepted
    except DaemonError as error:
        raise AssertionError(daemon.log) from error
    finally:
        daemon.kill()
    return np.array(latencies_s)
