"""Siglent SDG1000X, SDG2000X and SDG6000X generators, on channel 1."""

import math
import re

from ringtrue.drivers.instruments.generator import Generator, OverloadError
from ringtrue.drivers.instruments.link import InstrumentError, numbers, unexpected


class SiglentSdg(Generator):
    """It ignores or clamps a bad value with no error, so every setting is read back."""

    expected_identity = r"^SIGLENT[^,]*,\s*SDG"
    gap_s = 0.005  # of two lines in one write, it can lose the second

    def output_off(self) -> None:
        if self._is_on("C1:OUTP OFF"):
            raise InstrumentError(self.link, "its output did not go off")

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
            "C1:OUTP LOAD,50",  # before the level, which it would change
            "C1:OUTP PLRT,NOR",
            *(f"C1:BSWV {each}" for each in shape),
            *(f"C1:BTWV {each}" for each in (*burst, "TRMD,RISE")),
        ):
            self.expect("1", line, "*OPC?")

    def output_on(self) -> None:
        settings = self._settings
        found = self._fields("C1:OUTP?") | self._fields("C1:BTWV?")
        words = {"STATE": "ON", "GATE_NCYC": "NCYC", "TRSR": "MAN", "TRMD": "RISE", "PLRT": "NOR"}
        words["WVTP"] = "PULSE" if settings.pulser_voltage_v else "SINE"
        values = {"LOAD": 50, "TIME": self._cycles, "FRQ": self._frequency_hz}
        values["OFST"] = settings.amplitude_vpp / 2 if settings.pulser_voltage_v else 0
        for key, wanted in (words | values).items():
            seen = found.get(key, "nothing")
            if not (seen == wanted if isinstance(wanted, str) else _is_about(seen, wanted)):
                raise InstrumentError(self.link, f"its {key} is {seen:.40}, and not {wanted}")
        self.check_level(numbers(self.link, "C1:BTWV?", found.get("AMP", "").removesuffix("V"))[0])
        if not self._is_on("C1:OUTP ON"):
            raise InstrumentError(self.link, "its output did not go on")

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
