"""Makes a Recording of a workspace."""

import re
from dataclasses import replace

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.config.settings import ScanFormat
from ringtrue.formats.containers.container import Container
from ringtrue.formats.scans.cube import KNOWN_AXES
from ringtrue.formats.scans.encoding import decoded
from ringtrue.formats.scans.recording import Recording, check_samples
from ringtrue.formats.verasonics.channels import TRANS_FIELDS, Channels
from ringtrue.formats.verasonics.sampling import Sampling, start_s, time_gain
from ringtrue.formats.verasonics.sequence import Acquisition, Sequence, are_repeats
from ringtrue.formats.verasonics.structs import structs

_TIME_NOTE = (
    "times count from the element's firing. TW.peak and Trans.lensCorrection were not taken off, "
    "as some readers do, so the delays include them"
)
_TGC_NOTE = (
    "the TGC curve was taken to start at the transmit, and not at the first sample as in zea"
)


def is_meant(container: Container, form: ScanFormat) -> bool:
    """The user may have saved a plain array of waveforms in the workspace, or may name one."""
    if form.variable is None:
        return container.is_workspace and container.shapes.keys().isdisjoint(KNOWN_AXES)
    return container.is_workspace and form.variable.startswith("RcvData") and form.axes is None


def read_workspace(container: Container, form: ScanFormat) -> Recording:
    try:
        return _read(container, form)
    except InputError as error:
        if str(error).startswith(str(container.path)):
            raise
        raise InputError(f"{container.path}: {error}") from None


def _read(container: Container, form: ScanFormat) -> Recording:
    buffers = [
        name
        for name, shape in container.shapes.items()
        if re.fullmatch(r"RcvData(\{\d+\})?", name) and len(shape) in (2, 3)
    ]
    if buffers and form.variable not in (None, "RcvData"):
        buffers = [container.choose(buffers, form.variable, "the waveforms", "--variable")]
    sequence = Sequence(container, buffers)
    if not (trans := structs(container, "Trans", TRANS_FIELDS)):
        raise InputError("this Verasonics workspace lacks Trans, which its time base needs")
    channels = Channels(container, trans[0])
    frames = _frames_in_time(container, sequence)
    shots = _Shots(container, frames, channels, 1e6 * trans[0].positive("frequency"))
    check_samples(container.path, len(shots.elements), shots.samples)

    count, reading_c = len(frames[0]), container.read_number("temperature_c")
    notes = [_TIME_NOTE, *sequence.notes, *channels.notes]
    if shots.time_gain is not None and shots.starts_s.any():
        notes.append(_TGC_NOTE)
    starts_s = shots.starts_s if form.start_s is None else np.full(count, form.start_s)
    recording = Recording(
        "RcvData",
        (count, len(shots.elements), shots.samples),
        shots.read,
        np.array(1 / form.sample_rate_hz if form.sample_rate_hz else shots.sampling.interval_s),
        starts_s[:, None],
        container,
        elements=channels.elements,
        receivers=np.tile(shots.elements, (count, 1)),
        centre_hz=shots.sampling.centre_hz,
        time_gain=shots.time_gain,
        temperatures_c=None if reading_c is None else np.full(count, reading_c),
        simulated=bool(container.read_number("Resource.Parameters.simulateMode")),
        frames=len(frames) if len(frames) > 1 else None,
        usual_frame=len(frames) - 1,
        notes=notes,
    )
    if (transmits := sequence.transmits(frames[0], channels)) is not None:
        return decoded(container.path, recording, replace(transmits, apertures=shots.weights != 0))
    if form.firing_order_file is not None:
        return recording
    if count != channels.elements:
        raise InputError(
            f"it does not say which of its {channels.elements} elements fired each of its {count} "
            "shots; save TX and Event too, or give --firing-order"
        )
    note = "the workspace does not say how it fired, so shot k was taken to be element k's"
    return replace(recording, notes=[*notes, note])


