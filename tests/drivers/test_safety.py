"""Late commands, overloads, slow or left-over settings, and the other LAN protocols."""

import threading
import time
from contextlib import closing

import numpy as np
import pytest

from ringtrue.drivers import HardwareError
from ringtrue.drivers.emulators.faults import Faults
from ringtrue.drivers.emulators.lan_protocols import HislipServer, Vxi11Server
from ringtrue.drivers.emulators.scpi import ScpiDevice, block
from ringtrue.drivers.instruments.visa_link import VisaLink
from tests.support.labs import RECEIVERS, SCOPES, assert_right_pairs, scanner_for, small_lab
from tests.support.processes import wait_for


@pytest.mark.parametrize("switch", ["34980a", "cytec", "arduino", "34970a", "selector"])
@pytest.mark.parametrize("stray", ["transmit", "receive"])
def test_a_relay_closed_behind_the_drivers_back_is_never_fired_through(switch, stray):
    with small_lab(24, switch=switch, channels=1) as lab, closing(scanner_for(lab)) as scanner:
        scanner.open()
        scanner.fire(0, RECEIVERS[:1])
        relays = lab.bench.transmit_relays if stray == "transmit" else lab.bench.receive_relays
        lab.bench.stray_requests += 1
        lab.bench.closed |= {list(relays)[8 if stray == "transmit" else 0]}
        assert_right_pairs(lab, scanner.fire(0, RECEIVERS))


@pytest.mark.parametrize("link", ["socket", "vxi11", "hislip"])
def test_a_command_delayed_on_the_network_dies_with_its_link(link):
    with small_lab(link=link) as lab, closing(scanner_for(lab)) as scanner:
        scanner.open()
        lab.servers["switch"].faults.plan("ROUT:CLOS (", "delayed")
        assert_right_pairs(lab, scanner.fire(0, RECEIVERS))
        wait_for(lambda: len(lab.servers["switch"].connections) == 1 + (link == "hislip"))
        assert lab.servers["switch"].faults.injected == 1 and lab.bench.stray_requests == 0


@pytest.mark.parametrize(("model", "on"), [("keysight", "OUTP 1"), ("siglent-sdg", "OUTP ON")])
def test_safe_outlasts_a_command_that_is_stuck_in_the_generator(model, on):
    with small_lab(generator=model) as lab:
        lab.servers["generator"].faults.late_s = 1.0
        lab.servers["generator"].faults.plan(on, "stuck")
        with closing(scanner_for(lab, retries=0)) as scanner, pytest.raises(HardwareError):
            scanner.open()
        wait_for(lambda: lab.bench.stray_requests)
        assert lab.bench.is_safe


def test_a_reply_that_outlives_its_connection_is_passed_over():
    with (
        small_lab(scope="tektronix-mso5") as lab,
        closing(scanner_for(lab, retries=1, retry_pause_s=0.4)) as scanner,
    ):
        scanner.open()
        for command in ("CURV?", "TRIG:STATE?"):
            lab.servers["digitizer"].faults.plan(command, "late")
            assert_right_pairs(lab, scanner.fire(0, RECEIVERS))


@pytest.mark.parametrize("model", ["keysight", "siglent-sdg"])
def test_an_overload_costs_a_retry_and_a_shorted_element_only_itself(model):
    with small_lab(generator=model) as lab, closing(scanner_for(lab)) as scanner:
        ring, generator = scanner.open(), lab.servers["generator"].device
        generator.overloads_to_come, generator.shorted_elements = 1, {1}
        assert_right_pairs(lab, scanner.fire(0, RECEIVERS))
        assert len(scanner.fire(1, np.arange(32)).receivers) == 0
        assert "element 1 was given up" in ring.notes[0] and "overload" in ring.notes[0]
        assert_right_pairs(lab, scanner.fire(0, RECEIVERS))


@pytest.mark.parametrize("scope", SCOPES)
def test_slow_settings_and_a_front_panel_left_anyhow(scope):
    with small_lab(scope=scope, channels=1) as lab, closing(scanner_for(lab, retries=0)) as scanner:
        lab.servers["digitizer"].faults.setting_s = 0.02  # the deadline holds 15 of them
        left = {"bandwidth": "FULL", "skew": 5e-8, "coupling": "AC"}
        left |= {} if scope == "ds1000z" else {"impedance": 50}
        left |= {"probe": 0.1, "offset": 1.0}
        generator = lab.servers["generator"].device
        for name, value in left.items():
            lab.scope.put(name, value)
        generator.values |= {("polarity", 1): "INV", ("sync_source", 1): "CH2", ("output", 2): 1}
        scanner.open()
        assert [name for name, value in left.items() if lab.scope.get(name) == value] == []
        assert (generator.get("polarity"), generator.values["output", 2]) == ("NORM", 0)
        shot = scanner.fire(0, RECEIVERS)
        assert_right_pairs(lab, shot)
        assert shot.traces.shape[1] <= 12_000


