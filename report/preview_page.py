"""The page of `correct --report`."""

from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np

from ringtrue.calibration.preview import ImagePair, Preview
from ringtrue.pipeline.correction import summary_rows
from ringtrue.report import style
from ringtrue.report.templates import write_page

_LEAST_SPEED_RANGE_M_S = 5.0


@dataclass(frozen=True)
class ScanPart:
    """What the page shows of one scan."""

    name: str
    error: str | None = None
    checked: bool = False
    rows: list[tuple[str, str]] = field(default_factory=list)
    sections: list[style.Section] = field(default_factory=list)


def scan_part(name: str, facts: dict[str, Any], preview: Preview) -> ScanPart:
    with matplotlib.rc_context(style.RC_PARAMS):  # type: ignore[arg-type]
        sections = [*_reflection(preview), _speed(preview, facts["sound_speed_m_s"])]
    return ScanPart(name, None, facts["checked"], summary_rows(facts), sections)


def write_preview(path: Path, scans: list[ScanPart]) -> None:
    write_page(path, "preview.html", scans=scans, version=version("ringtrue"))


def _reflection(preview: Preview) -> list[style.Section]:
    if preview.overview is None or preview.detail is None:
        why = "There is no image: no receiver in this scan lies near its transmitter."
        return [style.Section("Reflection", why, [])]
    detail = preview.detail
    return [
        style.section(
            "Reflection",
            "The envelopes of up to 32 shots, added up. Before the correction, the image takes the "
            "layout's positions, one delay for all pairs and the water shot's sound speed.",
            *_panels(preview.overview, "share of the brightest", cmap="gray", vmin=0, vmax=1),
        ),
        style.section(
            "The brightest spot, close up",
            "Here all shots are added in phase. A thin wire in perfect focus reaches 1. This spot "
            f"reaches {detail.before.max():.2f} before the correction and {detail.after.max():.2f} "
            "after it. For a large reflector the figure has little meaning.",
            *_panels(detail, "share of a perfect focus", cmap="magma", vmin=0, vmax=1),
        ),
    ]


def _speed(preview: Preview, water_m_s: float) -> style.Section:
    if (images := preview.speed_m_s) is None:
        why = "There is no image: it needs direct pulses, and a flat array."
        return style.Section("Sound speed", why, [])
    images = ImagePair(images.before - water_m_s, images.after - water_m_s, images.extent_m)
    range_m_s = max(np.nanmax(np.abs(images.after)), _LEAST_SPEED_RANGE_M_S)
    return style.section(
        "Sound speed",
        f"From the times of the direct pulses, along straight rays. Water, at {water_m_s:.1f} m/s, "
        "is white. Values beyond the scale take its end colours.",
        *_panels(images, "m/s over the water", cmap="RdBu_r", vmin=-range_m_s, vmax=range_m_s),
    )


def _panels(images: ImagePair, unit: str, **colours: Any) -> list[Any]:
    panels = []
    for title, image in (("Before", images.before), ("After", images.after)):
        axes = style.panel(title, "x (mm)", "y (mm)", scale=True)
        shown = axes.imshow(image, origin="lower", extent=1e3 * images.extent_m, **colours)
        style.add_scale(axes, shown, unit)
        panels.append(axes)
    return panels
