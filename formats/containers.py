"""Named arrays in NPY, NPZ, MAT (v5 and v7.3) and HDF5 files, sized up before they are loaded."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.formats.files import check_size, read_head

MAX_LOADED_BYTES = 8e9  # NPZ and MAT v5 arrays can only be read whole
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_MATLAB_BYTES = {"double": 8, "single": 4, "sparse": 8}
_MATLAB_BYTES |= {f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)}


class Container:
    """A file's numeric arrays. MAT files show MATLAB's axis order, and fields as `outer.inner`."""

    streams = False  # whether a part can be read without the whole

    def __init__(self, path: Path) -> None:
        self.path = path
        self.shapes: dict[str, tuple[int, ...]] = {}
        self._item_bytes: dict[str, int] = {}
        self._whole: tuple[str, Array] | None = None

    def read(self, name: str, part: tuple[slice, ...] | None = None) -> Array:
        if part is None or not self.streams:
            size_bytes = math.prod(self.shapes[name]) * self._item_bytes.get(name, 8)
            check_size(f"{self.path}: {name}", size_bytes, MAX_LOADED_BYTES)
        with _reading(self.path):
            values = self._read(name, part or tuple(slice(None) for _ in self.shapes[name]))
        if values.dtype.kind not in "fiub":
            raise InputError(f"{self.path}: {name} must hold real numbers, not {values.dtype}")
        return values

    def read_number(self, name: str) -> float | None:
        return float(self.read(name).item()) if math.prod(self.shapes.get(name, [0])) == 1 else None

    def natural_block(self, name: str, axis: int) -> int:
        """How many indices along an axis are as cheap to read together as one is."""
        return 1

    def choose(self, candidates: list[str], given: str | None, what: str, option: str) -> str:
        """The variable that the user named, or else the only candidate."""
        given = given and given.strip("/").replace("/", ".")
        if given in self.shapes:
            return given
        if given is None and len(candidates) == 1:
            return candidates[0]
        if given is None and candidates:
            raise InputError(
                f"{self.path}: {self._list(candidates)} could each be {what}; choose with {option}"
            )
        wanted = f"variable {given!r}" if given else f"variable that could be {what}"
        raise InputError(
            f"{self.path}: no {wanted}; it holds {self._list(list(self.shapes)) or 'no numbers'}"
        )

    def close(self) -> None:
        self._whole = None

    def _list(self, names: list[str]) -> str:
        return ", ".join(
            f"{name} ({' × '.join(map(str, self.shapes[name]))})" for name in names[:12]
        )

    def _read(self, name: str, part: tuple[slice, ...]) -> Array:
        if self._whole is not None and self._whole[0] == name:
            return np.asarray(self._whole[1][part])
        values = self._load(name)
        if values.ndim == 3:
            self._whole = (name, values)
        return np.asarray(values[part])

    def _load(self, name: str) -> Array:
        raise NotImplementedError

    def _note_npy(self, name: str, file: IO[bytes]) -> None:
        headers = np.lib.format
        old = headers.read_magic(file) == (1, 0)
        shape, _, dtype = (headers.read_array_header_1_0 if old else headers.read_array_header_2_0)(
            file
        )
        if dtype.kind in "fiubc":
            self.shapes[name], self._item_bytes[name] = shape, dtype.itemsize


class _Npy(Container):
    streams = True

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with path.open("rb") as file:
            self._note_npy("array", file)

    def _read(self, name: str, part: tuple[slice, ...]) -> Array:
        return np.array(np.load(self.path, mmap_mode="r")[part])


class _Npz(Container):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with zipfile.ZipFile(path) as archive:
            if "[Content_Types].xml" in archive.namelist() or "mimetype" in archive.namelist():
                raise InputError(f"{path}: this is a workbook; save the sheet as CSV")
            for member in archive.namelist():
                if member.endswith(".npy"):
                    with archive.open(member) as file:
                        self._note_npy(member.removesuffix(".npy"), file)

    def _load(self, name: str) -> Array:
        with np.load(self.path) as archive:
            return archive[name]


class _Mat5(Container):
    def __init__(self, path: Path) -> None:
        import scipy.io

        super().__init__(path)
        self._fields: dict[str, Array] = {}
        for name, shape, kind in scipy.io.whosmat(path):
            if kind in _MATLAB_BYTES:
                self.shapes[name], self._item_bytes[name] = shape, _MATLAB_BYTES[kind]
            elif kind == "struct" and shape == (1, 1):
                check_size(str(path), path.stat().st_size, MAX_LOADED_BYTES)
                self._note_fields(name, self._load(name))

    def _note_fields(self, name: str, value: Any) -> None:
        if not isinstance(value, np.ndarray):
            return
        if value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                self._note_fields(f"{name}.{field}", value[field].item())
        elif value.dtype.kind in "fiuc":
            self.shapes[name], self._item_bytes[name] = value.shape, value.itemsize
            self._fields[name] = value

    def _load(self, name: str) -> Array:
        import scipy.io

        if name in self._fields:
            return self._fields[name]
        value = scipy.io.loadmat(self.path, variable_names=[name])[name]
        return value if isinstance(value, np.ndarray) else value.toarray()


class _Hdf5(Container):
    streams = True

    def __init__(self, path: Path, matlab: bool) -> None:
        import h5py

        super().__init__(path)
        self._file = h5py.File(path, "r")
        self._datasets: dict[str, tuple[Any, int]] = {}  # and -1 where MATLAB reversed the axes

        def note(name: str, item: Any) -> None:
            if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.shape is None:
                return
            kind = item.attrs.get("MATLAB_class")
            if kind in (b"char", b"logical") or item.dtype.kind not in "fiubc":
                return
            name, order = name.replace("/", "."), -1 if matlab or kind is not None else 1
            self._datasets[name] = (item, order)
            self.shapes[name], self._item_bytes[name] = item.shape[::order], item.dtype.itemsize

        self._file.visititems(note)

    def _read(self, name: str, part: tuple[slice, ...]) -> Array:
        dataset, order = self._datasets[name]
        values = np.asarray(dataset[part[::order]])
        return values.T if order < 0 else values

    def natural_block(self, name: str, axis: int) -> int:
        dataset, order = self._datasets[name]
        if dataset.chunks:
            return int(dataset.chunks[::order][axis])
        slowest = 0 if order > 0 else dataset.ndim - 1
        return 1 if axis == slowest else self.shapes[name][axis]

    def close(self) -> None:
        self._file.close()


def open_container(path: Path) -> Container | None:
    """By the file's own first bytes, not its name. None if it is none of these formats."""
    head = read_head(path, 520)
    suffix = path.suffix.lower()
    with _reading(path):
        if head.startswith(b"\x93NUMPY"):
            return _Npy(path)
        if head.startswith(b"PK\x03\x04"):
            return _Npz(path)
        if _HDF5_MAGIC in (head[:8], head[512:]):
            return _Hdf5(path, matlab=head.startswith(b"MATLAB") or suffix == ".mat")
        if head[126:128] in (b"IM", b"MI") and b"\0" in head[116:128]:
            return _Mat5(path)
    if suffix in (".npy", ".npz", ".h5", ".hdf5") or (suffix == ".mat" and b"\0" in head):
        raise InputError(f"{path}: damaged, or not the {suffix} file that its name says")
    return None


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """A damaged file makes these libraries raise almost any kind of exception."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path}: damaged or cut short ({error or type(error).__name__})"
        ) from error
