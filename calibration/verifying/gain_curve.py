"""The receivers' gain against time (TGC), in a scan over its reference."""

import numpy as np

from ringtrue.calibration.basics.numerics import FloatArray, Mask
from ringtrue.calibration.correcting.scan_change import GainCurve
from ringtrue.calibration.verifying.rays import Rays, group_medians

# Tuned on simulated later scans, with and without a body.
_BINS = 10  # of the times of arrival
_MIN_RAYS_IN_BIN = 6  # for its median to count
_MIN_SHARE_OF_BIN = 0.2  # fewer may be rays through the body that are on time by chance
_LEAST_SWING = 0.1  # nepers, or about 1 dB; a body's fringes change less
# The beam's width follows the wavelength. So a pair's logarithmic gain changes by up to this many
# times the relative change in the sound speed, times the squared sine of its angle off the axis.
_BEAM_SWING = 12.0
_LONG_QUANTILE = 0.75  # of the rays' lengths


def gain_curve(rays: Rays, usable: Mask, arrival_s: FloatArray, slowing: float) -> GainCurve:
    """Through the medians of the (P,) usable rays, in bins of their (P,) times of arrival.

    Behind a body no ray is usable, so the curve goes on there with its slope in dB.
    """
    ends_s = np.array([arrival_s.min(), arrival_s.max()])
    usable = usable & np.isfinite(rays.gain)
    if np.sum(usable & ~rays.clipped) >= _MIN_RAYS_IN_BIN:
        usable = usable & ~rays.clipped
    if not usable.any():
        return GainCurve(ends_s, np.zeros(2))
    edges_s = np.linspace(ends_s[0], ends_s[1], _BINS + 1)[1:-1]
    bins = np.searchsorted(edges_s, arrival_s)
    counts = np.bincount(bins, usable, _BINS)
    needed = np.maximum(_MIN_SHARE_OF_BIN * np.bincount(bins, minlength=_BINS), _MIN_RAYS_IN_BIN)
    time_s, log_gain = (
        group_medians(np.where(usable, each, np.nan), bins, _BINS)[counts >= needed]
        for each in (arrival_s, rays.gain)
    )
    if _swing(log_gain) < _LEAST_SWING + _BEAM_SWING * abs(slowing):
        return GainCurve(ends_s, np.full(2, _level(rays, usable, slowing)))
    first, second = np.triu_indices(len(time_s), 1)
    slopes_hz = (log_gain[second] - log_gain[first]) / (time_s[second] - time_s[first])
    slope_hz = np.median(slopes_hz)  # the Theil-Sen estimate
    before, after = log_gain[[0, -1]] + slope_hz * (ends_s - time_s[[0, -1]])
    return GainCurve(np.r_[ends_s[0], time_s, ends_s[1]], np.r_[before, log_gain, after])


def _swing(log_gain: FloatArray) -> float:
    """Of the bins, but for the oddest. A wire at the centre changes all the longest rays."""
    if len(log_gain) > 2:
        log_gain = np.delete(log_gain, np.abs(log_gain - np.median(log_gain)).argmax())
    return float(np.ptp(log_gain)) if len(log_gain) else 0.0


def _level(rays: Rays, usable: Mask, slowing: float) -> float:
    """The logarithm of a gain that does not change with time."""
    # The longest rays are the nearest to their elements' axes, and depend least on the beam.
    longest = usable & (rays.length_m >= np.quantile(rays.length_m[usable], _LONG_QUANTILE))
    # They may differ from the other rays only by as much as the beam explains.
    of_all = np.median(rays.gain[usable])
    by_beam = _BEAM_SWING * abs(slowing)
    level = np.clip(np.median(rays.gain[longest]), of_all - by_beam, of_all + by_beam)
    sine_squared = 1 - (np.median(rays.length_m[longest]) / rays.length_m.max()) ** 2
    return 0.0 if abs(level) < by_beam * sine_squared else float(level)
