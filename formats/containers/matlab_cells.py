"""Reads some rows of the arrays in a cell of a v5 MAT file. scipy can only load a cell whole.

The layout is that of MathWorks' "MAT-File Format": each element is a tag, with a type and a length,
and then its bytes. A compressed variable can be read only from its start.
"""

import math
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ringtrue.calibration.basics.checkpoint import checkpoint
from ringtrue.calibration.basics.numerics import Array
from ringtrue.formats.containers.container import MAX_LOADED_BYTES
from ringtrue.formats.files import check_size

_COMPRESSED = 15
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_CLASSES = range(6, 14)
_COMPLEX_FLAG = 0x800
_BYTE_ORDER_AT = 126
_PIECE_BYTES = 1 << 20


class _Variable:
    """The bytes of one variable, from its own tag on."""

    def __init__(self, file: BinaryIO, offset: int) -> None:
        file.seek(_BYTE_ORDER_AT)
        self.order = "<" if file.read(2) == b"IM" else ">"
        file.seek(offset)
        is_compressed = struct.unpack(f"{self.order}II", file.read(8))[0] == _COMPRESSED
        self._unpacker = zlib.decompressobj() if is_compressed else None
        if not is_compressed:
            file.seek(offset)
        self._file = file
        self.position = 0

    def read(self, count: int) -> bytes:
        pieces, left = [], count
        while left:
            if self._unpacker is None:
                source = piece = self._file.read(left)
            else:
                source = self._unpacker.unconsumed_tail or self._file.read(_PIECE_BYTES // 16)
                piece = self._unpacker.decompress(source, left)
            if not piece and (not source or (self._unpacker and self._unpacker.eof)):
                raise EOFError("a cell ends early")
            pieces.append(piece)
            left -= len(piece)
        self.position += count
        return b"".join(pieces)

    def skip_to(self, position: int) -> None:
        if self._unpacker is None:
            self._file.seek(position - self.position, 1)
            self.position = position
        while self.position < position:
            checkpoint()
            self.read(min(position - self.position, _PIECE_BYTES))

    def tag(self) -> tuple[int, int]:
        """The type and the length. Four bytes or fewer may share their eight with the tag."""
        (first,) = struct.unpack(f"{self.order}I", self.read(4))
        if first >> 16:
            return first & 0xFFFF, first >> 16
        return first, struct.unpack(f"{self.order}I", self.read(4))[0]

    def array_header(self) -> tuple[int, tuple[int, ...]]:
        """The flags and the shape. The name is passed over."""
        parts = []
        for _ in range(3):
            parts.append(self.read(min(self.tag()[1], _PIECE_BYTES)))
            self.skip_to(self.position + -self.position % 8)
        flags, shape = (np.frombuffer(part, f"{self.order}u4").tolist() for part in parts[:2])
        return flags[0], tuple(shape)


@dataclass(frozen=True)
class CellArray:
    path: Path
    offset: int  # of the cell in the file
    position: int  # of the first number in the cell
    shape: tuple[int, ...]
    dtype: np.dtype

    def read_pages(self, rows: slice, pages: slice) -> Array:
        """(rows, columns, pages). All axes after the second count as pages."""
        height, width = self.shape[:2]
        row_range, page_range = range(height)[rows], range(int(np.prod(self.shape[2:])))[pages]
        shape, item_bytes = (len(row_range), width, len(page_range)), self.dtype.itemsize
        check_size(f"{self.path}: RcvData", math.prod(shape) * item_bytes, MAX_LOADED_BYTES)
        values = np.empty(shape, self.dtype.newbyteorder("="), order="F")
        with self.path.open("rb") as file:
            variable = _Variable(file, self.offset)
            for index, page in enumerate(page_range):
                for column in range(width):
                    first = (page * width + column) * height + row_range.start
                    variable.skip_to(self.position + first * item_bytes)
                    data = variable.read(len(row_range) * item_bytes)
                    values[:, column, index] = np.frombuffer(data, self.dtype)
        return values


def arrays_in_cell(path: Path, offset: int) -> dict[int, CellArray]:
    """The arrays of real numbers, by their place in the cell, which counts from 1."""
    arrays = {}
    with path.open("rb") as file:
        variable = _Variable(file, offset)
        variable.tag()
        count = int(np.prod(variable.array_header()[1]))
        end = variable.position
        for number in range(1, count + 1):
            variable.skip_to(end)
            length = variable.tag()[1]
            end = variable.position + length
            if length == 0:
                continue
            flags, shape = variable.array_header()
            if flags & 0xFF in _NUMBER_CLASSES and not flags & _COMPLEX_FLAG and all(shape):
                dtype = np.dtype(variable.order + _NUMBER_TYPES[variable.tag()[0]])
                arrays[number] = CellArray(path, offset, variable.position, shape, dtype)
    return arrays
