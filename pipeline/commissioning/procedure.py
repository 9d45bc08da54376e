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
from ringtrue.common.wording import duration_text
from ringtrue.drivers.scanner import HardwareError
from ringtrue.pipeline.commissioning.order import FIRST_PAIRS, orders_in, survey_ring
from ringtrue.pipeline.commissioning.sides import Sides, match_the_sides, raise_the_level
from ringtrue.pipeline.commissioning.trial import LEAST_RANGE_V, Trial
from ringtrue.pipeline.commissioning.tuning import Sounding, find_pulse, find_resonance
from ringtrue.pipeline.scan_size import durations_s

# Across the ring. Oblique pairs are then still clear of the noise, and beyond that, more pairs
# cost the same time as more averages and also expose outliers.
_SURVEY_DB, _USUAL_DB = 24.0, 30.0
_MOST_AVERAGES = 4096
_UNASKED_AVERAGES = 16  # more make the survey last for hours, so the config must allow them
_AVERAGES_SLACK = 2.0  # another run's estimate of the SNR may differ by 3 dB
_TUNING_ROUTINGS = 60
_HEADROOM = 1.3
_COLDEST_SPEED_M_S = 1440.0  # at 8 °C
_TAIL_CYCLES = 25


@dataclass(frozen=True)
class Commissioned:
    rig: dict[str, Any]  # the keys that were found, nested as in the config
    findings: list[tuple[str, str]]


def time_estimate(trial: Trial) -> str:
    count = len(trial.channel_map.transmit)
    routings = 4 * count + _TUNING_ROUTINGS + _survey_routings(trial)
    return (
        f"On real instruments this takes about {_time_text(trial, routings)}. A map in random "
        f"order adds {_time_text(trial, count**2 // 2)}, and weak signals add more."
    )


def commission(
    trial: Trial, show: Callable[[str, int, int], None], tell: Callable[[str], None]
) -> Commissioned:
    """`tell` gets what the user must know even if a later step fails."""
    sides = match_the_sides(trial, partial(show, "matching the relays"))
    try:
        return _tuned(trial, sides, show, tell)
    except HardwareError:
        for kind, finding in sides.findings:
            tell(f"{kind}: {finding}")
        raise


def _tuned(
    trial: Trial, sides: Sides, show: Callable[[str, int, int], None], tell: Callable[[str], None]
) -> Commissioned:
    findings = list(sides.findings)
    show("raising the drive", 0, 0)
    level_vpp = trial.usual_vpp if sides.is_proven else min(trial.usual_vpp, trial.harmless_vpp)
    raise_the_level(trial, level_vpp)
    show("finding the resonance", 0, 0)
    sounding = find_pulse(trial)
    _refuse_if_too_weak(trial, sounding, sides)
    trial.tune(averages=_averages_for(_SURVEY_DB, sounding))
    sounding = find_resonance(trial, sounding)
    trial.tune(averages=_averages_for(_SURVEY_DB, sounding))
    if (averages := trial.rig.averages) > 1:
        took = _time_text(trial, _survey_routings(trial), averages)
        tell(f"The signals need {averages} averages, so the last step takes about {took}.")
    scan, result = survey_ring(trial, partial(show, "finding the channel order"))
    tx, rx = orders_in(result, scan.layout)
    findings += _put_in_order(trial, tx, rx, scan.layout.names)
    silent = [k for k, status in enumerate(result.element_status) if "dead" in status]
    if silent:
        findings.append(
            ("silent", f"element {scan.layout.named(sorted(tx[silent]))}, on one side or both")
        )

    trial.tune(start_s=trial.usual_start_s)
    louder = trial.usual_vpp / trial.rig.generator.amplitude_vpp
    # The loudest pair of all may not have been among those that were fired.
    amplitude = likeliest(scan.arrivals).amplitude
    loudest = max(amplitude.max() / np.quantile(amplitude[amplitude > 0], 0.8), 1)
    range_v = 2 * _HEADROOM * sounding.loudest_v * loudest * louder
    trial.tune(
        range_v=float(f"{max(range_v, LEAST_RANGE_V):.2g}"), duration_s=_duration_s(result, trial)
    )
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


def _refuse_if_too_weak(trial: Trial, sounding: Sounding, sides: Sides) -> None:
    needed = _averages_for(_SURVEY_DB, sounding)
    if needed <= max(_UNASKED_AVERAGES, _AVERAGES_SLACK * trial.given.get("averages", 1)):
        return
    drive_v = trial.level_v * math.sqrt(_AVERAGES_SLACK * needed / _UNASKED_AVERAGES)
    louder = f"Give an amplitude_vpp and a max_voltage_v for a drive of {drive_v:.2g} V or more"
    if not sides.is_proven:
        louder = "The drive stays this low while the map is not checked, so add a preamplifier"
    raise HardwareError(
        f"the signals are weak: {1e3 * sounding.loudest_v:.2g} mV at most for a drive of "
        f"{trial.level_v:.2g} V, and {sounding.snr_db:.0f} dB over the noise. {louder}. Or give "
        f"averages = {needed}, which takes {_time_text(trial, _survey_routings(trial), needed)}"
    )


def _survey_routings(trial: Trial) -> int:
    wiring = trial.channel_map
    count = len(wiring.transmit)
    return count * math.ceil(min(FIRST_PAIRS, count - 1) / len(wiring.receive))


def _time_text(trial: Trial, routings: int, averages: int = 1) -> str:
    return " to ".join(map(duration_text, durations_s(trial.rig, routings, averages)))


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
    if (start_s := trial.rig.digitizer.start_s) > flight_s:
        raise HardwareError(f"start_s is {start_s:g}, and the last pulse comes at {flight_s:.3g} s")
    return float(f"{end_s - start_s:.3g}")
