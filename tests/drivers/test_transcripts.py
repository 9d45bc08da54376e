"""Drivers against literal exchanges, with the manuals' check values. No emulator takes part."""

import numpy as np
import pytest

from ringtrue.config.rig import DigitizerSettings, GeneratorSettings, ThermometerSettings
from ringtrue.drivers.instruments.averaging import Average
from ringtrue.drivers.instruments.digitizer import Record
from ringtrue.drivers.instruments.generator import Generator
from ringtrue.drivers.instruments.infiniivision import InfiniiVision
from ringtrue.drivers.instruments.link import InstrumentError
from ringtrue.drivers.instruments.rigol import RigolDs1000z
from ringtrue.drivers.instruments.switches import Cytec, Keysight34980a
from ringtrue.drivers.instruments.tektronix import Tektronix
from ringtrue.drivers.instruments.thermometers import Fluke1502, ScpiThermometer

SCOPE = DigitizerSettings(
    model="infiniivision", resource="", range_v=0.8, duration_s=2e-4, points=2000
)
NO_ERROR = '+0,"No error"'


class Transcript:
    """A link that expects exactly these (sent, reply) pairs. Lines are joined with " | "."""

    name, timeout_s = "instrument", 1.0

    def __init__(self, *exchanges):
        self.left = list(exchanges)

    def ask(self, *lines):
        expected, reply = self.left.pop(0)
        assert " | ".join(lines) == expected
        return reply

    def ask_block(self, *lines, words=None):
        return self.ask(*lines)

    def greet(self, query, is_answer, timeout_s):
        reply = self.ask(query)
        assert is_answer(reply)
        return reply

    def send(self, line):
        self.reply = self.ask(line)

    def read_line(self, deadline_s):
        return self.reply

    def discard_input(self, until_quiet):
        return ""

    def open(self):
        pass

    def __enter__(self):
        return self

    def __exit__(self, *error):
        assert error[0] or not self.left


def one_by_one(settings):
    return [(f"{line} | :SYST:ERR?", NO_ERROR) for line in settings.split(" | ")]


def test_infiniivision_shot():
    preamble = "+1,+0,+4,+1,+2.0E-09,+1.6E-08,+0,+1.0E-04,+5.0E-01,+32768"
    with Transcript(
        (":STOP | *OPC?", "1"),
        (":AER?", "+1"),  # an old event
        (":SING | :AER?", "+0"),
        (":AER?", "+1"),
        (":OPER:COND?", "+56"),
        (":OPER:COND?", "+16"),
        (":WAV:SOUR CHAN2 | :WAV:PRE?", "+0"),
        (":WAV:PRE?", preamble),
        (":WAV:DATA?", b"\x00\x80\x00\x81\x0a\x0a\x00\xff"),
    ) as link:
        scope = InfiniiVision(link, SCOPE)
        scope.arm()
        scope.wait_for_capture()
        record = scope.read(2)
    assert record.start_s + 3 * record.interval_s == pytest.approx(22e-9)
    assert record.volts == pytest.approx([0.5, 0.5256, -2.5198, 3.7512]) and record.clipped


def test_infiniivision_setup():
    setup = one_by_one(
        "*CLS | :STOP | :CHAN1:DISP 1 | :CHAN1:IMP ONEM | :CHAN1:PROB 1 | :CHAN1:COUP DC | "
        ":CHAN1:RANG 0.8 | :CHAN1:OFFS 0 | :CHAN1:INV 0 | :CHAN1:PROB:SKEW 0 | :CHAN1:BWL 0 | "
        ":TIM:MODE MAIN | :TIM:REF CENT | :TIM:RANG 0.0002 | :TIM:POS 0.0001 | "
        ":TRIG:MODE EDGE | :TRIG:EDGE:SOUR EXT | :TRIG:EDGE:LEV 1 | :TRIG:EDGE:SLOP POS | "
        ":TRIG:SWE NORM | :TRIG:EDGE:COUP DC | :TRIG:EDGE:REJ OFF | :ACQ:MODE RTIM | "
        ":ACQ:TYPE NORM | :WAV:FORM WORD | :WAV:UNS 1 | :WAV:BYT LSBF | "
        ":WAV:POIN:MODE RAW | :WAV:POIN 2000"
    )
    setup[3] = (setup[3][0], '-113,"Undefined header"')  # a model with one impedance
    setup[-1] = (setup[-1][0], '-221,"Settings conflict"')
    with pytest.raises(InstrumentError, match=r"refuses :WAV:POIN 2000: .*Settings conflict"):
        InfiniiVision(Transcript(*setup), SCOPE).configure([1])