def _frames_in_time(container: Container, sequence: Sequence) -> list[list[Acquisition]]:
    """Oldest first, without those that were never filled. Unlike frames make up one scan."""
    pages = sorted(sequence.frames)
    frames = [sequence.frames[page] for page in pages]
    if not are_repeats(frames):
        return [[shot for frame in frames for shot in frame]]
    first = frames[0][0]
    if len(frames) > 1:
        first_shots = container.read_pages(first.buffer, first.rows, slice(None))
        number = int(first.receive.number("bufnum", 1))
        about = structs(container, "Resource.RcvBuffer", ["lastFrame"])[number - 1 : number]
        newest = about[0].number("lastFrame", 0) if about else 0  # the buffer is a ring
        filled = [page for page in pages if first_shots[..., page].any()]
        pages = sorted(filled, key=lambda page: page < newest)
    if not pages:
        raise InputError("its RcvData holds only zeros: the sequence recorded nothing")
    return [sequence.frames[page] for page in pages]


class _Shots:
    """Each shot as a row for every element that ever receives. One that was off gets zeros."""

    def __init__(
        self,
        container: Container,
        frames: list[list[Acquisition]],
        channels: Channels,
        transducer_hz: float,
    ) -> None:
        self._container, self._frames = container, frames
        receives = [shot.receive for shot in frames[0]]
        self.sampling = Sampling.of(receives[0], transducer_hz)
        for receive in receives:
            if Sampling.of(receive, transducer_hz) != self.sampling:
                raise InputError(
                    f"{receive.name} is sampled unlike {receives[0].name}. Record the scan in one "
                    "mode, or choose its buffer, as in --variable 'RcvData{2}'"
                )
        self.samples = self.sampling.count(max(s.rows.stop - s.rows.start for s in frames[0]))
        self.starts_s = np.array([start_s(receive, transducer_hz) for receive in receives])

        weights = np.array([channels.by_element(receive, "Apod", 1) for receive in receives])
        columns = np.where(weights != 0, [channels.columns(each) for each in receives], -1)
        for shot, used in zip(frames[0], columns.max(1), strict=True):
            if used >= (width := container.shapes[shot.buffer][1]):
                raise InputError(f"Trans names channel {used + 1}, but {shot.buffer} has {width}")
        heard = np.flatnonzero(weights.any(0))
        self.elements = heard[np.argsort(columns.max(0)[heard], kind="stable")]
        self.weights, self._columns = weights[:, self.elements], columns[:, self.elements]

        self._curves = structs(container, "TGC", ["Waveform"])
        self._gain = self._gain_of(0)
        self.time_gain = self._gain / self._gain[0] if np.ptp(self._gain) else None
        self._pages: dict[tuple[str, int], tuple[int, Array]] = {}
        for buffer in {shot.buffer for shot in frames[0]}:
            container.prepare_slices(buffer, (2, 0)[3 - len(container.shapes[buffer]) :])

    def read(self, shot: int, frame: int) -> Array:
        """Every shot gets the first one's gain, so that one TGC curve holds for all."""
        weights = self.weights[shot]
        stored = self._rows(self._frames[frame][shot]).T[self._columns[shot]]
        traces = self.sampling.unpacked(stored * (weights != 0)[:, None])
        traces = np.pad(traces, [(0, 0), (0, self.samples - traces.shape[1])])
        factor = np.outer(1 / np.where(weights == 0, 1, weights), self._gain / self._gain_of(shot))
        return traces if np.all(factor == 1) else traces * factor.astype(np.float32)

    def _gain_of(self, shot: int) -> Array:
        time_s = self.starts_s[shot] + self.sampling.interval_s * np.arange(self.samples)
        return time_gain(self._frames[0][shot].receive, self._curves, time_s)

    def _rows(self, shot: Acquisition) -> Array:
        """(rows, columns). A v5 file is read from its start, so all rows that are used are kept."""
        container, page = self._container, slice(shot.page, shot.page + 1)
        if container.streams:
            return container.read_pages(shot.buffer, shot.rows, page)[..., 0]
        if (shot.buffer, shot.page) not in self._pages:
            used = [
                each.rows
                for frame in self._frames
                for each in frame
                if (each.buffer, each.page) == (shot.buffer, shot.page)
            ]
            rows = slice(min(each.start for each in used), max(each.stop for each in used))
            values = container.read_pages(shot.buffer, rows, page)[..., 0]
            self._pages[shot.buffer, shot.page] = (rows.start, values)
        first, values = self._pages[shot.buffer, shot.page]
        return values[shot.rows.start - first : shot.rows.stop - first]
