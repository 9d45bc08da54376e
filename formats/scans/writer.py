"""Records raw waveforms as MATLAB v7.3, in the WaveformInversionUST layout."""

import io
import time
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.picking.restoration import restored
from ringtrue.calibration.picking.shot import Shot
from ringtrue.formats.scans.cube import SCAN_SCHEMA
from ringtrue.formats.stored_layout import layout_arrays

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


class ScanWriter:
    """Takes shots one by one. Pairs that were not recorded stay zero, and take no room."""

    def __init__(self, path: Path, layout: Layout, simulated: bool) -> None:
        elements = len(layout)
        self._disk = _QuietFile(path, "w+")
        # No chunk cache, so that a full disk shows in `add` and stops the run at once.
        self._file = h5py.File(self._disk, "w", userblock_size=512, rdcc_nbytes=0)
        self._traces: Any = None
        self._starts_s = np.zeros((elements, elements))
        self._temperatures_c = np.full(elements, np.nan)
        self._put("scan_schema", np.array([[SCAN_SCHEMA]], float))
        self._put("simulated", np.array([[simulated]], float))
        if layout.nominal_m is not None and layout.dimensions == 2:
            self._put("transducerPositionsXY", layout.nominal_m)
        for name, values in layout_arrays(layout).items():
            self._put(name, values[None])

    def add(self, shot: Shot) -> None:
        if shot.temperature_c is not None:
            self._temperatures_c[shot.transmitter] = shot.temperature_c
        if len(shot.receivers) == 0:
            return
        elements, shot = len(self._starts_s), restored(shot)
        if self._traces is None:
            samples = shot.traces.shape[1]
            self._traces = self._put(
                "full_dataset",
                shape=(elements, elements, samples),
                dtype=shot.traces.dtype,
                chunks=(1, elements, samples),
                compression="gzip",
                compression_opts=1,
                shuffle=True,
            )
            self._put("time", shot.starts_s[0] + shot.interval_s * np.arange(samples)[:, None])
            self._starts_s[:] = shot.starts_s[0]
        traces = np.zeros(self._traces.shape[1:], self._traces.dtype)
        common = min(traces.shape[1], shot.traces.shape[1])
        traces[shot.receivers, :common] = shot.traces[:, :common]
        self._traces[shot.transmitter] = traces
        self._starts_s[shot.transmitter, shot.receivers] = shot.starts_s
        self._disk.raise_failure()

    def close(self) -> None:
        with self._disk:
            with self._file:
                self._put("start_s", self._starts_s)
                self._put("temperature_c", self._temperatures_c[None])
            self._disk.seek(0)
            header = _MATLAB_HEADER.format(time.asctime()).encode()
            self._disk.write(header.ljust(116) + bytes(8) + b"\x00\x02IM")
        self._disk.raise_failure()

    def _put(self, name: str, data: Array | None = None, **options: Any) -> Any:
        dataset = self._file.create_dataset(name, data=data, **options)
        kind = dataset.dtype.name
        dataset.attrs["MATLAB_class"] = np.bytes_(_MATLAB_CLASSES.get(kind, kind))
        return dataset
