"""The steps of commissioning in their order, and the config that they lead to."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ringtrue.calibration import Calibration
from ringtrue.calibration.basics.geometry import pair_distances
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.judging.miswiring import describe
from ringtrue.calibration.picking.credibility import likeliest
from ringtrue.common.wording import list_text
from ringtrue.pipeline.commissioning.joins import crossings, find_joins, joined_lists
from ringtrue.pipeline.commissioning.order import orders_in, survey_ring
from ringtrue.pipeline.commissioning.trial import Trial
from ringtrue.pipeline.commissioning.tuning import Sounding, find_resonance

# Across the ring. Oblique pairs are then still clear of the noise, and beyond that, more pairs
# cost the same time as more averages and also expose outliers.
_SURVEY_DB, _USUAL_DB = 24.0, 30.0
_MOST_AVERAGES = 256
_HEADROOM = 1.3
_COLDEST_SPEED_M_S = 1440.0  # at 8 °C
_TAIL_CYCLES = 25


@dataclass(frozen=True)
class Commissioned:
    rig: dict[str, Any]  # the keys that were found, nested as in the config
    findings: list[tuple[str, str]]


def commission(trial: Trial, show: Callable[[str, int, int], None]) -> Commissioned:
    findings = _match_the_sides(trial, partial(show, "matching the relays"))
    show("finding the resonance", 0, 0)
    sounding = find_resonance(trial)
    trial.tune(averages=_averages_for(_SURVEY_DB, sounding))
    scan, result = survey_ring(trial, partial(show, "finding the channel order"))
    tx, rx = orders_in(result, scan.layout)
    findings += _put_in_order(trial, tx, rx, scan.layout.names)
    silent = [k for k, status in enumerate(result.element_status) if "dead" in status]
    if silent:
        findings.append(
            ("silent", f"element {scan.layout.named(sorted(tx[silent]))}, on one side or both")
        )

    louder = trial.usual_vpp / trial.rig.generator.amplitude_vpp
    # The loudest pair of all may not have been among those that were fired.
    amplitude = likeliest(scan.arrivals).amplitude
    loudest = max(amplitude.max() / np.quantile(amplitude[amplitude > 0], 0.8), 1)
    range_v = 2 * _HEADROOM * sounding.loudest_v * loudest * louder
    trial.tune(range_v=float(f"{max(range_v, 0.02):.2g}"), duration_s=_duration_s(result, trial))
    usual = _averages_for(_USUAL_DB - 20 * math.log10(louder), sounding)
    rig = trial.rig
    return Commissioned(
        {
            "max_voltage_v": trial.given.get(
                "max_voltage_v", rig.generator.peak_voltage_v(trial.usual_vpp)
            ),
            "averages": usual,
            "generator": {
                "frequency_hz": rig.generator.frequency_hz,
                "amplitude_vpp": trial.usual_vpp,
            },
            "digitizer": rig.digitizer.model_dump(include={"range_v", "duration_s", "points"}),
            "switch": rig.switch.model_dump(include={"transmit", "receive"}),
        },
        findings,
    )


def _match_the_sides(trial: Trial, show: Callable[[int, int], None]) -> list[tuple[str, str]]:
    wiring = trial.channel_map
    trial.tune(range_v=4 * trial.level_v, duration_s=5e-5, cycles=4)
    with trial.probing() as scanner:
        joins = find_joins(
            scanner, wiring, trial.level_v, lambda done: show(done, len(wiring.transmit))
        )
    trial.tune(range_v=trial.level_v / 4, duration_s=5e-4)
    layout = wiring.layout()
    if not any(joins.values()):
        unseen = "the drive was seen on no input, so the two sides were matched by sound alone"
        return [("note", unseen)] * bool((layout.sends & layout.listens).any())
    trial.rewire(wiring.transmit, joined_lists(wiring, joins))
    if not (crossed := crossings(wiring, joins)):
        return [("relays", "the map never joins the pulser to an input")]
    return [
        ("UNSAFE", f"the map as it was given joins the pulser to an input: {list_text(crossed, 8)}")
    ]


def _put_in_order(trial: Trial, tx: Array, rx: Array, names: list[str]) -> list[tuple[str, str]]:
    wiring = trial.channel_map
    trial.rewire(
        [wiring.transmit[k] for k in np.argsort(tx)],
        {
            channel: [relays[k] for k in np.argsort(rx)]
            for channel, relays in wiring.receive.items()
        },
    )
    now, findings = trial.channel_map, []
    before = trial.first_map
    sides = {"transmit": (before.transmit, now.transmit)}
    sides |= {f"input {c}": (before.receive[c], now.receive[c]) for c in now.receive}
    for side, (old, new) in sides.items():
        places = {relay: k for k, relay in enumerate(new)}
        order = np.array([places[relay] if relay else k for k, relay in enumerate(old)])
        findings.append((side, describe(order, names) or "in the order of the map"))
    if now.transmit != before.transmit:
        note = (
            "sound cannot show how a symmetric array is turned or mirrored, so check by eye where "
            "element 0 is and which way the numbers run"
        )
        findings.append(("note", note))
    return findings


def _averages_for(wanted_db: float, sounding: Sounding) -> int:
    return min(math.ceil(10 ** ((wanted_db - sounding.snr_db) / 10)), _MOST_AVERAGES)


def _duration_s(result: Calibration, trial: Trial) -> float:
    generator = trial.rig.generator
    flight_s = pair_distances(result.positions_m).max() / _COLDEST_SPEED_M_S
    late_s = float(np.max(result.tx_delay_s) + np.max(result.rx_delay_s))
    end_s = flight_s + late_s + (generator.cycles + _TAIL_CYCLES) / generator.frequency_hz
    return float(f"{end_s - trial.rig.digitizer.start_s:.3g}")
