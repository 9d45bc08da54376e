"""Siglent SDG1000X, SDG2000X and SDG6000X generators, on channel 1."""

import math
import re

from ringtrue.drivers.instruments.generator import Generator, OverloadError
from ringtrue.drivers.instruments.link import InstrumentError, numbers, unexpected, wait_until

_LONGEST_DELAY_S = 2e-6  # DLAY,0 selects the least, which is 0.63 µs on an SDG2042X
_POLL_S = 0.02


class SiglentSdg(Generator):
    """It ignores or clamps a bad value with no error, so every setting is read back."""

    expected_identity = r"^SIGLENT[^,]*,\s*SDG"
    gap_s = 0.005  # of two lines in one write, it can lose the second

    def connect(self, timeout_s: float | None = None) -> str:
        try:
            return super().connect(timeout_s)
        except InstrumentError as error:
            if self.identity or not self._settings.resource.upper().endswith("SOCKET"):
                raise
            problem = str(error).removeprefix(f"{self.link.name}: ")
            advice = "some SDGs refuse a raw socket; use VXI-11, as in TCPIP::address::INSTR"
            raise InstrumentError(self.link, f"{problem} ({advice})") from error

    def output_off(self) -> None:
        if self._is_on("C1:OUTP OFF"):
            wait_until(self.link, lambda: not self._is_on(), "its output did not go off", _POLL_S)

    def configure(self) -> None:
        settings = self._settings
        if settings.pulser_voltage_v is None:
            shape = ["WVTP,SINE", f"FRQ,{self._frequency_hz:.9g}"]
            shape += ["OFST,0", f"AMP,{settings.amplitude_vpp:.6g}"]
        else:
            shape = ["WVTP,PULSE", f"FRQ,{self._frequency_hz:.9g}"]
            shape += [f"WIDTH,{settings.pulse_width_s:.6g}", "OFST,0"]
            shape += [f"HLEV,{settings.amplitude_vpp:.6g}", "LLEV,0"]
        # What is set while the burst is off is dropped. TRMD is the sync, on the Aux socket.
        burst = ["STATE,ON", "GATE_NCYC,NCYC", "TRSR,MAN", f"TIME,{self._cycles}", "STPS,0"]
        for line in (
            "C2:OUTP OFF",  # the two channels can be coupled to one trigger
            "C1:CMBN OFF",  # it would add channel 2 to the output, unseen by the check of the level
            "C1:OUTP LOAD,50",  # before the level, which it would change
            "C1:OUTP PLRT,NOR",
            *(f"C1:BSWV {each}" for each in shape),
            *(f"C1:BTWV {each}" for each in (*burst, "DLAY,0", "TRMD,RISE")),
        ):
            self.expect("1", line, "*OPC?")

    def output_on(self) -> None:
        settings = self._settings
        self.expect("C1:CMBN OFF", "C1:CMBN?")
        found = self._fields("C1:OUTP?") | self._fields("C1:BTWV?")
        words = {"STATE": "ON", "GATE_NCYC": "NCYC", "TRSR": "MAN", "TRMD": "RISE", "PLRT": "NOR"}
        words["WVTP"] = "PULSE" if settings.pulser_voltage_v else "SINE"
        values = {"LOAD": 50, "TIME": self._cycles, "FRQ": self._frequency_hz}
        if not settings.pulser_voltage_v:  # a pulse has no starting phase
            values["STPS"] = 0
        values["OFST"] = settings.amplitude_vpp / 2 if settings.pulser_voltage_v else 0
        for key, wanted in (words | values).items():
            seen = found.get(key, "nothing")
            if not (seen == wanted if isinstance(wanted, str) else _is_about(seen, wanted)):
                raise InstrumentError(self.link, f"its {key} is {seen:.40}, and not {wanted}")
        delay_s = numbers(self.link, "C1:BTWV?", found.get("DLAY", "").removesuffix("S"))[0]
        if delay_s > _LONGEST_DELAY_S:
            raise InstrumentError(self.link, f"its DLAY is {delay_s:g} s, and not its least")
        self.check_level(numbers(self.link, "C1:BTWV?", found.get("AMP", "").removesuffix("V"))[0])
        if not self._is_on("C1:OUTP ON"):  # it takes up to a quarter of a second
            wait_until(self.link, self._is_on, "its output did not go on", _POLL_S)

    def fire(self) -> None:
        self.expect("1", "C1:BTWV MTRIG", "*OPC?")
        if not self._is_on():
            raise OverloadError(self.link, "it switched its output off, as it does on an overload")

    @property
    def _cycles(self) -> int:
        return 1 if self._settings.pulser_voltage_v else self._settings.cycles

    @property
    def _frequency_hz(self) -> float:
        settings = self._settings
        return 0.1 / settings.pulse_width_s if settings.pulser_voltage_v else settings.frequency_hz

    def _is_on(self, *lines_before: str) -> bool:
        reply = self.link.ask(*lines_before, "C1:OUTP?")
        if not (state := re.match(r"C1:OUTP (ON|OFF),", reply)):
            raise unexpected(self.link, "C1:OUTP?", reply)
        return state[1] == "ON"

    def _fields(self, query: str) -> dict[str, str]:
        """Its replies are lists of keys and values, with a few lone words among them."""
        header, _, fields = (reply := self.link.ask(query)).partition(" ")
        if header != query.removesuffix("?"):
            raise unexpected(self.link, query, reply)
        words = re.sub(r"^(ON|OFF),|CARR,", "", fields).split(",")
        return dict(zip(words[::2], words[1::2], strict=False))


def _is_about(text: str, wanted: float) -> bool:
    number = re.fullmatch(r"(-?\d+\.?\d*(?:[eE][-+]?\d+)?)(?:HZ|V)?", text)
    return bool(number and math.isclose(float(number[1]), wanted, rel_tol=1e-3, abs_tol=2e-3))
