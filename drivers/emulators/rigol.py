"""A Rigol DS1054Z, with the sync signal on channel 4."""

import time

from ringtrue.drivers.emulators.bench import Bench
from ringtrue.drivers.emulators.scope import Scope, nearest_step, step_below
from ringtrue.drivers.emulators.scpi import (
    OUT_OF_RANGE,
    SETTINGS_CONFLICT,
    CommandError,
    Parser,
    block,
    boolean,
    choice,
    number,
)

_CHANNELS = [f"CHANnel{n}" for n in range(1, 5)]
_DEPTHS = (12_000, 120_000, 1_200_000, 12_000_000, 24_000_000)
_SCREEN_POINTS = 1200


class RigolEmulator(Scope):
    identity = "RIGOL TECHNOLOGIES,DS1054Z,EMULATED,00.04.04"
    sync_inputs = ("CHAN4",)
    no_error = '0,"No error"'
    joins_commands = False

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.longest_block = 250_000
        self._stale_until_s = 0.0
        for name, header, default, parse in (
            ("display", "CHANnel#:DISPlay", 1, boolean),
            ("probe", "CHANnel#:PROBe", 10.0, number(0.01, 1000)),
            ("coupling", "CHANnel#:COUPling", "DC", choice("AC", "DC", "GND")),
            ("bandwidth", "CHANnel#:BWLimit", "OFF", choice("OFF", "20M")),
            ("invert", "CHANnel#:INVert", 0, boolean),
            ("skew", "CHANnel#:TCAL", 0.0, number(-1e-7, 1e-7)),
            ("scale", "CHANnel#:SCALe", 1.0, number(0.001, 100, step_below)),
            ("offset", "CHANnel#:OFFSet", 0.0, number(-100, 100)),
            ("division", "TIMebase[:MAIN]:SCALe", 1e-6, number(5e-9, 50, nearest_step(1, 2, 5))),
            ("centre", "TIMebase[:MAIN]:OFFSet", 0.0, number(-1, 1)),
            ("trigger", "TRIGger:MODE", "EDGE", choice("EDGE")),
            ("source", "TRIGger:EDGe:SOURce", "CHAN1", choice(*_CHANNELS)),
            ("slope", "TRIGger:EDGe:SLOPe", "POS", choice("POSitive", "NEGative")),
            ("level", "TRIGger:EDGe:LEVel", 0.0, Parser(self._parse_level)),
            (
                "trigger_coupling",
                "TRIGger:COUPling",
                "DC",
                choice("AC", "DC", "LFReject", "HFReject"),
            ),
            ("time_mode", "TIMebase:MODE", "MAIN", choice("MAIN", "XY", "ROLL")),
            ("zoom", "TIMebase:DELay:ENABle", 0, boolean),
            ("sweep", "TRIGger:SWEep", "AUTO", choice("AUTO", "NORMal", "SINGle")),
            ("type", "ACQuire:TYPE", "NORM", choice("NORMal", "AVERages", "PEAK", "HRESolution")),
            ("depth", "ACQuire:MDEPth", "AUTO", Parser(self._parse_depth)),
            ("channel", "WAVeform:SOURce", "CHAN1", choice(*_CHANNELS)),
            ("mode", "WAVeform:MODE", "NORM", choice("NORMal", "MAXimum", "RAW")),
            ("format", "WAVeform:FORMat", "BYTE", choice("BYTE")),
            ("first", "WAVeform:STARt", 1, number(1, 24e6, int)),
            ("last", "WAVeform:STOP", _SCREEN_POINTS, number(1, 24e6, int)),
        ):
            self.setting(name, header, default, parse)
        self.on("RUN", lambda *_: self.start(single=False))
        self.on("SINGle", lambda *_: self.start(single=True))
        self.on("STOP", lambda *_: self.stop())
        self.on("TRIGger:STATus?", lambda *_: self._status())
        self.on("WAVeform:PREamble?", lambda *_: self._preamble())
        self.on("WAVeform:DATA?", lambda *_: self._data())

    def start(self, single: bool) -> None:
        super().start(single)
        self._stale_until_s = time.monotonic() + self.arming_s / 2

    def time_axis(self) -> tuple[float, float, int]:
        span_s = 12 * self.get("division")
        depth = _DEPTHS[0] // self._sharing() if self.get("depth") == "AUTO" else self.get("depth")
        return self.get("centre") - span_s / 2, span_s / depth, depth

    def _sharing(self) -> int:
        return (1, 1, 2, 4, 4)[sum(self.get("display", n) for n in self.suffixes)]

    def _parse_level(self, text: str) -> float:
        reach_v = 5 * self.get("scale", int(self.get("source")[-1]))
        return number(-reach_v, reach_v)(text)

    def _parse_depth(self, text: str) -> int | str:
        if not self.running:
            raise CommandError(*SETTINGS_CONFLICT)
        depth = choice("AUTO", *(str(each // self._sharing()) for each in _DEPTHS))(text)
        return depth if depth == "AUTO" else int(depth)

    def _status(self) -> str:
        if not self.running or time.monotonic() < self._stale_until_s:
            return "STOP"
        return "WAIT" if self.waiting else "RUN"

    def _stride(self) -> int:
        return 1 if self.get("mode") == "RAW" else max(self.captured().samples // _SCREEN_POINTS, 1)

    def _scale(self) -> tuple[int, float, int]:
        """The channel, volts per code, and its offset in codes."""
        channel = int(self.get("channel")[-1])
        step_v = self.get("scale", channel) / 25
        return channel, step_v, round(self.get("offset", channel) / step_v)

    def _preamble(self) -> str:
        capture, stride, (_, step_v, origin) = self.captured(), self._stride(), self._scale()
        kind = ("NORM", "MAX", "RAW").index(self.get("mode"))
        return (
            f"0,{kind},{capture.samples // stride},1,{capture.interval_s * stride:.6e},"
            f"{capture.start_s:.6e},0,{step_v:.6e},{origin},127"
        )

    def _data(self) -> bytes:
        if self.running and self.get("mode") == "RAW":
            raise CommandError(*SETTINGS_CONFLICT)
        first, last = self.get("first"), self.get("last")
        if not 0 <= last - first < 250_000:
            raise CommandError(*OUT_OF_RANGE)
        channel, step_v, origin = self._scale()
        codes = self.codes(channel, step_v, -origin * step_v, -127, 128)[:: self._stride()] + 127
        return block(codes[first - 1 : last][: self.longest_block].astype("u1").tobytes(), 9)
