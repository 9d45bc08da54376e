"""HDF5 files, MAT v7.3 among them."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.formats.containers.container import MAX_LOADED_BYTES, Container, Record, reading
from ringtrue.formats.files import check_size

_HARMLESS_CHUNK_BYTES = 64e6
_MAX_ITEMS = 4096  # of a cell
_MAX_DEPTH = 4


class Hdf5(Container):
    streams = True

    def __init__(self, path: Path, matlab: bool) -> None:
        super().__init__(path)
        self.is_matlab, self._file = matlab, h5py.File(path, "r")
        self._places: dict[str, tuple[str, int]] = {}  # and -1 where MATLAB reversed the axes
        self._open: dict[str, Any] = {}
        try:
            self._first_names: dict[Any, str] = {}
            self.variables = set(self._file) if matlab else set()
            self._visit("", self._file, ())
        except BaseException:
            self._file.close()
            raise

    def _visit(self, place: str, item: Any, above: tuple[Any, ...]) -> None:
        """Links are followed, also into other files, but never round a loop."""
        if "OCTAVE_NEW_FORMAT" in item.attrs:
            raise InputError(f"{self.path}: this is Octave's own HDF5 form; save it with -v7")
        name = place.replace("/", ".")
        for key in item.attrs:
            with suppress(OSError, TypeError, ValueError):
                if (value := np.asarray(item.attrs[key])).dtype.kind in "fiu":
                    self.attributes[f"{name}.{key}".lstrip(".")] = float(value.item())
        if place:
            self._note(name, item, place=place)
        if place and isinstance(item, h5py.Group) and not self._is_listed(place.split("/")[0]):
            return
        is_new = (first := self._first_names.setdefault(item.id, name)) == name
        if not is_new:
            self.aliases[name] = first
        if isinstance(item, h5py.Group) and item.id not in above:
            for key in item if is_new or len(self.aliases) < _MAX_ITEMS else ():
                inner = f"{place}/{key}".lstrip("/")
                if inner.startswith("#"):
                    continue
                try:
                    child = item[key]
                except (KeyError, RuntimeError):
                    link = item.get(key, getlink=True)
                    if isinstance(link, h5py.HardLink):
                        raise
                    target = getattr(link, "filename", link.path)
                    self.unread[inner.replace("/", ".")] = f"a link to {target}, which is missing"
                else:
                    self._visit(inner, child, (*above, item.id))

    def _note(self, name: str, item: Any, depth: int = 0, place: str | None = None) -> None:
        kind = item.attrs.get("MATLAB_class")
        if "MATLAB_sparse" in item.attrs:
            self.unread[name] = "a sparse array in a v7.3 file; save full() of it, or use -v7"
        elif "MATLAB_object_decode" in item.attrs:
            self.unread[name] = (
                "a MATLAB object, such as a table; save the numbers as a plain array"
            )
        elif not isinstance(item, h5py.Dataset):
            for field in item if 0 < depth < _MAX_DEPTH else ():
                self._note(f"{name}.{field}", item[field], depth + 1)
        elif item.shape is None or "MATLAB_sparse" in item.parent.attrs:
            return
        elif h5py.check_ref_dtype(item.dtype) and item.size <= _MAX_ITEMS and depth < _MAX_DEPTH:
            for number, reference in enumerate(np.ravel(self._checked(name, item)[()]), 1):
                if reference:
                    self._note(f"{name}{{{number}}}", self._file[reference], depth + 1)
        elif kind == b"char" and item.size <= _MAX_ITEMS:
            self.texts[name] = "".join(map(chr, np.ravel(self._checked(name, item)[()])))
        elif kind not in (b"char", b"logical") and _is_numeric(item.dtype):
            order = -1 if self.is_matlab or kind is not None else 1
            self._places[name] = (place or item.name, order)
            self.shapes[name], self._item_bytes[name] = item.shape[::order], item.dtype.itemsize

    def _records(self, name: str, fields: tuple[str, ...]) -> list[Record]:
        """A lone struct holds its values. In a longer one, each field is a list of references."""
        group = self._file.get(name.replace(".", "/"))
        if not isinstance(group, h5py.Group):
            return []
        columns = {}
        for field in fields:
            item = group.get(field)
            is_list = isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype)
            if is_list and "MATLAB_class" not in item.attrs:  # which a cell would have
                columns[field] = [self._value(field, self._file[to]) for to in np.ravel(item[()])]
            elif item is not None:
                columns[field] = [self._value(field, item)]
        return [
            {field: value for field, value in zip(columns, row, strict=True) if value is not None}
            for row in zip(*columns.values(), strict=True)
        ]

    def _value(self, name: str, item: Any) -> Array | str | None:
        if not isinstance(item, h5py.Dataset) or item.dtype.kind not in "fiub":
            return None
        if item.attrs.get("MATLAB_empty") or not item.size:
            return None
        check_size(f"{self.path}: {name}", item.nbytes, _HARMLESS_CHUNK_BYTES)
        values = np.asarray(self._checked(name, item)[()])
        if item.attrs.get("MATLAB_class") == b"char":
            return "".join(map(chr, values.ravel()))
        return values.T.astype(float)

    def _checked(self, name: str, dataset: Any) -> Any:
        """A chunk is unpacked whole, however little of it the array fills."""
        if dataset.chunks:
            chunk_bytes = math.prod(dataset.chunks) * dataset.dtype.itemsize
            limit_bytes = min(max(8 * dataset.nbytes, _HARMLESS_CHUNK_BYTES), MAX_LOADED_BYTES)
            check_size(f"{self.path}: one chunk of {name}", chunk_bytes, limit_bytes)
        plist = dataset.id.get_create_plist()
        codes = [plist.get_filter(k)[0] for k in range(plist.get_nfilters())]
        if not all(map(h5py.h5z.filter_avail, codes)):
            import hdf5plugin  # noqa: F401  (it registers Blosc, Zstandard and others)
        if lacking := [code for code in codes if not h5py.h5z.filter_avail(code)]:
            raise InputError(
                f"{self.path}: {name} is packed with HDF5 filter {lacking[0]}, which is not "
                "installed; repack it with h5repack -f GZIP=1"
            )
        return dataset

    def _read(self, name: str, part: tuple[slice, ...]) -> Array:
        place, order = self._places[name]
        dataset = self._open.get(name) or self._checked(name, self._file[place])
        values = np.asarray(dataset[part[::order]])
        if values.dtype.names:
            values = values["real"] + np.complex64(1j) * values["imag"]
        return values.T if order < 0 else values

    def prepare_slices(self, name: str, axes: tuple[int, ...]) -> int:
        place, order = self._places[name]
        with reading(self.path):
            dataset = self._checked(name, self._file[place])
        if not dataset.chunks:
            free = [
                k for k, size in enumerate(self.shapes[name]) if size > 1 and k not in axes[:-1]
            ]
            return 1 if axes[-1:] == tuple(free[::order][:1]) else self.shapes[name][axes[-1]]
        # Room for every chunk that one slice touches, so that each is unpacked once.
        chunks = dataset.chunks[::order]
        across = (-(-size // chunk) for size, chunk in zip(self.shapes[name], chunks, strict=True))
        touched = math.prod(count for axis, count in enumerate(across) if axis not in axes)
        room_bytes = touched * math.prod(chunks) * dataset.dtype.itemsize
        del dataset  # the cache is set by whoever opens it first
        access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
        access.set_chunk_cache(
            min(10 * touched, 10**7) + 1, int(min(room_bytes, MAX_LOADED_BYTES)), 1
        )
        self._open[name] = h5py.Dataset(h5py.h5d.open(self._file.id, place.encode(), access))
        return 1

    def is_marked(self, name: str) -> bool:
        return name in self.shapes or name in self._file.attrs

    def close(self) -> None:
        self._open.clear()
        self._file.close()


def _is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "fiubc" or dtype.names == ("real", "imag")
