"""The array itself: how far its elements are from their nominal places, and their sigmas."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from ringtrue.calibration.basics.geometry import rms_radius
from ringtrue.calibration.basics.numerics import Array, rms, spread_evenly
from ringtrue.calibration.judging.result import Evidence
from ringtrue.cli.report import style
from ringtrue.cli.report.style import Section, new_figure, section, set_title
from ringtrue.client import Result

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
    figure, panels = new_figure(len(views), 2, 1.2 + 3.3 * len(views))
    size, names = float(np.clip(1500 / len(positions_mm), 2, 16)), _axis_names(result)
    for view, left, right in zip(views, panels[::2], panels[1::2], strict=True):
        if nominal_mm is not None:
            strokes = list(np.stack([nominal_mm[:, view], shown_mm[:, view]], 1))
            left.add_collection(LineCollection(strokes, colors=style.FAINT, linewidths=0.7))
            left.scatter(*nominal_mm[:, view].T, s=size / 3, color="#7b8794", linewidths=0)
        _draw_elements(left, result, shown_mm[:, view], size)
        dots = right.scatter(
            *positions_mm[:, view].T, c=sigma_um, s=2.5 * size + 8, vmin=0, linewidths=0
        )
        for axes in (left, right):
            axes.set(
                aspect="equal", xlabel=f"{names[view[0]]} (mm)", ylabel=f"{names[view[1]]} (mm)"
            )
            axes.margins(0.1)
    if len(views) == 1:
        centre_mm = positions_mm.mean(0)
        for k in spread_evenly(len(positions_mm), 8):
            _write(panels[1], centre_mm + 0.84 * (positions_mm[k] - centre_mm), result.labels[k])
    if panels[0].get_legend_handles_labels()[1]:
        figure.legend(
            *panels[0].get_legend_handles_labels(),
            loc="outside lower left",
            ncols=4,
            fontsize=8,
            frameon=False,
        )
    style.add_scale(figure, dots, list(panels[1::2]), "µm")
    set_title(panels[0], title)
    set_title(panels[1], "Sigma")
    name = "The ring" if len(views) == 1 else "The array"
    return section(name, f"{caption} Sigma is each element's predicted RMS error.", figure)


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
        ("rx", "only listens", "#2e7d32"),
        ("tx", "only sends", style.SECOND),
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
    for k in np.flatnonzero(statuses != "ok")[:_MAX_LABELS]:
        _write(axes, places_mm[k] + 0.13 * (places_mm[k] - places_mm.mean(0)), result.labels[k])


def _write(axes: Any, place_mm: Array, text: str) -> None:
    axes.text(*place_mm, text, fontsize=8, ha="center", va="center", color=style.INK)
