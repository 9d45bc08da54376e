"""Was the water shot calibrated with the temperature of a later scan?"""

import numpy as np

from ringtrue.calibration.basics.geometry import rms_radius
from ringtrue.calibration.correcting.reference import Reference

# Derived from physics or statistics.
_SIGNIFICANT_SIGMAS = 3.0  # chance passes this in three layouts of 1,000


def mistaken_temperature(reference: Reference, scan_speed_m_s: float) -> str | None:
    """A note, if the water shot seems to have been given the temperature of this scan.

    The array then comes out larger than its layout by just the ratio of the two sound speeds.
    """
    located = np.isfinite(reference.positions_m[:, 0])
    if reference.layout.nominal_m is None:
        return None
    found_m = reference.positions_m[located]
    drawn_m = reference.layout.nominal_m[located]
    radial_m = np.subtract(*(np.linalg.norm(m - m.mean(0), axis=1) for m in (found_m, drawn_m)))
    radius_m = rms_radius(drawn_m)
    larger_m = rms_radius(found_m) - radius_m
    explained_m = radius_m * (scan_speed_m_s / reference.speed_m_s - 1)
    sigma_m = radial_m.std() / np.sqrt(len(radial_m))
    if abs(larger_m) < _SIGNIFICANT_SIGMAS * sigma_m:
        return None
    if abs(larger_m - explained_m) > min(abs(larger_m) / 2, _SIGNIFICANT_SIGMAS * sigma_m):
        return None
    return (
        f"the calibrated radius is {1e6 * larger_m:+.0f} µm from the layout's, just as if the "
        "water shot had been given this scan's temperature. The temperature must be that of the "
        "water shot; if it was not, calibrate again"
    )
