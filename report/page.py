"""Puts the report together."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import matplotlib

from ringtrue.calibration.basics.geometry import rms_radius
from ringtrue.calibration.judging.miswiring import describe
from ringtrue.calibration.judging.notes import STATUS_TEXTS
from ringtrue.calibration.judging.result import Evidence
from ringtrue.client import Result
from ringtrue.common.errors import InputError
from ringtrue.common.summary import choice_rows, result_facts, total_text
from ringtrue.common.wording import length_text, list_text
from ringtrue.daemon.record import VERSION, RunRecord
from ringtrue.formats.files import read_head
from ringtrue.pipeline.comparison import layout_rows
from ringtrue.report import (
    array_figure,
    element_figures,
    pair_figures,
    style,
    trace_figures,
    trend_figures,
)
from ringtrue.report.templates import write_page

_EVIDENCE = {
    "error by angle": ("residuals",),
    "error shared by paths": ("water", "residuals"),
    "paths in shadow": ("matrices",),
    "picks discarded": ("gather", "traces", "residuals"),
    "position sigma": ("residuals", "array"),
}
# A margin's name is a key of the result. These say the same in full, and what to do near the limit.
_CHECKS = {
    "centres apart": (
        "Step between each element's transmit and receive centres",
        "Give each centre its own row in the layout.",
    ),
    "delays left out": ("Path error of the simpler delays", "Use --delays element."),
    "error by angle": (
        "Path error that depends on the angle, in the main lobe",
        "Look for echoes from the housing, and for crosstalk between cables.",
    ),
    "error shared by paths": (
        "Path error in one region of the water",
        "Take everything out of the ring. Stir the water, and let it settle.",
    ),
    "paths in shadow": (
        "Paths that are blocked",
        "Take out what blocks them, and wipe off bubbles.",
    ),
    "size against nominal": (
        "Radius against the layout's",
        "Check the water's temperature, and the layout file.",
    ),
    "dead elements": (
        "Elements that were not measured",
        "Check the water level and the connectors.",
    ),
    "unknowns per pair": ("Unknowns for each usable pair", "Measure more pairs."),
    "picks discarded": (
        "Picks discarded as outliers",
        "Look at the traces below for interference and weak pulses.",
    ),
    "position sigma": ("Position sigma, RMS", "Average more shots, or use a wider fan."),
    "worst sigma": ("Position sigma, worst element", "Check that element and its cable."),
}
_UNFACED = (
    "Too few other elements face it within the beam, so it was not measured. It may well be "
    "working. Its nominal or module position stands in."
)
# Notes that the table of suspect elements gives more fully.
_IN_THE_TABLE = (
    *STATUS_TEXTS.values(),
    "reversed polarity",
    "the cables of",
    "THE WIRING",
    "too few others face",
)
_ADVICE = {
    "dead": (
        "No position was measured, so the nominal or interpolated one stands in. Leave it out of "
        "images, and check its cable."
    ),
    "tx_dead": (
        "It receives but does not transmit. Its position is valid. Check its transmit relay."
    ),
    "rx_dead": (
        "It transmits but does not receive. Its position is valid. Check its receive channel."
    ),
    "weak": "Faint or noisy, and weighted accordingly. Wipe off bubbles and check its connector.",
    "misplaced": (
        "Far from its nominal place. The measured position is the one to use. Check its mount "
        "and its cable."
    ),
}


def write_report(
    path: Path,
    result: Result,
    evidence: Evidence | None = None,
    record: RunRecord | None = None,
    earlier: list[Result] | None = None,
    pictures: Sequence[style.Section] = (),
    origin: Sequence[tuple[str, str]] = (),
) -> None:
    """Sections for which there is no data are left out. `origin` names the inputs and options."""
    with matplotlib.rc_context(style.RC_PARAMS):  # type: ignore[arg-type]
        drawers = section_drawers(result, evidence, earlier or [])
        sections = {name: each for name, draw in drawers.items() if (each := draw()) is not None}
    lead = next((sections[name] for name in _evidence_for(result) if name in sections), None)
    write_page(
        path,
        "page.html",
        result=result,
        labels=result.remarks,
        facts=result_facts(result),
        suspects=_suspects(result),
        lead=lead,
        margins=_margins(result),
        choices=choice_rows(result),
        notes=[note for note in result.warnings if not note.startswith(_IN_THE_TABLE)],
        sections=[*pictures, *(each for each in sections.values() if each is not lead)],
        total=total_text(result),
        origin=[*origin, *_layout_used(result, evidence)],
        record=record,
        version=record.software_version if record else VERSION,
    )


def picture_section(path: Path) -> style.Section:
    if read_head(path, 4) != b"\x89PNG":
        raise InputError(f"{path}: not a PNG picture")
    return style.Section(path.stem, "", [style.data_uri(path.read_bytes())], wide=True)


def section_drawers(
    result: Result, evidence: Evidence | None, earlier: list[Result]
) -> dict[str, Callable[[], style.Section | None]]:
    """By name, in the report's order. Each returns None if there are no data for it."""
    drawers: dict[str, Callable[[], style.Section | None]] = {
        "array": partial(array_figure.array, result, evidence),
        "focus": partial(array_figure.focus, result, evidence),
        "delays": partial(element_figures.delays, result),
        "responses": partial(element_figures.responses, evidence),
    }
    if evidence is not None:
        for draw in (
            pair_figures.matrices,
            pair_figures.residuals,
            trace_figures.gather,
            trace_figures.traces,
            pair_figures.water,
        ):
            drawers[draw.__name__] = partial(draw, result, evidence)
    drawers["drift"] = partial(trend_figures.drift, result, earlier)
    return drawers


