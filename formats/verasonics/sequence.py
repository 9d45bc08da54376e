"""Which stretches of RcvData are shots, and how each of them was fired."""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.formats.containers.container import Container
from ringtrue.formats.scans.encoding import Transmits
from ringtrue.formats.verasonics.channels import Channels
from ringtrue.formats.verasonics.structs import Struct, structs

_RECEIVE_FIELDS = (
    *("bufnum", "framenum", "startSample", "endSample", "mode", "Apod", "aperture", "TGC"),
    *("startDepth", "sampleMode", "decimSampleRate", "quadDecim", "demodFrequency"),
    "samplesPerWave",
)
_NEVER_RAN = (
    "this is a Verasonics set-up that never ran: it has no {}. Run VSX, and save the workspace "
    "after that"
)
_POLARITY = 3  # in TW.Parameters, after the frequency, the duty cycle and the half cycles


@dataclass(frozen=True)
class Acquisition:
    """One shot in one frame."""

    buffer: str  # its name in the container
    page: int
    rows: slice
    receive: Struct
    transmit: Struct | None


class Sequence:
    """`frames` has each frame's shots, by its page of RcvData. Shots are in the order of firing."""

    def __init__(self, container: Container, buffers: list[str]) -> None:
        self._container = container
        self.notes: list[str] = []
        receives = structs(container, "Receive", _RECEIVE_FIELDS)
        if not buffers:
            raise InputError(_NEVER_RAN.format("RcvData"))
        if not receives:
            raise InputError("this Verasonics workspace lacks Receive, which tells the shots apart")
        if not any("startSample" in receive for receive in receives):
            raise InputError(_NEVER_RAN.format("Receive.startSample"))
        receives_and_transmits = self._events(receives)
        self.frames: dict[int, list[Acquisition]] = {}
        for shot in self._stored(receives_and_transmits, buffers):
            self.frames.setdefault(shot.page, []).append(shot)
        if not self.frames:
            raise InputError(f"no Event receives into {' or '.join(buffers)}")

    def transmits(self, shots: list[Acquisition], channels: Channels) -> Transmits | None:
        """None if the workspace does not say how they were fired."""
        if not any(shot.transmit for shot in shots):
            return None
        weights, delays = np.zeros((2, len(shots), channels.elements))
        waveforms = np.zeros(len(shots), int)
        for row, shot in enumerate(shots):
            if (transmit := shot.transmit) is not None:
                transmit.vector("Apod")  # it has no default
                weights[row] = channels.by_element(transmit, "Apod", 0)
                delays[row] = channels.by_element(transmit, "Delay", 0)
                waveforms[row] = transmit.number("waveform", 1)
        period_s = 1e-6 / structs(self._container, "Trans", ["frequency"])[0].positive("frequency")
        return Transmits(weights * self._polarities(waveforms, weights)[:, None], delays * period_s)

    def _events(self, receives: list[Struct]) -> list[tuple[Struct, Struct | None]]:
        transmits = structs(self._container, "TX", ("Apod", "Delay", "aperture", "waveform"))
        events = structs(self._container, "Event", ("tx", "rcv"))
        if events:
            return [
                (
                    receives[event.index("rcv", len(receives))],
                    transmits[event.index("tx", len(transmits))]
                    if transmits and event.number("tx", 0)
                    else None,
                )
                for event in events
                if event.number("rcv", 0)
            ]
        pages = [receive.number("framenum", 1) for receive in receives]
        if len(transmits) not in (len(receives), pages.count(pages[0])):
            return [(receive, None) for receive in receives]
        self.notes.append(
            "the workspace has no Event, so TX and Receive were paired in their order"
        )
        return [(receive, transmits[k % len(transmits)]) for k, receive in enumerate(receives)]

    def _stored(
        self, events: list[tuple[Struct, Struct | None]], buffers: list[str]
    ) -> list[Acquisition]:
        """A later event overwrites the same rows, or in mode 1 adds to them."""
        stored: dict[tuple[str, int, int], Acquisition] = {}
        has_sums = False
        for receive, transmit in events:
            buffer = f"RcvData{{{receive.number('bufnum', 1):g}}}"
            if buffers == ["RcvData"] and buffer == "RcvData{1}":  # taken out of its cell
                buffer = "RcvData"
            if buffer not in buffers:
                continue
            height, _, pages = (*self._container.shapes[buffer], 1)[:3]
            rows = slice(
                receive.index("startSample", height), receive.index("endSample", height) + 1
            )
            shot = Acquisition(buffer, receive.index("framenum", pages, 1), rows, receive, transmit)
            place, mode = (buffer, shot.page, rows.start), receive.number("mode", 0)
            if mode == 0:
                stored[place] = shot
            elif mode == 1 and _are_alike(stored.setdefault(place, shot), shot):
                has_sums = True
            else:
                raise InputError(
                    f"{receive.name}.mode is {mode:g}. Only mode 0 is read, and mode 1 where it "
                    "adds up repeats of one shot"
                )
        if has_sums:
            self.notes.append(
                "repeats were summed in the scanner (Receive.mode 1), which can overflow"
            )
        return list(stored.values())

    def _polarities(self, waveforms: Array, weights: Array) -> Array:
        """(S,) ±1. Pulse inversion is often written as two waveforms of opposite sign."""
        used = np.unique(waveforms[weights.any(1)])
        if len(used) < 2:
            return np.ones(len(waveforms))
        known = dict(enumerate(structs(self._container, "TW", ["Parameters"]), 1))
        if all(number in known and "Parameters" in known[number] for number in used):
            rows = [known[number].vector("Parameters") for number in used]
            if all(len(row) == 4 and np.array_equal(abs(row), abs(rows[0])) for row in rows):
                return np.interp(waveforms, used, [np.sign(row[_POLARITY]) for row in rows])
        if sum(weights[waveforms == number].any(0) for number in used).max() > 1:
            raise InputError(
                "an element is fired with several waveforms (TX.waveform), and TW.Parameters does "
                "not show that they differ only in sign"
            )
        return np.ones(len(waveforms))


def _same_fields(first: Struct | None, second: Struct | None, fields: tuple[str, ...]) -> bool:
    if first is None or second is None or first is second:
        return first is second
    return all(
        np.array_equal(first.fields.get(each, 0), second.fields.get(each, 0)) for each in fields
    )


def _are_alike(first: Acquisition, second: Acquisition) -> bool:
    return (
        first.rows == second.rows
        and _same_fields(first.transmit, second.transmit, ("Apod", "Delay", "aperture", "waveform"))
        and _same_fields(first.receive, second.receive, ("Apod", "aperture", "startDepth", "TGC"))
    )


def are_repeats(frames: list[list[Acquisition]]) -> bool:
    """Whether every frame holds the same shots."""
    return all(
        len(frame) == len(frames[0]) and all(map(_are_alike, frames[0], frame)) for frame in frames
    )
