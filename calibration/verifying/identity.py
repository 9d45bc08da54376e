"""Is the scan of the reference's array at all? Two of one design differ in every element."""

import numpy as np

from ringtrue.calibration.basics.geometry import neighbour_order
from ringtrue.calibration.basics.numerics import MEDIAN_TO_SIGMA, Array, FloatArray, Mask
from ringtrue.calibration.correcting.reference import Reference
from ringtrue.calibration.verifying.rays import Rays, group_medians
from ringtrue.calibration.verifying.water_fit import AGREEMENT_WAVELENGTHS, MAX_SLOWING, WaterFit
from ringtrue.common.errors import OtherArrayError

# Derived from physics or statistics.
_MAX_REVERSED_SHARE = 0.25  # of the rays; with random polarities, another array gives a half
# The roughness of 32 receivers is known to a quarter, so this is three sigmas over chance.
_OVER_CHANCE = 1.75

# Tuned on simulated later scans, with and without a body.
_MAX_GAIN_SCATTER = 0.12  # in nepers, beyond the noise
_MAX_ROUGHNESS_WAVELENGTHS = 0.1  # of the lags, from one receiver to the next

LIE_ELSEWHERE = "most of its elements lie elsewhere, or have other delays"


def check_same_array(
    reference: Reference, rays: Rays, outer: Mask, gain: FloatArray, fit: WaterFit
) -> None:
    """From a first guess at the water, on the (P,) outer rays."""
    agreeing = outer & (fit.residual_m**2 < fit.pair_variance_m2 + rays.variance_m2)
    noise = np.median(1 / rays.snr[agreeing] / np.exp(rays.gain[agreeing]))
    outer_rays_agree = fit.pair_variance_m2 < (AGREEMENT_WAVELENGTHS * reference.wavelength_m) ** 2
    if abs(fit.slowing) > MAX_SLOWING:
        why = f"its times differ by {100 * fit.slowing:+.1f} %, unless every ray crosses a body"
    elif rays.reversed[agreeing].mean() > _MAX_REVERSED_SHARE:
        why = "its elements have other polarities"
    elif _scatter(gain[agreeing]) > _MAX_GAIN_SCATTER + noise:
        why = "its elements have other gains"
    elif (
        not outer_rays_agree
        and roughness_m(reference, rays, fit) > _MAX_ROUGHNESS_WAVELENGTHS * reference.wavelength_m
    ):
        why = LIE_ELSEWHERE
    else:
        return
    raise other_array(why)


def other_array(why: str) -> OtherArrayError:
    return OtherArrayError(f"the scan is not of the reference's array: {why}")


def roughness_m(reference: Reference, rays: Rays, fit: WaterFit) -> float:
    """How far a receiver's lags stand from its neighbours'; 0 if it could be chance.

    Whatever is in the water delays neighbours much alike.
    """
    count = len(reference.layout)
    lag_m = (
        fit.residual_m - group_medians(fit.residual_m, rays.transmitter, count)[rays.transmitter]
    )
    own_m = group_medians(lag_m, rays.receiver, count)
    heard = np.flatnonzero(np.isfinite(own_m))
    if len(heard) < 8:
        return 0.0
    bends_m = np.diff(own_m[heard[neighbour_order(reference.positions_m[heard])]], 2)
    rough_m = MEDIAN_TO_SIGMA * _scatter(bends_m) / np.sqrt(6)
    within_m = (lag_m - own_m[rays.receiver])[np.isfinite(lag_m)]
    chance_m = (
        MEDIAN_TO_SIGMA * _scatter(within_m) * np.sqrt(np.pi / 2 * len(heard) / len(within_m))
    )
    return float(np.sqrt(rough_m**2 - chance_m**2)) if rough_m > _OVER_CHANCE * chance_m else 0.0


def _scatter(values: Array) -> float:
    return float(np.median(np.abs(values - np.median(values))))
