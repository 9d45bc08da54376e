"""One file, or one array in a file, for each transmitter, numbered in its name."""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.common.wording import list_text, shape_text
from ringtrue.config.settings import ScanFormat
from ringtrue.formats.clock import Clock, clock_of_column, has_time_axis, is_time_axis, stated_clock
from ringtrue.formats.containers.container import Container
from ringtrue.formats.containers.opening import open_container
from ringtrue.formats.scans.cube import axis_names
from ringtrue.formats.scans.recording import Recording, check_samples
from ringtrue.formats.tables.block import read_lines, table_in
from ringtrue.formats.tables.units import SECONDS, unit_factor

_MIN_FILES = 4
_LEAST_TIMES = 64


def shot_files(folder: Path) -> dict[int, Path]:
    """By number."""
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from error
    family = _family(((path.stem, path.suffix) for path in paths), folder, "keep one set there")
    if not family:
        raise InputError(f"{folder}: it holds no files numbered by transmitter, such as tx0.npy")
    return {number: folder / name for number, name in family.items()}


def shot_arrays(container: Container, variable: str | None) -> dict[int, str]:
    """By number; none if the file has a whole scan in one array. `variable` begins their names."""
    start = (variable or "").strip("/").replace("/", ".")
    sizes = {
        name: [size for size in shape if size > 1]
        for name, shape in container.shapes.items()
        if name.startswith(start) and name not in container.aliases
    }
    if start in sizes or any(len(each) > 2 for each in sizes.values()):
        return {}
    flat = (name for name, each in sizes.items() if len(each) == 2 and min(each) > 3)
    long = ((name, "") for name in flat if max(sizes[name]) >= _LEAST_TIMES)
    return _family(long, container.path, "give the start of their names with --variable")


def _family(names: Iterable[tuple[str, str]], place: Path, remedy: str) -> dict[int, str]:
    """The most names that differ in one number alone. Each is given as its stem and its ending."""
    families: dict[str, dict[int, str]] = defaultdict(dict)
    for stem, ending in names:
        for number in re.finditer(r"\d{1,9}", stem):
            pattern = f"{stem[: number.start()]}*{stem[number.end() :]}{ending}"
            families[pattern][int(number[0])] = stem + ending
    most = max(map(len, families.values()), default=0)
    if most < _MIN_FILES:
        return {}
    largest = [pattern for pattern, members in families.items() if len(members) == most]
    if len(largest) > 1:
        raise InputError(f"{place}: {list_text(largest)} could each be the shots; {remedy}")
    return dict(sorted(families[largest[0]].items()))


def read_folder(folder: Path, form: ScanFormat, receivers: int | None) -> Recording:
    """Each file has a rate, a start and a length of its own."""
    files = shot_files(folder)
    receivers = receivers or _count_of(files)
    shots = {number: _StoredShot(path, form, receivers) for number, path in files.items()}
    recording = _recording(folder, shots)
    return replace(recording, container=open_container(files[min(files)]))


def read_shot_arrays(
    container: Container, names: dict[int, str], form: ScanFormat, receivers: int | None
) -> Recording:
    receivers = receivers or _count_of(names)
    shots = {
        number: _StoredShot(
            container.path, form.model_copy(update={"variable": name}), receivers, container
        )
        for number, name in names.items()
    }
    return replace(_recording(container.path, shots), container=container)


def _count_of(numbers: Iterable[int]) -> int:
    """Of elements that are numbered from 0 or from 1."""
    return max(numbers) + 1 - min(*numbers, 1)


