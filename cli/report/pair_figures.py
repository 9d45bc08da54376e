"""Figures made from the picks. Each function gives None when it has nothing to show."""

from typing import Any

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.geometry import pair_distances
from ringtrue.calibration.basics.numerics import MEDIAN_TO_SIGMA, Array
from ringtrue.calibration.judging.result import Evidence
from ringtrue.calibration.judging.water_image import water_check
from ringtrue.cli.report import style
from ringtrue.cli.report.style import Section, new_figure, section, set_title
from ringtrue.client import Result


def _delays_s(result: Result) -> Array:
    return np.add.outer(result.tx_delay_s, result.rx_delay_s)


def _water_s(result: Result) -> Array:
    return (
        pair_distances(np.array(result.positions_xyz_m or result.positions_m))
        / result.sound_speed_m_s
    )


def _draw_pairs(axes: Any, values: Array, layout: Layout, **options: Any) -> Any:
    """Of an (N, N) matrix, the rows of the senders and the columns of the listeners."""
    for axis, side in ((axes.yaxis, layout.sends), (axes.xaxis, layout.listens)):
        style.label_elements(axis, [layout.names[k] for k in np.flatnonzero(side)])
    shown = values[np.ix_(layout.sends, layout.listens)]
    return axes.imshow(shown, interpolation="nearest", aspect="auto", **options)


def matrices(result: Result, evidence: Evidence) -> Section | None:
    if not evidence.used.any():
        return None
    figure, both = new_figure(1, 2, 3.9, sharey=True)
    completed_us = 1e6 * _water_s(result)
    top_us = max(completed_us.max(), 1e6 * evidence.tof_s[evidence.used].max())
    for axes, title, values_us in zip(
        both,
        ("Measured", "Completed, without delays"),
        (1e6 * evidence.tof_s, completed_us),
        strict=True,
    ):
        image = _draw_pairs(axes, values_us, evidence.layout, vmin=0, vmax=top_us)
        axes.set_xlabel("receiver")
        set_title(axes, title)
    both[0].set_ylabel("transmitter")
    style.add_scale(figure, image, both, "time of flight (µs)")
    return section(
        "Times of flight", "White pairs were outside the beam, not recorded, or silent.", figure
    )


def residuals(result: Result, evidence: Evidence) -> Section | None:
    if not evidence.used.any():
        return None
    residual_ns = 1e9 * (evidence.tof_s - _water_s(result) - _delays_s(result))
    used_ns = residual_ns[evidence.used]
    limit_ns = 6 * MEDIAN_TO_SIGMA * np.median(np.abs(used_ns)) + 1e-6
    figure, (left, right) = new_figure(1, 2, 3.6, width_ratios=(1.25, 1))
    left.set_facecolor("#e4e7eb")
    image = _draw_pairs(
        left, residual_ns, evidence.layout, vmin=-limit_ns, vmax=limit_ns, cmap="RdBu_r"
    )
    left.set(xlabel="receiver", ylabel="transmitter")
    style.add_scale(figure, image, left, "measured less modelled (ns)")
    right.hist(used_ns, bins=60, range=(-limit_ns, limit_ns), color=style.ACCENT)
    right.set(xlabel="residual (ns)", ylabel="pairs")
    discarded = np.isfinite(evidence.tof_s).sum() - evidence.used.sum()
    caption = (
        "Speckle is noise, which is larger at the edges of the beam. A smooth band or streak is "
        "an object or a "
        f"temperature gradient. The fit set aside {discarded:,} picks."
    )
    return section("Residuals", caption, figure)


def traces(result: Result, evidence: Evidence) -> Section | None:
    shot = evidence.examples
    if shot is None or len(shot.receivers) == 0:
        return None
    count = len(shot.receivers)
    figure, grid = new_figure(count, 2, 0.5 + 0.95 * count, width_ratios=(2, 1))
    for row, (receiver, trace) in enumerate(zip(shot.receivers, shot.traces, strict=True)):
        whole, close = grid[2 * row : 2 * row + 2]
        time_us = 1e6 * (shot.starts_s[row] + shot.interval_s * np.arange(len(trace)))
        pick_us = 1e6 * evidence.tof_s[shot.transmitter, receiver]
        whole.plot(time_us, trace, linewidth=0.5, color=style.INK)
        whole.set(
            ylabel=f"{result.labels[shot.transmitter]} → {result.labels[receiver]}", yticks=[]
        )
        near = np.abs(time_us - pick_us) < 7e6 / (result.frequency_hz or np.inf)
        if not near.any():
            close.set_visible(False)
            continue
        close.plot(time_us[near], trace[near], linewidth=0.8, color=style.INK)
        close.set_yticks([])
        for axes in (whole, close):
            axes.axvline(pick_us, color=style.SECOND, linewidth=1.2)
    for axes in grid[-2:]:
        axes.set_xlabel("time (µs)")
    mark = "threshold crossing" if result.picker == "threshold" else "peak, refined by its phase"
    return section(
        "Sample traces",
        f"Raw traces from one transmitter. An orange line is the pick: the pulse's {mark}.",
        figure,
    )


def water(result: Result, evidence: Evidence) -> Section | None:
    if not evidence.used.any() or evidence.layout.needs_drawing:
        return None  # it takes a plane that rays cross from every side
    images = water_check(
        evidence, np.array(result.positions_m), _delays_s(result), result.sound_speed_m_s
    )
    figure, panels = new_figure(1, 4, 3.5)
    # The last three share a scale, so that they can be compared by eye.
    shared_m_s = 2.5 * max(image.rms_m_s for image in images[1:]) + 1e-9
    for index, (axes, image) in enumerate(zip(panels, images, strict=True)):
        limit_m_s = shared_m_s if index else 2 * image.rms_m_s + 1e-9
        drawn = axes.imshow(
            image.departure_m_s, origin="lower", cmap="coolwarm", vmin=-limit_m_s, vmax=limit_m_s
        )
        axes.set_axis_off()
        set_title(axes, f"{image.title}\n{image.rms_m_s:.3g} m/s RMS")
        style.add_scale(figure, drawn, axes, "m/s", location="bottom")
    baseline = (
        "the nominal positions" if evidence.layout.nominal_m is not None else "an even circle"
    )
    caption = (
        "A straight-ray image of the water, as its departure from the true sound speed: it "
        "should be flat. "
        f"The first three assume {baseline}. The last uses the picks that the positions were "
        "fitted to, "
        "so it shows their consistency and not the scale."
    )
    return section("Water check", caption, figure)
