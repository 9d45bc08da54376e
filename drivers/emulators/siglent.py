"""A Siglent SDG2042X generator and an SDS2104X Plus oscilloscope."""

import struct
from contextlib import suppress
from typing import Any

from ringtrue.drivers.emulators.bench import Bench
from ringtrue.drivers.emulators.generator import GeneratorEmulator
from ringtrue.drivers.emulators.scope import Scope, nearest_step, step_below
from ringtrue.drivers.emulators.scpi import (
    ILLEGAL_VALUE,
    CommandError,
    block,
    boolean,
    choice,
    number,
)

_SOURCES = [f"C{n}" for n in range(1, 5)]
_DEPTHS = {"10K": 10_000, "100K": 100_000, "1M": 1_000_000}
_SHAPES = {"SINE": "SIN", "PULSE": "PULS", "SQUARE": "SQU"}
_TRIGGERS = {"INT": "IMM", "EXT": "EXT", "MAN": "BUS"}


class SdgEmulator(GeneratorEmulator):
    """It clamps a value that is out of range, and passes over an unknown one, with no error."""

    identity = "Siglent Technologies,SDG2042X,EMULATED,2.01.01.39"

    def take_commands(self) -> None:
        self._defaults |= {"load": "HZ", "sync": 0, "vpp": 4.0, "polarity": "NOR"}
        self.on("C#:OUTPut", self._set_port)
        self.on("C#:OUTPut?", lambda *_: self._port())
        self.on("C#:BSWV", lambda text, _: self._set_wave(text))
        self.on("C#:BSWV?", lambda *_: f"C1:BSWV {self._wave()}")
        self.on("C#:BTWV", lambda text, _: self._set_burst(text))
        self.on("C#:BTWV?", lambda *_: self._burst())

    def _set_port(self, text: str, channel: int) -> None:
        key, _, value = text.upper().partition(",")
        if key in ("ON", "OFF"):
            self.switch_output(key, channel)
        elif key == "PLRT":
            self.put("polarity", value)
        elif key == "LOAD":
            factor = (2 if value == "HZ" else 1) / (2 if self.get("load") == "HZ" else 1)
            self.put("vpp", factor * self.get("vpp"))
            self.put("load", value)

    def _port(self) -> str:
        state = "ON" if self.bench.output_on else "OFF"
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
                elif key == "TRMD":
                    self.put("sync", int(value == "RISE"))

    def _burst(self) -> str:
        if not self.get("burst"):
            return "C1:BTWV STATE,OFF"
        return (
            f"C1:BTWV STATE,ON,PRD,0.01S,STPS,0,TRSR,{_key_of(_TRIGGERS, self.get('source'))},"
            f"TRMD,{'RISE' if self.get('sync') else 'OFF'},TIME,{self.get('cycles'):g},"
            f"DLAY,6.29035e-07S,GATE_NCYC,NCYC,CARR,{self._wave()}"
        )


def _key_of(table: dict[str, str], value: str) -> str:
    return next(key for key, each in table.items() if each == value)


class SdsEmulator(Scope):
    identity = "Siglent Technologies,SDS2104X Plus,EMULATED,1.5.2R3"
    sync_input = "EX"

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.has_external_trigger = True
        for name, header, default, parse in (
            ("display", "CHANnel#:SWITch", 0, boolean),
            ("probe", "CHANnel#:PROBe", 10.0, _probe_factor),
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
            ("depth", "ACQuire:MDEPth", "1M", choice(*_DEPTHS)),
            ("trigger", "TRIGger:TYPE", "EDGE", choice("EDGE")),
            ("source", "TRIGger:EDGE:SOURce", "C1", self._parse_source),
            ("slope", "TRIGger:EDGE:SLOPe", "RIS", choice("RISing", "FALLing")),
            ("level", "TRIGger:EDGE:LEVel", 0.0, number(-8, 8)),
            ("channel", "WAVeform:SOURce", "C1", choice(*_SOURCES)),
            ("width", "WAVeform:WIDTh", "BYTE", choice("BYTE", "WORD")),
            ("first", "WAVeform:STARt", 0, number(0, 1e8, int)),
            ("stride", "WAVeform:INTerval", 1, number(1, 1e8, int)),
            ("points", "WAVeform:POINt", 0, number(0, 1e8, int)),
        ):
            self.setting(name, header, default, parse)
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
        span_s, depth = 10 * self.get("division"), _DEPTHS[self.get("depth")]
        return self.get("centre") - span_s / 2, span_s / depth, depth

    def _parse_source(self, text: str) -> str:
        source = choice("EX", "LINE", *_SOURCES)(text)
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
            (116, "i", capture.samples),
            (156, "3f", *vertical, 30 * 256**is_word),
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
        codes = (256 * codes).astype("<i2") if self.get("width") == "WORD" else codes.astype("i1")
        return block(codes.tobytes(), 9) + b"\n"  # and one more follows


def _probe_factor(text: str) -> float:
    word, comma, factor = text.partition(",")
    if not comma or choice("VALue")(word) != "VAL":
        raise CommandError(*ILLEGAL_VALUE)
    return number(1e-6, 1e6)(factor)
