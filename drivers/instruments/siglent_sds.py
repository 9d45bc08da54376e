"""Siglent SDS oscilloscopes with the current command set: the HD models and the SDS2000X Plus."""

import math
import re
import struct

from ringtrue.drivers.instruments.digitizer import (
    NO_TRIGGER,
    NOT_ARMED,
    SYNC_VOLTS_PER_DIVISION,
    Digitizer,
    Record,
    next_step_up,
)
from ringtrue.drivers.instruments.link import InstrumentError, unexpected
from ringtrue.drivers.instruments.scpi import IfFitted

# The first of each pair of names is for a scope whose channels share their memory.
_DEPTHS = {10_000: ("10k", "20k"), 100_000: ("100k", "200k"), 1_000_000: ("1M", "2M")}
# Width at byte 32, byte order at 34, points at 116, then from 156: V/div, offset, codes a division,
# and at 176 the interval and the delay.
_DESCRIPTOR = struct.Struct("<32x2h80xi36x3f8xfd")
_USUAL_DIVISION_CODES = 30 * 256
_MOST_DIVISION_CODES = 2**16 / 8  # eight divisions must fit in a word
_EXTERNAL_LIMIT_V = 0.6  # of the level; the source EX5 divides the input by five
_LEVEL_SLACK_V = 0.1
_SLOW_MODEL_GAP_S = 0.05
_CLIPPED_CODE = 0x7F00