def test_tektronix_shot():
    scaling = ":WFMO:NR_P?;:WFMO:XIN?;:WFMO:XZE?;:WFMO:PT_O?;:WFMO:YMU?;:WFMO:YOF?;:WFMO:YZE?"
    with Transcript(
        ("ACQ:STATE 0 | ACQ:STATE 1 | TRIG:STATE?", "SAV"),
        ("TRIG:STATE?", "ARMED"),  # triggers are still ignored
        ("TRIG:STATE?", "REA"),
        ("ACQ:STATE?", "1"),
        ("ACQ:STATE?", "0"),
        (f"DAT:SOU CH1 | {scaling}", "2;1.0E-8;3.0E-9;500;2.0E-3;10.0;0.25"),
        ("CURV?", b"\x6e\x00\xf6\xff"),
        ("*ESR?", "16"),
        ("ALLEV?", '2244,"Waveform requested is not turned on"'),
    ) as link:
        scope = Tektronix(link, SCOPE)
        scope.arm()
        scope.wait_for_capture()
        record = scope.read(1)
        with pytest.raises(InstrumentError, match="2244"):
            scope.check_errors()
    assert record.start_s == pytest.approx(-4.997e-6)
    assert record.volts == pytest.approx([0.45, 0.21]) and not record.clipped


def test_rigol_shot_in_chunks():
    with Transcript(
        (":SING | :TRIG:STAT?", "STOP"),  # the last shot's
        (":TRIG:STAT?", "RUN"),
        (":TRIG:STAT?", "WAIT"),
        (":TRIG:STAT?", "TD"),
        (":TRIG:STAT?", "STOP"),
        (
            ":WAV:SOUR CHAN1 | :WAV:PRE?",
            "0,0,1200,1,2.000000e-05,-1.456000e-02,0,4.000000e-02,-75,127",
        ),
        (":WAV:STAR 1 | :WAV:STOP 250000 | :WAV:DATA?", bytes([127]) * 200_000),  # short
        (":WAV:STAR 200001 | :WAV:STOP 300000 | :WAV:DATA?", bytes([52]) * 100_000),
    ) as link:
        scope = RigolDs1000z(link, SCOPE)
        scope.depth = 300_000
        scope.arm()
        scope.wait_for_capture()
        record = scope.read(1)
    assert record.volts[[0, -1]] == pytest.approx([3.0, 0.0])
    assert (record.start_s, record.interval_s) == (-1.456e-2, 2e-5)


@pytest.mark.parametrize(("increment", "block"), [("0", bytes(200)), ("1e-8", b"")])
def test_rigol_quirks_are_errors(increment, block):
    link = Transcript(
        (":WAV:SOUR CHAN1 | :WAV:PRE?", f"0,2,200,1,{increment},0,0,0.04,0,127"),
        (":WAV:STAR 1 | :WAV:STOP 200 | :WAV:DATA?", block),
    )
    scope = RigolDs1000z(link, SCOPE)
    scope.depth = 200
    with pytest.raises(InstrumentError, match=r"interval of 0|block of 0"):
        scope.read(1)


def generator(link, **options):
    return Generator(
        link, GeneratorSettings(resource="", frequency_hz=1.2e6, amplitude_vpp=4.0, **options), 50
    )


