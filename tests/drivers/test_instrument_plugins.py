"""One instrument from another package, under the rig's own routing and interlocks."""

from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from ringtrue.calibration import InputError
from ringtrue.drivers import HardwareError, Record
from ringtrue.drivers.emulators.faults import Faults
from ringtrue.drivers.emulators.servers import TerminalServer
from ringtrue.formats.settings_file import toml_text
from tests.support.labs import RECEIVERS, assert_right_pairs, scanner_for, small_lab
from tests.support.processes import ROOT, complaint


class PulserFirmware:
    def __init__(self, bench):
        self.bench, bench.is_firing = bench, lambda: False

    def respond(self, line):
        command, *arguments = line.split()
        if command == "BURST":
            self.burst, self.vpp = (float(arguments[0]), int(arguments[1])), float(arguments[2])
        elif command == "HV":
            self.bench.output_on = arguments == ["ON"]
        else:
            self.bench.fire(self.vpp * self.bench.output_on, self.burst)
        return b"OK\n"


class Card:
    """A digitizer with a library of its own, which reuses its buffer."""

    bench = None

    def __init__(self, settings, breaks=False):
        self.buffer, self.breaks = np.zeros(2500), breaks
        self.interval_s = settings.duration_s / len(self.buffer)
        self.close = self.wait_for_capture = lambda: None

    def connect(self):
        return "card"

    def configure(self, channels):
        self.sampler = None

    def arm(self):
        self.bench.on_sync = lambda sampler: setattr(self, "sampler", sampler)

    def read(self, channel):
        self.buffer[:] = self.sampler(channel, 0.0, self.interval_s, len(self.buffer))
        return (
            self.buffer[9999] if self.breaks else Record(self.buffer, self.interval_s, 0.0, False)
        )


@pytest.fixture(autouse=True)
def installed(folder, monkeypatch):
    example = ROOT / "examples/instrument"
    entries = (example / "pyproject.toml").read_text().split('instruments"]')[1].replace('"', "")
    (about := folder / "mine-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (about / "entry_points.txt").write_text(
        f"[ringtrue.instruments]{entries}card = {__name__}:Card"
    )
    monkeypatch.syspath_prepend(folder)
    monkeypatch.syspath_prepend(example)


def test_the_example_pulser_with_a_digitizer_card(folder):
    with small_lab(timeout_s=1.0) as lab:
        Card.bench, faults = lab.bench, Faults()
        pulser = TerminalServer(PulserFirmware(lab.bench), faults, folder / "pulser")
        generator = {
            "model": "plugin",
            "plugin": "serial-pulser",
            "options": {"port": pulser.address},
        }
        digitizer = {"model": "plugin", "plugin": "card"}
        with closing(scanner_for(lab, generator=generator, digitizer=digitizer)) as scanner:
            assert scanner.open().identities["digitizer"] == "card"
            faults.plan("FIRE", "garbled")
            assert_right_pairs(lab, scanner.fire(0, RECEIVERS))
        pulser.stop()
        assert faults.injected == 1 and lab.bench.is_safe


def test_a_plugin_that_raises_is_named_and_leaves_the_rig_safe():
    digitizer = {"model": "plugin", "plugin": "card", "options": {"breaks": True}}
    with small_lab(channels=1) as lab:
        Card.bench = lab.bench
        with closing(scanner_for(lab, digitizer=digitizer, retries=0)) as scanner:
            scanner.open()
            with pytest.raises(HardwareError, match=r"plugin 'card'\): read\(\) raised IndexError"):
                scanner.fire(0, RECEIVERS)
        assert lab.bench.is_safe
        with pytest.raises(InputError, match="'serial-pulser' is no digitizer"):
            scanner_for(
                lab,
                digitizer={"model": "plugin", "plugin": "serial-pulser", "options": {"port": "x"}},
            )
        with pytest.raises(InputError, match="no instrument 'other' is installed"):
            scanner_for(lab, generator={"model": "plugin", "plugin": "other"})


@pytest.mark.slow
def test_a_generator_must_report_a_safe_level_or_be_vouched_for(folder, monkeypatch):
    with small_lab(timeout_s=1.0) as lab:
        pulser = TerminalServer(PulserFirmware(lab.bench), Faults(), folder / "pulser")
        own = {"model": "plugin", "plugin": "serial-pulser", "options": {"port": pulser.address}}
        table = lab.rig_table()
        Path("rig.toml").write_text(toml_text({"rig": table | {"generator": own}}))
        monkeypatch.setenv("PYTHONPATH", f"{folder}:{ROOT / 'examples/instrument'}")
        assert "give --trust-level" in complaint("commission", "--config", "rig.toml")

        monkeypatch.setattr("serial_pulser.SerialPulser.level_vpp", lambda _: 80.0, raising=False)
        with closing(scanner_for(lab, generator=own, retries=0)) as scanner:
            with pytest.raises(HardwareError, match="80 V, above max_voltage_v"):
                scanner.open()
            assert not lab.bench.output_on
        pulser.stop()