def _recording(place: Path, by_number: dict[int, "_StoredShot"]) -> Recording:
    shots = list(by_number.values())
    for shot in shots:
        if shot.channels != shots[0].channels:
            raise InputError(
                f"{shot.place}: it is {shape_text(shot.shape)}, but "
                f"{Path(shots[0].place).name} is {shape_text(shots[0].shape)}"
            )
    starts_s = [shot.clock.start_s for shot in shots]
    if None in starts_s and any(starts_s):
        raise InputError(
            f"{shots[starts_s.index(None)].place}: it states no start, as the others do; "
            "add it, or give --start-time for all"
        )
    intervals_s = np.array([shot.clock.interval_s for shot in shots])
    samples = max(
        round(shot.samples * own_s / intervals_s.min())
        for shot, own_s in zip(shots, intervals_s, strict=True)
    )
    check_samples(place, shots[0].channels, samples)
    return Recording(
        "it",
        (len(shots), shots[0].channels, samples),
        lambda shot, _: shots[shot].traces(),
        intervals_s,
        None if None in starts_s else np.array(starts_s)[:, None],
        transmitter_numbers=np.array(list(by_number)),
        notes=shots[0].clock.notes,
    )


class _StoredShot:
    """One shot's size and clock. Its traces are read again when they are wanted."""

    def __init__(
        self, path: Path, form: ScanFormat, receivers: int, shared: Container | None = None
    ) -> None:
        self.path, self._name, self._shared = path, "", shared
        self.place = f"{path}: {form.variable}" if shared else str(path)
        if (container := shared or open_container(path)) is None:
            values, clock, time_axis = _read_text(path)
            self.shape = values.shape
        else:
            with nullcontext() if shared else closing(container):
                flat = [n for n, s in container.shapes.items() if sum(size > 3 for size in s) == 2]
                what = "one transmitter's traces"
                self._name = name = container.choose(flat, form.variable, what, "--variable")
                self.shape = tuple(size for size in container.shapes[name] if size > 1)
                if len(self.shape) != 2:
                    raise InputError(f"{path}: {name} is {shape_text(self.shape)}, and not {what}")
                clocks = [stated_clock(container, name, size) for size in self.shape]
                timed = [has_time_axis(container, name, size) for size in self.shape]
            clock, time_axis = None, timed.index(True) if sum(timed) == 1 else None
        self._axis = _sample_axis(path, self.shape, form, receivers, time_axis)
        self.samples, self.channels = self.shape[self._axis], self.shape[1 - self._axis]
        check_samples(path, self.channels, self.samples)
        self.clock = (clock or clocks[self._axis]).under(form.sample_rate_hz, form.start_s, path)

    def traces(self) -> Array:
        """(channels, samples)"""
        if (container := self._shared or open_container(self.path)) is None:
            values = _read_text(self.path)[0]
        else:
            with nullcontext() if self._shared else closing(container):
                values = container.read(self._name, kinds="fiubc").squeeze()
        if values.shape != self.shape:
            raise InputError(f"{self.path}: it changed while the scan was being read")
        return np.ascontiguousarray(values if self._axis else values.T)


def _read_text(path: Path) -> tuple[Array, Clock, int | None]:
    """The traces, and the clock and the axis that a first column or row of times gives."""
    table = table_in(read_lines(path), bounded=False)
    rows, columns = ~np.all(table.blank, axis=1), ~np.all(table.blank, axis=0)
    values = table.values[np.ix_(rows, columns)]
    for axis, time in enumerate((values[:, 0], values[0])):
        if len(time) >= _LEAST_TIMES and is_time_axis(time):
            label = (table.row_labels if axis else table.header)[:1]
            factor = unit_factor(SECONDS, None, label, str(path), "--sample-rate")
            return np.delete(values, 0, 1 - axis), clock_of_column(time, factor), axis
    return values, Clock(), None


def _sample_axis(
    path: Path, shape: tuple[int, ...], form: ScanFormat, receivers: int, time_axis: int | None
) -> int:
    if form.axes is not None:
        names = [name for name in axis_names(form.axes) if name != "tx"]
        if sorted(names) != ["rx", "sample"]:
            raise InputError(f"--axes must name rx and sample once each, not {form.axes!r}")
        return names.index("sample")
    if time_axis is not None:
        return time_axis
    if shape.count(receivers) == 1:
        return 1 - shape.index(receivers)
    raise InputError(
        f"{path}: which of {shape_text(shape)} are the samples? State it, as in --axes rx,sample"
    )
