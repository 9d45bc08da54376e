"""Figures with one value per element. Each function gives None when it has nothing to show."""

import numpy as np

from ringtrue.calibration.judging.result import Evidence
from ringtrue.client import Result
from ringtrue.pipeline.comparison import working
from ringtrue.report import style
from ringtrue.report.style import Section, panel, section


def delays(result: Result) -> Section | None:
    if result.rms_sigma_m is None or not (np.ptp(result.tx_delay_s) or np.ptp(result.rx_delay_s)):
        return None
    mean_s, panels = float(np.mean(result.tx_delay_s)), []
    sides = {
        "Transmit, less its mean": np.array(result.tx_delay_s) - mean_s,
        "Receive": np.array(result.rx_delay_s),
    }
    for (name, values_s), measured in zip(sides.items(), working(result), strict=True):
        panels.append(axes := panel(name, "element", "delay (ns)", 2.3))
        size = 2 if len(measured) > 300 else 5
        axes.plot(
            np.where(measured, 1e9 * values_s, np.nan), ".", markersize=size, color=style.ACCENT
        )
        style.label_elements(axes.xaxis, result.labels)
    caption = (
        f"The mean delay is {1e6 * mean_s:.3f} µs. An element far from the rest may have another "
        "cable."
    )
    return section("Delays", caption, *panels)


def responses(evidence: Evidence | None) -> Section | None:
    if evidence is None or evidence.frequencies_hz is None:
        return None
    low, high = evidence.frequencies_hz[[0, -1]] / 1e6
    panels = []
    for name, response in (
        ("Transmit", evidence.transmit_response),
        ("Receive", evidence.receive_response),
    ):
        assert response is not None
        panels.append(axes := panel(name, "element", "frequency (MHz)", 2.5, scale=True))
        image = axes.imshow(
            20 * np.log10(np.where(response > 0, response, np.nan)),
            extent=(-0.5, response.shape[1] - 0.5, low, high),
            origin="lower",
            aspect="auto",
            interpolation="nearest",
            vmin=-20,
            vmax=4,
            cmap="magma",
        )
        style.label_elements(axes.xaxis, evidence.layout.names)
        style.add_scale(axes, image, "dB")
    caption = (
        "One column per element, drive included, against a typical peak. A dark column is a weak "
        "element, a blank one is silent, and a shifted one is off its resonance."
    )
    return section("Frequency responses", caption, *panels)
