"""How late did each bank of receivers see each shot?

These offsets are not kept among the unknowns. For given weights each is just a shrunken mean of its
own pairs' residuals, so they are eliminated by a Schur complement (Triggs and others 2000):

    H' = H - H_xb H_bb^-1 H_bx,  where H_bb = bank weight + prior stiffness is diagonal.
"""

import numpy as np

from ringtrue.calibration.basics.numerics import Array, FloatArray, IndexArray


class Triggers:
    def __init__(self, bank: IndexArray, weight: FloatArray, stiffness: float) -> None:
        """From each receiver's (N,) bank, (N, N) weights, and the prior's stiffness."""
        self.bank = bank
        self.weight = weight
        self.stiffness = stiffness
        self._members = bank[:, None] == np.arange(bank.max() + 1)
        self.bank_weight = self.by_bank(weight)  # (N, B)
        self.variance = 1 / (self.bank_weight + stiffness)  # (N, B) of the offsets, for unit noise

    def by_bank(self, pairs: FloatArray) -> Array:
        """(N, B) sums of an (N, N) matrix."""
        return pairs @ self._members.astype(pairs.dtype)

    def offsets(self, residual: Array) -> Array:
        """(N, B) that best explain (N, N) residuals."""
        return self.by_bank(self.weight * residual) * self.variance

    def eliminate(
        self,
        own: Array,
        couplings: dict[tuple[int, int], Array],
        slopes: list[FloatArray],
        signs: list[int],
    ) -> None:
        """Takes from a Hessian, in place, what the offsets would absorb.

        `slopes` are the pairs' (N, N) weighted derivatives by each unknown of their transmitter,
        and times `signs` by each of their receiver.
        """
        dtype = slopes[0].dtype
        sums = np.stack([self.by_bank(slope) for slope in slopes], axis=1)  # (N, C, B)
        absorbed = (sums * self.variance[:, None]).astype(dtype)
        own -= absorbed @ sums.mT
        for (a, b), block in couplings.items():
            block -= absorbed[:, a, self.bank] * (signs[b] * slopes[b])
            block -= (absorbed[:, b, self.bank] * (signs[a] * slopes[a])).T
        for members, variance in zip(self._members.T, self.variance.T.astype(dtype), strict=True):
            heard = [sign * slope[:, members] for sign, slope in zip(signs, slopes, strict=True)]
            for (a, b), block in couplings.items():
                block[np.ix_(members, members)] -= (heard[a].T * variance) @ heard[b]
