"""The composed scanner through real pyvisa-py and pyserial, with faults."""

import errno
import grp
import os
import threading
import time
from contextlib import closing

import pytest
import serial

from ringtrue.config.switch import SwitchSettings
from ringtrue.drivers import HardwareError
from ringtrue.drivers.emulators.faults import Faults
from ringtrue.drivers.emulators.scpi import ScpiDevice, block
from ringtrue.drivers.emulators.servers import TcpServer
from ringtrue.drivers.instruments.router import ChannelMap, Router
from ringtrue.drivers.instruments.serial_link import explain_open_error
from ringtrue.drivers.instruments.visa_link import VisaLink
from tests.support.labs import RECEIVERS, assert_right_pairs, scanner_for, small_lab
from tests.support.processes import wait_for


@pytest.fixture
def earlier_threads():
    return set(threading.enumerate())


@pytest.fixture
def block_link(earlier_threads):
    with small_lab() as lab:
        device = ScpiDevice(lab.bench)
        device.identity = "a,b,c,d"
        device.on("DATA?", lambda *_: block(b"\n\x01\n\x02" * 50 + b"\n", 8))
        server = TcpServer(device, Faults(late_s=0.5))
        with closing(VisaLink("scope", server.address, 0.25)) as link:
            link.open()
            yield link, server.faults
        server.stop()


@pytest.mark.parametrize("fault", [None, "unterminated", "fragmented"])
def test_blocks_with_line_feeds_in_pieces_or_with_no_terminator(block_link, fault):
    link, faults = block_link
    faults.plan("DATA?", fault, times=2)
    assert link.ask_block("DATA?") == link.ask_block("DATA?") == b"\n\x01\n\x02" * 50 + b"\n"
    assert link.ask("*IDN?") == "a,b,c,d"


@pytest.mark.parametrize("fault", ["cut", "trickle", "hang_up", "lost"])
def test_a_stalled_block_meets_the_deadline(block_link, earlier_threads, fault):
    link, faults = block_link
    faults.plan("DATA?", fault)
    with pytest.raises(HardwareError, match=r"scope .*DATA\?"):
        link.ask_block("DATA?")
    wait_for(lambda: all(t.name != "visa" for t in set(threading.enumerate()) - earlier_threads), 5)


def test_a_late_reply_is_never_the_next_answer(block_link):
    link, faults = block_link
    faults.plan("*OPC?", "late")
    with pytest.raises(HardwareError, match="no answer"):
        link.ask("*OPC?")
    link.open()
    time.sleep(0.4)
    assert link.ask("*IDN?") == "a,b,c,d"


@pytest.mark.parametrize(
    ("options", "role", "command", "fault"),
    [
        ({}, "digitizer", ":WAV:DATA?", "late"),
        ({}, "digitizer", ":AER?", "garbled"),
        ({}, "generator", "*OPC?", "hang_up"),
        ({}, "switch", "*OPC?", "lost"),
        ({"scope": "tektronix-mso5"}, "digitizer", "CURV?", "cut"),
        ({"scope": "ds1000z"}, "digitizer", ":WAV:PRE?", "late"),
        ({"switch": "cytec"}, "switch", "L1", "late"),
        ({"switch": "arduino"}, "switch", "ON A", "late"),
        ({"switch": "selector"}, "switch", "TX 0", "garbled"),
        ({"switch": "34970a", "elements": 24}, "switch", "ROUT:OPEN", "lost"),
        ({"scope": "siglent-sds"}, "digitizer", ":WAV:DATA?", "cut"),
        ({"scope": "siglent-sds"}, "digitizer", ":WAV:PRE?", "late"),
        ({"generator": "siglent-sdg"}, "generator", "C1:OUTP?", "garbled"),
        ({}, "thermometer", "T", "garbled"),
    ],
)
def test_a_fault_costs_a_retry_and_never_the_wrong_trace(options, role, command, fault):
    with small_lab(**options) as lab, closing(scanner_for(lab)) as scanner:
        scanner.open()
        scanner.fire(1, RECEIVERS)
        lab.servers[role].faults.plan(command, fault)
        shot = scanner.fire(0, RECEIVERS)
        assert lab.servers[role].faults.injected == 1
        assert_right_pairs(lab, shot)
        assert shot.temperature_c == pytest.approx(22, abs=0.02)


@pytest.mark.parametrize("scope", ["infiniivision", "tektronix-mdo", "ds1000z", "siglent-sds"])
def test_slow_arming_loses_no_trigger_and_a_lost_trigger_gives_no_old_trace(scope):
    with (
        small_lab(scope=scope, channels=1, timeout_s=1.0) as lab,
        closing(scanner_for(lab)) as scanner,
    ):
        lab.scope.arming_s = 0.04
        scanner.open()
        assert_right_pairs(lab, scanner.fire(0, RECEIVERS))
        assert lab.bench.bursts == 4
        lab.scope.triggers_to_miss = 1
        assert_right_pairs(lab, scanner.fire(0, RECEIVERS))
        assert lab.bench.bursts == 9


def test_short_rigol_blocks_are_joined():
    with small_lab(scope="ds1000z") as lab, closing(scanner_for(lab)) as scanner:
        lab.scope.longest_block = 700
        scanner.open()
        assert_right_pairs(lab, scanner.fire(0, RECEIVERS))


