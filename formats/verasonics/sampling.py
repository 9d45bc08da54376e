"""The sample modes, the time base and the TGC of a Receive."""

from dataclasses import dataclass

import numpy as np
import scipy

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.formats.verasonics.structs import Struct

_UNIFORM_MODES = ("NS200BW", "custom")
_BANDPASS_SAMPLES_A_CYCLE = {"BS100BW": 2.0, "BS67BW": 4 / 3, "BS50BW": 1.0}
_PAIRED_MODES = ("BS100BW", "BS50BW")
_SAME_RATE = 1e-4
_SPARE_SAMPLES = 32  # so that a shift does not wrap round
_TGC_STEP_S = 800e-9
_TGC_DB_PER_COUNT = 40 / 1023


@dataclass(frozen=True)
class Sampling:
    interval_s: float  # of the samples that `unpacked` returns
    centre_hz: float | None = None  # of bandpass samples
    is_paired: bool = False

    @classmethod
    def of(cls, receive: Struct, transducer_hz: float) -> "Sampling":
        mode = receive.text("sampleMode") or "NS200BW"
        if mode not in (*_UNIFORM_MODES, *_BANDPASS_SAMPLES_A_CYCLE):
            raise InputError(
                f"{receive.name}.sampleMode is {mode}, which is not read; record in one of "
                f"{', '.join((*_UNIFORM_MODES, *_BANDPASS_SAMPLES_A_CYCLE))}"
            )
        rates_hz = []
        if "decimSampleRate" in receive and ("quadDecim" in receive or mode not in _PAIRED_MODES):
            decimation = max(receive.number("quadDecim", 1), 1)
            rates_hz.append(1e6 * receive.positive("decimSampleRate") / decimation)
        if "samplesPerWave" in receive:
            rates_hz.append(receive.positive("samplesPerWave") * transducer_hz)
        centre_hz = None
        if mode in _BANDPASS_SAMPLES_A_CYCLE:
            centre_hz = 1e6 * receive.positive("demodFrequency")
            rates_hz.append(_BANDPASS_SAMPLES_A_CYCLE[mode] * centre_hz)
        if not rates_hz:
            raise InputError(f"{receive.name} has neither decimSampleRate nor samplesPerWave")
        if np.ptp(rates_hz) > _SAME_RATE * rates_hz[0]:
            raise InputError(
                f"the fields of {receive.name} disagree on its sample rate in mode {mode}: "
                f"{min(rates_hz) / 1e6:g} or {max(rates_hz) / 1e6:g} MHz"
            )
        is_paired = mode in _PAIRED_MODES
        return cls((2 if is_paired else 1) / rates_hz[0], centre_hz, is_paired)

    def count(self, rows: int) -> int:
        return rows // 2 if self.is_paired else rows

    def unpacked(self, traces: Array) -> Array:
        """(R, samples) as they are, or pairs as complex baseband.

        The second of a pair comes a quarter of a cycle after the first. So it is -Q, and is late.
        """
        if not self.is_paired:
            return traces
        assert self.centre_hz is not None
        samples = self.count(traces.shape[1])
        in_phase, late = (traces[:, k : 2 * samples : 2].astype(np.float32) for k in (0, 1))
        offset = np.median(late, axis=1, keepdims=True)
        length = scipy.fft.next_fast_len(samples + _SPARE_SAMPLES, real=True)
        turn_rad = 2 * np.pi * scipy.fft.rfftfreq(length, self.interval_s) / (4 * self.centre_hz)
        spectra = scipy.fft.rfft(late - offset, length) * np.exp(-1j * turn_rad)
        quadrature = -(scipy.fft.irfft(spectra, length)[:, :samples] + offset)
        return (in_phase + 1j * quadrature).astype(np.complex64)


def start_s(receive: Struct, transducer_hz: float) -> float:
    """Depths are in wavelengths, there and back, even for a pulse that only goes one way."""
    return 2 * receive.number("startDepth") / transducer_hz


def time_gain(receive: Struct, curves: list[Struct], time_s: Array) -> Array:
    """The factor at these times after the trigger. A curve's depths count from there."""
    if not curves or not receive.number("TGC", 0):
        return np.ones(len(time_s))
    counts = curves[receive.index("TGC", len(curves))].vector("Waveform")
    gain_db = _TGC_DB_PER_COUNT * np.interp(time_s / _TGC_STEP_S, np.arange(len(counts)), counts)
    return 10 ** (gain_db / 20)
