"""Reads a scan file, one transmitter at a time."""

import math
from pathlib import Path

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.picking.shot import Shot
from ringtrue.common.errors import InputError, blaming
from ringtrue.config.settings import ScanFormat
from ringtrue.formats.containers import Container, open_container
from ringtrue.formats.layout import KNOWN_NAMES, positions_in
from ringtrue.formats.stored_layout import stored_layout

SCAN_SCHEMA = 2
MAX_SAMPLES = 1_000_000
MAX_SHOT_SAMPLES = 100_000_000
_MIN_SAMPLES = 64
_BLOCK_SAMPLES = 32_000_000
_AXES = ("tx", "rx", "sample")
_AXIS_NAMES = {"transmitter": "tx", "receiver": "rx", "time": "sample", "samples": "sample"}
_KNOWN_AXES = {"full_dataset": "sample,rx,tx", "rcvData": "tx,rx,sample"}
_RATE_NAME = "settings.acqSamplingFrequency"


class ScanFile:
    """Waveforms in the WaveformInversionUST or open-UST layout, or in one that the user states."""

    def __init__(self, path: Path, form: ScanFormat, layout: Layout | None = None) -> None:
        container = open_container(path)
        if container is None:
            raise InputError(
                f"{path}: not a MAT, HDF5, NPZ or NPY file; for a matrix use `ringtrue solve`"
            )
        self._container = container
        try:
            self._describe(container, form, layout)
        except InputError:
            container.close()
            raise
        self._block: tuple[int, Array] | None = None

    def shot(self, transmitter: int, receivers: Array) -> Shot:
        """By the layout's element numbers."""
        row, columns = self._row_of[transmitter], self._column_of[receivers]
        reading_c = self.temperatures_c[row]
        return Shot(
            transmitter,
            receivers,
            self.traces(row)[columns],
            self.interval_s,
            self.starts_s[row, columns],
            None if np.isnan(reading_c) else float(reading_c),
        )

    def traces(self, transmitter: int) -> Array:
        """(listeners, samples) of one row of the file."""
        first = transmitter - transmitter % self._block_size
        if self._block is None or self._block[0] != first:
            self._block = None
            part = [slice(None)] * 3
            part[self._order[0]] = slice(first, first + self._block_size)
            self._block = (
                first,
                self._container.read(self._name, tuple(part)).transpose(self._order),
            )
        return np.ascontiguousarray(self._block[1][transmitter - first])

    def close(self) -> None:
        self._block = None
        self._container.close()

    def _describe(self, container: Container, form: ScanFormat, layout: Layout | None) -> None:
        path, shapes = container.path, container.shapes
        schema = container.read_number("scan_schema")
        if schema is not None and schema > SCAN_SCHEMA:
            raise InputError(f"{path}: written by a newer ringtrue (scan format {schema:g})")
        known = [name for name in _KNOWN_AXES if name in shapes]
        cubes = [name for name, shape in shapes.items() if len(shape) == 3]
        self._name = container.choose(known or cubes, form.variable, "the waveforms", "--variable")
        self._order = self._axis_order(form.axes)
        senders, listeners, samples = (shapes[self._name][axis] for axis in self._order)
        self.layout = self._layout_for(senders, listeners, layout)
        self._row_of, self._column_of = (
            np.arange(count) if senders == listeners == len(side) else np.cumsum(side) - 1
            for count, side in ((senders, self.layout.sends), (listeners, self.layout.listens))
        )
        if not _MIN_SAMPLES <= samples <= min(MAX_SAMPLES, MAX_SHOT_SAMPLES // listeners):
            raise InputError(
                f"{path}: traces of {samples} samples are outside the limits: {_MIN_SAMPLES} to "
                f"{MAX_SAMPLES:,} each, and {MAX_SHOT_SAMPLES:,} for one transmitter"
            )
        natural = container.natural_block(self._name, self._order[0])
        self._block_size = max(1, min(natural, _BLOCK_SAMPLES // (listeners * samples)))
        self.interval_s, start_s = self._time_axis(form, samples)

        # Our own recordings add each trace's start, each shot's temperature, and their origin.
        square = (senders, listeners)
        ours = schema is not None and shapes.get("start_s") == square
        self.starts_s = container.read("start_s").T if ours else np.broadcast_to(start_s, square)
        self.temperatures_c = np.full(senders, np.nan)
        if math.prod(shapes.get("temperature_c", [0])) in (1, senders):
            self.temperatures_c[:] = container.read("temperature_c").ravel()
        self.simulated = ours and bool(container.read_number("simulated"))

    def _layout_for(self, senders: int, listeners: int, given: Layout | None) -> Layout:
        container, path = self._container, self._container.path
        layout = given or stored_layout(container)
        named = [name for name in KNOWN_NAMES if name in container.shapes]
        if layout is None and senders != listeners:
            raise InputError(
                f"{path}: {self._name} would have {senders} transmitters but {listeners} "
                "receivers; state the order of its axes with --axes, or give a layout with each "
                "element's role"
            )
        positions_m = positions_in(container, named[0]) if named and layout is None else None
        with blaming(path):
            layout = layout or (Layout(positions_m) if named else Layout.undrawn(senders))
            layout.check_sides((senders, listeners), self._name)
        return layout

    def _axis_order(self, stated: str | None) -> tuple[int, ...]:
        """Where the transmitter, receiver and sample axes are."""
        path, shape = self._container.path, self._container.shapes[self._name]
        if len(shape) != 3:
            raise InputError(f"{path}: {self._name} has {len(shape)} axes, and waveforms need 3")
        axes = stated or _KNOWN_AXES.get(self._name)
        if axes is None:
            raise InputError(
                f"{path}: the order of the axes of {self._name} ({' × '.join(map(str, shape))}) "
                "cannot be guessed; state it, as in --axes tx,rx,sample"
            )
        names = [_AXIS_NAMES.get(name, name) for name in axes.lower().replace(",", " ").split()]
        if sorted(names) != sorted(_AXES):
            raise InputError(f"--axes must name tx, rx and sample once each, not {axes!r}")
        return tuple(names.index(axis) for axis in _AXES)

    def _time_axis(self, form: ScanFormat, samples: int) -> tuple[float, float]:
        """The sample interval and the time of the first sample."""
        container, path = self._container, self._container.path
        rate_hz = form.sample_rate_hz
        if rate_hz is None and "time" in container.shapes:
            count = math.prod(container.shapes["time"])
            if count != samples:
                raise InputError(
                    f"{path}: time has {count} entries but the traces have {samples} samples; "
                    "check --axes, or give --sample-rate"
                )
            time_s = container.read("time").ravel().astype(float)
            index = np.arange(samples)
            interval_s, start_s = np.polyfit(index, np.nan_to_num(time_s, posinf=0, neginf=0), 1)
            if not np.abs(time_s - start_s - interval_s * index).max() < 0.05 * interval_s:
                raise InputError(f"{path}: time does not rise in even steps; give --sample-rate")
            return float(interval_s), float(start_s if form.start_s is None else form.start_s)
        rate_hz = rate_hz or container.read_number(_RATE_NAME)
        if rate_hz is None or not 0 < rate_hz < np.inf:
            raise InputError(
                f"{path}: it has neither time nor {_RATE_NAME}; give --sample-rate in Hz"
            )
        return 1 / rate_hz, form.start_s or 0.0
