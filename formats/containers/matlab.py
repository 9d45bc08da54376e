"""MAT files of versions 4 to 7."""

import io
import struct
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ringtrue.calibration.basics.numerics import Array
from ringtrue.formats.containers.container import MAX_LOADED_BYTES, Container, Record, reading
from ringtrue.formats.containers.matlab_cells import CellArray, arrays_in_cell
from ringtrue.formats.files import check_size

_BYTES = {"double": 8, "single": 4, "sparse": 8}
_BYTES |= {f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)}
_HEADER_BYTES = 128
_LISTING_BYTES = 4096  # of a variable, which is enough to learn its name and shape
_MAX_ITEMS = 4096  # of a cell or struct array


class Mat(Container):
    is_matlab = True

    def __init__(self, path: Path, version_4: bool) -> None:
        super().__init__(path)
        self._inner: dict[str, Array] = {}
        self._in_cells: dict[str, CellArray] = {}
        self._extents: dict[str, range] = {}  # of each variable's bytes
        listed = list(scipy.io.whosmat(path) if version_4 else self._variables())
        self.variables = {name for name, _, _ in listed}
        for name, shape, kind in listed:
            if kind in _BYTES:
                self.shapes[name], self._item_bytes[name] = shape, _BYTES[kind]
            elif kind == "cell" and name == "RcvData":  # which is huge, and mostly spare rows
                for number, array in arrays_in_cell(path, self._extents[name].start).items():
                    inner = f"{name}{{{number}}}"
                    self._in_cells[inner] = array
                    self.shapes[inner], self._item_bytes[inner] = array.shape, array.dtype.itemsize
            elif kind in ("struct", "cell", "object", "char") and name and self._is_listed(name):
                check_size(str(path), path.stat().st_size, MAX_LOADED_BYTES)
                self._note(name, self._load(name))

    def read_pages(self, name: str, rows: slice, pages: slice) -> Array:
        if name not in self._in_cells:
            return super().read_pages(name, rows, pages)
        with reading(self.path):
            return self._in_cells[name].read_pages(rows, pages)

    def _records(self, name: str, fields: tuple[str, ...]) -> list[Record]:
        variable, *inner = name.split(".")
        value = self._load(variable)
        for field in inner:
            if field not in (value.dtype.names or ()):
                return []
            value = value[field].flat[0]
        present = [field for field in fields if field in (value.dtype.names or ())]
        return [
            {field: held for field in present if (held := _plain(item[field])) is not None}
            for item in value.ravel("F")
        ]

    def _variables(self) -> Iterator[tuple[str, tuple[int, ...], str]]:
        """One by one, since scipy can list no file that holds a string or another modern object."""
        size = self.path.stat().st_size
        with self.path.open("rb") as file:
            header = file.read(_HEADER_BYTES)
            while tag := file.read(8):
                length = struct.unpack("<II" if header.endswith(b"IM") else ">II", tag)[1]
                end = file.tell() + length
                if end > size:
                    raise EOFError("a variable runs past the end")
                try:
                    start = io.BytesIO(header + tag + file.read(min(length, _LISTING_BYTES)))
                    listed = scipy.io.whosmat(start)
                except TypeError:
                    self.unread["its variable"] = (
                        "a MATLAB object, such as a table; save the numbers as a plain array"
                    )
                else:
                    self._extents |= {
                        each[0]: range(end - length - len(tag), end) for each in listed
                    }
                    yield from (each for each in listed if not each[0].startswith("__"))
                file.seek(end)

    def _note(self, name: str, value: Any) -> None:
        if scipy.sparse.issparse(value):
            value = value.toarray()
        if not isinstance(value, np.ndarray):
            return
        if value.dtype.kind in "fiuc":
            self.shapes[name], self._item_bytes[name] = value.shape, value.itemsize
            self._inner[name] = value
        elif value.dtype.kind == "U" and value.size == 1:
            self.texts[name] = str(value.item())
        elif value.dtype.kind in "OV" and value.size <= _MAX_ITEMS:
            for number, item in enumerate(value.ravel("F"), 1):
                if value.dtype.names is None:
                    self._note(f"{name}{{{number}}}", item)
                for field in value.dtype.names or ():
                    owner = name if value.size == 1 else f"{name}({number})"
                    self._note(f"{owner}.{field}", item[field])

    def _source_of(self, name: str) -> Path | io.BytesIO:
        """A struct alone, since scipy unpacks up to 128 MB of each variable that it passes over."""
        if name in self.shapes or name not in self._extents:
            return self.path
        with self.path.open("rb") as file:
            header = file.read(_HEADER_BYTES)
            file.seek(self._extents[name].start)
            return io.BytesIO(header + file.read(len(self._extents[name])))

    def _load(self, name: str) -> Array:
        if name in self._inner:
            return self._inner[name]
        if name in self._in_cells:
            return self.read_pages(name, slice(None), slice(None)).reshape(
                self.shapes[name], order="F"
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the objects that it passes over
            value = scipy.io.loadmat(self._source_of(name), variable_names=[name])[name]
        return value if isinstance(value, np.ndarray) else value.toarray()


def _plain(value: Any) -> Array | str | None:
    if not isinstance(value, np.ndarray) or not value.size:
        return None
    if value.dtype.kind == "U":
        return str(value.flat[0])
    return value.astype(float) if value.dtype.kind in "fiub" else None
