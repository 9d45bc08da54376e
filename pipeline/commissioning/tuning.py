"""The elements' resonance, and how late, loud and clear their pulses are."""

from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.basics.numerics import spread_evenly
from ringtrue.calibration.picking.single_pulse import SinglePulse, first_pulse
from ringtrue.drivers.instruments.digitizer import Record
from ringtrue.drivers.scanner import HardwareError
from ringtrue.pipeline.commissioning.trial import LEAST_RANGE_V, Trial
from ringtrue.pipeline.feasibility import LOWEST_ULTRASOUND_HZ

# One cycle holds about an octave to each side, so these cover what the generators can drive.
_SEARCH_HZ = (1e6, 0.4e6, 2.5e6, 5e6, 0.16e6)
_HIGHEST_HZ = 6e6
_SEARCH_AVERAGES = (1, 12, 100)
_SEARCH_DURATION_S = 5e-4
_PICKUP_CYCLES = 12  # after the burst, until the pick-up has died away
_TRANSMITTERS, _RECEIVERS = 3, 6
_SETTLED = 0.01
_TWO_CYCLE_PEAK = 0.96  # where the spectrum of two cycles peaks, over their frequency
_ROUNDS = 6


@dataclass(frozen=True)
class Sounding:
    """Of the louder pulses of a few pairs."""

    frequency_hz: float
    loudest_v: float
    latest_s: float
    snr_db: float  # of a single shot


def find_pulse(trial: Trial) -> Sounding:
    """At any frequency, with more averages each time. It leaves the rig at the pulse's own."""
    given_hz = trial.given["generator"].get("frequency_hz", 0)
    first_hz = [given_hz] if given_hz >= LOWEST_ULTRASOUND_HZ else []
    range_v = trial.level_v * trial.rig.digitizer.preamplifier_gain / 4
    trial.tune(range_v=float(np.clip(range_v, LEAST_RANGE_V, 40)), duration_s=_SEARCH_DURATION_S)
    for averages in _SEARCH_AVERAGES:
        for frequency_hz in (*first_hz, *_SEARCH_HZ):
            trial.tune(frequency_hz=frequency_hz, cycles=1, averages=averages)
            if (found := _sound(trial)) is not None:
                return _with_usual_burst(trial, found)
    raise HardwareError(
        f"no pulse shows at {trial.level_v:g} V with {averages} averages, from 0.1 to 6 MHz. If "
        "the tank is full and the cables are sound, the ring needs a preamplifier or a stronger "
        "drive: give amplitude_vpp and max_voltage_v, which are used once the map is proven"
    )


def find_resonance(trial: Trial, found: Sounding) -> Sounding:
    """Centres a short burst's spectrum on the received pulse's, until the two agree."""
    trial.tune(cycles=2)
    for _ in range(_ROUNDS):
        centre_hz = found.frequency_hz
        _tune_to(trial, replace(found, frequency_hz=centre_hz / _TWO_CYCLE_PEAK))
        found = _sound(trial) or found
        if abs(found.frequency_hz / centre_hz - 1) < _SETTLED:
            break
    return _with_usual_burst(trial, found)


def _with_usual_burst(trial: Trial, found: Sounding) -> Sounding:
    _tune_to(trial, found)
    trial.tune(cycles=trial.usual_cycles)
    return _sound(trial) or found


def _tune_to(trial: Trial, found: Sounding) -> None:
    drive_hz = min(float(f"{found.frequency_hz:.3g}"), _HIGHEST_HZ)
    duration_s = 1.5 * found.latest_s + (trial.usual_cycles + 30) / drive_hz
    trial.tune(frequency_hz=drive_hz, duration_s=float(f"{duration_s:.3g}"))


def _sound(trial: Trial) -> Sounding | None:
    """Also sets the range to suit. The pick-up may clip, but a pulse may not."""
    generator = trial.rig.generator
    blank_s = trial.settings.calibration.blank_s
    blank_s = blank_s or (generator.cycles + _PICKUP_CYCLES) / generator.frequency_hz
    for _ in range(_ROUNDS):
        records, range_v = _some_records(trial), trial.rig.digitizer.range_v
        peak_v = max(_late_peak_v(each, blank_s) for each in records)
        if range_v / 12 < peak_v < range_v / 2.2 or (
            range_v == LEAST_RANGE_V and peak_v < range_v / 2.2
        ):
            break
        wanted_v = np.clip(4 * peak_v if peak_v < range_v / 2.2 else 4 * range_v, range_v / 30, 40)
        trial.tune(range_v=max(float(f"{wanted_v:.2g}"), LEAST_RANGE_V))
    heard = [first_pulse(each.volts, each.interval_s, each.start_s, blank_s) for each in records]
    pulses: list[SinglePulse] = sorted(filter(None, heard), key=lambda each: -each.pick.amplitude)
    loud = [each for each in pulses if each.pick.amplitude > 0.4 * pulses[0].pick.amplitude]
    if len(loud) < 2:
        return None
    return Sounding(
        float(np.median([each.frequency_hz for each in loud])),
        loud[0].pick.amplitude,
        max(each.pick.time_s for each in loud),
        float(
            np.quantile([each.pick.snr_db for each in loud], 0.75)
            - 10 * np.log10(trial.rig.averages)
        ),
    )


def _late_peak_v(record: Record, blank_s: float) -> float:
    skip = int(np.clip((blank_s - record.start_s) / record.interval_s, 0, len(record.volts) - 32))
    return float(np.abs(record.volts[skip:]).max())


def _some_records(trial: Trial) -> list[Record]:
    wiring = trial.channel_map
    transmitters = np.flatnonzero([bool(name) for name in wiring.transmit])
    listening = np.flatnonzero(wiring.layout().listens)
    receivers = listening[spread_evenly(len(listening), _RECEIVERS)].tolist()
    with trial.probing() as scanner:
        return [
            record
            for transmit in transmitters[spread_evenly(len(transmitters), _TRANSMITTERS)].tolist()
            for group in wiring.groups(transmit, receivers)
            for record in scanner.record(transmit, group).values()
        ]