class SiglentSds(Digitizer):
    """Sources disagree on the sign of its delay, so none is used. The trigger is then in the middle
    of the record, and the half before it is dropped.
    """

    expected_identity = r"^SIGLENT[^,]*,\s*SDS(\d{3,4}X.?(HD|PLUS)|[5-7]\d{3})"
    gap_s = 0.005
    not_read_back = r"(SCAL|OFFS|LEV|SOUR|TRIG:MODE|POIN)$"

    def connect(self, timeout_s: float | None = None) -> str:
        identity = super().connect(timeout_s)
        if re.search(r"X.?PLUS", identity, re.IGNORECASE):
            self.link.slow_down(_SLOW_MODEL_GAP_S)
        return identity

    def configure(self, channels: list[int]) -> None:
        settings = self.settings
        scales_v = dict.fromkeys(channels, settings.range_v / 8)
        source = "EX" if abs(settings.trigger_level_v) <= _EXTERNAL_LIMIT_V else "EX5"
        if settings.trigger != "external":
            scales_v[int(settings.trigger)], source = (
                SYNC_VOLTS_PER_DIVISION,
                f"C{settings.trigger}",
            )
        lines = [":TRIG:MODE NORM", ":TRIG:RUN"]  # some settings are ignored while it is stopped
        for channel, scale_v in scales_v.items():
            own = f":CHAN{channel}:"
            lines += [
                f"{own}SWIT ON",
                self.termination(channel, f"{own}IMP FIFT", f"{own}IMP ONEM"),
            ]
            lines += [
                own + each for each in ("PROB VAL,1", "COUP DC", f"SCAL {scale_v:.6g}", "OFFS 0")
            ]
            lines += [IfFitted(own + each) for each in ("INV OFF", "SKEW 0")]
            lines.append(self.bandwidth(channel, f"{own}BWL 20M", f"{own}BWL FULL"))
        lines += [IfFitted(f":CHAN{each}:SWIT OFF") for each in range(1, 5) if each not in scales_v]
        self.apply(
            *lines,
            ":ACQ:TYPE NORM",
            ":ACQ:RES 10Bits" if settings.high_resolution else IfFitted(":ACQ:RES 8Bits"),
            *map(IfFitted, (":ACQ:SEQ OFF", ":TIM:REF:POS 50")),
            f":TIM:SCAL {self._division_s:.6g}",
            ":TIM:DEL 0",
            IfFitted(":ACQ:MMAN FMD"),
            ":TRIG:TYPE EDGE",
            f":TRIG:EDGE:SOUR {source}",
            ":TRIG:EDGE:SLOP RIS",
            f":TRIG:EDGE:LEV {settings.trigger_level_v:.6g}",
            *map(IfFitted, (":TRIG:EDGE:COUP DC", ":WAV:BYT LSB")),
            *(f":WAV:{each}" for each in ("WIDT WORD", "STAR 0", "INT 1", "POIN 0")),
        )
        self._set_depth()
        self.check_errors(":TRIG:STOP")
        # A model with no such input triggers on the mains instead, and reports no error.
        if (taken := self.link.ask(":TRIG:EDGE:SOUR?")).upper() != source:
            raise InstrumentError(
                self.link,
                f"it took the trigger source {source} as {taken!r:.20}; if it has no external "
                "trigger input, give the sync a channel with digitizer.trigger",
            )
        level_v = self.ask_number(":TRIG:EDGE:LEV?")
        if abs(level_v - settings.trigger_level_v) > _LEVEL_SLACK_V:
            raise InstrumentError(self.link, f"its trigger level goes only to {level_v:g} V")
        if not math.isclose(self.ask_number(":TIM:SCAL?"), self._division_s, rel_tol=1e-3):
            raise InstrumentError(self.link, f"it did not take {self._division_s:g} s a division")
        for channel in channels:
            self.cover(f":CHAN{channel}:SCAL", scales_v[channel])

    def _set_depth(self) -> None:
        """It passes over a depth that does not suit the channels that are on."""
        needed = self.settings.points * 10 * self._division_s / self.settings.duration_s
        depth = min((each for each in _DEPTHS if each >= needed), default=max(_DEPTHS))
        for name in _DEPTHS[depth]:
            self.error_after(f":ACQ:MDEP {name}")
            if (taken := self.link.ask(":ACQ:MDEP?")).upper() == name.upper():
                return
        raise InstrumentError(self.link, f"its memory depth stays {taken!r:.20}, and not {name}")

    def arm(self) -> None:
        def ready(*lines: str) -> bool:
            return self.link.ask(*lines, ":TRIG:STAT?").upper() == "READY"

        if not ready(":TRIG:MODE SING"):
            self.wait(ready, NOT_ARMED)

    def wait_for_capture(self) -> None:
        self.wait(lambda: self.link.ask(":TRIG:STAT?").upper() == "STOP", NO_TRIGGER)

    def read(self, channel: int) -> Record:
        block = self.link.ask_block(f":WAV:SOUR C{channel}", ":WAV:PRE?")
        if len(block) < _DESCRIPTOR.size or not block.startswith(b"WAVEDESC"):
            raise unexpected(self.link, ":WAV:PRE?", repr(block[:16]))
        fields = _DESCRIPTOR.unpack_from(block)
        is_word, is_msb_first, points, scale_v, offset_v, division_codes, interval_s, delay_s = (
            fields
        )
        if not (is_word == 1 and division_codes > 0 and all(map(math.isfinite, fields))):
            raise unexpected(self.link, ":WAV:PRE?", repr(fields))
        interval_s = float(f"{interval_s:.6g}")  # it comes in single precision
        if division_codes > _MOST_DIVISION_CODES:  # some firmware puts the largest code there
            division_codes = _USUAL_DIVISION_CODES
        data = self.link.ask_block(":WAV:DATA?", words=points)
        codes = self.decode(data, ">i2" if is_msb_first else "<i2", points, interval_s)
        first = round(5 * self._division_s / interval_s)
        count = math.ceil((self.settings.start_s + self.settings.duration_s) / interval_s)
        if len(codes := codes[first : first + count]) == 0:
            raise InstrumentError(self.link, "its record ends before the trigger")
        return Record(
            codes * (scale_v / division_codes) - offset_v,  # the probe's factor was set to 1
            interval_s,
            delay_s - 5 * self._division_s + first * interval_s,
            bool(max(codes.max(), -codes.min()) >= _CLIPPED_CODE),
        )

    @property
    def _division_s(self) -> float:
        return next_step_up((self.settings.start_s + self.settings.duration_s) / 5, (1, 2, 5))
