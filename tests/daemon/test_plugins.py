"""Whatever a plug-in does, the run is recorded and the daemon lives."""

import pytest

from ringtrue.client import DaemonError
from tests.support.processes import install_plugin

UNRULY = """
import asyncio, dataclasses, pathlib, sys
from ringtrue.drivers import HardwareError, SimulatedScanner, SimulationSettings

class Unprintable(Exception):
    def __str__(self):
        raise KeyboardInterrupt

class Scanner(SimulatedScanner):
    def __init__(self):
        super().__init__(SimulationSettings(elements=16))

    def open(self):
        return self.misdeed("open") or super().open()

    def fire(self, transmitter, receivers):
        return transmitter == 3 and self.misdeed("fire") or super().fire(transmitter, receivers)

    def close(self):
        self.misdeed("close")

    def misdeed(self, call):
        when, _, deed = pathlib.Path("misdeed").read_text().partition(": ")
        if when == call:
            if isinstance(value := eval(deed), BaseException):
                raise value
            return value
"""
MISDEEDS = {
    "open: sys.exit(3)": "SystemExit in open",
    "fire: asyncio.CancelledError()": "CancelledError in fire",
    "open: dataclasses.replace(SimulatedScanner.open(self), identities={'serial': 7})": "not 7",
    r"open: HardwareError('bad \udcff byte')": r"bad \\udcff byte",
    r"fire: ValueError('\x1b[2J')": "ValueError in fire",
    "fire: Unprintable()": "cannot be read",
    "fire: 'a shot'": "not a Shot",
    "close: GeneratorExit()": "GeneratorExit in close",
}


@pytest.mark.slow
def test_each_misdeed_is_a_recorded_failure_and_the_daemon_starts_again(start_daemon, folder):
    (folder / "misdeed").touch()
    daemon = start_daemon(
        '[plugin]\nname = "unruly"\n', env=install_plugin(folder, "unruly", UNRULY)
    )
    for misdeed, said in MISDEEDS.items():
        (folder / "misdeed").write_text(misdeed)
        with pytest.raises(DaemonError, match=f"failed: .*{said}"):
            daemon.recalibrate()
    assert daemon.stop() == 0 and "\x1b" not in daemon.log
    assert daemon.start().client.status().rig_may_be_live
    assert [run.outcome for run in daemon.client.history()] == ["failed"] * len(MISDEEDS)
    (folder / "misdeed").write_text("")
    assert daemon.recalibrate().accepted and daemon.client.status().problems == []
