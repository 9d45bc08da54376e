"""One transmitter's waveforms."""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.numerics import Array


@dataclass(frozen=True)
class Shot:
    """The traces of R receivers. Time 0 is the trigger; the amplitude unit is free."""

    transmitter: int
    receivers: Array  # (R,)
    traces: Array  # (R, samples)
    interval_s: float
    start_s: float | Array = 0.0  # of the first sample: one time, or (R,)
    temperature_c: float | None = None
    clipped: Array | None = None  # (R,) where the digitizer says so, for the technician

    @property
    def starts_s(self) -> Array:
        return np.broadcast_to(self.start_s, len(self.receivers))


def centred_traces(traces: Array, blank: int = 0) -> Array:
    """(R, samples) float32 copy without offset, and zero before `blank` and over leading zeros."""
    centred = traces.astype(np.float32)
    body = centred[:, blank:]
    # Padding is not signal: with an offset, its end would look like an arrival.
    padded = np.flatnonzero(~body[:, :4].any(1))
    padding = ~np.logical_or.accumulate(body[padded] != 0, axis=1)
    lengths = np.full(len(body), body.shape[1], np.float32)
    lengths[padded] -= padding.sum(1)
    body -= (np.einsum("ij->i", body) / np.maximum(lengths, 1))[:, None]
    body[padded] *= ~padding
    centred[:, :blank] = 0
    return centred
