"""Tektronix MDO3000 and 4000, and MSO 4, 5 and 6 Series oscilloscopes."""

import math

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

_ERROR_BITS = 0x3C
_CLIPPED_CODE = 0x7F00
_SHORTEST_RECORD = 1000
# Named one by one, since the layout of the combined preamble differs between families.
_SCALING = ";".join(
    f":WFMO:{name}?" for name in ("NR_P", "XIN", "XZE", "PT_O", "YMU", "YOF", "YZE")
)


class Tektronix(Digitizer):
    expected_identity = "^TEKTRONIX"
    not_read_back = r"SCA$|OFFS$|LEV|AUXL"

    def configure(self, channels: list[int]) -> None:
        settings = self.settings
        series_5 = settings.model == "tektronix-mso5"
        scales_v = dict.fromkeys(channels, settings.range_v / 10)
        level_v = f"{settings.trigger_level_v:.6g}"
        if settings.trigger != "external":
            scales_v[int(settings.trigger)] = SYNC_VOLTS_PER_DIVISION
            trigger = [
                f"TRIG:A:EDGE:SOU CH{settings.trigger}",
                f"TRIG:A:LEV:CH{settings.trigger} {level_v}",
            ]
        elif series_5:
            trigger = ["TRIG:A:EDGE:SOU AUX", f"TRIG:AUXL {level_v}"]
        else:
            trigger = ["TRIG:A:EDGE:SOU AUX", f"TRIG:A:LEV:AUX {level_v}"]
        self.ask_number("HEAD OFF", "*ESR?")
        lines = ["ACQ:STATE 0"]
        for channel, scale_v in scales_v.items():
            own = f"CH{channel}:"
            lines += [
                f"SEL:CH{channel} 1",
                self.termination(channel, f"{own}TER 50", f"{own}TER 1E6"),
            ]
            gain = "PROBEF:EXTA 1" if series_5 else "PRO:GAIN 1"  # it scales the range: first
            as_found = (gain, "COUP DC", "INV 0", "DESK 0", "OFFS 0")
            lines += [IfFitted(own + each) for each in as_found]
            lines.append(self.bandwidth(channel, f"{own}BAN 20E6", f"{own}BAN FUL"))
            lines += [f"{own}SCA {scale_v:.6g}", f"{own}POS 0"]
        self.apply(
            *lines,
            "HOR:DEL:MOD OFF",
            "HOR:POS 0",
            "TRIG:A:TYP EDGE",
            "TRIG:A:MOD NORM",
            "TRIG:A:EDGE:SLO RIS",
            IfFitted("TRIG:A:EDGE:COUP DC"),
            *trigger,
            f"ACQ:MOD {'HIR' if settings.high_resolution else 'SAM'}",
            "ACQ:STOPA SEQ",
            "DAT:ENC SRI",
            "DAT:WID 2",
            "DAT:STAR 1",
        )
        for channel in channels:
            self.cover(f"CH{channel}:SCA", scales_v[channel])
        # The end of the transfer does not follow the record's length by itself.
        self.check_errors(f"DAT:STOP {self._set_time_base(series_5)}")

    def _set_time_base(self, series_5: bool) -> int:
        """Returns the length. The record starts at the trigger: the families differ on delays."""
        points, span_s = self.settings.points, self.settings.start_s + self.settings.duration_s
        if series_5:  # its length and its scale move together, at whatever rate is set
            self.check_errors("HOR:MODE MAN", f"HOR:MODE:SAMPLER {points / span_s:.6g}")
            needed = math.ceil(span_s * self.ask_number("HOR:MODE:SAMPLER?") - 1e-6)
            self.check_errors(f"HOR:RECO {max(needed, _SHORTEST_RECORD)}")
        else:
            division_s = next_step_up(span_s / 10, (1, 2, 4))
            self.check_errors(f"HOR:RECO {points}", f"HOR:SCA {division_s:.6g}")
        length, taken_s = self.ask_number("HOR:RECO?"), 10 * self.ask_number("HOR:SCA?")
        if not (points / 10 <= length <= 10 * points and taken_s > 0.99 * span_s):
            raise InstrumentError(
                self.link,
                f"it records {length:,.0f} points in {taken_s:.3g} s, where {points:,} in "
                f"{span_s:.3g} s were asked for",
            )
        return int(length)

    def error_after(self, *lines: str) -> str | None:
        failed = int(self.ask_number(*lines, "*ESR?")) & _ERROR_BITS
        return self.link.ask("ALLEV?") if failed else None

    def arm(self) -> None:
        # ARMED still ignores triggers, and *OPC? would not answer until one came.
        def ready(*lines: str) -> bool:
            return self.link.ask(*lines, "TRIG:STATE?").upper() in ("READY", "REA")

        if not ready("ACQ:STATE 0", "ACQ:STATE 1"):
            self.wait(ready, NOT_ARMED)

    def wait_for_capture(self) -> None:
        self.wait(lambda: self.ask_number("ACQ:STATE?") == 0, NO_TRIGGER)

    def read(self, channel: int) -> Record:
        # Read for every shot: XZERO holds the trigger's place between two samples.
        reply = self.link.ask(f"DAT:SOU CH{channel}", _SCALING)
        points, x_step, x_zero, trigger_index, y_step, y_offset, y_zero = numbers(
            self.link, "the scaling queries", reply, 7, ";"
        )
        codes = self.decode(self.link.ask_block("CURV?"), "<i2", points, x_step)
        clipped = max(codes.max(), -codes.min()) >= _CLIPPED_CODE
        return Record(
            (codes - y_offset) * y_step + y_zero,
            x_step,
            x_zero - trigger_index * x_step,
            bool(clipped),
        )
