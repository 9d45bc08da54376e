"""What the report's figures share.

Each panel is an image of its own, so that a phone can stack them. Its margins are fixed, since
working them out would take most of the report's time.
"""

import base64
import io
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

INK, ACCENT, SECOND, FAINT = "#1f2933", "#1769aa", "#d9822b", "#b8c2cc"
STATUS_COLOURS = {
    "weak": "#d9822b",
    "tx_dead": "#8e44ad",
    "rx_dead": "#8e44ad",
    "dead": "#1f2933",
    "misplaced": "#c62828",
}
RC_PARAMS = {
    "text.parse_math": False,  # a label may hold a dollar sign
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
}
WIDTH_IN, _DPI = 4.4, 130
_LEFT_IN, _BELOW_IN, _ABOVE_IN, _SCALE_IN, _LEGEND_IN = 0.72, 0.5, 0.32, 0.85, 0.4
_PLACES: ContextVar[Iterator[Any] | None] = ContextVar("places", default=None)


@dataclass(frozen=True)
class Section:
    title: str
    caption: str
    images: list[str]  # data URIs
    wide: bool = False
    height_in: float = 0.0  # of its tallest panel


@contextmanager
def drawing_into(places: Iterator[Any]) -> Iterator[None]:
    """Within it, each panel takes the next of these subfigures, and no image is made."""
    token = _PLACES.set(places)
    try:
        yield
    finally:
        _PLACES.reset(token)


def panel(
    title: str, x: str, y: str, height_in: float = 3.7, scale: bool = False, legend: bool = False
) -> Any:
    """Axes, with room for a colour scale beside them or a legend under them."""
    below_in = _BELOW_IN + _LEGEND_IN * legend
    height_in += _LEGEND_IN * legend
    width_in = WIDTH_IN - _LEFT_IN - (_SCALE_IN if scale else 0.15)
    box = (
        _LEFT_IN / WIDTH_IN,
        below_in / height_in,
        width_in / WIDTH_IN,
        1 - (below_in + _ABOVE_IN) / height_in,
    )
    places = _PLACES.get()
    figure = Figure(figsize=(WIDTH_IN, height_in), dpi=_DPI) if places is None else next(places)
    axes = figure.add_axes(box, title=title, xlabel=x, ylabel=y)
    # Left to itself, matplotlib lays out every tick a second time to place these.
    axes.xaxis.set_label_coords(0.5, -0.27 / (box[3] * height_in))
    axes.yaxis.set_label_coords(-0.52 / width_in, 0.5)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    return axes


def label_elements(axis: Any, labels: list[str]) -> None:
    """Ticks at whole indices, which show people their own labels."""
    axis.set_major_locator(MaxNLocator(5, integer=True))
    axis.set_major_formatter(lambda at, _: labels[int(at)][:8] if 0 <= at < len(labels) else "")


def add_scale(axes: Any, image: Any, label: str) -> None:
    place = axes.figure.add_axes((1 - (_SCALE_IN - 0.08) / WIDTH_IN, 0.22, 0.025, 0.6))
    axes.figure.colorbar(image, cax=place, label=label, ticks=MaxNLocator(4))


def add_legend(axes: Any) -> None:
    if axes.get_legend_handles_labels()[1]:
        axes.figure.legend(loc="lower center", ncols=3, columnspacing=1.0, handletextpad=0.3)


def write(axes: Any, place: Any, text: str) -> None:
    axes.text(*place, text, fontsize=8.5, ha="center", va="center", color=INK)


def section(title: str, caption: str, *panels: Any) -> Section:
    if _PLACES.get() is not None:
        return Section(title, caption, [])
    images = []
    for axes in panels:
        buffer = io.BytesIO()
        axes.figure.savefig(
            buffer, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": 3}
        )
        images.append(data_uri(buffer.getvalue()))
    height_in = max(axes.figure.get_figheight() for axes in panels)
    return Section(title, caption, images, height_in=height_in)


def data_uri(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
