"""Each pair's timing noise, foretold from the first few shots of a scan."""

from dataclasses import replace

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.plans import spread_pairs
from ringtrue.calibration.basics.geometry import on_circle, pair_distances
from ringtrue.calibration.basics.numerics import Array, Mask
from ringtrue.calibration.model_choice import GOOD_ENOUGH_WAVELENGTHS
from ringtrue.calibration.picking.arrivals import Arrivals
from ringtrue.calibration.picking.credibility import likeliest
from ringtrue.calibration.planning.forecast import Noise, Target
from ringtrue.calibration.refinement.beam import FAN_EDGE_FRACTION, WIDEST_FAN_RAD

# Tuned on simulated scans whose sigmas were forecast.
# Gains differ by some 15 %, so it takes several transmitters to show the typical one.
_LEAST_SHOTS = 6
_MOST_SHOTS = 24
_PAIRS_PER_ANGLE = 12  # that are averaged
_LOUD_QUANTILE = 0.9  # of the amplitudes

# These set the cost or the resolution.
_RECEIVERS = 10  # of each shot

# Numerical guards.
_LEAST_POWER = 1e-9  # in units of the noise


def pilot_pairs(wanted: Mask, transmitters: list[int]) -> Array:
    """(N, N) a few pairs across the fan, from the first of these transmitters."""
    first = transmitters[: int(np.clip(len(transmitters) // 4, _LEAST_SHOTS, _MOST_SHOTS))]
    rows = np.isin(np.arange(len(wanted)), first)
    return spread_pairs(wanted & rows[:, None], _RECEIVERS * len(first))


def with_positions(layout: Layout, pilot: Arrivals, speed_m_s: float) -> Layout:
    """A ring with no layout is taken as an even one, of the size that the loud arrivals show."""
    if layout.nominal_m is not None:
        return layout
    unit = on_circle(2 * np.pi * np.arange(len(layout)) / len(layout))
    packets = likeliest(pilot)
    loud = packets.amplitude >= 0.5 * np.quantile(packets.amplitude[pilot.recorded], _LOUD_QUANTILE)
    radius_m = speed_m_s * np.nanmedian(
        (pilot.origin_s + packets.peak_s[loud]) / pair_distances(unit)[loud]
    )
    return replace(layout, positions_m=radius_m * unit)


def noise_from(pilot: Arrivals, layout: Layout, speed_m_s: float, target: Target) -> Noise:
    """A phase is as sure as its envelope stands over the noise, and that depends on the angle."""
    assert pilot.pulse is not None and layout.nominal_m is not None
    packets = likeliest(pilot)
    fan_rad = layout.fan_rad(layout.nominal_m)
    heard = np.isfinite(packets.peak_s)
    live = pilot.recorded & heard.any(1, keepdims=True)
    power = (packets.amplitude / np.sqrt(np.mean(packets.noise[live] ** 2))) ** 2
    order = np.argsort(fan_rad[live])
    bands = np.array_split(order, max(len(order) // _PAIRS_PER_ANGLE, 1))
    angles_rad = [fan_rad[live][band].mean() for band in bands]
    powers = np.array([power[live][band].mean() for band in bands]) + _LEAST_POWER
    by_angle = np.interp(fan_rad, angles_rad, powers)
    wavenumber = 2 * np.pi * pilot.pulse.band.centre_hz / speed_m_s
    usable = (fan_rad < WIDEST_FAN_RAD) & (by_angle > 1)
    if (target.position_sigma_m or np.inf) * wavenumber < 2 * np.pi * GOOD_ENOUGH_WAVELENGTHS:
        usable &= by_angle > FAN_EDGE_FRACTION**2 * powers.max()  # such a fit leaves side lobes out
    return Noise(
        float(1 / (wavenumber * np.sqrt(2 * powers.max()))), usable * by_angle / powers.max()
    )
