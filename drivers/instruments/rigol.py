"""Rigol DS1000Z oscilloscopes."""

from ringtrue.drivers.instruments.digitizer import (
    NO_TRIGGER,
    NOT_ARMED,
    SYNC_VOLTS_PER_DIVISION,
    Digitizer,
    Record,
    next_step_up,
)
from ringtrue.drivers.instruments.link import InstrumentError, numbers
from ringtrue.drivers.instruments.scpi import IfFitted

_POINTS_PER_READ = 250_000
_DEPTHS = (12_000, 120_000, 1_200_000, 12_000_000)  # with one channel on


class RigolDs1000z(Digitizer):
    expected_identity = r"^RIGOL[^,]*,\s*(DS|MSO)1\d\d\dZ"
    not_read_back = r"(SCAL|OFFS|LEV)$"
    depth = 0

    def configure(self, channels: list[int]) -> None:
        settings = self.settings
        scales_v = dict.fromkeys(channels, settings.range_v / 8)
        scales_v[int(settings.trigger)] = SYNC_VOLTS_PER_DIVISION
        lines = [":RUN"]  # the depth can only be set while it runs
        lines += map(IfFitted, (":TIM:MODE MAIN", ":TIM:DEL:ENAB OFF", ":TRIG:COUP DC"))
        for channel, scale_v in scales_v.items():
            vertical = ("DISP ON", "PROB 1", "COUP DC", f"SCAL {scale_v:.6g}", "OFFS 0")
            lines += [f":CHAN{channel}:{each}" for each in vertical]
            own = f":CHAN{channel}:"
            lines += [IfFitted(own + each) for each in ("INV OFF", "TCAL 0")]
            lines.append(self.bandwidth(channel, f"{own}BWL 20M", f"{own}BWL OFF"))
        lines += [f":CHAN{channel}:DISP OFF" for channel in range(1, 5) if channel not in scales_v]
        sharing = 2 if len(scales_v) == 2 else 4
        self.depth = next(
            depth // sharing for depth in _DEPTHS if depth // sharing >= settings.points
        )
        division_s = next_step_up(settings.duration_s / 12, (1, 2, 5))
        self.apply(
            *lines,
            f":ACQ:TYPE {'HRES' if settings.high_resolution else 'NORM'}",
            f":TIM:MAIN:SCAL {division_s:.6g}",
            f":TIM:MAIN:OFFS {settings.start_s + 6 * division_s:.6g}",
            ":TRIG:MODE EDGE",
            f":TRIG:EDGE:SOUR CHAN{settings.trigger}",
            ":TRIG:EDGE:SLOP POS",
            f":TRIG:EDGE:LEV {settings.trigger_level_v:.6g}",
            ":TRIG:SWE NORM",
            f":ACQ:MDEP {self.depth}",
            ":STOP",
            ":WAV:MODE RAW",
            ":WAV:FORM BYTE",
        )
        for channel in channels:
            self.cover(f":CHAN{channel}:SCAL", scales_v[channel])

    def error_after(self, *lines: str) -> str | None:
        """It is slow to take a setting, and can drop what comes meanwhile."""
        if lines:
            self.expect("1", *lines, "*OPC?")
        return super().error_after()

    def arm(self) -> None:
        # Just after :SING the status can still be the last shot's STOP, so only WAIT counts.
        if self.link.ask(":SING", ":TRIG:STAT?") != "WAIT":
            self.wait(lambda: self.link.ask(":TRIG:STAT?") == "WAIT", NOT_ARMED)

    def wait_for_capture(self) -> None:
        self.wait(lambda: self.link.ask(":TRIG:STAT?") == "STOP", NO_TRIGGER)

    def read(self, channel: int) -> Record:
        reply = self.link.ask(f":WAV:SOUR CHAN{channel}", ":WAV:PRE?")
        x_step, x_origin, x_reference, y_step, y_origin, y_reference = numbers(
            self.link, ":WAV:PRE?", reply, 10
        )[4:]
        data = b""
        while len(data) < self.depth:  # a block may be shorter than asked; go on from its end
            last = min(len(data) + _POINTS_PER_READ, self.depth)
            block = self.link.ask_block(
                f":WAV:STAR {len(data) + 1}", f":WAV:STOP {last}", ":WAV:DATA?"
            )
            if len(block) < min(last - len(data), 100):
                raise InstrumentError(self.link, f"it sent a block of {len(block)} bytes")
            data += block
        codes = self.decode(data, "u1", self.depth, x_step)
        volts = (codes - y_origin - y_reference) * y_step  # its y origin is in codes, not volts
        clipped = codes.min() == 0 or codes.max() == 255
        return Record(volts, x_step, x_origin - x_reference * x_step, bool(clipped))
