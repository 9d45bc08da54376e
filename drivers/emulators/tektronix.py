"""A Tektronix MDO3104 or MSO54."""

from functools import partial
from typing import Any

from ringtrue.drivers.emulators.bench import Bench
from ringtrue.drivers.emulators.scope import Scope, nearest_step
from ringtrue.drivers.emulators.scpi import (
    UNDEFINED_HEADER,
    CommandError,
    Parser,
    block,
    boolean,
    choice,
    number,
)

_CHANNELS = [f"CH{n}" for n in range(1, 5)]
_MDO_LENGTHS = (1000, 10_000, 100_000, 1_000_000)


def _rate_hz(asked_hz: float) -> float:
    return 6.25e9 / nearest_step(1, 2, 5)(6.25e9 / asked_hz)


def _bandwidth_hz(text: str) -> float:
    return 1e9 if text.upper() in ("FUL", "FULL") else number(20e6, 1e9)(text)


class TektronixEmulator(Scope):
    sync_inputs = ("AUX",)

    def __init__(self, bench: Bench, series_5: bool) -> None:
        super().__init__(bench)
        self._series_5 = series_5
        self.identity = (
            f"TEKTRONIX,{'MSO54' if series_5 else 'MDO3104'},EMULATED,CF:91.1CT FV:v1.30"
        )
        self._events: list[tuple[int, str]] = []
        length = (
            int
            if series_5
            else lambda asked: min(_MDO_LENGTHS, key=lambda n: max(n / asked, asked / n))
        )
        auxiliary = "AUXiliary" if series_5 else "AUX"
        for name, header, default, parse in (
            ("header", "HEADer", 1, boolean),
            ("verbose", "VERBose", int(not series_5), boolean),
            ("display", "SELect:CH#", 0, boolean),
            ("scale", "CH#:SCAle", 0.1, number(0.001, 10)),
            ("impedance", "CH#:TERmination", 1e6, number(50, 1e6)),
            ("bandwidth", "CH#:BANdwidth", 1e9, Parser(_bandwidth_hz, ("FULL", "20E6"))),
            ("invert", "CH#:INVert", 0, boolean),
            ("coupling", "CH#:COUPling", "DC", choice("AC", "DC")),
            ("offset", "CH#:OFFSet", 0.0, number(-10, 10)),
            ("skew", "CH#:DESKew", 0.0, number(-1e-7, 1e-7)),
            (
                "probe",
                "CH#:PROBEFunc:EXTAtten" if series_5 else "CH#:PRObe:GAIN",
                1.0,
                number(1e-3, 1e3),
            ),
            ("divisions", "CH#:POSition", 1.0, number(-5, 5)),
            ("division", "HORizontal:SCAle", 4e-6, number(4e-10, 1000, nearest_step(1, 2, 4))),
            ("length", "HORizontal:RECOrdlength", 10_000, number(1000, 1e6, length)),
            ("delay", "HORizontal:DELay:MODe", 1, boolean),
            ("percent", "HORizontal:POSition", 50.0, number(0, 100)),
            ("trigger", "TRIGger:A:TYPe", "EDG", choice("EDGe")),
            ("sweep", "TRIGger:A:MODe", "AUTO", choice("AUTO", "NORMal")),
            ("trigger_coupling", "TRIGger:A:EDGE:COUPling", "DC", choice("DC", "HFRej", "LFRej")),
            ("slope", "TRIGger:A:EDGE:SLOpe", "RIS", choice("RISe", "FALL")),
            ("source", "TRIGger:A:EDGE:SOUrce", "CH1", choice(auxiliary, *_CHANNELS)),
            ("channel_level", "TRIGger:A:LEVel:CH#", 0.0, number(-50, 50)),
            (
                "level",
                "TRIGger:AUXLevel" if series_5 else "TRIGger:A:LEVel:AUXin",
                0.0,
                number(-8, 8),
            ),
            ("mode", "ACQuire:MODe", "SAM", choice("SAMple", "AVErage", "HIRes")),
            ("stop_after", "ACQuire:STOPAfter", "RUNST", choice("RUNSTop", "SEQuence")),
            ("channel", "DATa:SOUrce", "CH1", choice(*_CHANNELS)),
            ("encoding", "DATa:ENCdg", "RIB", choice("RIBinary", "SRIbinary")),
            ("width", "DATa:WIDth", 1, number(1, 2, int)),
            ("first", "DATa:STARt", 1, number(1, 1e9, int)),
            ("last", "DATa:STOP", 1000, number(1, 1e9, int)),
        ):
            self.setting(name, header, default, parse)
        if series_5:
            self.setting("manual", "HORizontal:MODe", "AUTO", choice("AUTO", "MANual"))
            self.setting("rate", "HORizontal:MODe:SAMPLERate", 6.25e9, number(1, 6.25e9, _rate_hz))
        self.on("SYSTem:ERRor?", lambda *_: self._refuse())
        self.on("*ESR?", lambda *_: self._release_events())
        self.on("ALLEv?", lambda *_: self._all_events())
        self.on("ACQuire:STATE", lambda text, _: self._set_state(text))
        self.on("ACQuire:STATE?", lambda *_: str(int(self.running)))
        self.on("TRIGger:STATE?", lambda *_: self._trigger_state())
        self.on("CURVe?", lambda *_: self._curve())
        for field in ("NR_Pt", "XINcr", "XZEro", "PT_Off", "YMUlt", "YOFf", "YZEro"):
            self.on(f"WFMOutpre:{field}?", partial(self._scaling_field, field))

    def respond(self, line: str) -> bytes | None:
        reply = super().respond(line)
        if reply and self.get("header") and not line.startswith("*"):
            return f":{line.strip(':? ').upper()} ".encode() + reply
        return reply

    def _report_complete(self) -> str | None:
        return None if self.running and self.get("stop_after") == "SEQ" else "1"

    def trigger_level_v(self) -> float:
        source = self.get("source")
        return self.get("level") if source == "AUX" else self.get("channel_level", int(source[-1]))

    def time_axis(self) -> tuple[float, float, int]:
        span_s, length = 10 * self.get("division"), self.get("length")
        before = 0.5 if self.get("delay") else self.get("percent") / 100
        # The sample clock runs free, so the trigger falls anywhere between two samples.
        return (
            -before * span_s + span_s / length * self.bench.random.random(),
            span_s / length,
            length,
        )

    def _refuse(self) -> None:
        raise CommandError(*UNDEFINED_HEADER)

    def put(self, name: str, value: Any, suffix: int = 1) -> None:
        """On the 5 Series in manual mode the rate is held, so length and scale move together."""
        manual = self._series_5 and self.get("manual") == "MAN"
        if self._series_5 and not manual and name in ("length", "rate"):
            return
        super().put(name, value, suffix)
        if manual and name == "division":
            super().put("length", round(10 * value * self.get("rate")))
        elif manual and name in ("length", "rate"):
            super().put("division", self.get("length") / self.get("rate") / 10)

    def _set_state(self, text: str) -> None:
        if choice("0", "1", "OFF", "ON", "STOP", "RUN")(text) in ("1", "ON", "RUN"):
            self.start(single=self.get("stop_after") == "SEQ")
        else:
            self.stop()

    def _trigger_state(self) -> str:
        state = "READY" if self.waiting else "ARMED" if self.running else "SAVE"
        return state if self.get("verbose") else state[:3]

    def _release_events(self) -> str:
        self._events, self.errors = self.errors, []
        return str(sum({32 if code > -200 else 16 for code, _ in self._events}))

    def _all_events(self) -> str:
        events, self._events = self._events, []
        return ",".join(f'{-code},"{text}"' for code, text in events) or '0,"No events to report"'

    def _preamble(self) -> dict[str, float]:
        capture, channel = self.captured(), int(self.get("channel")[-1])
        step_v = self.get("scale", channel) / 25 / 256 ** (self.get("width") - 1)
        offset_v = self.get("divisions", channel) * self.get("scale", channel)
        start_s = capture.start_s + (self.get("first") - 1) * capture.interval_s
        trigger_index = -int(start_s // capture.interval_s) if self._series_5 else 0
        return {
            "NR_Pt": max(min(self.get("last"), capture.samples) - self.get("first") + 1, 0),
            "XINcr": capture.interval_s,
            "XZEro": start_s + trigger_index * capture.interval_s,
            "PT_Off": trigger_index,
            "YMUlt": step_v,
            "YOFf": 0.0 if self._series_5 else offset_v / step_v,
            "YZEro": -offset_v if self._series_5 else 0.0,
        }

    def _scaling_field(self, field: str, *_: object) -> str:
        return self.show(self._preamble()[field])

    def _curve(self) -> bytes:
        channel, width = int(self.get("channel")[-1]), self.get("width")
        scale_v = self.get("scale", channel)
        finer = 16 if (self.get("mode"), width) == ("HIR", 2) else 1
        codes = self.codes(
            channel, scale_v / 25, -self.get("divisions", channel) * scale_v, -127, 127, finer
        )
        codes = codes[self.get("first") - 1 : self.get("last")] * 256 ** (width - 1)
        data = codes.astype(f"{'<' if self.get('encoding') == 'SRI' else '>'}i{width}").tobytes()
        return block(data, len(str(len(data))))
