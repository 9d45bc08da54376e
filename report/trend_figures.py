"""The figures of change over time."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from ringtrue.client import Result
from ringtrue.pipeline.trend import findings, trend
from ringtrue.report import style
from ringtrue.report.style import Section, panel, section

_MAX_NAMED = 3


def drift(result: Result, earlier: list[Result]) -> Section | None:
    steps = trend([*earlier, result])
    if len(steps) < 2:
        return None
    ids, first = [step.result.id for step in steps], steps[0].result
    chance_m = [np.hypot(first.rms_sigma_m or 0, step.result.rms_sigma_m or 0) for step in steps]
    moves = panel("Movement, scale apart", "result", "distance (µm)", 2.5, legend=True)
    for values_m, marks, colour, label in (
        ([step.largest_shift_m for step in steps], "^-", style.SECOND, "largest"),
        ([step.rms_shift_m for step in steps], "o-", style.ACCENT, "RMS"),
        (chance_m, "_--", style.INK, "RMS by chance"),
    ):
        moves.plot(ids[1:], 1e6 * np.array(values_m[1:]), marks, color=colour, label=label)
    moves.set_ylim(0, None)
    style.add_legend(moves)
    scale = panel("Scale", "result", "ppm", 2.5, legend=True)
    scale.plot(ids, [step.scale_ppm for step in steps], "o-", color=style.ACCENT)
    panels = [moves, scale]
    for title, unit, values, named in (
        ("Gain", "dB", np.array([step.gain_db for step in steps]), steps[-1].fading),
        ("Delay", "ns", 1e9 * np.array([step.delay_s for step in steps]), steps[-1].drifting),
    ):
        if not np.isfinite(values[1:]).any():
            continue
        panels.append(axes := panel(title, "result", f"change ({unit})", 2.5, legend=True))
        worst = sorted(named, key=lambda k: -abs(values[-1, k]))[:_MAX_NAMED]
        rest = np.delete(values, worst, axis=1)
        low, high = np.fmin.reduce(rest, axis=1), np.fmax.reduce(rest, axis=1)
        label = "the rest" if worst else "all elements"
        axes.fill_between(ids, low, high, color=style.ACCENT, alpha=0.25, label=label)
        for k, marks in zip(worst, ("o-", "^--", "s:"), strict=False):
            axes.plot(ids, values[:, k], marks, color=style.SECOND, label=f"no. {result.labels[k]}")
        style.add_legend(axes)
    for axes in panels:
        axes.set_xlim(ids[0] - 0.5, ids[-1] + 0.5)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    caption = f"Accepted results against result {first.id}. Near 20 °C, 200 ppm of scale is 0.1 K."
    return section("Drift", " ".join([*findings(steps), caption]), *panels)