def test_generator_burst():
    setup = one_by_one(
        "*CLS | OUTP2 0 | OUTP:POL NORM | OUTP:SYNC:SOUR CH1 | OUTP:SYNC:POL NORM | "
        "COMB:FEED NONE | SUM:STAT 0 | TRIG:DEL 0 | TRIG:COUN 1 | OUTP:LOAD 50 | "
        "VOLT:UNIT VPP | FUNC SIN | FREQ 1200000 | VOLT:OFFS 0 | VOLT 4 | "
        "BURS:MODE TRIG | BURS:NCYC 2 | BURS:PHAS 0 | TRIG:SOUR BUS | BURS:STAT 1 | OUTP:SYNC 1"
    )
    setup[5] = (setup[5][0], '-113,"Undefined header"')  # a model with one channel is not asked
    read_back = (
        "OUTP2? 0|OUTP:POL? NORM|OUTP:SYNC:SOUR? CH1|OUTP:SYNC:POL? NORM|SUM:STAT? 0|"
        "TRIG:DEL? +0.0E+00|TRIG:COUN? +1.0E+00|OUTP:LOAD? +5.0E+01|VOLT:UNIT? VPP|FUNC? SIN|"
        "FREQ? +1.2E+06|VOLT:OFFS? +0.0E+00|VOLT? +4.0E+00|BURS:MODE? TRIG|BURS:NCYC? +2.0E+00|"
        "BURS:PHAS? +0.0E+00|TRIG:SOUR? BUS|BURS:STAT? 1|OUTP:SYNC? 1"
    )
    with Transcript(
        *setup,
        *map(str.split, read_back.split("|")),
        ("TRIG:SOUR?", "BUS"),
        ("BURS:STAT?", "1"),
        ("VOLT?", "+4.0000000000000E+00"),
        ("OUTP 1 | OUTP?", "1"),
        ("*TRG | *OPC?", "+1"),
        ("OUTP?", "1"),
        ("OUTP 0 | OUTP?", "0"),
    ) as link:
        source = generator(link)
        for step in (source.configure, source.output_on, source.fire, source.output_off):
            step()


@pytest.mark.parametrize(
    ("exchanges", "message"),
    [
        ([("TRIG:SOUR?", "IMM")], "IMM"),
        ([("TRIG:SOUR?", "BUS"), ("BURS:STAT?", "1"), ("VOLT?", "+8.0E+00")], "80 V, above"),
    ],
)
def test_the_output_stays_off_unless_the_generator_confirms_its_settings(exchanges, message):
    with pytest.raises(InstrumentError, match=message):
        generator(Transcript(*exchanges), amplifier_gain=10.0).output_on()


def test_the_wrong_instrument_gets_no_commands():
    with pytest.raises(InstrumentError, match="not the configured model"):
        generator(Transcript(("*IDN?", "TEKTRONIX,MDO3104,C01,CF:91.1CT FV:v1.30"))).connect()


def test_34980a():
    with Transcript(
        ("*CLS | ROUT:OPEN:ALL | *OPC?", "1"),
        (":SYST:ERR?", NO_ERROR),
        ("ROUT:CLOS (@1101,2304) | *OPC?", "1"),
        ("ROUT:CLOS? (@1101,2304)", "1,1"),
        ("ROUT:OPEN (@2304) | *OPC?", "1"),
        ("ROUT:CLOS? (@2304)", "1"),
    ) as link:
        switch = Keysight34980a(link)
        switch.open_all()
        switch.close_relays(["1101", "2304"])
        with pytest.raises(InstrumentError, match="2304"):
            switch.open_relays(["2304"])


def test_cytec():
    with Transcript(("C", "0"), ("L0 4 3", "1"), ("U0 4 3", "0"), ("L0 9 99", "4")) as link:
        switch = Cytec(link)
        switch.open_all()
        switch.close_relays(["0 4 3"])
        switch.open_relays(["0 4 3"])
        with pytest.raises(InstrumentError, match="L0 9 99 with '4'"):
            switch.close_relays(["0 9 99"])


@pytest.mark.parametrize("reply", ["t:   22.512 C", "t:   72.522 F 12:30:01", "t:  295.662 K"])
def test_fluke_units(reply):
    assert Fluke1502(Transcript(("T", reply))).read_c() == pytest.approx(22.512, abs=1e-3)


def test_readings_that_are_no_water_temperature_are_errors():
    with pytest.raises(InstrumentError, match="ohms"):
        Fluke1502(Transcript(("T", "t:   27.760 O"))).read_c()
    link = Transcript(
        *(("MEAS:TEMP? FRTD,85,(@1003)", reply) for reply in ("+2.25120000E+01", "+9.90000000E+37"))
    )
    probe = ScpiThermometer(link, ThermometerSettings(model="scpi", resource="x", channel=1003))
    assert probe.read_c() == 22.512
    with pytest.raises(InstrumentError, match="check the probe"):
        probe.read_c()


def test_averaging_lines_up_records_that_start_between_samples():
    def record(start):
        time = start + np.arange(200)
        return Record(np.exp(-(((time - 100) / 15) ** 2)) * np.cos(1.2 * time), 1.0, start, False)

    average = Average(record(0.1))
    average.add(record(0.9))
    assert average.result().volts == pytest.approx(record(0.1).volts, abs=1e-5)
