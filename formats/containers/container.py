"""A file's named arrays, sized up before they are loaded."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.common.wording import shape_text
from ringtrue.formats.files import check_size

MAX_LOADED_BYTES = 8e9  # NPZ and MAT v5 arrays can only be read whole
_LISTED_IN_A_WORKSPACE = ("RcvData", "Resource", "Trans")

Record = dict[str, Array | str]  # a struct's fields that hold numbers or text, and are not empty


class Container:
    """MAT files show MATLAB's axis order, fields as `outer.inner`, and cells as `name{1}`."""

    streams = False  # whether a part can be read without the whole
    is_matlab = False

    def __init__(self, path: Path) -> None:
        self.path = path
        self.shapes: dict[str, tuple[int, ...]] = {}
        self.variables: set[str] = set()  # of a MAT file, whatever they hold
        self.texts: dict[str, str] = {}
        self.attributes: dict[str, float] = {}  # single numbers that HDF5 keeps beside its arrays
        self.aliases: dict[str, str] = {}  # from a link to the first name of the same array
        self.unread: dict[str, str] = {}  # what each is, and the remedy
        self._item_bytes: dict[str, int] = {}
        self._whole: tuple[str, Array] | None = None

    def read(self, name: str, part: tuple[slice, ...] | None = None, kinds: str = "fiub") -> Array:
        if part is None or not self.streams:
            size_bytes = math.prod(self.shapes[name]) * self._item_bytes.get(name, 8)
            check_size(f"{self.path}: {name}", size_bytes, MAX_LOADED_BYTES)
        with reading(self.path):
            values = self._read(name, part or tuple(slice(None) for _ in self.shapes[name]))
        if values.dtype.kind not in kinds:
            raise InputError(f"{self.path}: {name} must hold real numbers, not {values.dtype}")
        return values

    def read_pages(self, name: str, rows: slice, pages: slice) -> Array:
        """(rows, columns, pages) of an array of two or three axes."""
        if len(self.shapes[name]) == 2:
            return self.read(name, (rows, slice(None)))[..., None]
        return self.read(name, (rows, slice(None), pages))

    def read_number(self, name: str) -> float | None:
        return float(self.read(name).item()) if math.prod(self.shapes.get(name, [0])) == 1 else None

    def records(self, name: str, fields: Iterable[str]) -> list[Record]:
        """One for each entry of a MATLAB struct array; none if there is no such variable."""
        if name.partition(".")[0] not in self.variables:
            return []
        with reading(self.path):
            return self._records(name, tuple(fields))

    @property
    def is_workspace(self) -> bool:
        """Whether it is the saved workspace of a Verasonics scanner."""
        return "RcvData" in self.variables or {"Receive", "Trans"} <= self.variables

    def is_marked(self, name: str) -> bool:
        """Whether it holds something of this name, as an array or in the format's own way."""
        return name in self.shapes

    def prepare_slices(self, name: str, axes: tuple[int, ...]) -> int:
        """Get ready to be read index by index along `axes`; how many of the last are one read."""
        return 1

    def choose(self, candidates: list[str], given: str | None, what: str, option: str) -> str:
        """The variable that the user named, or else the only candidate."""
        given = given and given.strip("/").replace("/", ".")
        candidates = [name for name in candidates if self.aliases.get(name) not in candidates]
        if given in self.shapes:
            return given
        if given is not None:  # a cell, or a struct, with one thing in it that will do
            inside = [name for name in candidates if name.startswith((f"{given}{{", f"{given}."))]
            if len(inside) == 1:
                return inside[0]
        elif len(candidates) == 1:
            return candidates[0]
        elif candidates:
            raise InputError(
                f"{self.path}: {self._list(candidates)} could each be {what}; choose with {option}"
            )
        for name, problem in self.unread.items():
            if given in (None, name):
                raise InputError(f"{self.path}: {name} is {problem}")
        wanted = f"variable {given!r}" if given else f"variable that could be {what}"
        raise InputError(
            f"{self.path}: no {wanted}; it holds {self._list(list(self.shapes)) or 'no numbers'}"
        )

    def close(self) -> None:
        self._whole = None

    def _is_listed(self, struct: str) -> bool:
        """A workspace has structs with thousands of entries, which only `records` reads."""
        return struct in _LISTED_IN_A_WORKSPACE or not {"Receive", "Trans"} <= self.variables

    def _records(self, name: str, fields: tuple[str, ...]) -> list[Record]:
        raise NotImplementedError

    def _list(self, names: list[str]) -> str:
        return ", ".join(f"{name} ({shape_text(self.shapes[name])})" for name in names[:12])

    def _read(self, name: str, part: tuple[slice, ...]) -> Array:
        if self._whole is not None and self._whole[0] == name:
            return np.asarray(self._whole[1][part])
        values = self._load(name)
        if values.ndim >= 3:
            self._whole = (name, values)
        return np.asarray(values[part])

    def _load(self, name: str) -> Array:
        raise NotImplementedError


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """A damaged file makes these libraries raise almost any kind of exception."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{path}: damaged or cut short ({error or type(error).__name__})"
        ) from error
