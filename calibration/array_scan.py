"""A scan that is one array [transmitter, receiver, sample], read shot by shot."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.numerics import Array, IndexArray, as_numbers
from ringtrue.calibration.picking.shot import Shot
from ringtrue.calibration.verifying.identity import other_array
from ringtrue.calibration.verifying.later_scan import LaterScan
from ringtrue.common.errors import InputError
from ringtrue.common.wording import shape_text

# Tuned on simulated scans with interference, gain and clipping.
_MIN_SAMPLES = 64  # of a trace, to hold a pulse and some noise


class ArrayScan:
    """It has a row and a column for every element, or only for those that have that role."""

    def __init__(
        self,
        waveforms: ArrayLike,
        layout: Layout | None,
        sample_rate_hz: float,
        start_s: float,
        centre_hz: float | None,
        time_gain: ArrayLike | None,
    ) -> None:
        self.traces = as_numbers(waveforms, "the waveforms", "fiuc")
        self.layout = _layout_for(self.traces.shape, layout)
        if not 0 < sample_rate_hz < np.inf:
            raise InputError(
                f"the sample rate must be a positive number of Hz, not {sample_rate_hz:g}"
            )
        rows, columns, samples = self.traces.shape
        gain = None if time_gain is None else as_numbers(time_gain, "the time gain (TGC)")
        if gain is not None and (gain.shape != (samples,) or not np.all(gain > 0)):
            raise InputError(f"the time gain must be {samples} positive factors")
        self.transmitters = _elements_of(rows, self.layout.sends)
        self.receivers = _elements_of(columns, self.layout.listens)
        self._clock = (1 / sample_rate_hz, start_s)
        self._centre_hz = centre_hz
        self._gain = gain

    @classmethod
    def of_calibrated(cls, waveforms: ArrayLike, layout: Layout, *clock_and_gain: Any) -> Self:
        """Here another number of elements means another array."""
        traces = as_numbers(waveforms, "the waveforms", "fiuc")
        if traces.ndim == 3 and traces.shape[0] == traces.shape[1] != len(layout) == min(
            layout.sides
        ):
            raise other_array(f"it has {len(traces)} elements, not {len(layout)}")
        return cls(traces, layout, *clock_and_gain)

    def row(self, transmitter: int) -> int:
        return int(np.searchsorted(self.transmitters, transmitter))

    def columns(self, receivers: IndexArray) -> Array | slice:
        if len(receivers) == len(self.receivers):
            return slice(None)  # which copies nothing
        return np.searchsorted(self.receivers, receivers)

    def shot(self, transmitter: int, receivers: IndexArray) -> Shot:
        traces = self.traces[self.row(transmitter), self.columns(receivers)]
        return Shot(
            transmitter,
            receivers,
            traces,
            *self._clock,
            centre_hz=self._centre_hz,
            time_gain=self._gain,
        )

    def shots(self) -> Iterator[Shot]:
        receivers = np.flatnonzero(self.layout.listens)
        for transmitter in np.flatnonzero(self.layout.sends).tolist():
            yield self.shot(transmitter, receivers)

    def later(self) -> LaterScan:
        sends = self.layout.sends
        listens = self.layout.listens
        return LaterScan(sends[:, None] & listens, np.flatnonzero(sends).tolist(), self.shot)


def _layout_for(shape: tuple[int, ...], layout: Layout | None) -> Layout:
    if len(shape) != 3 or shape[2] < _MIN_SAMPLES or (layout is None and shape[0] != shape[1]):
        advice = "unequal sides need a layout with each element's role"
        if len(shape) == 3 and shape[1] == shape[2] != shape[0]:
            advice = "transpose them"
        raise InputError(
            f"the waveforms are {shape_text(shape)}, but must be transmitters × receivers × "
            f"at least {_MIN_SAMPLES} samples; {advice}"
        )
    layout = layout or Layout.undrawn(shape[0])
    layout.check_sides(shape[:2], "the array of waveforms")
    return layout


def _elements_of(lines: int, side: Array) -> Array:
    return np.arange(lines) if lines == len(side) else np.flatnonzero(side)
