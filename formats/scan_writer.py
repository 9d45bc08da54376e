"""Records raw waveforms as MATLAB v7.3, in the WaveformInversionUST layout."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ringtrue.calibration.arrays import Array
from ringtrue.calibration.shot import Shot
from ringtrue.formats.scan import SCAN_SCHEMA

_MATLAB_HEADER = b"MATLAB 7.3 MAT-file, written by ringtrue".ljust(116) + bytes(8) + b"\x00\x02IM"
_MATLAB_CLASSES = {"float64": "double", "float32": "single"}


class ScanWriter:
    """Takes shots one by one. Pairs that were not recorded stay zero, and take no room."""

    def __init__(self, path: Path, elements: int, nominal_m: Array | None, simulated: bool) -> None:
        self._path = path
        # No chunk cache, so that a full disk is an error in `add` and not in some later flush.
        self._file = h5py.File(path, "w", userblock_size=512, rdcc_nbytes=0)
        self._traces: Any = None
        self._starts_s = np.zeros((elements, elements))
        self._temperatures_c = np.full(elements, np.nan)
        self._put("scan_schema", np.array([[SCAN_SCHEMA]], float))
        self._put("simulated", np.array([[simulated]], float))
        if nominal_m is not None:
            self._put("transducerPositionsXY", nominal_m)

    def add(self, shot: Shot) -> None:
        if shot.temperature_c is not None:
            self._temperatures_c[shot.transmitter] = shot.temperature_c
        if len(shot.receivers) == 0:
            return
        elements = len(self._starts_s)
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

    def close(self) -> None:
        try:
            self._put("start_s", self._starts_s)
            self._put("temperature_c", self._temperatures_c[None])
        finally:
            self._file.close()
        with self._path.open("r+b") as file:
            file.write(_MATLAB_HEADER)

    def _put(self, name: str, data: Array | None = None, **options: Any) -> Any:
        dataset = self._file.create_dataset(name, data=data, **options)
        kind = dataset.dtype.name
        dataset.attrs["MATLAB_class"] = np.bytes_(_MATLAB_CLASSES.get(kind, kind))
        return dataset
