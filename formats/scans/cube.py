"""One array of [transmitter, receiver, sample] in some order, as most programs store a scan."""

import math

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.common.wording import shape_text
from ringtrue.config.settings import ScanFormat
from ringtrue.formats.containers.container import Container
from ringtrue.formats.scans.recording import Recording, check_samples

SCAN_SCHEMA = 2
_BLOCK_SAMPLES = 32_000_000
_AXES = ("tx", "rx", "sample")
_AXIS_NAMES = {"transmitter": "tx", "receiver": "rx", "time": "sample", "samples": "sample"}
_KNOWN_AXES = {"full_dataset": "sample,rx,tx", "rcvData": "tx,rx,sample"}
_RATE_NAME = "settings.acqSamplingFrequency"


def read_cube(container: Container, form: ScanFormat) -> Recording:
    """In the WaveformInversionUST or open-UST layout, or in one that the user states."""
    path, shapes = container.path, container.shapes
    schema = container.read_number("scan_schema")
    if schema is not None and schema > SCAN_SCHEMA:
        raise InputError(f"{path}: written by a newer ringtrue (scan format {schema:g})")
    known = [name for name in _KNOWN_AXES if name in shapes]
    cubes = [name for name, shape in shapes.items() if len(shape) == 3]
    if (
        not cubes
        and form.variable is None
        and any(len(s) == 2 and min(s) > 7 for s in shapes.values())
    ):
        raise InputError(f"{path}: it holds no waveforms; for a matrix use `ringtrue solve`")
    name = container.choose(known or cubes, form.variable, "the waveforms", "--variable")
    order = _axis_order(container, name, form.axes)
    shots, channels, samples = (shapes[name][axis] for axis in order)
    if samples < 64 <= max(shots, channels):
        raise InputError(
            f"{path}: {name} would have {shots} transmitters but {channels} receivers and "
            f"{samples} samples; state the order of its axes with --axes"
        )
    check_samples(path, channels, samples)
    interval_s, start_s = time_axis(container, form, samples)

    # Our own recordings add each trace's start, each shot's temperature, and their origin.
    ours = schema is not None and shapes.get("start_s") == (channels, shots)
    temperatures_c = None
    if math.prod(shapes.get("temperature_c", [0])) in (1, shots):
        temperatures_c = np.broadcast_to(container.read("temperature_c").ravel(), shots)
    return Recording(
        name,
        (shots, channels, samples),
        _Slicer(container, name, order),
        interval_s,
        container.read("start_s").T if ours else np.array(start_s),
        container,
        temperatures_c=temperatures_c,
        simulated=schema is not None and bool(container.read_number("simulated")),
    )


class _Slicer:
    """Reads as many transmitters at once as cost no more than one."""

    def __init__(self, container: Container, name: str, order: tuple[int, ...]) -> None:
        self._container, self._name, self._order = container, name, order
        shot_samples = math.prod(container.shapes[name]) // max(container.shapes[name][order[0]], 1)
        natural = container.prepare_slices(name, order[:1])
        self._size = max(1, min(natural, _BLOCK_SAMPLES // max(shot_samples, 1)))
        self._block: tuple[int, Array] | None = None

    def __call__(self, shot: int) -> Array:
        first = shot - shot % self._size
        if self._block is None or self._block[0] != first:
            self._block, part = None, [slice(None)] * 3
            part[self._order[0]] = slice(first, first + self._size)
            values = self._container.read(self._name, tuple(part), "fiubc")
            self._block = (first, values.transpose(self._order))
        return np.ascontiguousarray(self._block[1][shot - first])


def axis_names(axes: str) -> list[str]:
    return [_AXIS_NAMES.get(name, name) for name in axes.lower().replace(",", " ").split()]


def _axis_order(container: Container, name: str, stated: str | None) -> tuple[int, ...]:
    """Where the transmitter, receiver and sample axes are."""
    path, shape = container.path, container.shapes[name]
    if len(shape) != 3:
        raise InputError(f"{path}: {name} has {len(shape)} axes, and waveforms need 3")
    axes = stated or _KNOWN_AXES.get(name)
    if axes is None:
        raise InputError(
            f"{path}: the order of the axes of {name} ({shape_text(shape)}) cannot be guessed; "
            "state it, as in --axes tx,rx,sample"
        )
    names = axis_names(axes)
    if sorted(names) != sorted(_AXES):
        raise InputError(f"--axes must name tx, rx and sample once each, not {axes!r}")
    order = tuple(names.index(axis) for axis in _AXES)
    # Outside MATLAB, a known layout may have been copied with its axes as h5py shows them.
    turned = tuple(2 - axis for axis in order)
    square, turned_square = (shape[each[0]] == shape[each[1]] for each in (order, turned))
    return turned if not (stated or container.is_matlab or square) and turned_square else order


def time_axis(
    container: Container | None, form: ScanFormat, samples: int, place: object = None
) -> tuple[float, float]:
    """The sample interval and the time of the first sample."""
    place, rate_hz = place or (container and container.path), form.sample_rate_hz
    count = math.prod(container.shapes.get("time", [0])) if container else 0
    start_s = 0.0
    if container is not None and count == samples:
        time_s, index = container.read("time").ravel().astype(float), np.arange(samples)
        interval_s, first_s = np.polyfit(index, np.nan_to_num(time_s, posinf=0, neginf=0), 1)
        if np.abs(time_s - first_s - interval_s * index).max() < 0.05 * interval_s:
            # With a stated rate the file's unit may be anything, so its start counts in samples.
            rate_hz = rate_hz or 1 / interval_s
            start_s = first_s / interval_s / rate_hz
        elif rate_hz is None:
            raise InputError(f"{place}: time does not rise in even steps; give --sample-rate")
    elif count and rate_hz is None:
        raise InputError(
            f"{place}: time has {count} entries but the traces have {samples} samples; "
            "check --axes, or give --sample-rate"
        )
    rate_hz = rate_hz or (container.read_number(_RATE_NAME) if container else None)
    if rate_hz is None or not 0 < rate_hz < np.inf:
        raise InputError(f"{place}: it has neither time nor {_RATE_NAME}; give --sample-rate in Hz")
    return float(1 / rate_hz), float(start_s if form.start_s is None else form.start_s)
