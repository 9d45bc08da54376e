"""Keysight InfiniiVision oscilloscopes."""

import re

from ringtrue.calibration.basics.checkpoint import pause
from ringtrue.drivers.instruments.digitizer import (
    NO_TRIGGER,
    NOT_ARMED,
    SYNC_VOLTS_PER_DIVISION,
    Digitizer,
    Record,
)
from ringtrue.drivers.instruments.link import numbers, unexpected
from ringtrue.drivers.instruments.scpi import IfFitted

_RUN_BIT = 8
_WORD_FORMAT = 1
_BEFORE_X_SERIES = re.compile(r",\s*(DSO|MSO)[5-7]\d\d\d")
_GENTLE_POLL_S = 0.1


class InfiniiVision(Digitizer):
    expected_identity = r"^(KEYSIGHT|AGILENT)[^,]*,\s*E?(DSO|MSO|DUX)"
    not_read_back = r"(RANG|OFFS|POS|LEV|POIN)$"

    @property
    def poll_s(self) -> float:
        """Tight polling can halt the firmware of older models."""
        if self.settings.poll_s is None and _BEFORE_X_SERIES.search(self.identity):
            return _GENTLE_POLL_S
        return super().poll_s

    def configure(self, channels: list[int]) -> None:
        settings = self.settings
        ranges_v = dict.fromkeys(channels, settings.range_v)
        source = "EXT"
        if settings.trigger != "external":
            source, ranges_v[int(settings.trigger)] = (
                f"CHAN{settings.trigger}",
                8 * SYNC_VOLTS_PER_DIVISION,
            )
        lines = [":STOP"]
        for channel, range_v in ranges_v.items():
            own = f":CHAN{channel}:"
            lines += [f"{own}DISP 1", self.termination(channel, f"{own}IMP FIFT", f"{own}IMP ONEM")]
            lines += [own + each for each in ("PROB 1", "COUP DC", f"RANG {range_v:.6g}", "OFFS 0")]
            lines += [IfFitted(own + each) for each in ("INV 0", "PROB:SKEW 0")]
            lines.append(self.bandwidth(channel, f"{own}BWL 1", f"{own}BWL 0"))
        self.apply(
            *lines,
            ":TIM:MODE MAIN",
            ":TIM:REF CENT",
            f":TIM:RANG {settings.duration_s:.6g}",
            f":TIM:POS {settings.start_s + settings.duration_s / 2:.6g}",
            ":TRIG:MODE EDGE",
            f":TRIG:EDGE:SOUR {source}",
            f":TRIG:EDGE:LEV {settings.trigger_level_v:.6g}",
            ":TRIG:EDGE:SLOP POS",
            ":TRIG:SWE NORM",
            *map(IfFitted, (":TRIG:EDGE:COUP DC", ":TRIG:EDGE:REJ OFF", ":ACQ:MODE RTIM")),
            f":ACQ:TYPE {'HRES' if settings.high_resolution else 'NORM'}",
            ":WAV:FORM WORD",
            ":WAV:UNS 1",
            ":WAV:BYT LSBF",
            # The raw record is the one before the averaging of the high-resolution mode.
            f":WAV:POIN:MODE {'NORM' if settings.high_resolution else 'RAW'}",
            f":WAV:POIN {settings.points}",
        )
        for channel in channels:
            self.cover(f":CHAN{channel}:RANG", settings.range_v)

    def arm(self) -> None:
        self.expect("1", ":STOP", "*OPC?")
        self.ask_number(":AER?")  # reading clears it, so an old event cannot pass for this one
        pause(self.poll_s)
        if self.ask_number(":SING", ":AER?") != 1:
            self.wait(lambda: self.ask_number(":AER?") == 1, NOT_ARMED)

    def wait_for_capture(self) -> None:
        self.wait(lambda: not int(self.ask_number(":OPER:COND?")) & _RUN_BIT, NO_TRIGGER)

    def read(self, channel: int) -> Record:
        reply = self.link.ask(f":WAV:SOUR CHAN{channel}", ":WAV:PRE?")
        if reply == "+0":  # a DSO-X 2022A does this now and then
            reply = self.link.ask(":WAV:PRE?")
        fields = numbers(self.link, ":WAV:PRE?", reply, 10)
        form, _, points, _, x_step, x_origin, x_reference, y_step, y_origin, y_reference = fields
        if form != _WORD_FORMAT:
            raise unexpected(self.link, ":WAV:PRE?", reply)
        codes = self.decode(self.link.ask_block(":WAV:DATA?"), "<u2", points, x_step)
        holes = codes == 0  # "no data"
        if holes.all():
            raise unexpected(self.link, ":WAV:DATA?", "a record with no data")
        codes[holes] = codes[~holes].mean()
        volts = (codes - y_reference) * y_step + y_origin
        clipped = codes.min() <= 0x0100 or codes.max() >= 0xFF00
        return Record(volts, x_step, x_origin - x_reference * x_step, bool(clipped))
