"""A folder with one file for each transmitter, numbered in its name."""

import math
import re
from collections import defaultdict
from contextlib import closing
from pathlib import Path

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.common.wording import list_text, shape_text
from ringtrue.config.settings import ScanFormat
from ringtrue.formats.containers.opening import open_container
from ringtrue.formats.scans.cube import axis_names, time_axis
from ringtrue.formats.scans.recording import Recording, check_samples
from ringtrue.formats.tables.block import read_lines, table_in

_MIN_FILES = 4


def shot_files(folder: Path) -> dict[int, Path]:
    """By number: the family of names that differ in one number alone."""
    families: dict[str, dict[int, Path]] = defaultdict(dict)
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from error
    for path in paths:
        for number in re.finditer(r"\d{1,9}", path.stem):
            pattern = f"{path.stem[: number.start()]}*{path.name[number.end() :]}"
            families[pattern][int(number[0])] = path
    most = max(map(len, families.values()), default=0)
    if most < _MIN_FILES:
        raise InputError(f"{folder}: it holds no files numbered by transmitter, such as tx0.npy")
    largest = [pattern for pattern, files in families.items() if len(files) == most]
    if len(largest) > 1:
        raise InputError(
            f"{folder}: {list_text(largest)} could each be the shots; keep one set there"
        )
    return dict(sorted(families[largest[0]].items()))


def read_folder(folder: Path, form: ScanFormat, listeners: int | None) -> Recording:
    files = shot_files(folder)
    paths = list(files.values())
    first = _read_shot(paths[0], form)
    container = open_container(paths[0])
    try:
        timed = math.prod(container.shapes.get("time", [0])) if container else 0
        turned = _samples_come_first(
            paths[0], first.shape, form, listeners or max(files) + 1 - min(*files, 1), timed
        )
        channels, samples = first.shape[::-1] if turned else first.shape
        check_samples(paths[0], channels, samples)
        interval_s, start_s = time_axis(container, form, samples, paths[0])
    except BaseException:
        if container is not None:
            container.close()
        raise

    def read(shot: int) -> Array:
        traces = _read_shot(paths[shot], form)
        if traces.shape != first.shape:
            raise InputError(
                f"{paths[shot]}: it is {shape_text(traces.shape)}, but {paths[0].name} is "
                f"{shape_text(first.shape)}"
            )
        return np.ascontiguousarray(traces.T if turned else traces)

    shape, numbers = (len(paths), channels, samples), np.array(list(files))
    return Recording(
        "it", shape, read, interval_s, np.array(start_s), container, sender_numbers=numbers
    )


def _read_shot(path: Path, form: ScanFormat) -> Array:
    container = open_container(path)
    if container is None:
        table = table_in(read_lines(path), bounded=False)
        return table.values[np.ix_(~np.all(table.blank, axis=1), ~np.all(table.blank, axis=0))]
    with closing(container):
        flat = [n for n, s in container.shapes.items() if sum(size > 3 for size in s) == 2]
        name = container.choose(flat, form.variable, "one transmitter's traces", "--variable")
        traces = container.read(name, kinds="fiubc").squeeze()
    if traces.ndim != 2:
        raise InputError(f"{path}: {name} is {shape_text(traces.shape)}, and not one shot's traces")
    return traces


def _samples_come_first(
    path: Path, shape: tuple[int, ...], form: ScanFormat, listeners: int, timed: int
) -> bool:
    if form.axes is not None:
        names = [name for name in axis_names(form.axes) if name != "tx"]
        if sorted(names) != ["rx", "sample"]:
            raise InputError(f"--axes must name rx and sample once each, not {form.axes!r}")
        return names[0] == "sample"
    for size, axis in ((timed, 0), (listeners, 1)):
        if shape.count(size) == 1:
            return shape[axis] == size
    raise InputError(
        f"{path}: which of {shape_text(shape)} are the samples? State it, as in --axes rx,sample"
    )
