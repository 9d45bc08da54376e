"""Switches that the config describes: relays and selectors, on a serial port and over VISA."""

import threading
import tomllib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ringtrue.config.rig import RigSettings
from ringtrue.config.switch import SwitchSettings, abridge_relays, expand_relays
from ringtrue.drivers import HardwareError
from ringtrue.drivers.instruments.described_switch import DescribedSwitch
from ringtrue.drivers.instruments.rig import InstrumentScanner
from tests.drivers.test_transcripts import Transcript
from tests.support.labs import RECEIVERS, assert_right_pairs, scanner_for, small_lab
from tests.support.processes import ROOT, ringtrue

RELAYS = {"model": "described", "port": "none", "close": "ON {relay}", "open": "OFF {relay}"}
RELAYS |= {
    "reply": "OK",
    "transmit": ["T01..T08"],
    "receive": [{"channel": 1, "relays": ["R1..8"]}],
}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("siglent", {"scope": "siglent-sds", "generator": "siglent-sdg", "switch": "arduino"}),
        ("34970a", {"switch": "34970a", "elements": 24}),
    ],
)
def test_the_examples_drive_the_emulators(name, options):
    rig = tomllib.loads((ROOT / f"config/examples/{name}.toml").read_text())["rig"]
    with small_lab(channels=1, **options) as lab:
        for role in ("generator", "digitizer", "switch"):
            rig[role]["port" if "port" in rig[role] else "resource"] = lab.servers[role].address
        rig["switch"]["open_wait_s"] = 0.0
        with closing(InstrumentScanner(RigSettings.model_validate(rig))) as scanner:
            scanner.open()
            assert_right_pairs(lab, scanner.fire(0, RECEIVERS))
        assert lab.bench.is_safe


@pytest.mark.parametrize("open_all", ["CLEAR", None])
def test_a_selector_never_has_one_element_on_both_sides(open_all):
    with (
        small_lab(8, switch="selector", channels=2) as lab,
        closing(scanner_for(lab, switch={"open_all": open_all})) as scanner,
    ):
        scanner.open()
        random = np.random.default_rng(0)
        for _ in range(40):
            transmitter, *receivers = random.permutation(8)[: random.integers(2, 4)].tolist()
            assert scanner.fire(transmitter, np.array(receivers)).receivers.size == len(receivers)
            assert lab.bench.transmitters == [transmitter]
        assert lab.bench.violations == []


def test_an_arduino_that_is_deaf_after_opening_and_has_no_name():
    keys = {"identify": None, "identity": None, "open_all": None, "open_wait_s": 0.5}
    with (
        small_lab(switch="arduino", channels=1, timeout_s=2.0) as lab,
        closing(scanner_for(lab, retries=0, switch=keys)) as scanner,
    ):
        switch, lab.bench.closed = lab.servers["switch"], {"T3"}
        switch.faults.silent = True
        threading.Timer(0.2, setattr, (switch.faults, "silent", False)).start()
        scanner.open()
        assert lab.bench.closed == set()
        assert_right_pairs(lab, scanner.fire(0, RECEIVERS))


def test_a_read_back_finds_a_relay_that_did_not_move():
    with (
        small_lab(24, switch="34970a") as lab,
        closing(scanner_for(lab, retries=0, max_failures_in_a_row=1)) as scanner,
    ):
        scanner.open()
        lab.servers["switch"].device.on("ROUTe:CLOSe", lambda *_: None)
        with pytest.raises(HardwareError, match="relay 111 did not move"):
            scanner.fire(0, RECEIVERS)
        assert lab.bench.bursts == 0


def test_names_and_braces_stay_text():
    settings = SwitchSettings.model_validate(RELAYS | {"close": '{"on": "{relay}"}'})
    assert settings.relays_in(settings.transmit)[:2] == ["T01", "T02"]
    with Transcript(('{"on": "T01"}', "OK"), ("OFF T01", "ERR")) as link:
        link.close = None
        switch = DescribedSwitch(link, settings)
        switch.close_relays(["T01"])
        with pytest.raises(HardwareError, match="answered OFF T01 with 'ERR'"):
            switch.open_relays(["T01"])


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"transmit": ["T1..7", "8\rON R1"]}, "is not a relay"),
        ({"transmit": ["T1..7", "8;*RST"]}, "is not a relay"),
        ({"transmit": ["T1..7", "101:120"]}, "is not a relay"),
        ({"transmit": ["T1..7", "{relay}"]}, "is not a relay"),
        ({"transmit": ["T1..7", "r01"]}, "listed twice"),
        ({"reply": None}, "`reply` is required"),
        ({"open": None}, "give `close` and `open`"),
        ({"close": "ON"}, "must hold {relay}"),
        ({"close": "ON {relay} {port}"}, "and no other"),
        ({"close": "ON {relay}\rX"}, "pattern"),
        ({"resource": "ASRL1"}, "either `port` or `resource`"),
        ({"model": "cytec"}, "only for model"),
    ],
)
def test_a_description_that_is_not_safe_is_refused(change, said):
    with pytest.raises(ValueError, match=said):
        SwitchSettings.model_validate(RELAYS | change)


@given(st.lists(st.sampled_from([None, "T08", "T09", "T10", "T9", "T11", "1 4", "1 5", "7", "X"])))
def test_abridged_lists_expand_to_what_they_were(relays):
    assert expand_relays(abridge_relays(relays, True), True) == relays


def test_a_prompt_a_reply_that_repeats_the_command_and_flow_control():
    described = {"reply": None, "reply_pattern": r"OK (ON|OFF|CLEAR)\b.*", "prompt": "mux> "}
    with small_lab(switch="arduino") as lab:
        sketch = lab.servers["switch"].device
        sketch.respond = lambda line: (
            f"\x13{sketch.answer(*line.split()).replace('OK', f'OK {line}')}\x11\r\nmux> ".encode()
        )
        with closing(scanner_for(lab, switch=described | {"flow_control": "xon-xoff"})) as scanner:
            scanner.open()
            assert_right_pairs(lab, scanner.fire(0, RECEIVERS))
        with pytest.raises(HardwareError, match="where a match of reply_pattern"):
            scanner_for(lab, switch=described, retries=0).open()


@pytest.mark.slow
def test_safe_goes_by_the_corrected_config_when_the_last_run_had_a_typo():
    def safe(config, code=0):
        Path("rig.toml").write_text(config)
        done = ringtrue("safe", "--config", "rig.toml", "--state-dir", "state", code=code)
        return " ".join((done.stdout + done.stderr).split())

    with small_lab(switch="arduino") as lab:
        Path("typo.toml").write_text(lab.config_text().replace('reply = "OK"', 'reply = "OKK"'))
        ringtrue("check", "--config", "typo.toml", "--state-dir", "state", "--fire", 0, 16, code=1)
        assert Path("state/rig-live").exists()
        assert "the last run's settings" in safe("[simulation]", code=1)
        said = safe(lab.config_text())
        assert "with 'OK', where the reply 'OKK' was expected" in said and "rig-live" in said
        assert "The settings were those of rig.toml" in said
        assert lab.bench.is_safe and not Path("state/rig-live").exists()
