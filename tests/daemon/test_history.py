"""Random sequences of events, played to the real controller and store and to a small model."""

import json
import shutil
import tempfile
import threading
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from ringtrue.calibration import Layout
from ringtrue.calibration.basics.checkpoint import checkpoint
from ringtrue.config.settings import Settings
from ringtrue.daemon import run as run_module
from ringtrue.daemon.configured_array import ConfiguredArray
from ringtrue.daemon.controller import Controller
from ringtrue.daemon.rig_guard import RigGuard
from ringtrue.daemon.store import Store
from ringtrue.drivers import HardwareError, SimulatedScanner, SimulationSettings
from ringtrue.formats.stored_layout import write_layout
from ringtrue.pipeline.acquisition import acquire, solve_scan

RING = {"elements": 16, "element_width_m": 3e-4, "drift_k": 0.0, "noise_seed": 0}
KEEP = 2
SOCKETS = SimpleNamespace(problems=[], publish_endpoint="")
ARRAYS = [("A", "drawn"), ("B", "drawn"), ("A", "mirrored")]


class Tank:
    """Stands before the simulator, to delay or spoil a scan, and to simulate each only once."""

    def __init__(self):
        self.state, self.reached, self.go_on, self._seen = "well", *_events(), {}

    def acquire(self, _scanner, given, layout, *rest):
        self.reached.set()
        self.go_on.wait()
        checkpoint()
        if self.state == "broken":
            raise HardwareError("the scope is off")
        faults = {"moved": {"misplaced": [3]}, "empty": {"empty": True}}.get(self.state, {})
        key = (self.state, layout.positions_m.tobytes(), rest[-1] is None)
        if key not in self._seen:
            scanner = SimulatedScanner(SimulationSettings(**RING, **faults))
            self._seen[key] = acquire(scanner, given, layout, reference=rest[-1])
        return self._seen[key]

    def solve_scan(self, scan, given):
        key = (id(scan), given.water.temperature_c)
        if key not in self._seen:
            self._seen[key] = solve_scan(scan, given)
        return self._seen[key]


def _events():
    reached, go_on = threading.Event(), threading.Event()
    go_on.set()
    return reached, go_on


@dataclass
class Measurement:
    """What the model knows of one set of positions."""

    array: tuple
    warm: bool
    holds: bool | None = None  # by its latest verification that reached a verdict
    check_went_wrong: bool = False


@dataclass
class Model:
    results: dict = field(default_factory=dict)  # id -> Measurement, published or not
    published: list = field(default_factory=list)
    held: list = field(default_factory=list)
    failures: list = field(default_factory=list)  # of calibrations: (id, the array's name)

    def of(self, ids, array):
        return [k for k in ids if self.results[k].array == array]


