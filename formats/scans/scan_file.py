"""Reads a scan one transmitter at a time, and knows which element each trace belongs to."""

from contextlib import ExitStack
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.numerics import Array, spread_evenly
from ringtrue.calibration.picking.receiver_order import Aperture, find_aperture
from ringtrue.calibration.picking.shot import Shot
from ringtrue.common.errors import InputError, blaming
from ringtrue.config.settings import ScanFormat
from ringtrue.formats.containers.opening import open_container
from ringtrue.formats.layout import layout_in
from ringtrue.formats.number_lists import read_elements, read_gain, read_numbers
from ringtrue.formats.own_files import expecting
from ringtrue.formats.scans.cube import read_cube
from ringtrue.formats.scans.folder import read_folder, read_shot_arrays, shot_arrays
from ringtrue.formats.scans.merging import are_alike, merged
from ringtrue.formats.scans.recording import CORRECTION_NAME, Recording
from ringtrue.formats.scans.unread import not_a_container, refuse_stride
from ringtrue.formats.scans.zea import read_zea, zea_tracks
from ringtrue.formats.tables.labels import elements_numbered
from ringtrue.formats.verasonics import workspace

_SHOTS_FOR_THE_ORDER = 48


class ScanFile:
    """The options of `form` override what the file says; a `layout` overrides the file's own."""

    def __init__(
        self,
        path: Path,
        form: ScanFormat,
        layout: Layout | None = None,
        nominal_unit: str | None = None,
    ) -> None:
        self._path, self._form = path, form
        with ExitStack() as stack:
            with expecting(path, "a scan's waveforms"):
                self._recording = recording = self._open(layout, stack)
            shots, channels, samples = recording.shape
            self.simulated, self.frames = recording.simulated, recording.frames or 1
            self._chosen_frames, notes = _frames(path, recording, form.frame)
            self.notes = notes + recording.notes
            self._intervals_s = np.broadcast_to(recording.intervals_s, shots)
            self.interval_s = float(self._intervals_s.min())
            self.starts_s = np.zeros((shots, channels))
            self.states_start = recording.starts_s is not None
            if recording.starts_s is None:
                self.notes.append(
                    "the scan does not say when its first sample was taken, so the delays include "
                    "that time; see --start-time"
                )
            else:
                self.starts_s += recording.starts_s
            self.temperatures_c = (
                np.full(shots, np.nan)
                if recording.temperatures_c is None
                else recording.temperatures_c
            )
            if form.time_gain_file is not None:
                self._recording = replace(
                    recording, time_gain=read_gain(Path(form.time_gain_file), samples)
                )
            if layout is None and recording.container is not None:
                layout = layout_in(recording.container, nominal_unit)
            self._assign_elements(layout)
            self._stack = stack.pop_all()

    def shot(self, transmitter: int, receivers: Array) -> Shot:
        """By the layout's indices. Receivers that the file lacks are left out."""
        shots = []
        for frame, row in product(self._chosen_frames, self._rows_of[transmitter]):
            column_of = np.full(len(self.layout), -1)
            column_of[self._receivers[row]] = np.arange(self._receivers.shape[1])
            heard = receivers[column_of[receivers] >= 0]
            shots.append(self._shot(row, transmitter, heard, column_of[heard], frame))
        return merged(shots, self.interval_s, self._recording.shape[2])

    def own_layout(self, unit: str | None) -> Layout | None:
        """The one that the file holds, whichever was given."""
        container = self._recording.container
        return None if container is None else layout_in(container, unit)

    @property
    def is_corrected(self) -> bool:
        container = self._recording.container
        return container is not None and container.is_marked(CORRECTION_NAME)

    def traces(self, row: int, frame: int | None = None) -> Array:
        """(channels, samples) as the file has them."""
        return self._recording.read(row, self._chosen_frames[0] if frame is None else frame)

    def close(self) -> None:
        self._stack.close()

    def _shot(
        self, row: int, transmitter: int, receivers: Array, columns: Array, frame: int | None = None
    ) -> Shot:
        reading_c, recording = self.temperatures_c[row], self._recording
        return Shot(
            transmitter,
            receivers,
            self.traces(row, frame)[columns],
            float(self._intervals_s[row]),
            self.starts_s[row, columns],
            None if np.isnan(reading_c) else float(reading_c),
            centre_hz=self._form.centre_frequency_hz or recording.centre_hz,
            time_gain=recording.time_gain,
        )

    def _open(self, layout: Layout | None, stack: ExitStack) -> Recording:
        path, form = self._path, self._form
        receivers = layout.sides[1] if layout else None
        if path.is_dir():
            recording = read_folder(path, form, receivers)
            if recording.container is not None:
                stack.callback(recording.container.close)
            return recording
        if (container := open_container(path)) is None:
            raise not_a_container(path)
        stack.callback(container.close)
        if zea_tracks(container):
            return read_zea(container, form)
        if workspace.is_meant(container, form):
            return workspace.read_workspace(container, form)
        if form.variable is None:
            refuse_stride(container)
        if names := shot_arrays(container, form.variable):
            return read_shot_arrays(container, names, form, receivers)
        return read_cube(container, form)

    def _assign_elements(self, given: Layout | None) -> None:
        """Sets the layout, the firing order, and each shot's (S, R) receivers."""
        recording, form = self._recording, self._form
        shots, channels, _ = recording.shape
        with blaming(self._path):
            layout = given or Layout.undrawn(recording.elements or self._elements_named())
            if recording.elements is not None:
                layout.check_sides((recording.elements,) * 2, "the scan")
        transmitters, receivers = recording.transmitters, recording.receivers
        if recording.transmitter_numbers is not None and form.firing_order_file is None:
            numbers = recording.transmitter_numbers
            by_side = np.array_equal(numbers - numbers[0], np.arange(layout.sides[0]))
            with blaming(self._path):
                transmitters = None if by_side else elements_numbered(numbers, layout)
        if form.channel_map_file is not None:
            receivers = read_elements(
                Path(form.channel_map_file), layout, (channels,), (shots, channels)
            )
            if receivers.ndim == 1 and transmitters is None and shots == channels:
                transmitters = receivers
        if form.firing_order_file is not None:
            transmitters = read_elements(Path(form.firing_order_file), layout, (shots,))
        if transmitters is None:
            transmitters = _in_order(shots, layout.sends)
        if receivers is None:
            receivers = _in_order(channels, layout.listens)
        if (
            receivers is None
            and transmitters is not None
            and channels < layout.sides[1] == len(layout)
        ):
            receivers = self._multiplexed(transmitters, len(layout))
            receivers = self._sliding(transmitters, len(layout)) if receivers is None else receivers
        if transmitters is None or receivers is None:
            with blaming(self._path):
                if given is not None:
                    layout.check_sides((shots, channels), recording.name)
                raise InputError(
                    f"{recording.name} has {shots} transmitters but {channels} receivers; say "
                    "which elements they are with --firing-order or with the roles of a layout, or "
                    "check --axes"
                )
        if not ((receivers >= 0) & (receivers < len(layout))).all():
            raise InputError(f"{self._path}: it names receivers beyond its {len(layout)} elements")
        self._receivers = np.broadcast_to(receivers.astype(int), (shots, channels))
        self._rows_of: dict[int, list[int]] = {}
        for row, transmitter in enumerate(transmitters.tolist()):
            self._rows_of.setdefault(transmitter, []).append(row)
        self.firing_order, everyone = list(self._rows_of), np.arange(len(layout))
        self.layout = layout.wired(
            np.isin(everyone, self.firing_order), np.isin(everyone, receivers)
        )
        self.pairs = np.zeros((len(layout),) * 2, bool)
        self.pairs[transmitters[:, None], self._receivers] = True

    def _elements_named(self) -> int:
        """Where a transmitter may have several shots, their number is not the array's size."""
        form, (shots, channels, _) = self._form, self._recording.shape
        if form.firing_order_file is None:
            numbers = self._recording.transmitter_numbers
            return max(shots if numbers is None else len(np.unique(numbers)), channels)
        files = filter(None, (form.firing_order_file, form.channel_map_file))
        numbers = np.concatenate([read_numbers(Path(each)).ravel() for each in files])
        return max(len(np.unique(numbers)), channels)

    def _multiplexed(self, transmitters: Array, count: int) -> Array | None:
        """(S, R) where a transmitter's shots go through the receivers in turn. None for repeats."""
        channels = self._recording.shape[1]
        rows = np.flatnonzero(transmitters == np.bincount(transmitters).argmax())
        if len(rows) < 2 or are_alike(self.traces(rows[0]), self.traces(rows[1])):
            return None
        if set(np.bincount(transmitters).tolist()) - {0, count / channels}:
            raise InputError(
                f"{self._path}: the shots of one transmitter were heard by different receivers, "
                "and it does not say which; give --channel-map, with a row for each shot"
            )
        self.notes.append(
            f"each transmitter's {len(rows)} shots were taken to hold the receivers in ascending "
            f"order, {channels} at a time"
        )
        turn = np.array(
            [
                np.sum(transmitters[:row] == transmitter)
                for row, transmitter in enumerate(transmitters)
            ]
        )
        return (turn[:, None] * channels + np.arange(channels)) % count

    def _sliding(self, transmitters: Array, count: int) -> Array:
        """(S, R) where each shot is heard by a run of elements, and the file does not say which."""
        form, channels = self._form, self._recording.shape[1]
        if form.receiver_order is not None and form.first_receiver is not None:
            aperture, source = Aperture(form.receiver_order, form.first_receiver), "as stated"
        else:
            some = spread_evenly(len(transmitters), _SHOTS_FOR_THE_ORDER)
            rows = np.sort(np.argsort(transmitters)[some])
            columns = np.arange(channels)
            shots = (self._shot(row, transmitters[row], columns, columns) for row in rows)
            found = find_aperture(shots, count, form.receiver_order, form.first_receiver)
            if found is None:
                raise InputError(
                    f"{self._path}: it has {count} transmitters but {channels} receivers a shot, "
                    "and the arrivals do not show which those are; give --receiver-order and "
                    "--first-receiver, or --channel-map, or check --axes"
                )
            aperture, source = found, "as the arrivals show"
        self.notes.append(f"{aperture.describe(channels, count)}, {source}")
        return aperture.receivers(transmitters, channels, count)


def _frames(path: Path, recording: Recording, asked: int | str | None) -> tuple[range, list[str]]:
    """Those to read, and a note of that."""
    count = recording.frames
    if count is None and asked not in (None, 0, "all"):
        raise InputError(f"{path}: it has no frames to choose among")
    if count is None:
        return range(1), []
    if isinstance(asked, str):
        return range(count), [f"all {count} frames were averaged"] if count > 1 else []
    if (frame := recording.usual_frame if asked is None else asked) >= count:
        raise InputError(f"{path}: it has frames 0 to {count - 1}, and no frame {frame}")
    among = f"of frames 0 to {count - 1}" if count > 1 else "the only one"
    return range(frame, frame + 1), [f"frame {frame} was used, {among}"]


def _in_order(lines: int, side: Array) -> Array | None:
    """A file has a line for every element, or for each of this side; otherwise it must say."""
    if lines == len(side):
        return np.arange(lines)
    return np.flatnonzero(side) if lines == side.sum() else None
