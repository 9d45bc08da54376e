"""An HDF5 file to write, which may be a MAT v7.3 file, and which survives a full disk."""

import io
import time
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ringtrue.calibration.basics.numerics import Array

_MATLAB_HEADER = "MATLAB 7.3 MAT-file, written by ringtrue, Created on: {}"
_MATLAB_CLASSES = {"float64": "double", "float32": "single"}


class _QuietFile(io.FileIO):
    """Notes a failed write instead of raising it: HDF5 can crash the process after one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0

    def raise_failure(self) -> None:
        if self.failure is not None:
            raise self.failure


class Hdf5Output:
    """MATLAB shows each array with its axes reversed."""

    def __init__(self, path: Path, matlab: bool) -> None:
        self._disk, self._matlab = _QuietFile(path, "w+"), matlab
        # No chunk cache, so that a full disk shows at the write that meets it.
        self.file = h5py.File(self._disk, "w", userblock_size=512 * matlab, rdcc_nbytes=0)

    def put(self, name: str, data: Array | None = None, **options: Any) -> Any:
        dataset = self.file.create_dataset(name, data=data, **options)
        if self._matlab:
            kind = dataset.dtype.name
            dataset.attrs["MATLAB_class"] = np.bytes_(_MATLAB_CLASSES.get(kind, kind))
        return dataset

    def put_mask(self, name: str, mask: Array) -> None:
        """As MATLAB's logical, which can select elements."""
        dataset = self.file.create_dataset(name, data=mask.astype(np.uint8))
        dataset.attrs["MATLAB_class"] = np.bytes_("logical")
        dataset.attrs["MATLAB_int_decode"] = np.int32(1)

    def check(self) -> None:
        """Raises the first write that failed."""
        self._disk.raise_failure()

    def close(self) -> None:
        with self._disk:
            self.file.close()
            if self._matlab:
                self._disk.seek(0)
                header = _MATLAB_HEADER.format(time.asctime()).encode()
                self._disk.write(header.ljust(116) + bytes(8) + b"\x00\x02IM")
        self.check()
