"""What the solver found. How sure it is, beyond the noise, is in `uncertainty/`."""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.choices import Choice
from ringtrue.calibration.basics.geometry import pair_distances
from ringtrue.calibration.basics.numerics import FloatArray, IndexArray, Mask
from ringtrue.calibration.fitting.priors import Priors
from ringtrue.calibration.fitting.sensitivity import Sensitivity


@dataclass(frozen=True)
class Solution:
    """All N elements, in an arbitrary frame, with NaN for those not located."""

    positions_m: FloatArray  # (N, D)
    formal_sigma_m: FloatArray  # (N,) of independent noise alone
    transmit_m: FloatArray  # (N,) delay as a path length
    receive_m: FloatArray  # (N,)
    used: Mask  # (N, N) pairs that are inliers
    transmit_noise: FloatArray  # (N,) over the array's noise: 1 for most, inf for junk
    receive_noise: FloatArray  # (N,)
    noise_m: float  # of a pair of unit precision
    free_unknowns: float
    converged: bool
    module_tolerance_m: float | None  # the one that the fit used
    elements: IndexArray  # those that took part in the fit,
    priors: Priors  # and their priors, with the estimated spreads
    sensitivity: Sensitivity | None  # large, so it is let go once it has served
    trigger_m: FloatArray | float  # (N, N) offsets of the banks
    bank_choice: Choice | None  # on banks that the layout does not name, if they were sought

    @property
    def located(self) -> Mask:
        return np.isfinite(self.positions_m[:, 0])

    @property
    def live(self) -> Mask:
        """(2, N) the transmitters and the receivers that have a pair in use."""
        return np.array([self.used.any(1), self.used.any(0)])

    def model_range_m(self) -> FloatArray:
        delays_m = self.transmit_m[:, None] + self.receive_m + self.trigger_m
        return pair_distances(self.positions_m) + delays_m
