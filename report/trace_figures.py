"""Figures made from the raw traces of one shot. Each gives None when it has nothing to show."""

import numpy as np

from ringtrue.calibration.basics.numerics import Array, spread_evenly
from ringtrue.calibration.judging.result import Evidence
from ringtrue.calibration.picking.conditioning import band_passed
from ringtrue.calibration.picking.packets import Band, unwrapped_power
from ringtrue.calibration.picking.shot import Shot, centred_traces
from ringtrue.client import Result
from ringtrue.report import style
from ringtrue.report.style import Section, panel, section

_SHOWN_TRACES = 4
_GATHER_COLUMNS = 400
_RANGE_DB = 50
_BAND_WIDTH = 0.2  # of the pulse's frequency, as a sigma


def gather(result: Result, evidence: Evidence) -> Section | None:
    shot = evidence.examples
    if shot is None or len(shot.receivers) <= _SHOWN_TRACES:
        return None
    centred = centred_traces(np.nan_to_num(shot.traces, posinf=0, neginf=0))
    samples, start_s = centred.shape[1], float(shot.starts_s.min())
    span_us = 1e6 * (start_s + np.array([0, samples * shot.interval_s]))
    # The largest sample of each stretch, since a picture has fewer columns than a trace has cycles.
    peaks = np.maximum.reduceat(np.abs(centred), spread_evenly(samples, _GATHER_COLUMNS), axis=1)
    views = {f"From element {result.labels[shot.transmitter]}, as recorded": peaks}
    if result.frequency_hz:
        passed = band_passed(centred, 0.3 * result.frequency_hz * shot.interval_s)
        band = Band(result.frequency_hz, _BAND_WIDTH * result.frequency_hz)
        views["In the pulse's band"] = np.sqrt(unwrapped_power(passed, shot.interval_s, band)[0])
    panels = []
    for title, amplitude in views.items():
        axes = panel(title, "time (µs)", "receiver", scale=True)
        level_db = 20 * np.log10(amplitude / (amplitude.max() + 1e-30) + 1e-6)
        extent = (*span_us, -0.5, len(centred) - 0.5)
        shown = {"aspect": "auto", "origin": "lower", "interpolation": "nearest", "cmap": "Greys"}
        image = axes.imshow(level_db, extent=extent, vmin=-_RANGE_DB, vmax=0, **shown)
        style.add_scale(axes, image, "dB")
        style.label_elements(axes.yaxis, [result.labels[k] for k in shot.receivers])
        panels.append(axes)
    used = np.flatnonzero(evidence.used[shot.transmitter, shot.receivers])
    picks_us = 1e6 * evidence.tof_s[shot.transmitter, shot.receivers[used]]
    panels[-1].scatter(picks_us, used, s=5, color=style.SECOND, linewidths=0)
    caption = (
        "The shot with the most packets. The water pulse forms an arch, and the orange dots are "
        "the picks that the fit used. An upright line is a spike or the pick-up, a fainter arch "
        "is an echo, and broad stripes are ripple."
    )
    return section("Shot gather", caption, *panels)


def _rows_to_show(shot: Shot, evidence: Evidence) -> Array:
    """A few across the fan, of those whose picks are the surest."""
    sigma_s = evidence.tof_sigma_s[shot.transmitter, shot.receivers]
    rows = np.flatnonzero(evidence.used[shot.transmitter, shot.receivers])
    rows = rows[sigma_s[rows] <= 5 * sigma_s[rows].min(initial=np.inf)]
    rows = rows if len(rows) and len(shot.receivers) > _SHOWN_TRACES else np.arange(len(sigma_s))
    return rows[spread_evenly(len(rows), _SHOWN_TRACES)]


def traces(result: Result, evidence: Evidence) -> Section | None:
    shot = evidence.examples
    if shot is None or len(shot.receivers) == 0:
        return None
    rows = _rows_to_show(shot, evidence)
    shot = Shot(
        shot.transmitter,
        shot.receivers[rows],
        shot.traces[rows],
        shot.interval_s,
        shot.starts_s[rows],
    )
    transmitter = result.labels[shot.transmitter]
    whole = panel(f"From element {transmitter}", "time (µs)", "receiver")
    close = panel("Round the picks", "time after the pick (µs)", "receiver")
    for row, (receiver, trace) in enumerate(zip(shot.receivers, shot.traces, strict=True)):
        time_us = 1e6 * (shot.starts_s[row] + shot.interval_s * np.arange(len(trace)))
        pick_us, centred = (
            1e6 * evidence.tof_s[shot.transmitter, receiver],
            trace - np.median(trace),
        )
        near = np.abs(time_us - pick_us) < 7e6 / (result.frequency_hz or np.inf)
        for axes, at_us, values, mark_us in (
            (whole, time_us, centred, pick_us),
            (close, time_us[near] - pick_us, centred[near], 0),
        ):
            scale = 0.48 / (np.abs(values).max(initial=0) + 1e-30)
            axes.plot(at_us, row + scale * values, linewidth=0.6, color=style.INK)
            axes.plot([mark_us] * 2, [row - 0.45, row + 0.45], color=style.SECOND, linewidth=1.2)
    for axes in (whole, close):
        axes.set_yticks(range(len(shot.receivers)), [result.labels[k][:8] for k in shot.receivers])
    mark = "threshold crossing" if result.picker == "threshold" else "peak, refined by its phase"
    caption = f"Raw traces from one transmitter. An orange line is the pick: the pulse's {mark}."
    return section("Sample traces", caption, *([whole, close] if evidence.used.any() else [whole]))