def _evidence_for(result: Result) -> tuple[str, ...]:
    """The sections that best show why a result was rejected."""
    passed = [margin.name for margin in result.margins if margin.value > margin.limit]
    if result.accepted or result.held:
        return ()
    return _EVIDENCE.get(passed[0], ("array",)) if passed else ("residuals", "gather", "traces")


def _layout_used(result: Result, evidence: Evidence | None) -> list[tuple[str, str]]:
    if evidence is None:
        return []
    layout = evidence.layout
    text = f"{len(layout)} elements, with no nominal positions"
    if layout.nominal_m is not None:
        radius = length_text(rms_radius(layout.nominal_m), 6)
        text = f"{len(layout)} elements, drawn on an RMS radius of {radius}"
    if result.element_height_m is not None:
        text += f", {length_text(result.element_height_m)} high"
    if result.elevation_focus_m is not None:
        text += f", focused at {length_text(result.elevation_focus_m)}"
    return [("Array", text)]


def _margins(result: Result) -> list[tuple[str, str, str, str, float]]:
    """Rows of name, advice, value, limit and their ratio."""
    rows = []
    for margin in result.margins:
        value, limit = (
            length_text(each, 2) if margin.unit == "m" else f"{float(f'{100 * each:.2g}'):g} %"
            for each in (margin.value, margin.limit)
        )
        name, advice = _CHECKS.get(margin.name, (margin.name.capitalize(), ""))
        value = value if margin.value else "none seen"
        rows.append((name, advice, value, limit, margin.value / (margin.limit + 1e-300)))
    return rows


def _suspects(result: Result) -> list[tuple[str, str, str]]:
    """Rows of finding, elements and advice."""
    if result.rms_sigma_m is None:
        return []  # nothing was heard at all, which is no fault of any element
    labels, whole = result.labels, {pose.module: pose.status for pose in result.modules}
    rows, wiring = [], layout_rows(result)
    if result.accepted and (rewired := describe(wiring, labels)):
        advice = "Positions follow the cables, so images are right. If you move them, recalibrate."
        rows.append(("swapped cables", rewired, advice))
    modules = result.element_module or [None] * len(labels)
    unfaced = set(result.unfaced_elements)
    heard = {module for k, module in enumerate(modules) if k not in unfaced}
    for status, advice in _ADVICE.items():
        names = [
            f"module {name}" for name, each in whole.items() if each == status and name in heard
        ]
        names += [
            label
            for k, (label, each) in enumerate(zip(labels, result.element_status, strict=True))
            if each == status != whole.get(modules[k] or "")
            and (wiring[k] == k or each != "misplaced")
            and k not in unfaced
        ]
        if names:
            rows.append((status, list_text(names, 60), advice))
    if unfaced:
        rows.append(("not faced", list_text([labels[k] for k in sorted(unfaced)], 60), _UNFACED))
    if result.reversed_polarity:
        advice = (
            "Left as they are, these cancel the others in an image. Correcting a scan flips them."
        )
        flipped = [labels[k] for k in result.reversed_polarity]
        rows.append(("reversed polarity", list_text(flipped, 40), advice))
    return rows
