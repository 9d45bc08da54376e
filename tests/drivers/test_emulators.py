"""The emulators, driven by other people's code and by hand."""

import warnings
from contextlib import closing

import numpy as np
import pytest
from pymeasure.instruments.agilent import Agilent33220A, Agilent33500
from pymeasure.instruments.keysight import KeysightDSOX1102G

from tests.support.labs import small_lab
from tests.support.processes import wait_for

VISA = {"visa_library": "@py", "read_termination": "\n", "write_termination": "\n"}


def opened(driver, server):
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        return driver(server.address, **VISA)


def tell(lab, role, line):
    reply = lab.servers[role].device.respond(line)
    return reply and reply.decode().strip()


@pytest.mark.parametrize("generator_driver", [Agilent33220A, Agilent33500])
def test_pymeasure_fires_and_captures_a_pulse(generator_driver):
    with small_lab() as lab:
        scope = opened(KeysightDSOX1102G, lab.servers["digitizer"])
        generator = opened(generator_driver, lab.servers["generator"])
        with closing(scope.adapter), closing(generator.adapter):
            generator.shape, generator.frequency, generator.amplitude = "SIN", 1.2e6, 5
            generator.burst_mode, generator.burst_ncycles = "TRIGGERED", 2
            generator.trigger_source, generator.burst_state, generator.output = "BUS", True, True
            assert (generator.frequency, generator.burst_ncycles, generator.output) == (
                1.2e6,
                2,
                True,
            )
            scope.ch1.setup(
                display=True, coupling="dc", probe_attenuation=1, vertical_range=0.4, offset=0
            )
            scope.timebase_setup(mode="main", offset=150e-6, horizontal_range=40e-6)
            scope.write(":trigger:edge:source external;level 1")
            tell(lab, "switch", "ROUTE:CLOSE (@1001,2017);*OPC?")
            scope.waveform_points = 500
            scope.single()
            wait_for(lambda: scope.ask(":AER?").strip() == "+1")
            generator.trigger()
            wait_for(lambda: lab.bench.bursts)
            volts, preamble = scope.download_data("channel1", points=500)
            assert scope.check_errors() == generator.check_errors() == []
        peak_s = preamble["xorigin"] + preamble["xincrement"] * np.argmax(
            np.abs(volts - volts.mean())
        )
        assert len(volts) == 500 and peak_s == pytest.approx(0.22 / 1488.3 + 4e-6, abs=1.5e-6)
        assert lab.bench.violations == []


def test_forms_relative_headers_and_the_error_queue():
    with small_lab() as lab:
        assert (
            tell(lab, "digitizer", ":TIMebase:RANGe 1e-4;pos 2e-5;:tim:POSITION?;RANG?")
            == "+2.000000000E-05;+1.000000000E-04"
        )
        for line in (
            ":TIMeb:RANG 1",
            ":CHAN5:RANG 1",
            ":*CLS",
            ":TIM:RANG 1e9",
            ":TIM:MODE SIDEWAYS",
        ):
            assert tell(lab, "digitizer", line) is None
        codes = [tell(lab, "digitizer", ":SYST:ERR?").split(",")[0] for _ in range(6)]
        assert codes == ["-113", "-113", "-113", "-222", "-224", "+0"]


def test_a_trigger_before_arming_is_lost():
    with small_lab() as lab:
        lab.scope.arming_s = 60
        tell(lab, "digitizer", ":TRIG:SOUR EXT;LEV 1;:SINGle")
        tell(lab, "generator", "TRIG:SOUR BUS;:BURS:STAT 1;:OUTP 1;*TRG")
        assert (lab.bench.bursts, tell(lab, "digitizer", ":AER?;:OPER:COND?")) == (1, "+0;+24")


@pytest.mark.parametrize(
    ("steps", "violation"),
    [
        ([("switch", "ROUT:CLOS (@1004,2004)")], "element 3 was on the pulser and the digitizer"),
        ([("generator", "APPL:SIN")], "ran freely"),
        (
            [("generator", "OUTP 1"), ("switch", "ROUT:CLOS (@1001)")],
            "moved while the generator was firing",
        ),
    ],
)
def test_the_bench_notices_what_would_harm_a_rig(steps, violation):
    with small_lab() as lab:
        for step in steps:
            tell(lab, *step)
        assert violation in " ".join(lab.bench.violations)
