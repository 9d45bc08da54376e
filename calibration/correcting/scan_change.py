"""How a later scan differs from the water shot, as far as a correction can undo it."""

from dataclasses import dataclass, field

import numpy as np

from ringtrue.calibration.basics.numerics import Array, ComplexArray, FloatArray, Mask
from ringtrue.calibration.picking.pulse import Pulse


@dataclass(frozen=True)
class GainCurve:
    """The scan's gain over the water shot's, against time on the scan's clock."""

    time_s: FloatArray
    log_gain: FloatArray

    def at(self, time_s: FloatArray) -> Array:
        """The logarithm. Before and after the times of the direct pulses, it keeps its value."""
        return np.interp(time_s, self.time_s, self.log_gain)

    def rising_part(self) -> "GainCurve":
        """Dividing by it takes out the scan's extra TGC, but never puts the water shot's in."""
        return GainCurve(self.time_s, np.minimum.accumulate(self.log_gain[::-1])[::-1])


@dataclass(frozen=True)
class Drive:
    """A scan's pulse that is not the water shot's."""

    pulse: Pulse  # with the scan's own code, and frequencies at which both pulses are known
    ratio: ComplexArray  # (K,) its spectrum over the water shot's, after each one's compression


@dataclass(frozen=True)
class ScanChange:
    speed_m_s: float  # of the scan's water
    speed_source: str  # "clear rays", "temperature" or "calibration"
    masked: Mask  # (2, N) transmit and receive channels that moved or died
    delay_s: float = 0.0  # common to all pairs
    gain: GainCurve | None = None
    drive: Drive | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def checked(self) -> bool:
        return self.speed_source == "clear rays"
