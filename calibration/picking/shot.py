"""One transmitter's waveforms."""

from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.basics.numerics import Array, FloatArray, IndexArray, Mask, as_numbers
from ringtrue.common.arguments import check_argument
from ringtrue.common.errors import InputError
from ringtrue.common.temperature import celsius
from ringtrue.common.wording import shape_text


@dataclass(frozen=True)
class Shot:
    """The traces of R receivers. Time 0 is the trigger; the amplitude unit is free."""

    transmitter: int
    receivers: IndexArray  # (R,)
    traces: Array  # (R, samples)
    interval_s: float
    start_s: float | FloatArray = 0.0  # of the first sample: one time, or (R,)
    temperature_c: float | None = None
    clipped: Mask | None = None  # (R,) where the digitizer says so, for the technician
    # The frequency that complex traces were demodulated at, or that real ones with under three
    # samples a cycle are centred on.
    centre_hz: float | None = None
    time_gain: FloatArray | None = None  # (samples,) the factor that the receivers applied

    @property
    def starts_s(self) -> FloatArray:
        return np.broadcast_to(self.start_s, len(self.receivers))

    def checked(self, elements: int) -> "Shot":
        """With lists made arrays, or an error that says what is wrong."""
        what = f"the traces of transmitter {self.transmitter}"
        if not isinstance(self.transmitter, int | np.integer):
            raise InputError(f"a transmitter is a whole number, not {self.transmitter!r:.40}")
        check_argument("interval_s", self.interval_s, float)
        check_argument("centre_hz", self.centre_hz, float | None)
        receivers = as_numbers(self.receivers, f"the receivers of {what}").astype(int)
        traces = as_numbers(self.traces, what, "fiuc")
        if receivers.ndim != 1 or (
            len(receivers) and (traces.ndim, len(traces)) != (2, len(receivers))
        ):
            raise InputError(
                f"{what} are {shape_text(traces.shape)}, but must be a row of samples for each of "
                f"its {receivers.size} receivers"
            )
        if not all(
            0 <= k < elements
            for k in (self.transmitter, receivers.min(initial=0), receivers.max(initial=0))
        ):
            raise InputError(f"{what} name an element outside 0 to {elements - 1}")
        if not 0 < self.interval_s < np.inf:
            raise InputError(f"{what} have a sample interval of {self.interval_s:g} s")
        start_s = as_numbers(self.start_s, "start_s")
        if start_s.shape not in ((), (1,), receivers.shape):
            raise InputError(f"{what} need one start_s, or one for each receiver")
        gain = None if self.time_gain is None else as_numbers(self.time_gain, "the time gain (TGC)")
        if (
            gain is not None
            and len(receivers)
            and not (gain.shape == traces.shape[1:] and np.all(gain > 0))
        ):
            raise InputError(f"the time gain must be {traces.shape[1]} positive factors")
        return replace(
            self,
            receivers=receivers,
            traces=traces,
            start_s=start_s if start_s.ndim else self.start_s,
            temperature_c=None if self.temperature_c is None else celsius(self.temperature_c),
            time_gain=gain,
        )


def centred_traces(traces: Array, blank: int = 0) -> Array:
    """(R, samples) float32 copy without offset, and zero before `blank`."""
    centred = traces.astype(np.float32)
    body = centred[:, blank:]
    body -= (np.einsum("ij->i", body) / np.float32(body.shape[1]))[:, None]
    centred[:, :blank] = 0
    return centred
