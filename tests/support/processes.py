"""The installed command, run as users run it."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import zmq

from ringtrue.client import Client, DaemonUnreachableError

ROOT = Path(__file__).resolve().parents[2]
RINGTRUE = str(Path(sys.executable).with_name("ringtrue"))
SMALL_RING = "[simulation]\nelements = 24\n"
SLOW_RING = SMALL_RING + "shot_time_s = 1.0\n[service]\ncalibrate_on_start = false\n"


def ringtrue(*arguments, code=0):
    done = subprocess.run(
        [RINGTRUE, *map(str, arguments)], capture_output=True, text=True, timeout=200
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode in (code if isinstance(code, tuple) else (code,)), (
        done.stdout + done.stderr
    )
    return done


def ringtrue_json(*arguments, code=0):
    return json.loads(ringtrue(*arguments, "--json", code=code).stdout)


def said(*arguments, code=0):
    """What a command prints, with its wrapping undone."""
    return " ".join(ringtrue(*arguments, code=code).stdout.split())


def complaint(*arguments, code=2):
    """The one line that a failing command prints."""
    done = ringtrue(*arguments, code=code)
    assert done.stderr.count("\n") == 1, done.stderr
    return done.stderr


def wait_for(condition, timeout_s=30):
    start_s = time.monotonic()
    while not (value := condition()):
        waited_s = time.monotonic() - start_s
        assert waited_s < timeout_s, "it never happened"
        time.sleep(min(0.005 + waited_s / 5, 0.1))  # asking often would slow what is awaited
    return value


@contextmanager
def plain_socket(kind, endpoint, topic=None, **options):
    with zmq.Context.instance().socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 0, 30_000
        for name, value in options.items():
            setattr(socket, name, value)
        if topic is not None:
            socket.subscribe(topic)
        socket.connect(endpoint)
        yield socket


def install_plugin(folder, name, source):
    """The environment in which the source's class Scanner is the plug-in of this name."""
    (folder / f"{name}.py").write_text(source)
    (about := folder / f"{name}-1.dist-info").mkdir()
    (about / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
    (about / "entry_points.txt").write_text(f"[ringtrue.scanners]\n{name} = {name}:Scanner\n")
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.getenv("PYTHONPATH")]))}


class Daemon:
    def __init__(
        self, folder, config=SMALL_RING, env=None, control=None, keys=None, before_exec=None
    ):
        self.folder, self.state_dir = Path(folder), Path(folder) / "state"
        self.publish, self.control = f"ipc://{folder}/publish", control or f"ipc://{folder}/control"
        self.config = self.folder / "daemon.toml"
        self.config.write_text(config)
        self.client = Client(self.control, timeout_s=20, keys=keys)
        self.process, self._env, self._before_exec = None, env or {}, before_exec

    def arguments(self):
        places = [
            "--state-dir",
            self.state_dir,
            "--publish",
            self.publish,
            "--control",
            self.control,
        ]
        return ["serve", "--config", *map(str, [self.config, *places])]

    def start(self, wait=True):
        with open(self.folder / "daemon.log", "a") as log:
            self.process = subprocess.Popen(
                [RINGTRUE, *self.arguments()],
                stderr=log,
                env=os.environ | self._env,
                preexec_fn=self._before_exec,
            )
        if wait:
            wait_for(self._answers)
        return self

    def idle(self):
        wait_for(lambda: self.client.status().state == "idle", 200)
        return self

    def recalibrate(self, **options):
        return self.client.wait(self.client.recalibrate(**options), timeout_s=200)

    def stop(self):
        self.process.terminate()
        return self.process.wait(20)

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()

    @property
    def log(self):
        return (self.folder / "daemon.log").read_text()

    def _answers(self):
        assert self.process.poll() is None, self.log
        try:
            return Client(self.control, 0.25, self.client.keys).status()
        except DaemonUnreachableError:
            return None
