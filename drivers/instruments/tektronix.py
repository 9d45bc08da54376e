"""Tektronix MDO3000 and 4000, and MSO 4, 5 and 6 Series oscilloscopes."""

from ringtrue.drivers.instruments.digitizer import (
    NO_TRIGGER,
    NOT_ARMED,
    SYNC_VOLTS_PER_DIVISION,
    Digitizer,
    Record,
    next_step_up,
)
from ringtrue.drivers.instruments.link import InstrumentError, numbers, wait_until

_ERROR_BITS = 0x3C
_CLIPPED_CODE = 0x7F00
# Named one by one, since the layout of the combined preamble differs between families.
_SCALING = ";".join(
    f":WFMO:{name}?" for name in ("NR_P", "XIN", "XZE", "PT_O", "YMU", "YOF", "YZE")
)


class Tektronix(Digitizer):
    expected_identity = "^TEKTRONIX"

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
        lines = ["HEAD OFF", "*CLS", "ACQ:STATE 0"]
        for channel, scale_v in scales_v.items():
            lines += [f"SEL:CH{channel} 1", f"CH{channel}:SCA {scale_v:.6g}", f"CH{channel}:POS 0"]
        # The record starts at the trigger, as the families differ on where a delay is counted from.
        division_s = next_step_up((settings.start_s + settings.duration_s) / 10, (1, 2, 4))
        self.check_errors(
            *lines,
            *(["HOR:MODE MAN"] if series_5 else []),
            f"HOR:RECO {settings.points}",
            f"HOR:SCA {division_s:.6g}",
            "HOR:DEL:MOD OFF",
            "HOR:POS 0",
            "TRIG:A:TYP EDGE",
            "TRIG:A:MOD NORM",
            "TRIG:A:EDGE:SLO RIS",
            *trigger,
            "ACQ:MOD SAM",
            "ACQ:STOPA SEQ",
            "DAT:ENC SRI",
            "DAT:WID 2",
            "DAT:STAR 1",
        )
        # The end of the transfer does not follow the record's length by itself.
        self.check_errors(f"DAT:STOP {int(self.ask_number('HOR:RECO?'))}")

    def check_errors(self, *lines_before: str) -> None:
        if int(self.ask_number(*lines_before, "*ESR?")) & _ERROR_BITS:
            raise InstrumentError(self.link, f"it reports {self.link.ask('ALLEV?'):.160}")

    def arm(self) -> None:
        # ARMED still ignores triggers, and *OPC? would not answer until one came.
        def ready(*lines: str) -> bool:
            return self.link.ask(*lines, "TRIG:STATE?").upper() in ("READY", "REA")

        if not ready("ACQ:STATE 0", "ACQ:STATE 1"):
            wait_until(self.link, ready, NOT_ARMED)

    def wait_for_capture(self) -> None:
        wait_until(self.link, lambda: self.ask_number("ACQ:STATE?") == 0, NO_TRIGGER)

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