class Daemon(RuleBasedStateMachine):
    tank = None

    @initialize()
    def install(self):
        self.folder, self.model = Path(tempfile.mkdtemp(dir=".")), Model()
        (self.folder / "state").mkdir()
        self.restart(ARRAYS[0])
        self.recalibrate("well", False, False)

    @rule(array=st.sampled_from(ARRAYS))
    def restart(self, array):
        self.array, state_dir = array, self.folder / "state"
        tables = {
            "simulation": RING,
            "ring": {"name": array[0], "nominal_file": f"{array[1]}.csv"},
            "service": {"unattended_window": "00:00-24:00"},
        }
        given = Settings.model_validate(tables)
        self.store = Store(state_dir, KEEP, ConfiguredArray.of(given))
        self.controller = Controller(given, self.store, RigGuard(state_dir, given), SOCKETS, None)

    def ask(self, command, **keys):
        request = json.dumps({"command": command, **keys}).encode()
        return json.loads(self.controller.answer([request]))

    def finish(self):
        self.tank.go_on.set()
        if self.controller.run is not None:
            self.controller.run._thread.join()
        self.controller.attend_to_run()

    @property
    def current_id(self):
        return max(self.model.of(self.model.published, self.array), default=None)

    @property
    def current(self):
        return self.model.results.get(self.current_id)

    @rule(
        state=st.sampled_from(["well", "well", "well", "empty", "broken"]),
        warm=st.booleans(),
        dry_run=st.booleans(),
    )
    def recalibrate(self, state, warm, dry_run):
        self.tank.state, model = state, self.model
        held = self.current is not None and self.current.warm != warm
        run_id = self.ask("recalibrate", temperature_c=22.0 + 2 * warm, dry_run=dry_run)["id"]
        self.finish()
        if state != "well" or held:
            model.failures.append((run_id, self.array, state))
        if state == "well":
            model.results[run_id] = Measurement(self.array, warm)
            if not dry_run:
                (model.held if held else model.published).append(run_id)

    @rule(state=st.sampled_from(["well", "moved", "broken"]))
    def verify(self, state):
        self.tank.state = state
        assert self.ask("verify")["ok"] == (self.current is not None)
        self.finish()
        if self.current is not None:
            self.current.check_went_wrong = state != "well"
            self.current.holds = self.current.holds if state == "broken" else state == "well"

    @precondition(lambda self: self.current is not None)
    @rule(
        command=st.sampled_from(["recalibrate", "verify"]),
        timer_fires=st.booleans(),
        power_fails=st.booleans(),
    )
    def interrupt(self, command, timer_fires, power_fails):
        self.tank.go_on.clear()
        self.tank.reached.clear()
        run_id = self.ask(command)["id"]
        self.tank.reached.wait()
        if timer_fires:
            assert self.ask("verify", unattended=True)["code"] == "busy"
            assert "refused" in self.controller.status().last_run.detail
        state_dir, disk = self.folder / "state", self.folder / "disk"
        if power_fails:
            shutil.copytree(state_dir, disk)
        self.ask("cancel")
        self.finish()
        if power_fails:
            shutil.rmtree(state_dir)
            disk.rename(state_dir)
            self.restart(self.array)
            if command == "recalibrate":
                self.model.failures.append((run_id, self.array, "broken"))
        self.current.check_went_wrong |= timer_fires or (power_fails and command == "verify")

    @rule(data=st.data())
    def rollback(self, data):
        stored = [k for k in self.model.results if self.store.folder(k).exists()]
        source_id = data.draw(st.sampled_from(stored))
        reply, source = self.ask("rollback", id=source_id), self.model.results[source_id]
        assert reply["ok"] == (source.array == self.array)
        if reply["ok"]:
            self.model.results[reply["id"]] = source
            self.model.published.append(reply["id"])

    @invariant()
    def status_is_true(self):
        status, current = self.controller.status(), self.current
        assert (status.current and status.current.id) == self.current_id
        if current is None:
            assert status.verification is None
            return
        assert (status.verification and status.verification.holds) == current.holds
        # A run without positions cannot be told from one of the same name in another frame.
        failed = any(
            k > self.current_id
            and array[0] == self.array[0]
            and (array == self.array or how != "well")
            for k, array, how in self.model.failures
        )
        assert status.current.later_run_failed == (failed or current.check_went_wrong)

    @invariant()
    def no_result_is_lost_and_the_store_is_bounded(self):
        for array in ARRAYS:
            for ids in (self.model.published, self.model.held):
                assert all(self.store.folder(k).exists() for k in self.model.of(ids, array)[-KEEP:])
        own = self.model.of(self.model.published, self.array)
        assert sum(self.store.folder(k).exists() for k in own) <= KEEP


@pytest.fixture
def tank(monkeypatch):
    nominal_m = SimulatedScanner(SimulationSettings(**RING)).truth.nominal_m
    for name, mirror in (("drawn", 1), ("mirrored", [1, -1])):
        write_layout(Path(f"{name}.csv"), Layout(nominal_m * mirror))
    Daemon.tank = tank = Tank()
    monkeypatch.setattr(run_module, "acquire", tank.acquire)
    monkeypatch.setattr(run_module, "solve_scan", tank.solve_scan)
    monkeypatch.setattr("os.fsync", lambda _: None)


@pytest.mark.parametrize(
    "fail",
    [
        lambda daemon: daemon.verify("broken"),
        lambda daemon: daemon.recalibrate("broken", False, False),
        lambda daemon: daemon.recalibrate("empty", False, False),
    ],
    ids=["failed verification", "failed calibration", "rejected calibration"],
)
def test_a_failure_outlasts_runs_in_another_frame(tank, fail):
    daemon = Daemon()
    daemon.install()
    fail(daemon)
    daemon.restart((ARRAYS[0][0], "mirrored"))
    for _ in range(KEEP + 1):
        daemon.recalibrate("well", False, False)
    daemon.restart(ARRAYS[0])
    assert daemon.controller.status().current.later_run_failed


def run_sequences(sequences):
    # Shrinking a failure would take minutes, and its steps are printed anyway.
    once = settings(max_examples=sequences, stateful_step_count=30, phases=[Phase.generate])
    run_state_machine_as_test(Daemon, settings=once)


@pytest.mark.slow
def test_status_and_store_keep_their_promises(tank):
    run_sequences(8)
