"""Records raw waveforms as MATLAB v7.3, in the WaveformInversionUST layout."""

from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.picking.restoration import restored
from ringtrue.calibration.picking.shot import Shot
from ringtrue.formats.scans.cube import SCAN_SCHEMA
from ringtrue.formats.scans.hdf5_output import Hdf5Output
from ringtrue.formats.stored_layout import layout_arrays


class ScanWriter:
    """Takes shots one by one. Pairs that were not recorded stay zero, and take no room."""

    def __init__(self, path: Path, layout: Layout, simulated: bool) -> None:
        elements = len(layout)
        self._output = Hdf5Output(path, matlab=True)
        self._traces: Any = None
        self._starts_s = np.zeros((elements, elements))
        self._temperatures_c = np.full(elements, np.nan)
        self._output.put("scan_schema", np.array([[SCAN_SCHEMA]], float))
        self._output.put("simulated", np.array([[simulated]], float))
        if layout.nominal_m is not None and layout.dimensions == 2:
            self._output.put("transducerPositionsXY", layout.nominal_m)
        for name, values in layout_arrays(layout).items():
            self._output.put(name, values[None])

    def add(self, shot: Shot) -> None:
        if shot.temperature_c is not None:
            self._temperatures_c[shot.transmitter] = shot.temperature_c
        if len(shot.receivers) == 0:
            return
        elements, shot = len(self._starts_s), restored(shot)
        if self._traces is None:
            samples = shot.traces.shape[1]
            self._traces = self._output.put(
                "full_dataset",
                shape=(elements, elements, samples),
                dtype=shot.traces.dtype,
                chunks=(1, elements, samples),
                compression="gzip",
                compression_opts=1,
                shuffle=True,
            )
            self._output.put(
                "time", shot.starts_s[0] + shot.interval_s * np.arange(samples)[:, None]
            )
            self._starts_s[:] = shot.starts_s[0]
        traces = np.zeros(self._traces.shape[1:], self._traces.dtype)
        common = min(traces.shape[1], shot.traces.shape[1])
        traces[shot.receivers, :common] = shot.traces[:, :common]
        self._traces[shot.transmitter] = traces
        self._starts_s[shot.transmitter, shot.receivers] = shot.starts_s
        self._output.check()

    def close(self) -> None:
        with closing(self._output):
            self._output.put("start_s", self._starts_s)
            self._output.put("temperature_c", self._temperatures_c[None])
