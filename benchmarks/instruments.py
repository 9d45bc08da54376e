"""Host time per shot on loopback, beside a plain pyvisa loop that takes the same steps."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np
import pyvisa

from benchmarks.measure import Stopwatch, print_table
from ringtrue.drivers.emulators.lab import EmulatedLab
from tests.support.labs import scanner_for, small_lab


def _row(label: str, lab: EmulatedLab, watch: Stopwatch, busy_before_s: float) -> list[str]:
    assert lab.bench.violations == []
    host_s = watch.seconds - (_busy_s(lab) - busy_before_s)
    return [
        label,
        *(f"{1e3 * seconds / lab.bench.bursts:.2f}" for seconds in (watch.seconds, host_s)),
    ]


def _busy_s(lab: EmulatedLab) -> float:
    return sum(server.busy_s for server in lab.servers.values())


def _naive_shots(lab: EmulatedLab, shots: int) -> None:
    manager = pyvisa.ResourceManager("@py")
    scope, generator, switch = (
        manager.open_resource(
            lab.servers[role].address, read_termination="\n", write_termination="\n"
        )
        for role in ("digitizer", "generator", "switch")
    )
    with closing(manager):
        for shot in range(shots):
            switch.write("ROUT:OPEN:ALL")
            switch.write(f"ROUT:CLOS (@1001,{2002 + shot % 31})")
            switch.query("*OPC?")
            scope.write(":SING")
            while int(scope.query(":AER?")) != 1:
                pass
            generator.write("*TRG")
            generator.query("*OPC?")
            while int(scope.query(":OPER:COND?")) & 8:
                pass
            scope.query(":WAV:PRE?")
            scope.query_binary_values(":WAV:DATA?", "H", container=np.array)


def _rows() -> Iterator[list[str]]:
    for scope, switch in (
        ("infiniivision", "34980a"),
        ("tektronix-mso5", "34980a"),
        ("ds1000z", "cytec"),
    ):
        with (
            small_lab(scope=scope, switch=switch, channels=1, timeout_s=2.0) as lab,
            closing(scanner_for(lab)) as scanner,
        ):
            scanner.open()
            busy_s = _busy_s(lab)
            with Stopwatch() as watch:
                for transmitter in range(32):
                    scanner.fire(transmitter, np.arange(32))
            yield _row(f"ringtrue, {scope} and {switch}", lab, watch, busy_s)
    with small_lab(channels=1) as lab, closing(scanner_for(lab)) as scanner:
        scanner.open()  # only to set the instruments up
        busy_s = _busy_s(lab)
        with Stopwatch() as watch:
            _naive_shots(lab, 50)
        yield _row("plain pyvisa, infiniivision and 34980a", lab, watch, busy_s)


def main() -> None:
    print_table(
        "Time per shot", ["driver", "in all (ms)", "less the emulators' work (ms)"], _rows()
    )
