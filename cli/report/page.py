"""Puts the report together."""

from importlib.resources import files
from pathlib import Path

import jinja2

from ringtrue.calibration.judging.result import Evidence
from ringtrue.cli.output import result_facts, result_labels
from ringtrue.cli.report import array_figure, element_figures, pair_figures
from ringtrue.client import Result
from ringtrue.common.wording import list_text
from ringtrue.daemon.record import VERSION, RunRecord
from ringtrue.formats.files import writing_output

_ADVICE = {
    "dead": (
        "No position was measured, so the nominal or interpolated one stands in. Leave it out of "
        "images, and check its cable."
    ),
    "tx_dead": (
        "It receives but does not transmit. Its position is sound. Check its transmit relay."
    ),
    "rx_dead": (
        "It transmits but does not receive. Its position is sound. Check its receive channel."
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
) -> None:
    """Sections for which there is no data are left out."""
    sections = [
        array_figure.array(result, evidence),
        element_figures.delays(result),
        element_figures.responses(evidence),
    ]
    if evidence is not None:
        drawers = (
            pair_figures.matrices,
            pair_figures.residuals,
            pair_figures.traces,
            pair_figures.water,
        )
        sections += [draw(result, evidence) for draw in drawers]
    sections.append(element_figures.drift(result, earlier or []))
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    page = template.render(
        result=result,
        labels=result_labels(result),
        facts=result_facts(result),
        suspects=_suspects(result),
        sections=[each for each in sections if each is not None],
        record=record,
        version=record.software_version if record else VERSION,
    )
    with writing_output(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def _suspects(result: Result) -> list[tuple[str, str, str]]:
    """Rows of finding, elements and advice."""
    if result.rms_sigma_m is None:
        return []  # nothing was heard at all, which is no fault of any element
    labels, whole = result.labels, {pose.module: pose.status for pose in result.modules}
    rows = [
        (
            "swapped cables",
            f"{labels[first]} and {labels[second]}",
            "Positions follow the cables, so images are right. Swap them back, then recalibrate.",
        )
        for first, second in result.swapped_cables
    ]
    modules = result.element_module or [None] * len(labels)
    for status, advice in _ADVICE.items():
        names = [f"module {name}" for name, each in whole.items() if each == status]
        names += [
            label
            for label, each, module in zip(labels, result.element_status, modules, strict=True)
            if each == status != whole.get(module or "")
        ]
        if names:
            rows.append((status, list_text(names, 60), advice))
    if result.reversed_polarity:
        advice = "Harmless to calibration. Waveform inversion must flip these."
        flipped = [labels[k] for k in result.reversed_polarity]
        rows.append(("reversed polarity", list_text(flipped, 40), advice))
    return rows
