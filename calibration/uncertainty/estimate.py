"""A fit together with how sure it is."""

from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.association.solution import Solution
from ringtrue.calibration.basics.geometry import align
from ringtrue.calibration.uncertainty.focusing import Focusing, focusing_apart_m, focusing_of
from ringtrue.calibration.uncertainty.layout_influence import LayoutInfluence, layout_influence
from ringtrue.calibration.uncertainty.model_error import Sigmas


@dataclass(frozen=True)
class Estimate:
    solution: Solution
    sigmas: Sigmas
    focusing: Focusing
    influence: LayoutInfluence

    @classmethod
    def of(cls, solution: Solution, sigmas: Sigmas, layout: Layout) -> "Estimate":
        focusing = focusing_of(solution, sigmas.rms_m, layout)
        influence = layout_influence(solution, layout)
        return cls(replace(solution, sensitivity=None), sigmas, focusing, influence)

    def of_cruder(self, cruder: Solution) -> "Estimate":
        """Another method's answer, with sigmas that include its departure from this better one."""
        better = self.solution
        both = cruder.located & better.located
        aligned_m = align(cruder.positions_m, better.positions_m, both)
        departure_m = np.linalg.norm(aligned_m - better.positions_m, axis=1)
        solution = replace(
            better,
            transmit_m=cruder.transmit_m,
            receive_m=cruder.receive_m,
            positions_m=np.where(both[:, None], cruder.positions_m, np.nan),
            used=better.used & both & both[:, None],
        )
        return replace(self.with_solution(solution), sigmas=self.sigmas.widened(departure_m))

    def with_solution(self, other: Solution) -> "Estimate":
        """The focusing error grows by what the other solution's own would be, were this true."""
        sigma_m = float(np.hypot(self.focusing.sigma_m, focusing_apart_m(other, self.solution)))
        return replace(self, solution=other, focusing=replace(self.focusing, sigma_m=sigma_m))
