"""Siglent's generator and scope: against literal exchanges, the emulators, and PyMeasure."""

import struct
import time
from contextlib import closing

import numpy as np
import pytest
from pymeasure.instruments.siglenttechnologies import SDS1000XHD

from ringtrue.config.rig import GeneratorSettings, RigSettings
from ringtrue.drivers import HardwareError
from ringtrue.drivers.instruments.parts import build_parts
from ringtrue.drivers.instruments.siglent_sdg import SiglentSdg
from ringtrue.drivers.instruments.siglent_sds import SiglentSds
from tests.drivers.test_emulators import opened
from tests.drivers.test_transcripts import SCOPE, Transcript
from tests.support.labs import RECEIVERS, assert_right_pairs, scanner_for, small_lab

BENCH = {"scope": "siglent-sds", "generator": "siglent-sdg"}
PORT = "C1:OUTP {},LOAD,50,POWERON_STATE,OFF,PLRT,NOR"
NOT_COMBINED = ("C1:CMBN?", "C1:CMBN OFF")
BURST = (
    "C1:BTWV STATE,ON,PRD,0.01S,STPS,0,TRSR,MAN,TRMD,RISE,TIME,2,DLAY,6.29035e-07S,GATE_NCYC,NCYC,"
    "CARR,WVTP,SINE,FRQ,1200000HZ,AMP,4V,AMPVRMS,1.414Vrms,AMPDBM,0dBm,OFST,0V,PHSE,0"
)


def sdg(link):
    return SiglentSdg(
        link, GeneratorSettings(resource="", frequency_hz=1.2e6, amplitude_vpp=4.0), 5
    )


def test_sdg_burst():
    setup = (
        "C2:OUTP OFF|C1:CMBN OFF|C1:OUTP LOAD,50|C1:OUTP PLRT,NOR|"
        "C1:BSWV WVTP,SINE|C1:BSWV FRQ,1200000|"
        "C1:BSWV OFST,0|C1:BSWV AMP,4|C1:BTWV STATE,ON|C1:BTWV GATE_NCYC,NCYC|C1:BTWV TRSR,MAN|"
        "C1:BTWV TIME,2|C1:BTWV STPS,0|C1:BTWV DLAY,0|C1:BTWV TRMD,RISE"
    )
    with Transcript(
        *((f"{line} | *OPC?", "1") for line in setup.split("|")),
        NOT_COMBINED,
        ("C1:OUTP?", PORT.format("OFF")),
        ("C1:BTWV?", BURST),
        ("C1:OUTP ON | C1:OUTP?", PORT.format("OFF")),
        ("C1:OUTP?", PORT.format("ON")),
        ("C1:BTWV MTRIG | *OPC?", "1"),
        ("C1:OUTP?", PORT.format("ON")),
        ("C1:OUTP OFF | C1:OUTP?", PORT.format("OFF")),
    ) as link:
        generator = sdg(link)
        generator.configure()
        generator.output_on()
        generator.fire()
        generator.output_off()


@pytest.mark.parametrize(
    ("burst", "said"),
    [
        ("C1:BTWV STATE,OFF", "STATE is OFF"),
        (BURST.replace("TRSR,MAN", "TRSR,INT"), "TRSR is INT"),
        (BURST.replace("TIME,2", "TIME,INF"), "TIME is INF"),
        (BURST.replace("OFST,0V", "OFST,-2V"), "OFST is -2V"),
        (BURST.replace("6.29035e-07S", "1e-05S"), "DLAY is 1e-05 s"),
        (BURST.replace("AMP,4V", "AMP,8V"), "above max_voltage_v"),
    ],
)
def test_the_sdg_stays_off_unless_it_confirms_every_setting(burst, said):
    link = Transcript(NOT_COMBINED, ("C1:OUTP?", PORT.format("OFF")), ("C1:BTWV?", burst))
    with pytest.raises(HardwareError, match=said):
        sdg(link).output_on()


def test_sds_shot():
    descriptor = bytearray(b"WAVEDESC".ljust(346, b"\0"))
    for place, form, value in (
        (32, "h", 1),
        (116, "i", 10),
        (156, "f", 10.0),
        (160, "f", 14.5),
        (164, "f", 7680.0),
        (176, "f", 5e-5),
        (180, "d", 1.72e-8),
    ):
        struct.pack_into(f"<{form}", descriptor, place, value)
    with Transcript(
        (":TRIG:MODE SING | :TRIG:STAT?", "Stop"),  # the last shot's
        (":TRIG:STAT?", "Arm"),
        (":TRIG:STAT?", "Ready"),
        (":TRIG:STAT?", "Trig'd"),
        (":TRIG:STAT?", "Stop"),
        (":WAV:SOUR C2 | :WAV:PRE?", bytes(descriptor)),
        (":WAV:DATA?", struct.pack("<10h", *[32767] * 5, -11 * 256, 0, 0, 0, 0)),
    ) as link:
        scope = SiglentSds(link, SCOPE)
        scope.arm()
        scope.wait_for_capture()
        record = scope.read(2)
    assert record.volts[0] == pytest.approx(-11 * 10 / 30 - 14.5) and not record.clipped
    assert (record.start_s, record.interval_s) == pytest.approx((1.72e-8, 5e-5))


def test_instruments_that_lose_joined_lines_and_a_pulser():
    pulser = {"pulser_voltage_v": 40.0}
    with (
        small_lab(link="socket", **BENCH) as lab,
        closing(scanner_for(lab, generator=pulser)) as scanner,
    ):
        for role in ("generator", "digitizer"):
            lab.servers[role].faults.one_line_a_write = True
        scanner.open()
        assert_right_pairs(lab, scanner.fire(0, RECEIVERS))


def test_a_model_with_no_external_trigger_is_told_so():
    with small_lab(**BENCH) as lab, closing(scanner_for(lab, retries=0)) as scanner:
        lab.scope.has_external_trigger = False
        with pytest.raises(HardwareError, match="give the sync a channel"):
            scanner.open()


def test_pymeasure_reads_the_emulated_scope_as_the_driver_does():
    with small_lab(channels=1, **BENCH) as lab, closing(scanner_for(lab)) as scanner:
        scanner.open()
        shot = scanner.fire(0, RECEIVERS[-1:])
        scope = opened(SDS1000XHD, lab.servers["digitizer"])
        with closing(scope.adapter):
            scope.write(":WAVeform:PREamble?")
            preamble = scope.wf_C1._parse_preamble_descriptor(scope.read_bytes(358))
    assert preamble["interval"] == pytest.approx(shot.interval_s)
    steps = shot.traces[0] / (preamble["vdiv"] / preamble["vcode_per"]) / 256
    assert np.allclose(steps, np.rint(steps), atol=1e-3) and np.ptp(steps) > 30


def test_a_refused_socket_on_an_sdg_points_to_vxi_11():
    with small_lab(link="socket", **BENCH) as lab:
        lab.servers["generator"].faults.silent = True
        with pytest.raises(HardwareError, match="use VXI-11"):
            scanner_for(lab, retries=0).open()


def test_an_sds2000x_plus_gets_time_between_commands():
    with small_lab(**BENCH) as lab:
        lab.scope.identity = "Siglent Technologies,SDS2104X Plus,EMULATED,1.5.2R3"
        scope = build_parts(RigSettings.model_validate(lab.rig_table())).digitizer
        scope.connect()
        heard_s = []
        lab.scope.on("*OPC?", lambda *_: heard_s.append(time.monotonic()) or "1")
        for _ in range(2):
            scope.expect("1", "*OPC?")
        scope.link.close()
    assert heard_s[1] - heard_s[0] >= 0.05
