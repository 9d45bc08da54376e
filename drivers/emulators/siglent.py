"""A Siglent SDG2042X generator and an SDS2000X oscilloscope."""

import struct
import time
from contextlib import suppress
from random import Random
from typing import Any

from ringtrue.drivers.emulators.bench import Bench
from ringtrue.drivers.emulators.generator import GeneratorEmulator
from ringtrue.drivers.emulators.scope import Scope, nearest_step, step_below
from ringtrue.drivers.emulators.scpi import (
    ILLEGAL_VALUE,
    CommandError,
    Parser,
    block,
    boolean,
    choice,
    number,
)

_SOURCES = [f"C{n}" for n in range(1, 5)]
_DEPTHS = {"10K": 10_000, "100K": 100_000, "1M": 1_000_000, "10M": 10_000_000}
_EXTERNAL_LIMITS_V = {"EX": 0.61, "EX5": 3.05}
_LEAST_DELAY_S = 6.29035e-07
_SWITCHING_ON_S = 0.08
_LARGEST_CODE = 32512
_SHAPES = {"SINE": "SIN", "PULSE": "PULS", "SQUARE": "SQU"}
_TRIGGERS = {"INT": "IMM", "EXT": "EXT", "MAN": "BUS"}


class SdgEmulator(GeneratorEmulator):
    """It clamps a value that is out of range, and passes over an unknown one, with no error."""

    identity = "Siglent Technologies,SDG2042X,EMULATED,2.01.01.39"

    def take_commands(self) -> None:
        self._defaults |= {"load": "HZ", "sync": 0, "vpp": 4.0, "polarity": "NOR"}
        self._defaults["delay"] = _LEAST_DELAY_S
        self._on_at_s = 0.0
        self.on("C#:CMBN", lambda text, _: self.put("combined", "CH2" if boolean(text) else "NONE"))
        self.on(
            "C#:CMBN?", lambda *_: f"C1:CMBN {'OFF' if self.get('combined') == 'NONE' else 'ON'}"
        )
        self.on("C#:OUTPut", self._set_port)
        self.on("C#:OUTPut?", lambda *_: self._port())
        self.on("C#:BSWV", lambda text, _: self._set_wave(text))
        self.on("C#:BSWV?", lambda *_: f"C1:BSWV {self._wave()}")
        self.on("C#:BTWV", lambda text, _: self._set_burst(text))
        self.on("C#:BTWV?", lambda *_: self._burst())

    def leave_in_random_state(self, random: Random) -> None:
        for line in (
            f"C1:OUTP LOAD,{random.choice(['50', 'HZ'])}",
            f"C1:OUTP PLRT,{random.choice(['NOR', 'INVT'])}",
            f"C1:CMBN {random.choice(['ON', 'OFF'])}",
            f"C1:BSWV WVTP,{random.choice(list(_SHAPES))}",
            f"C1:BSWV OFST,{random.uniform(-2, 2)}",
            "C1:BTWV STATE,ON",
            f"C1:BTWV DLAY,{random.uniform(0, 1e-4)}",
            f"C1:BTWV STPS,{random.choice([0, 90, 180])}",
            f"C1:BTWV TRSR,{random.choice(list(_TRIGGERS))}",
            f"C1:BTWV STATE,{random.choice(['ON', 'OFF'])}",
        ):
            self.respond(line)

    def _set_port(self, text: str, channel: int) -> None:
        key, _, value = text.upper().partition(",")
        if key in ("ON", "OFF"):
            self.switch_output(key, channel)
            self._on_at_s = time.monotonic() + _SWITCHING_ON_S
        elif key == "PLRT":
            self.put("polarity", value)
        elif key == "LOAD":
            factor = (2 if value == "HZ" else 1) / (2 if self.get("load") == "HZ" else 1)
            self.put("vpp", factor * self.get("vpp"))
            self.put("load", value)

    def _port(self) -> str:
        state = "ON" if self.bench.output_on and time.monotonic() > self._on_at_s else "OFF"
        return (
            f"C1:OUTP {state},LOAD,{self.get('load')},POWERON_STATE,OFF,PLRT,{self.get('polarity')}"
        )

    def _set_wave(self, text: str) -> None:
        key, _, value = text.upper().partition(",")
        high_v, low_v = (self.get("offset") + sign * self.get("vpp") / 2 for sign in (1, -1))
        with suppress(KeyError, ValueError):
            if key == "WVTP":
                self.values["shape", 1] = _SHAPES[value]
            elif key in ("HLEV", "LLEV"):
                high_v, low_v = (float(value), low_v) if key == "HLEV" else (high_v, float(value))
                self.values |= {("vpp", 1): high_v - low_v, ("offset", 1): (high_v + low_v) / 2}
            else:
                name, least, most = {
                    "FRQ": ("frequency", 1e-6, 40e6),
                    "AMP": ("vpp", 0.002, 10),
                    "OFST": ("offset", -5, 5),
                    "WIDTH": ("width", 1.63e-8, 0.99 / self.get("frequency")),
                }[key]
                self.values[name, 1] = min(max(float(value), least), most)

    def _wave(self) -> str:
        return (
            f"WVTP,{_key_of(_SHAPES, self.get('shape'))},FRQ,{self.get('frequency'):.10g}HZ,"
            f"AMP,{self.get('vpp'):g}V,AMPVRMS,{self.get('vpp') / 8**0.5:.4g}Vrms,"
            f"OFST,{self.get('offset'):g}V,PHSE,0"
        )

    def _set_burst(self, text: str) -> None:
        key, _, value = text.upper().partition(",")
        if key == "STATE":
            self.put("burst", int(value == "ON"))
        elif key == "MTRIG":
            with suppress(CommandError):
                self.trigger()
        elif self.get("burst"):
            with suppress(KeyError, ValueError):
                if key == "TRSR":
                    self.put("source", _TRIGGERS[value])
                elif key == "TIME":
                    self.put("cycles", float(value))
                elif key == "DLAY":
                    self.put("delay", max(float(value), _LEAST_DELAY_S))
                elif key == "STPS":
                    self.put("phase", float(value))
                elif key == "TRMD":
                    self.put("sync", int(value == "RISE"))

    def _burst(self) -> str:
        if not self.get("burst"):
            return "C1:BTWV STATE,OFF"
        return (
            f"C1:BTWV STATE,ON,PRD,0.01S,STPS,{self.get('phase'):g},"
            f"TRSR,{_key_of(_TRIGGERS, self.get('source'))},"
            f"TRMD,{'RISE' if self.get('sync') else 'OFF'},TIME,{self.get('cycles'):g},"
            f"DLAY,{self.get('delay'):g}S,GATE_NCYC,NCYC,CARR,{self._wave()}"
        )


