"""Figures with one value per element. Each function gives None when it has nothing to show."""

from contextlib import suppress

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from ringtrue.calibration.basics.geometry import rms_radius
from ringtrue.calibration.basics.numerics import Array, spread_evenly
from ringtrue.calibration.judging.result import Evidence
from ringtrue.cli.report import style
from ringtrue.cli.report.style import Section, new_figure, section, set_title
from ringtrue.client import Result
from ringtrue.common.errors import InputError
from ringtrue.daemon.record import change_between

_MAX_LABELS = 24


def ring(result: Result, evidence: Evidence | None) -> Section | None:
    if result.rms_sigma_m is None:
        return None
    positions_mm = 1e3 * np.array(result.positions_m)
    sigma_um, radius_mm = 1e6 * np.array(result.position_sigma_m, float), rms_radius(positions_mm)
    size = float(np.clip(1500 / len(positions_mm), 2, 16))
    figure, (left, right) = new_figure(1, 2, 4.5)
    shown_mm, caption = positions_mm, "Calibrated positions."
    set_title(left, "Positions")
    if evidence is not None and evidence.nominal_m is not None:
        nominal_mm = 1e3 * evidence.nominal_m
        shift_mm = positions_mm - nominal_mm
        length_mm = np.linalg.norm(shift_mm, axis=1, keepdims=True)
        gain = _round_down(0.12 * radius_mm / max(np.quantile(length_mm, 0.9), 1e-6 * radius_mm))
        # A stroke that would leave the page is cut short.
        drawn_mm = np.minimum(gain * length_mm, np.maximum(0.3 * radius_mm, length_mm))
        shown_mm = nominal_mm + shift_mm * drawn_mm / np.maximum(length_mm, 1e-30)
        left.add_collection(
            LineCollection(
                list(np.stack([nominal_mm, shown_mm], 1)), colors=style.FAINT, linewidths=0.7
            )
        )
        left.scatter(*nominal_mm.T, s=size / 3, color="#7b8794", linewidths=0)
        set_title(left, f"Displacement from nominal, × {gain:g}")
        rms_um = 1e3 * np.sqrt(np.mean(length_mm[np.isfinite(sigma_um)] ** 2))
        caption = (
            "Each stroke runs from an element's nominal place (grey) towards its measured one, "
            f"{rms_um:,.0f} µm RMS away."
        )
    left.scatter(*shown_mm.T, s=size, color=style.ACCENT, linewidths=0, zorder=3)
    dots = right.scatter(
        *positions_mm.T, c=sigma_um, s=2.5 * size + 8, cmap="viridis", vmin=0, linewidths=0
    )
    style.add_scale(figure, dots, right, "µm")
    set_title(right, "Sigma")

    centre_mm = positions_mm.mean(0)
    suspects = [k for k, status in enumerate(result.element_status) if status != "ok"]
    for status in sorted({result.element_status[k] for k in suspects}):
        chosen = [k for k in suspects if result.element_status[k] == status]
        left.scatter(
            *shown_mm[chosen].T,
            s=55,
            facecolors="none",
            edgecolors=style.STATUS_COLOURS[status],
            label=status,
            zorder=4,
        )
    for k in suspects[:_MAX_LABELS]:
        place_mm = shown_mm[k] + 0.13 * (positions_mm[k] - centre_mm)
        left.text(
            *place_mm,
            str(k),
            fontsize=8,
            ha="center",
            va="center",
            color=style.STATUS_COLOURS[result.element_status[k]],
        )
    if suspects:
        left.legend(loc="center", fontsize=8, frameon=False)
    for k in spread_evenly(len(positions_mm), 8):
        right.text(
            *(centre_mm + 0.84 * (positions_mm[k] - centre_mm)),
            str(k),
            fontsize=8,
            ha="center",
            va="center",
        )
    for axes in (left, right):
        axes.set(aspect="equal", xlabel="x (mm)", ylabel="y (mm)")
        axes.margins(0.1)
    return section("The ring", f"{caption} Sigma is each element's predicted RMS error.", figure)


def delays(result: Result) -> Section | None:
    if result.rms_sigma_m is None or not (np.ptp(result.tx_delay_s) or np.ptp(result.rx_delay_s)):
        return None
    figure, (axes,) = new_figure(1, 1, 2.4)
    mean_s, statuses = float(np.mean(result.tx_delay_s)), np.array(result.element_status)
    for name, values_s, unmeasured, colour in (
        ("transmit, less its mean", np.array(result.tx_delay_s) - mean_s, "tx_dead", style.ACCENT),
        ("receive", np.array(result.rx_delay_s), "rx_dead", style.SECOND),
    ):
        known_ns = np.where(np.isin(statuses, ["dead", unmeasured]), np.nan, 1e9 * values_s)
        axes.plot(
            known_ns, ".", markersize=2 if len(known_ns) > 300 else 5, color=colour, label=name
        )
    axes.set(xlabel="element", ylabel="delay (ns)")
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
                    _rms(change.shift_m),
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


def _rms(values: Array) -> float:
    return float(np.sqrt(np.nanmean(values**2)))


def _round_down(gain: float) -> float:
    decade = 10.0 ** np.floor(np.log10(max(gain, 1)))
    return float(max(step * decade for step in (1, 2, 5) if step * decade <= max(gain, 1)))
