"""One array of [transmitter, receiver, sample] in some order, as most programs store a scan."""

import math

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.common.wording import shape_text
from ringtrue.config.settings import ScanFormat
from ringtrue.formats.clock import names_like, stated_clock
from ringtrue.formats.containers.container import Container
from ringtrue.formats.scans.recording import Recording, check_samples
from ringtrue.formats.scans.unread import refuse_flat

SCAN_SCHEMA = 2
_BLOCK_SAMPLES = 32_000_000
_AXES = ("tx", "rx", "sample")
_AXIS_NAMES = {"transmitter": "tx", "receiver": "rx", "time": "sample", "samples": "sample"}
KNOWN_AXES = {"full_dataset": "sample,rx,tx", "rcvData": "tx,rx,sample"}
_FIRING_ORDERS = ("txelements", "txelement", "transmitelements", "firingorder", "txorder")


def read_cube(container: Container, form: ScanFormat) -> Recording:
    """In the WaveformInversionUST or open-UST layout, or in one that the user states."""
    path, shapes = container.path, container.shapes
    schema = container.read_number("scan_schema")
    if schema is not None and schema > SCAN_SCHEMA:
        raise InputError(f"{path}: written by a newer ringtrue (scan format {schema:g})")
    known = [name for name in KNOWN_AXES if name in shapes]
    cubes = [name for name, shape in shapes.items() if len(shape) == 3]
    cubes = cubes or [name for name, shape in shapes.items() if sum(k > 1 for k in shape) in (3, 4)]
    if form.variable in shapes or not (cubes or form.variable):
        refuse_flat(container, [form.variable] if form.variable else list(shapes))
    name = container.choose(known or cubes, form.variable, "the waveforms", "--variable")
    order = _axis_order(container, name, form.axes)
    shots, channels, samples = (shapes[name][axis] for axis in order[:3])
    if samples < 64 <= max(shots, channels):
        raise InputError(
            f"{path}: {name} would have {shots} transmitters but {channels} receivers and "
            f"{samples} samples; state the order of its axes with --axes"
        )
    check_samples(path, channels, samples)
    clock = stated_clock(container, name, samples, shots)
    clock = clock.under(form.sample_rate_hz, form.start_s, path)
    starts_s = None if clock.start_s is None else np.reshape(clock.start_s, (-1, 1))

    # Our own recordings add each trace's start, each shot's temperature, and their origin.
    ours = schema is not None and shapes.get("start_s") == (channels, shots)
    temperatures_c = None
    if math.prod(shapes.get("temperature_c", [0])) in (1, shots):
        temperatures_c = np.broadcast_to(container.read("temperature_c").ravel(), shots)
    stated = None if form.firing_order_file else _stated_order(container, name, shots)
    return Recording(
        name,
        (shots, channels, samples),
        _Slicer(container, name, order),
        np.array(clock.interval_s),
        container.read("start_s").T if ours else starts_s,
        container,
        transmitter_numbers=stated[1] if stated else None,
        notes=clock.notes + ([f"the firing order was read from {stated[0]}"] if stated else []),
        temperatures_c=temperatures_c,
        simulated=schema is not None and bool(container.read_number("simulated")),
        frames=shapes[name][order[3]] if len(order) > 3 else None,
    )


def _stated_order(container: Container, beside: str, shots: int) -> tuple[str, Array] | None:
    """The name of a list of the element that fired each shot, and its numbers."""
    for name, _ in names_like(container, beside, _FIRING_ORDERS):
        if math.prod(container.shapes.get(name, [0])) == shots:
            numbers = container.read(name).ravel().astype(float)
            if not np.all((numbers >= 0) & (numbers == np.round(numbers))):
                raise InputError(f"{container.path}: {name} must hold element numbers")
            return name, numbers.astype(int)
    return None


class _Slicer:
    """Reads as many transmitters at once as cost no more than one."""

    def __init__(self, container: Container, name: str, order: tuple[int, ...]) -> None:
        self._container, self._name, self._order = container, name, order
        shot_samples = math.prod(container.shapes[name][axis] for axis in order[1:3])
        natural = container.prepare_slices(name, (*order[3:], order[0]))
        self._size = max(1, min(natural, _BLOCK_SAMPLES // max(shot_samples, 1)))
        self._block: tuple[tuple[int, int], Array] | None = None

    def __call__(self, shot: int, frame: int) -> Array:
        first, order = shot - shot % self._size, self._order
        if self._block is None or self._block[0] != (first, frame):
            self._block, part = None, [slice(None)] * len(self._container.shapes[self._name])
            part[order[0]] = slice(first, first + self._size)
            for axis in order[3:]:
                part[axis] = slice(frame, frame + 1)
            values = np.moveaxis(
                self._container.read(self._name, tuple(part), "fiubc"), order[:3], (0, 1, 2)
            )
            self._block = ((first, frame), values.reshape(*values.shape[:3], -1)[..., 0])
        return np.ascontiguousarray(self._block[1][shot - first])


def axis_names(axes: str) -> list[str]:
    return [_AXIS_NAMES.get(name, name) for name in axes.lower().replace(",", " ").split()]


def _axis_order(container: Container, name: str, stated: str | None) -> tuple[int, ...]:
    """Where the transmitter, receiver and sample axes are, and then any axis of frames."""
    path, shape = container.path, container.shapes[name]
    names = axis_names(stated or KNOWN_AXES.get(name, ""))
    longer = [axis for axis, size in enumerate(shape) if size > 1]
    axes = list(range(len(shape))) if len(shape) in (3, len(names)) else longer
    if len(axes) not in (3, 4):
        raise InputError(f"{path}: {name} has {len(axes)} axes, and waveforms need 3")
    if names and sorted(names) not in (sorted(_AXES), sorted([*_AXES, "frame"])):
        raise InputError(f"--axes must name tx, rx and sample once each, not {stated!r}")
    if len(names) != len(axes):
        example = "frame," * (len(axes) - 3) + "tx,rx,sample"
        raise InputError(
            f"{path}: the order of the axes of {name} ({shape_text(shape)}) cannot be guessed; "
            f"state it, as in --axes {example}"
        )
    order = tuple(axes[names.index(each)] for each in (*_AXES, "frame")[: len(axes)])
    if stated or container.is_matlab:
        return order
    # Outside MATLAB, a known layout may have been copied with its axes as h5py shows them.
    turned = tuple(axes[2 - axes.index(axis)] for axis in order)
    square, turned_square = (shape[each[0]] == shape[each[1]] for each in (order, turned))
    return turned if turned_square and not square else order
