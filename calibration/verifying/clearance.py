"""Which rays are clear of the body?

A place is in the body if nearly every ray through it is disturbed. That is decided by the places,
not by each ray's own lag, so that the rays of an element that has moved still count as clear.
"""

import numpy as np
import scipy

from ringtrue.calibration.basics.numerics import FloatArray, Mask
from ringtrue.calibration.verifying.rays import Rays

# Tuned on simulated later scans, with and without a body.
_MIN_RAYS_IN_CELL = 4  # to judge it
_DISTURBED_SHARE = 0.85  # of the rays through a cell, for it to be in the body
_BESIDE_ELEMENTS = 0.12  # of the radius: there one module's rays are all that cross a cell
_LEAST_SOUND_SHARE = 0.1  # of an element's rays, for them to show where the body is
_WIDEST_BLUR_CELLS = 1.5

# These set the cost or the resolution.
_CELLS_ACROSS = {2: 40, 3: 20}  # by the number of dimensions
_MAX_TRACED_RAYS = 8000

# Numerical guards.
_ROUNDING_RAYS = 1e-9


class Paths:
    """The cells that each ray crosses."""

    def __init__(self, rays: Rays, positions_m: FloatArray) -> None:
        known_m = positions_m[np.isfinite(positions_m[:, 0])]
        across = _CELLS_ACROSS[known_m.shape[1]]
        size_m = np.ptp(known_m, axis=0)
        self._rays = rays
        self._count = len(positions_m)
        self._cell_m = size_m.max() / across
        self._shape = tuple((size_m / self._cell_m).astype(int) + 2)
        start = ((positions_m - known_m.min(0)) / self._cell_m + 0.5).astype(np.float32)
        along = (np.arange(across, dtype=np.float32) + 0.5) / across
        self._cells = np.zeros((len(rays.transmitter), across), np.int32)  # (P, steps)
        for axis, size in enumerate(self._shape):
            first = start[rays.transmitter, axis, None]
            last = start[rays.receiver, axis, None]
            self._cells = self._cells * size + (first + (last - first) * along).astype(np.int32)
        empty = np.ones(self._shape, bool)
        empty[tuple(start[np.isfinite(start[:, 0])].astype(int).T)] = False
        self._inner = scipy.ndimage.distance_transform_edt(empty) > _BESIDE_ELEMENTS * across / 2
        self._rim_cells = int(_BESIDE_ELEMENTS * across) + 1

    def clearance_m(self, disturbed: Mask, telling: Mask) -> FloatArray:
        """(P,) how far each ray passes from the body, by the `telling` rays; infinite for none."""
        rays = self._rays
        # An element whose rays are all disturbed does not show where, and may itself be the cause.
        for end in (rays.transmitter, rays.receiver):
            sound = np.bincount(end, telling & ~disturbed, self._count)
            telling = (
                telling & (sound > _LEAST_SOUND_SHARE * np.bincount(end, telling, self._count))[end]
            )
        traced = np.flatnonzero(telling)
        traced = np.random.default_rng(0).permutation(traced)[:_MAX_TRACED_RAYS]
        crossing, spoilt = (
            np.bincount(self._cells[each].ravel(), minlength=np.prod(self._shape)).reshape(
                self._shape
            )
            for each in (traced, traced[disturbed[traced]])
        )
        # A sparse plan leaves most cells without a ray of their own.
        blur = max(
            0.5, min(_WIDEST_BLUR_CELLS, _MIN_RAYS_IN_CELL / (crossing.mean() + _ROUNDING_RAYS))
        )
        crossing, spoilt = (
            scipy.ndimage.gaussian_filter(each * 1.0, blur) for each in (crossing, spoilt)
        )
        enough = crossing * 4 * blur**2 >= _MIN_RAYS_IN_CELL
        body = self._inner & enough & (spoilt > _DISTURBED_SHARE * crossing)
        if not body.any():
            return np.full(len(rays.transmitter), np.inf)
        # Beside the elements it reaches as far as no sound ray says otherwise.
        possible = spoilt >= _DISTURBED_SHARE * crossing - _ROUNDING_RAYS
        body = scipy.ndimage.binary_dilation(body, iterations=self._rim_cells, mask=possible)
        distance_m = self._cell_m * scipy.ndimage.distance_transform_edt(~body)
        return distance_m.ravel().astype(np.float32)[self._cells].min(1)