def test_a_scope_that_keeps_another_record_length_is_refused():
    with small_lab(scope="tektronix-mso5") as lab, closing(scanner_for(lab, retries=0)) as scanner:
        lab.scope.on("HORizontal:MODe:SAMPLERate", lambda *_: None)
        lab.scope.on("HORizontal:RECOrdlength", lambda *_: lab.scope.put("length", 1_250_000))
        with pytest.raises(HardwareError, match="records 1,250,000 points"):
            scanner.open()


@pytest.mark.parametrize(("frequency_hz", "width_s"), [(1e3, 1e-4), (1e7, 2e-8)])
def test_a_trigger_pulse_is_set_from_any_earlier_one(frequency_hz, width_s):
    pulser = {"pulser_voltage_v": 40.0}
    with small_lab() as lab, closing(scanner_for(lab, retries=0, generator=pulser)) as scanner:
        earlier = {("shape", 1): "PULS", ("frequency", 1): frequency_hz, ("width", 1): width_s}
        lab.servers["generator"].device.values |= earlier
        scanner.open()
        assert_right_pairs(lab, scanner.fire(0, RECEIVERS))
        with pytest.raises(ValueError, match="at most 5 V"):
            scanner_for(lab, generator=pulser | {"amplitude_vpp": 10.0})


@pytest.mark.parametrize(("model", "given"), [("MSO6034A", {}), ("DSO-X 2024A", {"poll_s": 0.1})])
def test_older_firmware_is_polled_gently(model, given):
    with small_lab() as lab, closing(scanner_for(lab, digitizer=given)) as scanner:
        lab.scope.identity, lab.scope.arming_s = f"AGILENT TECHNOLOGIES,{model},0,1", 0.15
        asked_s, read = [], lab.scope._read_armed_event
        lab.scope.on("AER?", lambda *_: asked_s.append(time.monotonic()) or read())
        scanner.open()
        assert_right_pairs(lab, scanner.fire(0, RECEIVERS))
        assert len(asked_s) > 4 and np.diff(asked_s).min() >= 0.1


@pytest.mark.parametrize("server_kind", [Vxi11Server, HislipServer])
def test_blocks_that_end_on_a_chunk_and_a_host_that_dies(server_kind):
    with small_lab() as lab:
        device = ScpiDevice(lab.bench)
        device.on("DATA?", lambda size, _: block(b"\n" * int(size), 8))
        server = server_kind(device, Faults())
        with closing(VisaLink("scope", server.address, 1.0)) as link:
            link.open()
            for size in (20_479, 20_480, 40_960, 1):
                assert link.ask_block(f"DATA? {size}") == b"\n" * size
                assert link.ask("*OPC?") == "1"
            server.faults.silent = True
            with pytest.raises(HardwareError, match="no answer"):
                link.ask("*OPC?")
        wait_for(lambda: not any(thread.name == "visa" for thread in threading.enumerate()), 3)
        server.stop()


@pytest.mark.parametrize("scope", SCOPES)
def test_a_range_is_never_rounded_down_and_high_resolution_is_set(scope):
    asked = {"range_v": 0.39, "high_resolution": True, "points": 10_000}
    with (
        small_lab(scope=scope, channels=1) as lab,
        closing(scanner_for(lab, digitizer=asked)) as scanner,
    ):
        scanner.open()
        assert_right_pairs(lab, scanner.fire(0, RECEIVERS))
        settings = {
            name: value for (name, suffix), value in lab.scope.values.items() if suffix == 1
        }
    divisions = 10 if "tektronix" in scope else 8
    assert settings.get("range", divisions * settings.get("scale", 0)) >= 0.389
    assert {"HRES", "HIR", "10B"} & set(settings.values())


@pytest.mark.parametrize(("switch", "command"), [("arduino", "ON A10"), ("selector", "RX 1 10")])
@pytest.mark.parametrize("fault", ["stuck", "repeated"])
def test_a_late_command_to_a_described_switch_is_never_fired_through(switch, command, fault):
    with small_lab(switch=switch, channels=1) as lab, closing(scanner_for(lab)) as scanner:
        scanner.open()
        lab.servers["switch"].faults.plan(command, fault)
        scanner.fire(0, RECEIVERS)
        wait_for(lambda: lab.bench.stray_requests)
        assert len(scanner.fire(10, np.array([24, 26])).receivers) == 2
        assert lab.bench.violations == []
