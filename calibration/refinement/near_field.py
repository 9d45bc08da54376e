"""The phase that an element's height adds, since the other elements are in its near field.

A pair's spectrum is multiplied by the mean, over the heights z and z' on the two faces, of
exp(-ik(path - d)). A focus at F brings each face forward by z^2 / 2F. Left in, that phase looks
like a smaller radius and leaves almost no trace in the residuals.
"""

from dataclasses import replace

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.association.direct_pulses import DirectPulses
from ringtrue.calibration.basics.geometry import pair_distances, rms_radius
from ringtrue.calibration.basics.numerics import TINY, FloatArray, phasor, spread_evenly

# Derived from physics or statistics.
# The two ends of what rings have: height in metres, and focus in radii.
_USUAL_ELEMENTS = ((0.01, np.inf), (0.02, 0.8))
_PATH_SPAN_RADII = (0.2, 2.5)  # covers every path within the beam

# These set the cost or the resolution.
_HEIGHT_NODES = 32  # of the Gauss-Legendre quadrature
_DISTANCES = 96
_SHORTEST_PATH = 0.1  # of the longest: where the table of lags begins


def near_field_lag_rad(
    wavenumbers: FloatArray, distances_m: FloatArray, height_m: float, focus_m: float | None
) -> FloatArray:
    """(K, D) phase lags at K wavenumbers and D distances, which must rise."""
    nodes, weights = np.polynomial.legendre.leggauss(_HEIGHT_NODES)
    z_m = nodes * height_m / 2
    forward_m = z_m**2 / (2 * (focus_m or np.inf))
    level_m = distances_m[:, None, None]
    extra_m = np.hypot(level_m, z_m[:, None] - z_m) - level_m - forward_m[:, None] - forward_m
    mean = np.array([phasor(k * extra_m) @ weights @ weights for k in wavenumbers])
    lag_rad = np.unwrap(np.angle(mean)[:, ::-1])[:, ::-1]
    return np.unwrap(lag_rad, axis=0)


def without_near_field(
    pulses: DirectPulses, distance_m: FloatArray, speed_m_s: float, layout: Layout
) -> DirectPulses:
    """As if point elements had been these (N, N) distances apart."""
    if not layout.element_height_m:
        return pulses
    wavenumbers = 2 * np.pi * pulses.survey.frequencies_hz / speed_m_s
    longest_m = float(np.nanmax(distance_m))
    grid_m = np.geomspace(_SHORTEST_PATH * longest_m, longest_m, _DISTANCES)
    lag_rad = near_field_lag_rad(
        wavenumbers, grid_m, layout.element_height_m, layout.elevation_focus_m
    )
    group_m = np.polyfit(wavenumbers, lag_rad, 1)[0]  # by this the envelope's peak is late
    distance_m = np.nan_to_num(distance_m)
    spectra = [
        spectrum * phasor(np.interp(distance_m, grid_m, each_rad - k * group_m))
        for spectrum, each_rad, k in zip(pulses.spectra, lag_rad, wavenumbers, strict=True)
    ]
    late_s = np.interp(distance_m, grid_m, group_m) / speed_m_s
    return replace(pulses, peak_s=pulses.peak_s - late_s, spectra=np.array(spectra))


def usual_offsets_m(
    positions_m: FloatArray, weight: FloatArray, wavelength_m: float
) -> list[float]:
    """What elements of the usual heights would add to the radius of a fit with (N, N) weights."""
    transmitters = np.flatnonzero(weight.any(1))
    some = transmitters[spread_evenly(len(transmitters), 64)]
    weight = weight[some]
    distance_m = pair_distances(positions_m[some], positions_m)[weight > 0]
    radius_m = rms_radius(positions_m)
    wavenumber = 2 * np.pi / wavelength_m
    grid_m = radius_m * np.geomspace(*_PATH_SPAN_RADII, _DISTANCES // 3)
    offsets_m = []
    for height_m, focus_radii in _USUAL_ELEMENTS:
        (lag_rad,) = near_field_lag_rad(
            np.array([wavenumber]), grid_m, height_m, focus_radii * radius_m
        )
        # The delays take the mean of this error, and the scale its slope against distance.
        error_m = np.interp(distance_m, grid_m, lag_rad) / wavenumber
        apart_m = distance_m - np.average(distance_m, weights=weight[weight > 0])
        leverage_m = weight[weight > 0] * apart_m
        offsets_m.append(float(radius_m * (leverage_m @ error_m) / (leverage_m @ apart_m + TINY)))
    return offsets_m
