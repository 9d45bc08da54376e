"""The paper's water check: a straight-ray image of plain water should be flat."""

from dataclasses import dataclass

import numpy as np
import scipy

from ringtrue.calibration.basics.geometry import align, on_circle, pair_distances, rms_radius
from ringtrue.calibration.basics.numerics import FloatArray, rms, spread_evenly
from ringtrue.calibration.judging.result import Evidence

# Derived from physics or statistics.
_LARGEST_EXCESS = 0.03  # of the time through water; tissue changes it by less

# Tuned on simulated scans, both sound and faulty.
_SMOOTHING = 0.03  # the weight of the roughness, over that of the rays
_SHOWN_RADII = 0.9  # further out, few rays cross a pixel
_SAME_BOTH_WAYS = 0.3  # the difference of the two directions, over the excess time

# These set the cost or the resolution.
_MAX_RAYS = 6000
_STEPS_PER_PIXEL = 2

# Numerical guards.
_EDGE_SLACK = 1e-6  # keeps the outermost element within the grid
_LEAST_SLOWNESS = 0.1  # over the water's; it keeps a wild pixel finite


@dataclass(frozen=True)
class WaterImage:
    title: str
    departure_m_s: FloatArray  # (pixels, pixels) from the true sound speed, y upward; NaN outside
    rms_m_s: float
    extent_m: FloatArray  # left, right, bottom, top


def water_check(
    evidence: Evidence, positions_m: FloatArray, delays_s: FloatArray, speed_m_s: float
) -> list[WaterImage]:
    """Four images, each with one more correction. `delays_s` is (N, N), tx plus rx.

    Without nominal positions, an even circle stands for the uncalibrated ring.
    """
    count = len(positions_m)
    radius_m = rms_radius(positions_m)
    nominal_m = evidence.layout.nominal_m
    if nominal_m is None:
        nominal_m = align(radius_m * on_circle(2 * np.pi * np.arange(count) / count), positions_m)
    water_s = pair_distances(positions_m) / speed_m_s
    delays_s = delays_s + evidence.layout.climb_m() / speed_m_s
    # Paths that the fit set aside are shown if both directions agree, or an object would vanish.
    excess_s = evidence.tof_s - delays_s - water_s
    confirmed = np.abs(excess_s - excess_s.T) < _SAME_BOTH_WAYS * np.abs(excess_s)
    shown = evidence.used | (confirmed & (np.abs(excess_s) < _LARGEST_EXCESS * water_s))
    measured_s = np.where(shown, evidence.tof_s, np.nan)
    completed_s = np.where(shown, measured_s - delays_s, water_s)
    np.fill_diagonal(completed_s, np.nan)
    pixels = int(np.clip(count // 2, 8, 32))
    images = []
    for title, assumed_m, tof_s in (
        ("Nothing corrected", nominal_m, measured_s),
        ("Delay removed", nominal_m, measured_s - delays_s),
        ("Matrix completed", nominal_m, completed_s),
        ("Positions calibrated", positions_m, completed_s),
    ):
        image_m_s = departure_m_s(assumed_m, tof_s, speed_m_s, pixels)
        half_width_m = np.abs(assumed_m - assumed_m.mean(0)).max()
        extent_m = np.add.outer(assumed_m.mean(0), [-half_width_m, half_width_m]).ravel()
        images.append(WaterImage(title, image_m_s, rms(image_m_s), extent_m))
    return images


def departure_m_s(
    positions_m: FloatArray, tof_s: FloatArray, speed_m_s: float, pixels: int
) -> FloatArray:
    """Smoothed least squares for each pixel's slowness."""
    transmitter, receiver = np.nonzero(np.isfinite(tof_s))
    rays = np.random.default_rng(0).permutation(len(transmitter))[
        spread_evenly(len(transmitter), _MAX_RAYS)
    ]
    transmitter = transmitter[rays]
    receiver = receiver[rays]
    centred_m = positions_m - positions_m.mean(0)
    half_width_m = np.abs(centred_m).max() * (1 + _EDGE_SLACK)
    start_m = centred_m[transmitter]
    path_m = centred_m[receiver] - centred_m[transmitter]
    length_m = np.linalg.norm(path_m, axis=1)

    steps = _STEPS_PER_PIXEL * pixels
    along = ((np.arange(steps) + 0.5) / steps).astype(np.float32)
    start, path = (pixels / 2 * each / half_width_m for each in (start_m + half_width_m, path_m))
    column, row = (
        (start[:, k, None].astype(np.float32) + path[:, k, None].astype(np.float32) * along).astype(
            np.int32
        )
        for k in (0, 1)
    )
    cells = (np.minimum(row, pixels - 1) * pixels + np.minimum(column, pixels - 1)).ravel()
    # Each run of steps within one pixel becomes one entry.
    runs = np.flatnonzero((np.diff(cells, prepend=-1) != 0) | (np.arange(len(cells)) % steps == 0))
    ray = runs // steps
    lengths = scipy.sparse.csr_array(
        (np.diff(runs, append=len(cells)) * length_m[ray] / steps, (ray, cells[runs])),
        (len(rays), pixels**2),
    )
    normal = (lengths.T @ lengths).toarray()
    difference = np.diff(np.eye(pixels), axis=0)
    roughness = scipy.sparse.kronsum(*[difference.T @ difference] * 2).toarray()
    normal += _SMOOTHING * normal.diagonal().mean() * roughness
    excess_m = tof_s[transmitter, receiver] * speed_m_s - length_m
    slowing = np.linalg.solve(normal, lengths.T @ excess_m).reshape(pixels, pixels)

    axis_m = half_width_m * (2 * (np.arange(pixels) + 0.5) / pixels - 1)
    inside = np.hypot(axis_m, axis_m[:, None]) < _SHOWN_RADII * rms_radius(positions_m)
    return np.where(
        inside, speed_m_s / np.maximum(1 + slowing, _LEAST_SLOWNESS) - speed_m_s, np.nan
    )
