"""A Keysight DSO-X 2024A."""

from ringtrue.drivers.emulators.bench import Bench
from ringtrue.drivers.emulators.scope import Scope
from ringtrue.drivers.emulators.scpi import (
    SETTINGS_CONFLICT,
    CommandError,
    block,
    boolean,
    choice,
    number,
)

_CHANNELS = [f"CHANnel{n}" for n in range(1, 5)]
_MEASUREMENT_POINTS = 62_500


class InfiniiVisionEmulator(Scope):
    identity = "KEYSIGHT TECHNOLOGIES,DSO-X 2024A,EMULATED,02.65"
    sync_inputs = ("EXT",)

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self._armed_event = self._arming = False
        for name, header, default, parse in (
            ("display", "CHANnel#:DISPlay", 0, boolean),
            ("probe", "CHANnel#:PROBe", 10.0, number(0.1, 10_000)),
            ("coupling", "CHANnel#:COUPling", "DC", choice("AC", "DC")),
            ("impedance", "CHANnel#:IMPedance", "ONEM", choice("ONEMeg", "FIFTy")),
            ("bandwidth", "CHANnel#:BWLimit", 0, boolean),
            ("invert", "CHANnel#:INVert", 0, boolean),
            ("skew", "CHANnel#:PROBe:SKEW", 0.0, number(-1e-7, 1e-7)),
            ("range", "CHANnel#:RANGe", 40.0, number(0.008, 400)),
            ("offset", "CHANnel#:OFFSet", 0.0, number(-50, 50)),
            ("mode", "TIMebase:MODE", "MAIN", choice("MAIN", "WINDow", "XY", "ROLL")),
            ("reference", "TIMebase:REFerence", "CENT", choice("LEFT", "CENTer", "RIGHt")),
            ("span", "TIMebase:RANGe", 1e-3, number(2e-8, 500)),
            ("position", "TIMebase:POSition", 0.0, number(-500, 500)),
            ("trigger", "TRIGger:MODE", "EDGE", choice("EDGE")),
            ("source", "TRIGger[:EDGE]:SOURce", "CHAN1", choice("EXTernal", *_CHANNELS)),
            ("level", "TRIGger[:EDGE]:LEVel", 0.0, number(-8, 8)),
            ("slope", "TRIGger[:EDGE]:SLOPe", "POS", choice("POSitive", "NEGative")),
            ("trigger_coupling", "TRIGger[:EDGE]:COUPling", "DC", choice("AC", "DC", "LFReject")),
            ("reject", "TRIGger[:EDGE]:REJect", "OFF", choice("OFF", "LFReject", "HFReject")),
            ("segments", "ACQuire:MODE", "RTIM", choice("RTIMe", "SEGMented")),
            ("sweep", "TRIGger:SWEep", "AUTO", choice("AUTO", "NORMal")),
            ("type", "ACQuire:TYPE", "NORM", choice("NORMal", "AVERage", "HRESolution", "PEAK")),
            ("channel", "WAVeform:SOURce", "CHAN1", choice(*_CHANNELS)),
            ("format", "WAVeform:FORMat", "BYTE", choice("BYTE", "WORD", "ASCii")),
            ("unsigned", "WAVeform:UNSigned", 1, boolean),
            ("order", "WAVeform:BYTeorder", "MSBF", choice("LSBFirst", "MSBFirst")),
            ("points", "WAVeform:POINts", 1000, number(100, 1e6, int)),
            ("depth", "WAVeform:POINts:MODE", "NORM", choice("NORMal", "MAXimum", "RAW")),
        ):
            self.setting(name, header, default, parse)
        self.on("CHANnel#:SCALe", lambda text, n: self.put("range", 8 * number(0.001, 50)(text), n))
        self.on("CHANnel#:SCALe?", lambda _, n: self.show(self.get("range", n) / 8))
        self.on("TIMebase:SCALe", lambda text, _: self.put("span", 10 * number(2e-9, 50)(text)))
        self.on("TIMebase:SCALe?", lambda *_: self.show(self.get("span") / 10))
        self.on("RUN", lambda *_: self.start(single=False))
        self.on("SINGle", lambda *_: self.start(single=True))
        self.on("STOP", lambda *_: self.stop())
        self.on("AER?", lambda *_: self._read_armed_event())
        self.on(
            "OPERegister:CONDition?", lambda *_: f"+{16 + 8 * self.running + 32 * self.waiting}"
        )
        self.on("WAVeform:PREamble?", lambda *_: self._preamble())
        self.on("WAVeform:DATA?", lambda *_: self._data())

    def start(self, single: bool) -> None:
        self._latch()
        super().start(single)
        self._arming = True

    def stop(self) -> None:
        self._latch()
        self._arming = False
        super().stop()

    def time_axis(self) -> tuple[float, float, int]:
        span_s = self.get("span")
        before = {"LEFT": 0.1, "CENT": 0.5, "RIGH": 0.9}[self.get("reference")]
        points = min(
            self.get("points"), _MEASUREMENT_POINTS if self.get("depth") == "NORM" else 10**6
        )
        return self.get("position") - before * span_s, span_s / points, points

    def _latch(self) -> None:
        if self._arming and (self.waiting or not self.running):
            self._armed_event, self._arming = True, False

    def _read_armed_event(self) -> str:
        self._latch()
        event, self._armed_event = self._armed_event, False
        return f"+{int(event)}"

    def _scale(self) -> tuple[int, float, int]:
        """The channel, volts per code, and codes per ADC step."""
        channel, stretch = int(self.get("channel")[-1]), 256 if self.get("format") == "WORD" else 1
        return channel, self.get("range", channel) / 256 / stretch, stretch

    def _preamble(self) -> str:
        capture, (channel, step_v, stretch) = self.captured(), self._scale()
        form = {"BYTE": 0, "WORD": 1, "ASC": 4}[self.get("format")]
        return (
            f"+{form},+0,+{capture.samples},+1,{capture.interval_s:+.8E},{capture.start_s:+.8E},+0,"
            f"{step_v:+.8E},{self.get('offset', channel):+.8E},"
            f"+{128 * stretch * self.get('unsigned')}"
        )

    def _data(self) -> bytes:
        if self.running and self.get("depth") == "RAW":
            raise CommandError(*SETTINGS_CONFLICT)
        channel, step_v, stretch = self._scale()
        offset_v = self.get("offset", channel)
        is_averaged = (self.get("type"), self.get("depth")) == ("HRES", "NORM")  # RAW never is
        finer = min(stretch, 16) if is_averaged else 1
        codes = self.codes(channel, step_v * stretch, offset_v, -127, 127, finer)
        if self.get("format") == "ASC":
            return block(",".join(f"{v: .5e}" for v in codes * step_v + offset_v).encode(), 8)
        codes = (codes + 128 * self.get("unsigned")) * stretch
        order = "<" if self.get("order") == "LSBF" else ">"
        return block(codes.astype(f"{order}u2" if stretch > 1 else "u1").tobytes(), 8)
