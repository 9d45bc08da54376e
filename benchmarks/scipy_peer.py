"""python -m benchmarks.scipy_peer TOF NOMINAL LOSS OUT: the same model by `least_squares`.

It gets every help: an exact sparse Jacobian, the nominal positions, and the true noise level.
"""

import sys

import numpy as np
from scipy.optimize import least_squares

from ringtrue.calibration.basics.numerics import Array
from tests.support.matrices import SPEED_M_S, jacobian

_NOISE_M = 20e-9 * SPEED_M_S


def main(tof_file: str, nominal_file: str, loss: str, out_file: str) -> None:
    range_m, nominal_m = np.load(tof_file) * SPEED_M_S, np.load(nominal_file)
    count, (tx, rx) = len(range_m), np.nonzero(np.isfinite(range_m))
    measured_m, size = range_m[tx, rx], nominal_m.size

    def positions_m(unknowns: Array) -> Array:
        return unknowns[:size].reshape(nominal_m.shape)

    def residuals_m(unknowns: Array) -> Array:
        squared_m2 = sum((axis[tx] - axis[rx]) ** 2 for axis in positions_m(unknowns).T)
        delays_m = unknowns[size + tx] + unknowns[size + count + rx]
        return np.sqrt(squared_m2) + delays_m - measured_m

    start = np.concatenate([nominal_m.ravel(), np.zeros(2 * count)])
    start[size : size + count] = -np.median(residuals_m(start))
    fit = least_squares(
        residuals_m,
        start,
        lambda unknowns: jacobian(positions_m(unknowns), tx, rx, "element"),
        loss=loss,
        f_scale=2 * _NOISE_M,
        x_scale=10 * _NOISE_M,
        tr_solver="lsmr",
        ftol=1e-6,
    )
    np.save(out_file, positions_m(fit.x))


if __name__ == "__main__":
    main(*sys.argv[1:])
