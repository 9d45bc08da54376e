"""What a later scan is compared with: a water shot's pulses, and the positions found from it."""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.plans import balanced_pairs
from ringtrue.calibration.basics.numerics import (
    TINY,
    ComplexArray,
    FloatArray,
    IndexArray,
    Mask,
)
from ringtrue.calibration.picking.pulse import Pulse

# Tuned on simulated later scans, with and without a body.
_LOUD_SNR = 25.0  # of the pairs that a quick check fires

# These set the cost or the resolution.
STORED_PAIRS_PER_ELEMENT = 96  # more add nothing that matters, and cost time and room


@dataclass(frozen=True, repr=False)
class Reference:
    """P pairs of N elements."""

    layout: Layout
    positions_m: FloatArray  # (N, D); NaN where not measured
    position_sigma_m: float  # RMS
    speed_m_s: float
    pulse: Pulse
    transmitter: IndexArray  # (P,)
    receiver: IndexArray
    peak_s: FloatArray
    amplitude: FloatArray
    noise: FloatArray
    spectra: ComplexArray  # (K, P), with time counted from peak_s

    @property
    def wavelength_m(self) -> float:
        return self.speed_m_s / self.pulse.band.centre_hz

    def plan(self, pairs_per_element: int | None = None) -> Mask:
        """(N, N) all of its pairs, or so many of the louder ones, over their whole fan."""
        snr = self.amplitude / np.maximum(self.noise, TINY)
        chosen = snr >= (min(_LOUD_SNR, np.median(snr)) if pairs_per_element else 0)
        plan = np.zeros((len(self.layout),) * 2, bool)
        plan[self.transmitter[chosen], self.receiver[chosen]] = True
        if pairs_per_element is None:
            return plan
        return balanced_pairs(plan, round(pairs_per_element * len(plan) / self.layout.sides[0]))
