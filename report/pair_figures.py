"""Figures made from the picks. Each function gives None when it has nothing to show."""

from typing import Any

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.geometry import pair_distances
from ringtrue.calibration.basics.numerics import MEDIAN_TO_SIGMA, Array
from ringtrue.calibration.judging.result import Evidence
from ringtrue.calibration.judging.water_image import water_check
from ringtrue.client import Result
from ringtrue.report import style
from ringtrue.report.array_figure import number_elements
from ringtrue.report.style import Section, panel, section


def _delays_s(result: Result) -> Array:
    return np.add.outer(result.tx_delay_s, result.rx_delay_s)


def _water_s(result: Result) -> Array:
    return (
        pair_distances(np.array(result.positions_xyz_m or result.positions_m))
        / result.sound_speed_m_s
    )


def _pairs_panel(title: str, values: Array, layout: Layout, unit: str, **options: Any) -> Any:
    """Of an (N, N) matrix, the rows of the transmitters and the columns of the receivers."""
    axes = panel(title, "receiver", "transmitter", scale=True)
    for axis, side in ((axes.yaxis, layout.sends), (axes.xaxis, layout.listens)):
        style.label_elements(axis, [layout.names[k] for k in np.flatnonzero(side)])
    shown = values[np.ix_(layout.sends, layout.listens)].astype(np.float32)
    style.add_scale(
        axes, axes.imshow(shown, interpolation="nearest", aspect="auto", **options), unit
    )
    return axes


def matrices(result: Result, evidence: Evidence) -> Section | None:
    if not evidence.used.any():
        return None
    completed_s = _water_s(result)
    top_us = 1e6 * max(completed_s.max(), evidence.tof_s[evidence.used].max())
    panels = [
        _pairs_panel(title, 1e6 * values_s, evidence.layout, "µs", vmin=0, vmax=top_us)
        for title, values_s in (
            ("Measured", evidence.tof_s),
            ("Completed, without delays", completed_s),
        )
    ]
    caption = "White pairs were outside the beam, not recorded, or silent."
    return section("Times of flight", caption, *panels)


def residuals(result: Result, evidence: Evidence) -> Section | None:
    if not evidence.used.any():
        return None
    residual_ns = 1e9 * (evidence.tof_s - _water_s(result) - _delays_s(result))
    used_ns = residual_ns[evidence.used]
    limit_ns = 6 * MEDIAN_TO_SIGMA * np.median(np.abs(used_ns)) + 1e-6
    colours = {"vmin": -limit_ns, "vmax": limit_ns, "cmap": "RdBu_r"}
    left = _pairs_panel("Measured less modelled", residual_ns, evidence.layout, "ns", **colours)
    left.set_facecolor("#e4e7eb")
    right = panel("Those that the fit used", "residual (ns)", "pairs")
    right.stairs(*np.histogram(used_ns, 60, (-limit_ns, limit_ns)), fill=True, color=style.ACCENT)
    discarded = np.isfinite(evidence.tof_s).sum() - evidence.used.sum()
    caption = (
        "Speckle is noise, which is larger at the edges of the beam. On a ring, bands along the "
        "diagonal go with the angle to the elements' faces; a band that winds is something in the "
        "water; and streaks along the rows are trigger errors. "
        f"The fit set aside {discarded:,} picks."
    )
    return section("Residuals", caption, left, right)


def water(result: Result, evidence: Evidence) -> Section | None:
    if not evidence.used.any() or evidence.layout.needs_nominal:
        return None  # it takes a plane that rays cross from every side
    positions_m = np.array(result.positions_m)
    *steps, final = water_check(evidence, positions_m, _delays_s(result), result.sound_speed_m_s)
    left = panel(f"{final.rms_m_s:.3g} m/s RMS", "x (mm)", "y (mm)", scale=True)
    limit_m_s = np.nanmax(np.abs(final.departure_m_s)) + 1e-9
    drawn = left.imshow(
        final.departure_m_s,
        extent=1e3 * final.extent_m,
        origin="lower",
        cmap="coolwarm",
        vmin=-limit_m_s,
        vmax=limit_m_s,
    )
    style.add_scale(left, drawn, "m/s")
    left.scatter(*1e3 * positions_m.T, s=3, color=style.INK, linewidths=0)
    number_elements(left, 1e3 * positions_m, result.labels, 1.15)
    margin_mm = 1e3 * 0.14 * np.ptp(final.extent_m[:2]) * np.array([-1, 1])
    left.set(xlim=1e3 * final.extent_m[:2] + margin_mm, ylim=1e3 * final.extent_m[2:] + margin_mm)
    baseline = (
        "the nominal positions" if evidence.layout.nominal_m is not None else "an even circle"
    )
    earlier = "; ".join(f"{step.title.lower()}, {step.rms_m_s:.3g}" for step in steps)
    caption = (
        "A straight-ray image of the water, as its departure from the true sound speed: it should "
        "be flat. It uses the picks that the positions were fitted to, so it shows their "
        f"consistency and not the scale. With {baseline}, its RMS in m/s would be: {earlier}."
    )
    return section("Water check", caption, left)
