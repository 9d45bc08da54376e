"""NPY and NPZ files. Pickles in them are never loaded."""

import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.formats.containers.container import Container


class _NumpyFile(Container):
    def _note(self, name: str, file: IO[bytes]) -> None:
        headers = np.lib.format
        old = headers.read_magic(file) == (1, 0)
        read_header = headers.read_array_header_1_0 if old else headers.read_array_header_2_0
        shape, _, dtype = read_header(file)
        if dtype.kind in "fiubc":
            self.shapes[name], self._item_bytes[name] = shape, dtype.itemsize
        elif dtype.kind == "O":
            self.unread[name] = "pickled objects, with no numbers to read safely; save it as floats"


class Npy(_NumpyFile):
    streams = True

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with path.open("rb") as file:
            self._note("array", file)

    def is_marked(self, name: str) -> bool:
        with self.path.open("rb") as file:
            file.seek(-len(name), 2)
            return file.read() == name.encode()

    def _read(self, name: str, part: tuple[slice, ...]) -> Array:
        return np.array(np.load(self.path, mmap_mode="r")[part])


class Npz(_NumpyFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with zipfile.ZipFile(path) as archive:
            members = [name for name in archive.namelist() if name.endswith(".npy")]
            if not members:
                raise InputError(f"{path}: this is a zip archive; unpack it first")
            if {"format.npy", "shape.npy", "data.npy"} <= set(members):
                raise InputError(f"{path}: this is a scipy sparse array; save its toarray()")
            for member in members:
                with archive.open(member) as file:
                    self._note(member.removesuffix(".npy"), file)

    def _load(self, name: str) -> Array:
        with np.load(self.path) as archive:
            return archive[name]
