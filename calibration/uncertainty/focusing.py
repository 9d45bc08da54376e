"""The error that an image feels.

To focus at a point, a beamformer needs each element's distance to it plus c × its delay. An error
that all elements share only shifts the image, so what blurs it is the variance among the elements.
A radius that trades against a delay cancels here, which is why this can be far below the sigmas.
"""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.array.frame import place_in_frame
from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.association.solution import Solution
from ringtrue.calibration.basics.geometry import align, pair_distances, rms_radius
from ringtrue.calibration.basics.numerics import Array, FloatArray, Mask, rms
from ringtrue.calibration.fitting.jacobian import RECEIVE, TRANSMIT, end_slopes
from ringtrue.calibration.fitting.model import Fit
from ringtrue.calibration.fitting.normal_equations import NormalEquations

# These set the cost or the resolution.
MAP_RADII = 0.7  # the half-width of the map
_MAP_POINTS = 7  # it is smooth
_REGION_RADII = 0.5  # the central region, as the manual defines it
_REGION_POINTS = 24


@dataclass(frozen=True)
class Focusing:
    sigma_m: float  # RMS over the central region
    map_m: FloatArray  # on a square about the centre, y by x


def focusing_of(solution: Solution, position_sigma_m: float, layout: Layout) -> Focusing:
    """From the fit's whole covariance, scaled up as the sigmas were for model error."""
    sensitivity = solution.sensitivity
    elements = solution.elements
    located = solution.located
    assert sensitivity is not None
    fit = sensitivity.fit
    framed_m = place_in_frame(solution.positions_m, layout, ~located)
    centre_m = framed_m[located].mean(0)
    radius_m = rms_radius(framed_m[located])
    ticks = np.linspace(-MAP_RADII, MAP_RADII, _MAP_POINTS)
    grid = np.stack([*np.meshgrid(ticks, ticks), np.zeros((len(ticks),) * 2)], axis=-1)
    grid = grid.reshape(-1, 3)[:, : fit.dimensions]
    points_m = centre_m + radius_m * np.vstack([_region(fit.dimensions), grid])
    # The map is drawn in the result's frame, and the fit has its own.
    using = np.append(located, np.zeros(len(points_m), bool))
    own_m = np.vstack([solution.positions_m, points_m])
    points_m = align(np.vstack([framed_m, points_m]), own_m, using)[len(located) :]

    variances = focusing_variances(sensitivity.equations, fit, points_m, solution.live[:, elements])
    scale_m = solution.noise_m * position_sigma_m / rms(solution.formal_sigma_m)
    sigma_m = scale_m * np.sqrt(variances)
    map_m = sigma_m[_REGION_POINTS:].reshape(_MAP_POINTS, _MAP_POINTS)
    return Focusing(rms(sigma_m[:_REGION_POINTS]), map_m)


def focusing_variances(
    equations: NormalEquations, fit: Fit, points_m: FloatArray, live: Mask
) -> Array:
    """(P,) for unit noise, as the mean over the (2, N) live transmitters and receivers."""
    path_m = fit.positions_m - points_m[:, None]
    variances = [
        equations.variance_among(end_slopes(path_m, side, fit.unknowns.shape[1])[1], members)
        for side, members in zip((TRANSMIT, RECEIVE), live, strict=True)
    ]
    return np.mean(variances, axis=0)


def region_m(positions_m: FloatArray) -> FloatArray:
    """(P, D) the points over which the focusing sigma is averaged."""
    return positions_m.mean(0) + rms_radius(positions_m) * _region(positions_m.shape[1])


def focusing_apart_m(solution: Solution, better: Solution) -> float:
    """The focusing error of a solution, if the better one were the truth."""
    both = solution.located & better.located
    true_m = better.positions_m[both]
    points_m = region_m(true_m)
    error_m = pair_distances(points_m, align(solution.positions_m[both], true_m))
    error_m -= pair_distances(points_m, true_m)
    lates_m = (solution.transmit_m - better.transmit_m, solution.receive_m - better.receive_m)
    sides = zip(lates_m, better.live, strict=True)
    variances = [(error_m + late_m[both])[:, live[both]].var(1) for late_m, live in sides]
    return float(np.sqrt(np.mean(variances)))


def _region(dimensions: int) -> Array:
    """(P, D) points that fill the central disc or ball evenly, in radii."""
    share = (np.arange(_REGION_POINTS) + 0.5) / _REGION_POINTS
    turn_rad = np.pi * (3 - np.sqrt(5)) * np.arange(_REGION_POINTS)
    height = 2 * (np.sqrt(2) * np.arange(_REGION_POINTS) % 1) - 1 if dimensions == 3 else 0 * share
    level = np.sqrt(1 - height**2)
    unit = np.column_stack([level * np.cos(turn_rad), level * np.sin(turn_rad), height])
    return _REGION_RADII * share[:, None] ** (1 / dimensions) * unit[:, :dimensions]
