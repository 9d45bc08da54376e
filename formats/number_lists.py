"""Small files that list a number for each channel, shot or sample."""

from contextlib import closing
from pathlib import Path

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError, blaming
from ringtrue.formats.containers.opening import open_container
from ringtrue.formats.tables.block import read_lines, table_in
from ringtrue.formats.tables.labels import elements_numbered


def read_numbers(path: Path) -> Array:
    """A vector or a table, without its header or a column that merely counts its rows."""
    if (container := open_container(path)) is not None:
        with closing(container):
            long = [name for name, shape in container.shapes.items() if np.prod(shape) > 3]
            if len(long) != 1:
                raise InputError(f"{path}: it must hold one array, and has {len(long)}")
            values = np.atleast_2d(container.read(long[0])).astype(float)
    else:
        table = table_in(read_lines(path), bounded=False)
        values = table.values[np.ix_(~np.all(table.blank, axis=1), ~np.all(table.blank, axis=0))]
    if values.ndim == 2 and values.shape[1] == 2 < len(values):
        values = values[np.argsort(values[:, 0]), 1]
    return values.squeeze()


def read_elements(path: Path, layout: Layout, *shapes: tuple[int, ...]) -> Array:
    numbers = read_numbers(path)
    if numbers.shape not in shapes or not np.all((numbers >= 0) & (numbers == np.round(numbers))):
        raise InputError(
            f"{path}: it must list {shapes[0][0]} element numbers, and has {numbers.size} values"
        )
    ordered = np.sort(numbers, axis=-1)
    if len(shapes) > 1 and (repeated := ordered[..., 1:][np.diff(ordered) == 0]).size:
        raise InputError(f"{path}: element {repeated[0]:g} is given to two channels")
    with blaming(path):
        return elements_numbered(numbers, layout)


def read_gain(path: Path, samples: int) -> Array:
    gain = read_numbers(path)
    if gain.shape != (samples,) or not np.all((gain > 0) & (gain < np.inf)):
        raise InputError(
            f"{path}: it must list {samples} positive factors, one for each sample, not dB"
        )
    return gain


def read_temperatures_c(path: Path) -> Array:
    readings_c = read_numbers(path)
    if readings_c.ndim != 1 or not np.all((readings_c >= 0) & (readings_c <= 95)):
        raise InputError(f"{path}: it must list one temperature for each shot, from 0 to 95 °C")
    return readings_c