def test_averaging_a_pulser_a_dmm_and_clipping():
    with small_lab(scope="tektronix-mso5", thermometer="scpi") as lab:
        noise = []
        for averages in (1, 16):
            with closing(
                scanner_for(lab, averages=averages, generator={"pulser_voltage_v": 40.0})
            ) as scanner:
                scanner.open()
                shot = scanner.fire(0, RECEIVERS)
            assert_right_pairs(lab, shot)
            noise.append(shot.traces[:, 400:1000].std(1).mean())
        assert noise[0] / noise[1] == pytest.approx(4, rel=0.2)
        assert shot.temperature_c == pytest.approx(22, abs=0.02)
        for range_v, clipped in ((2.0, False), (0.02, True)):
            with closing(scanner_for(lab, digitizer={"range_v": range_v})) as scanner:
                scanner.open()
                assert scanner.fire(0, RECEIVERS).clipped.tolist() == [clipped] * 4


def test_a_pair_that_keeps_failing_is_left_out():
    with (
        small_lab(channels=1, timeout_s=5.0) as lab,
        closing(scanner_for(lab, retries=1)) as scanner,
    ):
        scanner.open()
        lab.servers["digitizer"].faults.plan(":WAV:DATA?", "garbled", times=2)
        assert_right_pairs(lab, scanner.fire(0, RECEIVERS), RECEIVERS[1:])


def test_a_rig_that_stays_down_is_named_and_left_safe_and_released():
    with small_lab(channels=1, timeout_s=0.15) as lab:
        with closing(scanner_for(lab, retries=1)) as scanner:
            scanner.open()
            lab.servers["digitizer"].faults.silent = True
            with pytest.raises(HardwareError, match=r"digitizer \(TCPIP::127"):
                scanner.fire(0, RECEIVERS)
        assert lab.bench.is_safe
        wait_for(
            lambda: (
                not any(
                    lab.servers[role].connections for role in ("digitizer", "generator", "switch")
                )
            )
        )


def test_a_rig_found_live_is_made_safe_in_the_right_order():
    with small_lab() as lab, closing(scanner_for(lab)) as scanner:
        lab.bench.output_on, lab.bench.closed = True, {"1001", "2002"}  # running freely
        scanner.open()
        assert (lab.bench.closed, lab.bench.bursts, lab.bench.violations) == (set(), 0, [])


def test_an_absent_generator_is_named_and_the_relays_still_open():
    with small_lab() as lab:
        lab.servers["generator"].stop()
        lab.bench.closed = {"1001"}
        scanner = scanner_for(lab, retries=1)
        with pytest.raises(HardwareError, match=r"generator .*refused"):
            scanner.open()
        with pytest.raises(HardwareError, match="may not be safe: generator"):
            scanner.close()
        assert lab.bench.closed == set()


def test_one_element_is_never_routed_to_both_sides():
    with small_lab() as lab:
        channel_map = ChannelMap(SwitchSettings.model_validate(lab.rig_table()["switch"]))
    assert channel_map.groups(2, [1, 2, 3]) == [{1: 1, 2: 3}]
    with pytest.raises(HardwareError, match="element 2 must not"):
        Router(None, channel_map, 0).route(2, {1: 2})


def test_a_serial_adapter_is_unplugged_and_plugged_in_again():
    with (
        small_lab(switch="cytec") as lab,
        closing(scanner_for(lab, retries=20, retry_pause_s=0.1)) as scanner,
    ):
        scanner.open()
        lab.servers["switch"].stop()
        threading.Timer(0.3, lab.servers["switch"].plug_in).start()
        assert_right_pairs(lab, scanner.fire(0, RECEIVERS))


def test_a_serial_device_that_is_deaf_at_first_or_says_junk():
    with (
        small_lab(switch="cytec", timeout_s=0.8) as lab,
        closing(scanner_for(lab, retries=0)) as scanner,
    ):
        switch = lab.servers["switch"]
        switch.faults.silent = True

        def wake():
            switch.send(b"1\r\xfe\x00boot")
            switch.faults.silent = False

        threading.Timer(0.9, wake).start()
        assert scanner.open().identities["switch"] == "Cytec EMULATED CXAR 1.0"
        assert_right_pairs(lab, scanner.fire(0, RECEIVERS))


def test_a_serial_port_in_use_is_refused():
    with small_lab(timeout_s=5.0) as lab, closing(scanner_for(lab, retries=0)) as scanner:
        port = lab.servers["thermometer"].address
        with (
            serial.Serial(port, exclusive=True),
            pytest.raises(HardwareError, match="held by another program"),
        ):
            scanner.open()


def test_a_permission_error_names_the_ports_own_group(folder):
    # Root is never refused, so the error that pyserial would raise is passed in.
    message = explain_open_error(str(folder), serial.SerialException(errno.EACCES, "denied"))
    assert f"belongs to group {grp.getgrgid(os.stat(folder).st_gid).gr_name};" in message


def test_one_instruments_faults_do_not_use_up_anothers_retries():
    with small_lab() as lab, closing(scanner_for(lab, retries=2)) as scanner:
        for role in ("digitizer", "generator"):
            lab.servers[role].faults.plan(":SYST:ERR?", "garbled", 2)
        assert scanner.open().elements == 32
        assert lab.servers["generator"].faults.injected == 2
