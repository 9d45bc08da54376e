"""What would a given error in the paths do to a finished fit?"""

from functools import cached_property

import numpy as np

from ringtrue.calibration.basics.checkpoint import checkpoint
from ringtrue.calibration.basics.numerics import Array, FloatArray
from ringtrue.calibration.fitting.gauss_newton import GaussNewton
from ringtrue.calibration.fitting.jacobian import data_gradient, range_change_m
from ringtrue.calibration.fitting.model import Fit
from ringtrue.calibration.fitting.priors import Priors
from ringtrue.calibration.fitting.triggers import Triggers

# These set the cost or the resolution.
_MAX_ITERATIONS = 30

# Numerical guards.
_EXACT_ENOUGH = 1e-10  # of the squared error; a visible share of 1e-8 is still found


class Sensitivity:
    """The fit's own linear response. Matrices are (E, E), over the elements that took part."""

    def __init__(self, solver: GaussNewton, fit: Fit, priors: Priors) -> None:
        self.ranges = solver.ranges
        self.fit = fit
        self.equations = solver.equations_at(fit, priors)

    @cached_property
    def weight(self) -> FloatArray:
        return self.fit.weights(self.ranges, cauchy=False)

    @cached_property
    def triggers(self) -> Triggers | None:
        return self.equations.penalty.triggers(self.weight)

    def shift(self, error_m: FloatArray) -> Array:
        """(E, C) change of the unknowns."""
        force = self.weight * self._beyond_triggers(error_m)
        return self.equations.covariance_times(data_gradient(self.fit, force))

    def leftover(self, error_m: FloatArray) -> Array:
        """The part of the error that would show in the residuals."""
        explained_m = range_change_m(self.fit, self.shift(error_m))
        return self._beyond_triggers(np.where(self.weight > 0, error_m - explained_m, 0))

    def exact_response(self, error_m: FloatArray) -> tuple[Array, Array]:
        """The shift and the leftover, true to many digits.

        The stored Hessian is good to a percent or so, which is not enough for an error that the fit
        absorbs almost wholly. Here it only preconditions conjugate gradients on the true one.
        """

        def pull(values_m: FloatArray) -> Array:
            return data_gradient(self.fit, self.weight * self._beyond_triggers(values_m))

        remainder = pull(error_m)
        shift = np.zeros_like(remainder)
        direction = self.equations.covariance_times(remainder)
        size = first_size = np.vdot(remainder, direction)
        for _ in range(_MAX_ITERATIONS):
            if size <= _EXACT_ENOUGH * first_size:
                break
            checkpoint()
            product = pull(range_change_m(self.fit, direction))
            product += self.equations.penalty.times(direction)
            step = size / np.vdot(direction, product)
            shift += step * direction
            remainder -= step * product
            smoothed = self.equations.covariance_times(remainder)
            last_size = size
            size = np.vdot(remainder, smoothed)
            direction = smoothed + size / last_size * direction
        left_m = np.where(self.weight > 0, error_m - range_change_m(self.fit, shift), 0)
        return shift, self._beyond_triggers(left_m)

    def _beyond_triggers(self, error_m: FloatArray) -> Array:
        if self.triggers is None:
            return error_m
        return error_m - self.triggers.offsets(error_m)[:, self.triggers.bank]
