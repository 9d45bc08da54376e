"""A result in a notebook, and as a plot."""

import math

import matplotlib
from matplotlib.figure import Figure

from ringtrue.calibration.judging.result import Calibration, Evidence
from ringtrue.client import Result
from ringtrue.common.errors import InputError
from ringtrue.common.summary import result_facts
from ringtrue.pipeline.results import as_result
from ringtrue.report import style
from ringtrue.report.page import section_drawers
from ringtrue.report.templates import rendered

_COLUMNS = 2


def notebook_html(given: Calibration | Result) -> str:
    result, evidence = _parts(given)
    with matplotlib.rc_context(style.RC_PARAMS):  # type: ignore[arg-type]
        array = section_drawers(result, evidence, [])["array"]()
    images = array.images if array else []
    return rendered("notebook.html", result=result, facts=result_facts(result), images=images)


def plot(given: Calibration | Result, section: str) -> Figure:
    from matplotlib import pyplot

    drawers = section_drawers(*_parts(given), [])
    with matplotlib.rc_context(style.RC_PARAMS):  # type: ignore[arg-type]
        drawn = drawers[section]() if section in drawers else None
        if drawn is None:
            known = ", ".join(name for name, draw in drawers.items() if draw() is not None)
            raise InputError(f"this result has no section {section!r} to plot; it has {known}")
        columns = min(len(drawn.images), _COLUMNS)
        rows = math.ceil(len(drawn.images) / columns)
        figure = pyplot.figure(figsize=(columns * style.WIDTH_IN, rows * drawn.height_in))
        with style.drawing_into(figure.subfigures(rows, columns, squeeze=False).flat):
            drawers[section]()
    return figure


def _parts(given: Calibration | Result) -> tuple[Result, Evidence | None]:
    if isinstance(given, Result):
        return given, None
    return as_result(given), None if given.evidence.is_left_out else given.evidence
