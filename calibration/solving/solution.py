"""What the solver found."""

from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.basics.geometry import align, pair_distances
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.fitting.priors import Priors
from ringtrue.calibration.fitting.sensitivity import Sensitivity


@dataclass(frozen=True)
class Solution:
    """All N elements, in an arbitrary frame, with NaN for those not located."""

    positions_m: Array  # (N, D)
    sigma_m: Array  # (N,)
    transmit_m: Array  # (N,) delay as a path length
    receive_m: Array  # (N,)
    used: Array  # (N, N) pairs that are inliers
    transmit_noise: Array  # (N,) over the array's noise: 1 for most, inf for junk
    receive_noise: Array  # (N,)
    formal_sigma_m: float  # RMS, of independent noise alone
    noise_m: float  # of a pair of unit precision
    free_unknowns: float
    converged: bool
    module_tolerance_m: float | None  # the one that the fit used
    elements: Array  # those that took part in the fit,
    priors: Priors  # and their priors, with the estimated spreads
    sensitivity: Sensitivity | None  # large, so it is let go once it has served
    trigger_m: Array | float  # (N, N) offsets of the banks
    # What `with_model_error` found:
    shared_sigma_m: float = 0.0  # RMS part of the sigmas that is not independent noise
    doubtful: Array | None = None  # (N,) too few pairs to rule out another place
    # And what `with_focusing` found:
    focus_sigma_m: float = 0.0
    focus_map_m: Array | None = None

    @property
    def located(self) -> Array:
        return np.isfinite(self.positions_m[:, 0])

    @property
    def live(self) -> Array:
        """(2, N) the transmitters and the receivers that have a pair in use."""
        return np.array([self.used.any(1), self.used.any(0)])

    def model_range_m(self) -> Array:
        delays_m = self.transmit_m[:, None] + self.receive_m + self.trigger_m
        return pair_distances(self.positions_m) + delays_m

    def with_sigmas_from(self, better: "Solution") -> "Solution":
        """This cruder solution, with sigmas that include its departure from a better one."""
        both = self.located & better.located
        aligned_m = align(self.positions_m, better.positions_m, both)
        departure_m = np.linalg.norm(aligned_m - better.positions_m, axis=1)
        return replace(
            better,
            transmit_m=self.transmit_m,
            receive_m=self.receive_m,
            positions_m=np.where(both[:, None], self.positions_m, np.nan),
            sigma_m=np.hypot(better.sigma_m, departure_m),
            used=better.used & both & both[:, None],
        )
