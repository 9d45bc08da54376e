"""What the report's figures share."""

import base64
import io
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

matplotlib.rcParams["text.parse_math"] = False  # a label may hold a dollar sign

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


def label_elements(axis: Any, labels: list[str]) -> None:
    """Ticks at whole indices, which show people their own labels."""
    axis.set_major_locator(MaxNLocator(6, integer=True))
    axis.set_major_formatter(lambda at, _: labels[int(at)] if 0 <= at < len(labels) else "")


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
