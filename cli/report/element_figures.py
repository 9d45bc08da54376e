"""Figures with one value per element. Each function gives None when it has nothing to show."""

from contextlib import suppress

import numpy as np
from matplotlib.ticker import MaxNLocator

from ringtrue.calibration.basics.numerics import rms
from ringtrue.calibration.judging.result import Evidence
from ringtrue.cli.report import style
from ringtrue.cli.report.style import Section, new_figure, section, set_title
from ringtrue.client import Result
from ringtrue.common.errors import InputError
from ringtrue.pipeline.comparison import change_between


def delays(result: Result) -> Section | None:
    if result.rms_sigma_m is None or not (np.ptp(result.tx_delay_s) or np.ptp(result.rx_delay_s)):
        return None
    figure, (axes,) = new_figure(1, 1, 2.4)
    mean_s, statuses = float(np.mean(result.tx_delay_s)), np.array(result.element_status)
    roles = np.array(result.element_role or ["both"] * len(statuses))
    for name, values_s, side, colour in (
        ("transmit, less its mean", np.array(result.tx_delay_s) - mean_s, "tx", style.ACCENT),
        ("receive", np.array(result.rx_delay_s), "rx", style.SECOND),
    ):
        measured = ~np.isin(statuses, ["dead", f"{side}_dead"]) & np.isin(roles, ["both", side])
        known_ns = np.where(measured, 1e9 * values_s, np.nan)
        axes.plot(
            known_ns, ".", markersize=2 if len(known_ns) > 300 else 5, color=colour, label=name
        )
    axes.set(xlabel="element", ylabel="delay (ns)")
    style.label_elements(axes.xaxis, result.labels)
    figure.legend(loc="outside upper right", ncols=2, fontsize=8, frameon=False)
    return section(
        "Delays",
        f"The mean delay is {1e6 * mean_s:.3f} µs. An element far from the rest may have another "
        "cable.",
        figure,
    )


def responses(evidence: Evidence | None) -> Section | None:
    if evidence is None or evidence.frequencies_hz is None:
        return None
    figure, both = new_figure(1, 2, 2.7, sharey=True)
    megahertz = evidence.frequencies_hz / 1e6
    pair = {"Transmit": evidence.transmit_response, "Receive": evidence.receive_response}
    for axes, (name, response) in zip(both, pair.items(), strict=True):
        assert response is not None
        decibels = 20 * np.log10(np.where(response > 0, response, np.nan))
        image = axes.pcolormesh(
            np.arange(response.shape[1]),
            megahertz,
            decibels,
            vmin=-20,
            vmax=4,
            cmap="magma",
            shading="nearest",
        )
        axes.set_xlabel("element")
        style.label_elements(axes.xaxis, evidence.layout.names)
        set_title(axes, name)
    both[0].set_ylabel("frequency (MHz)")
    style.add_scale(figure, image, both, "dB over a typical peak")
    caption = (
        "One column per element, drive included. A dark column is a weak element, a blank one is "
        "silent, and a shifted one is off its resonance."
    )
    return section("Frequency responses", caption, figure)


def drift(result: Result, earlier: list[Result]) -> Section | None:
    rows = []
    for each in earlier:
        with suppress(InputError):
            change = change_between(result, each)
            chance_m = np.hypot(result.rms_sigma_m or 0, each.rms_sigma_m or 0)
            rows.append(
                (
                    each.id,
                    rms(change.shift_m),
                    np.nanmax(change.shift_m),
                    chance_m,
                    change.scale_ppm,
                )
            )
    if not rows:
        return None
    ids, rms_m, worst_m, expected_m, scale_ppm = np.array(rows).T
    figure, (left, right) = new_figure(1, 2, 2.7)
    left.plot(ids, 1e6 * worst_m, "^-", color=style.SECOND, label="largest")
    left.plot(ids, 1e6 * rms_m, "o-", color=style.ACCENT, label="RMS")
    left.plot(
        ids,
        1e6 * expected_m,
        "_--",
        color=style.INK,
        markersize=16,
        label="RMS that the sigmas explain",
    )
    left.set(ylabel="distance (µm)", ylim=(0, None))
    figure.legend(loc="outside lower left", ncols=3, fontsize=8, frameon=False)
    set_title(left, "Movement, scale apart")
    right.plot([*ids, result.id], [*scale_ppm, 0], "o-", color=style.ACCENT)
    right.set_ylabel("ppm")
    set_title(right, "Scale")
    for axes in (left, right):
        axes.set(xlabel="result", xlim=(ids[0] - 0.5, result.id + 0.5))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return section(
        "Drift",
        "Earlier accepted results, each compared with this one. Near 20 °C, 200 ppm of scale is "
        "0.1 K on the thermometer.",
        figure,
    )
