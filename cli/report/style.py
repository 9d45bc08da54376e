"""What the report's figures share."""

import base64
import io
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

INK, ACCENT, SECOND, FAINT = "#1f2933", "#1769aa", "#d9822b", "#b8c2cc"
STATUS_COLOURS = {
    "weak": "#d9822b",
    "tx_dead": "#8e44ad",
    "rx_dead": "#8e44ad",
    "dead": "#1f2933",
    "misplaced": "#c62828",
}


@dataclass(frozen=True)
class Section:
    title: str
    caption: str
    image: str  # a data URI


def new_figure(rows: int, columns: int, height_in: float, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9, height_in), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelsize=8)
        for label in (each.xaxis.label, each.yaxis.label):
            label.set_size(9)
    return figure, axes


def set_title(axes: Any, text: str) -> None:
    axes.set_title(text, fontsize=10, color=INK)


def add_scale(figure: Figure, image: Any, axes: Any, label: str, **options: Any) -> None:
    bar = figure.colorbar(image, ax=axes, shrink=0.8, **options)
    bar.set_label(label, size=8)
    bar.ax.tick_params(labelsize=8)


def section(title: str, caption: str, figure: Figure) -> Section:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
    return Section(
        title, caption, f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    )