def _key_of(table: dict[str, str], value: str) -> str:
    return next(key for key, each in table.items() if each == value)


class SdsEmulator(Scope):
    identity = "Siglent Technologies,SDS2104X HD,EMULATED,2.5.1.2.3"
    sync_inputs = ("EX", "EX5")

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.has_external_trigger = True
        self.header_counts_samples = False  # of WORD data, as some firmware does
        self.gives_largest_code = False  # in the place of the codes a division
        for name, header, default, parse in (
            ("display", "CHANnel#:SWITch", 0, boolean),
            ("probe", "CHANnel#:PROBe", 10.0, Parser(_probe_factor, ("VAL,1", "VAL,100"))),
            ("coupling", "CHANnel#:COUPling", "DC", choice("AC", "DC", "GND")),
            ("impedance", "CHANnel#:IMPedance", "ONEM", choice("ONEMeg", "FIFTy")),
            ("bandwidth", "CHANnel#:BWLimit", "FULL", choice("FULL", "20M", "200M")),
            ("invert", "CHANnel#:INVert", 0, boolean),
            ("skew", "CHANnel#:SKEW", 0.0, number(-1e-7, 1e-7)),
            ("scale", "CHANnel#:SCALe", 1.0, number(5e-4, 10, step_below)),
            ("offset", "CHANnel#:OFFSet", 0.0, number(-100, 100)),
            ("division", "TIMebase:SCALe", 1e-6, number(1e-9, 1000, nearest_step(1, 2, 5))),
            ("centre", "TIMebase:DELay", 0.0, number(-1, 1)),
            ("type", "ACQuire:TYPE", "NORM", choice("NORMal", "PEAK")),
            ("bits", "ACQuire:RESolution", "8B", choice("8Bits", "10Bits")),
            ("sequence", "ACQuire:SEQuence", 0, boolean),
            ("memory", "ACQuire:MMANagement", "AUTO", choice("AUTO", "FSRate", "FMDepth")),
            ("depth", "ACQuire:MDEPth", "1M", Parser(self._parse_depth, tuple(_DEPTHS))),
            ("trigger", "TRIGger:TYPE", "EDGE", choice("EDGE")),
            ("source", "TRIGger:EDGE:SOURce", "C1", Parser(self._parse_source, ("EX", "LINE"))),
            ("slope", "TRIGger:EDGE:SLOPe", "RIS", choice("RISing", "FALLing")),
            ("level", "TRIGger:EDGE:LEVel", 0.0, Parser(self._parse_level, ("-1", "0"))),
            ("trigger_coupling", "TRIGger:EDGE:COUPling", "DC", choice("DC", "AC", "HFREJect")),
            ("order", "WAVeform:BYTeorder", "LSB", choice("LSB", "MSB")),
            ("channel", "WAVeform:SOURce", "C1", choice(*_SOURCES)),
            ("width", "WAVeform:WIDTh", "BYTE", choice("BYTE", "WORD")),
            ("first", "WAVeform:STARt", 0, number(0, 1e8, int)),
            ("stride", "WAVeform:INTerval", 1, number(1, 1e8, int)),
            ("points", "WAVeform:POINt", 0, number(0, 1e8, int)),
        ):
            self.setting(name, header, default, parse)
        self.on("ACQuire:MDEPth?", lambda *_: self._depth_name())
        self.on("TRIGger:MODE", lambda text, _: self._set_mode(text))
        self.on("TRIGger:RUN", lambda *_: self.start(single=False))
        self.on("TRIGger:STOP", lambda *_: self.stop())
        self.on("TRIGger:STATus?", lambda *_: self._status())
        self.on("WAVeform:PREamble?", lambda *_: self._descriptor())
        self.on("WAVeform:DATA?", lambda *_: self._data())

    def put(self, name: str, value: Any, suffix: int = 1) -> None:
        if name != "depth" or self.get("memory") == "FMD":
            super().put(name, value, suffix)

    def time_axis(self) -> tuple[float, float, int]:
        span_s, depth = 10 * self.get("division"), _DEPTHS[self.get("depth")] * self._share()
        return self.get("centre") - span_s / 2, span_s / depth, depth

    def _share(self) -> int:
        """A channel has its pair's whole memory if no pair has both channels on."""
        return (
            1 if any(self.get("display", n) and self.get("display", n + 1) for n in (1, 3)) else 2
        )

    def _depth_name(self) -> str:
        return f"{self._share()}{self.get('depth')[1:].replace('K', 'k')}"

    def _parse_depth(self, text: str) -> str:
        """One that does not suit the channels is passed over."""
        name = f"1{text[1:].upper()}"
        return name if name in _DEPTHS and text[0] == str(self._share()) else self.get("depth")

    def _parse_level(self, text: str) -> float:
        limit_v = _EXTERNAL_LIMITS_V.get(self.get("source"), 8)
        return min(max(number(-8, 8)(text), -limit_v), limit_v)

    def _parse_source(self, text: str) -> str:
        source = choice("EX", "EX5", "LINE", *_SOURCES)(text)
        if source in _SOURCES:
            return source if self.get("display", int(source[1])) else "LINE"
        return source if self.has_external_trigger else "LINE"

    def _set_mode(self, text: str) -> None:
        if choice("AUTO", "NORMal", "SINGle")(text) == "SING":
            self.start(single=True)

    def _status(self) -> str:
        return "Ready" if self.waiting else "Arm" if self.running else "Stop"

    def _descriptor(self) -> bytes:
        capture, channel = self.captured(), int(self.get("channel")[1])
        is_word, probe = self.get("width") == "WORD", self.get("probe", channel)
        vertical = (self.get("scale", channel) / probe, self.get("offset", channel) / probe)
        descriptor = bytearray(b"WAVEDESC".ljust(346, b"\0"))
        for place, form, *values in (
            (32, "h", is_word),
            (34, "h", self.get("order") == "MSB"),
            (116, "i", capture.samples),
            (156, "3f", *vertical, _LARGEST_CODE if self.gives_largest_code else 30 * 256**is_word),
            (172, "h", 16 if is_word else 8),
            (176, "fd", capture.interval_s, self.get("centre")),
            (328, "f", probe),
        ):
            struct.pack_into(f"<{form}", descriptor, place, *values)
        return block(bytes(descriptor), 9)

    def _data(self) -> bytes:
        channel, finer = int(self.get("channel")[1]), 4 if self.get("bits") == "10B" else 1
        step_v, offset_v = self.get("scale", channel) / 30, -self.get("offset", channel)
        codes = self.codes(channel, step_v, offset_v, -127, 127, finer)
        codes = codes[self.get("first") :: self.get("stride")][: self.get("points") or None]
        word = ">i2" if self.get("order") == "MSB" else "<i2"
        codes = (256 * codes).astype(word) if self.get("width") == "WORD" else codes.astype("i1")
        length = len(codes) if self.header_counts_samples else codes.nbytes
        return f"#9{length:09d}".encode() + codes.tobytes() + b"\n"  # and one more follows


def _probe_factor(text: str) -> float:
    word, comma, factor = text.partition(",")
    if not comma or choice("VALue")(word) != "VAL":
        raise CommandError(*ILLEGAL_VALUE)
    return number(1e-6, 1e6)(factor)
