"""Robust, weighted least squares from a given start.

This is Gauss-Newton with a backtracking line search. The robust loss enters by iteratively
reweighted least squares (IRLS; Holland and Welsch 1977). docs/method.md lists the sources.
"""

from dataclasses import replace

import numpy as np

from ringtrue.calibration.basics.checkpoint import checkpoint
from ringtrue.calibration.basics.geometry import rms_radius
from ringtrue.calibration.basics.numerics import Array, FloatArray
from ringtrue.calibration.fitting.hessian import Hessian
from ringtrue.calibration.fitting.jacobian import data_gradient
from ringtrue.calibration.fitting.model import Fit, Ranges, evaluate
from ringtrue.calibration.fitting.normal_equations import NormalEquations
from ringtrue.calibration.fitting.priors import Penalty, Priors

# Tuned on simulated matrices with noise, gaps and outliers.
_ROUGH_STEP = 0.5  # in squared sigmas for each unknown: a step that ends a first, rough fit,
_FINAL_STEP = 0.004  # and one that ends the final fit
_SETTLED_SCALE = 0.9  # the residuals' scale over that before the step

# These set the cost or the resolution.
# A Hessian is kept while no element's weight changes by more: for a step,
_STEP_WEIGHT_CHANGE = 0.15
_FINAL_WEIGHT_CHANGE = 0.02  # and for the variances
_MAX_MOVE_RADII = 0.003  # and while no element moves further
_STEP_LENGTHS = (1.0, 0.4, 0.15, 0.04, 0.01)  # of the backtracking line search
_TRIGGER_ALLOWANCE = 0.2  # of an element's weight; a smaller stiffness hardly changes the Hessian

# Numerical guards.
_LEAST_WEIGHT = 1e-6


class GaussNewton:
    """Fits one set of ranges. A large array's Hessian is kept for as long as it still serves."""

    def __init__(self, ranges: Ranges) -> None:
        self.ranges = ranges
        self._last: NormalEquations | None = None
        self._element_weights = np.zeros(0)

    def run(
        self,
        start: Array | Fit,
        priors: Priors | None = None,
        *,
        cauchy: bool,
        max_steps: int = 60,
    ) -> Fit:
        """Reweighted Gauss-Newton until a step is small beside the unknowns' own uncertainty."""
        ranges = self.ranges
        fit = start if isinstance(start, Fit) else evaluate(ranges, start)
        priors = priors or Priors.none(len(fit.unknowns))
        enough = (_ROUGH_STEP if cauchy else _FINAL_STEP) * fit.unknowns.size
        for _ in range(max_steps):
            checkpoint()
            weight = fit.weights(ranges, cauchy)
            penalty = Penalty(priors, ranges, fit)
            if (triggers := penalty.triggers(weight)) is not None:
                fit = replace(evaluate(ranges, fit.unknowns, triggers), scale_m=fit.scale_m)
            force = weight * fit.residual_m
            pull, cost = penalty.pull(fit.unknowns)
            gradient = data_gradient(fit, force) - pull
            cost += np.vdot(force, fit.residual_m) + penalty.trigger_stiffness * np.sum(
                fit.trigger_m**2
            )
            del force
            step = self._equations(fit, weight, penalty, _STEP_WEIGHT_CHANGE).step(gradient)
            small = bool(np.vdot(step, gradient) < enough * fit.scale_m**2)
            for length in _STEP_LENGTHS:
                trial = evaluate(ranges, fit.unknowns + length * step, triggers)
                if small:
                    break
                trial_cost = np.vdot(weight * trial.residual_m, trial.residual_m)
                trial_cost += penalty.trigger_stiffness * np.sum(trial.trigger_m**2)
                if trial_cost + penalty.pull(trial.unknowns)[1] < cost:
                    break
            else:
                break
            settled = trial.scale_m > _SETTLED_SCALE * fit.scale_m
            fit = trial
            if small and settled:
                return replace(fit, converged=True)
        return replace(fit, converged=False)

    def equations_at(self, fit: Fit, priors: Priors) -> NormalEquations:
        """Of a finished fit, true enough for its variances."""
        weight = fit.weights(self.ranges, cauchy=False)
        penalty = Penalty(priors, self.ranges, fit)
        return self._equations(fit, weight, penalty, _FINAL_WEIGHT_CHANGE)

    def _equations(
        self, fit: Fit, weight: FloatArray, penalty: Penalty, change: float
    ) -> NormalEquations:
        totals = np.concatenate([weight.sum(1), weight.sum(0)])
        if penalty.priors.bank is not None:
            totals = np.append(
                totals, penalty.trigger_stiffness + _TRIGGER_ALLOWANCE * totals.mean()
            )
        preconditioner = self._last.preconditioner if self._last else None
        if self._last is not None and self._serves(self._last.hessian, fit, totals, change):
            self._last = NormalEquations(self._last.hessian, penalty, preconditioner)
        else:
            self._last = None  # two would not fit in memory
            self._element_weights = totals
            hessian = Hessian(fit, weight, penalty.priors, penalty.triggers(weight))
            self._last = NormalEquations(hessian, penalty, preconditioner)
        return self._last

    def _serves(self, hessian: Hessian, fit: Fit, totals: Array, change: float) -> bool:
        if hessian.is_small or hessian.components != fit.unknowns.shape[1]:
            return False
        moved_m = np.abs(fit.positions_m - hessian.positions_m).max()
        alike = np.abs(totals - self._element_weights) <= change * totals + _LEAST_WEIGHT
        return bool(alike.all() and moved_m < _MAX_MOVE_RADII * rms_radius(fit.positions_m))
