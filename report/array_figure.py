"""The array itself: how far its elements are from their nominal places, and their sigmas."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.patches import Polygon

from ringtrue.calibration.basics.geometry import on_circle, rms_radius
from ringtrue.calibration.basics.numerics import Array, rms, spread_evenly
from ringtrue.calibration.judging.result import Evidence
from ringtrue.calibration.uncertainty.focusing import MAP_RADII
from ringtrue.client import Result
from ringtrue.common.wording import length_text
from ringtrue.report import style
from ringtrue.report.style import Section, panel, section

_MAX_LABELS = 24


def array(result: Result, evidence: Evidence | None) -> Section | None:
    """A flat array in its plane; one in space from above and from the side."""
    if result.rms_sigma_m is None:
        return None
    positions_mm, sigma_um = (
        1e3 * np.array(result.positions_m),
        1e6 * np.array(result.position_sigma_m, float),
    )
    nominal_m = evidence.layout.nominal_m if evidence else None
    nominal_mm = None if nominal_m is None else 1e3 * nominal_m
    shown_mm, title, caption = positions_mm, "Positions", "Calibrated positions."
    if nominal_mm is not None:
        shown_mm, gain = _magnified(nominal_mm, positions_mm)
        away_um = 1e3 * rms(
            np.linalg.norm(positions_mm - nominal_mm, axis=1)[np.isfinite(sigma_um)]
        )
        title = f"Displacement from nominal, × {gain:g}"
        caption = (
            "Each stroke runs from an element's nominal place (grey) towards its measured one, "
            f"{away_um:,.0f} µm RMS away."
        )
    views = [[0, 1], [0, 2]] if positions_mm.shape[1] == 3 else [[0, 1]]
    size, names = float(np.clip(1500 / len(positions_mm), 2, 16)), _axis_names(result)
    panels = []
    for view in views:
        x, y = (f"{names[k]} (mm)" for k in view)
        left, right = (
            panel(title, x, y, 4.1, legend=True),
            panel("Sigma", x, y, 4.1, scale=True, legend=True),
        )
        if nominal_mm is not None:
            strokes = list(np.stack([nominal_mm[:, view], shown_mm[:, view]], 1))
            left.add_collection(LineCollection(strokes, colors=style.FAINT, linewidths=0.7))
            left.scatter(*nominal_mm[:, view].T, s=size / 3, color="#7b8794", linewidths=0)
        _draw_elements(left, result, shown_mm[:, view], size)
        style.add_legend(left)
        dots = right.scatter(
            *positions_mm[:, view].T, c=sigma_um, s=2.5 * size + 8, vmin=0, linewidths=0
        )
        style.add_scale(right, dots, "µm")
        for axes in (left, right):
            axes.set_aspect("equal", "datalim")
            axes.margins(0.1)
        panels += [left, right]
        if view == views[0]:
            number_elements(
                right, positions_mm[:, :2], result.labels, 0.82 if len(views) == 1 else 1
            )
    name = "The ring" if len(views) == 1 else "The array"
    return section(name, f"{caption} Sigma is each element's predicted RMS error.", *panels)


def focus(result: Result, evidence: Evidence | None) -> Section | None:
    if evidence is None or evidence.focus_map_m is None or result.focus_sigma_m is None:
        return None
    positions_mm = 1e3 * np.array(result.positions_m)[np.array(result.element_status) != "dead"]
    x, y = (f"{name} (mm)" for name in _axis_names(result)[:2])
    axes, size = panel("Focusing sigma", x, y, 3.7, scale=True), len(evidence.focus_map_m)
    reach_mm = MAP_RADII * rms_radius(positions_mm) * size / (size - 1)
    extent_mm = np.add.outer(positions_mm.mean(0)[:2], [-reach_mm, reach_mm]).ravel()
    image = axes.imshow(
        1e6 * evidence.focus_map_m,
        extent=extent_mm,
        origin="lower",
        vmin=0,
        interpolation="bicubic",
    )
    image.set_clip_path(Polygon(_outline_mm(positions_mm[:, :2]), transform=axes.transData))
    axes.scatter(*positions_mm[:, :2].T, s=3, color=style.FAINT, linewidths=0)
    style.add_scale(axes, image, "µm")
    caption = (
        "The predicted RMS error, among the elements, of the path to each point with its delay. "
        f"This is what blurs an image: {length_text(result.focus_sigma_m, 2)} near the centre. "
        f"With positions alone it would be {length_text(result.focus_without_delays_m or 0, 2)}."
    )
    return section("Focusing error", caption, axes)


def _outline_mm(places_mm: Array) -> Array:
    """The convex hull, by the farthest element in each direction."""
    return places_mm[np.argmax(places_mm @ on_circle(np.linspace(0, 2 * np.pi, 180)).T, axis=0)]


def number_elements(axes: Any, positions_mm: Array, labels: list[str], at_radii: float) -> None:
    centre_mm = positions_mm.mean(0)
    for k in spread_evenly(len(positions_mm), 8):
        style.write(axes, centre_mm + at_radii * (positions_mm[k] - centre_mm), labels[k])


def _axis_names(result: Result) -> list[str]:
    """A flat array's coordinates may be two of the layout's three, or lie slantwise."""
    if result.positions_xyz_m is None:
        return list("xyz")
    in_space_m = dict(zip("xyz", np.array(result.positions_xyz_m).T, strict=True))
    return [
        next((name for name, axis in in_space_m.items() if np.allclose(axis, own)), "in the plane")
        for own in np.array(result.positions_m).T
    ]


def _magnified(nominal_mm: Array, positions_mm: Array) -> tuple[Array, float]:
    shift_mm, radius_mm = positions_mm - nominal_mm, rms_radius(positions_mm)
    length_mm = np.linalg.norm(shift_mm, axis=1, keepdims=True)
    wanted = max(0.12 * radius_mm / max(np.quantile(length_mm, 0.9), 1e-6 * radius_mm), 1)
    decade = 10.0 ** np.floor(np.log10(wanted))
    gain = float(max(step * decade for step in (1, 2, 5) if step * decade <= wanted))
    # A stroke that would leave the page is cut short.
    drawn_mm = np.minimum(gain * length_mm, np.maximum(0.3 * radius_mm, length_mm))
    return nominal_mm + shift_mm * drawn_mm / np.maximum(length_mm, 1e-30), gain


def _draw_elements(axes: Any, result: Result, places_mm: Array, size: float) -> None:
    roles, statuses = (
        np.array(result.element_role or ["both"] * len(places_mm)),
        np.array(result.element_status),
    )
    for role, label, colour in (
        ("both", None, style.ACCENT),
        ("rx", "receives only", "#2e7d32"),
        ("tx", "transmits only", style.SECOND),
    ):
        if role in roles:
            axes.scatter(
                *places_mm[roles == role].T,
                s=size,
                color=colour,
                linewidths=0,
                zorder=3,
                label=label,
            )
    for status in sorted(set(statuses) - {"ok"}):
        colour = style.STATUS_COLOURS.get(status, style.INK)
        axes.scatter(
            *places_mm[statuses == status].T,
            s=55,
            facecolors="none",
            edgecolors=colour,
            label=status,
            zorder=4,
        )
    taken_mm, extent_mm = places_mm[statuses != "ok"], np.ptp(places_mm, axis=0).max()
    for k in np.flatnonzero(statuses != "ok")[:_MAX_LABELS]:
        place_mm = places_mm[k] + 0.15 * (places_mm[k] - places_mm.mean(0))
        room_mm = extent_mm * np.array([0.025 * len(result.labels[k]), 0.045])
        # A label that would cover a mark or another label is left out. The table names them all.
        if not (np.abs(taken_mm - place_mm) < room_mm).all(1).any():
            style.write(axes, place_mm, result.labels[k])
            taken_mm = np.vstack([taken_mm, place_mm])
