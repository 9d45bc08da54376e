"""What did the traces hold besides the water pulse? It was set aside, but it can be cured."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.association.consensus import Association
from ringtrue.calibration.association.strong_pairs import strong_pairs
from ringtrue.calibration.basics.numerics import MEDIAN_TO_SIGMA, Array, Mask, masked_median
from ringtrue.calibration.picking.arrivals import Arrivals, PacketTable, best_slots
from ringtrue.calibration.picking.credibility import clear_packets, common_packets, spike_packets
from ringtrue.common.wording import frequency_text

# Derived from physics or statistics.
_FILTERED_PEAK = np.sqrt(0.5)  # what a matched Gaussian filter leaves of a pulse's peak
_STANDS_OUT = 10.0  # times the noise, which its own peaks never reach

# Tuned on simulated scans with interference, gain and clipping.
_WORTH_A_NOTE = 0.1  # of the facing pulse; anything fainter is in most real scans
_LARGE_OUT_OF_BAND = 0.5  # an offset under a time gain gives nearly so much, and does no harm
_FACING_QUANTILE = 0.75  # of the amplitudes of the strong pairs
_SPIKED_SHARE = 0.3  # of a shot's traces
_EARLY_SHARE = 0.25  # of the strong pairs
_MOSTLY_CLIPPED = 0.2  # of the samples

# Numerical guards.
_LEAST_NOISE = 1e-6  # of the largest sample


@dataclass(frozen=True)
class Interference:
    """One kind, with its amplitude over that of the facing pulse."""

    kind: str  # "spikes", "earlier_echo", "stray_packets", "ripple", "recovery" or "out_of_band"
    size: float
    shots: int  # in which it was seen
    frequency_hz: float | None = None
    lead_s: float | None = None  # of an earlier echo, before the pulse

    def describe(self) -> str:
        at = frequency_text(self.frequency_hz or 0)
        return {
            "spikes": "spikes that come in all channels at once",
            "earlier_echo": f"an echo of an earlier shot, {1e6 * (self.lead_s or 0):.3g} µs ahead",
            "stray_packets": "stray packets ahead of the pulse",
            "ripple": f"ripple at about {at}",
            "recovery": "a slow swing that dies away, as when amplifiers recover from overload",
            "out_of_band": f"energy above the pulse's band, at about {at}",
        }[self.kind]


_ADVICE = {
    "spikes": "look for a switching supply, a motor or a relay",
    "earlier_echo": "wait longer between shots",
    "stray_packets": "look for a loose contact",
    "ripple": "look at the supply and the earthing",
    "recovery": "lower the gain at the start of the record",
    "out_of_band": "limit the receivers' bandwidth",
}


def set_aside(arrivals: Arrivals, found: Association) -> list[Interference]:
    """Each kind that is large enough to matter, largest first."""
    pulses = found.pulses
    strong = strong_pairs(pulses.peak_s, pulses.amplitude) & pulses.on_time
    if not strong.any():
        return []
    facing = float(np.quantile(pulses.amplitude[strong], _FACING_QUANTILE))
    table = arrivals.candidates.with_receivers(found.wiring.receiver_of)
    lead_s = pulses.peak_s.astype(np.float32) - table.peak_s
    length_s = pulses.survey.lead_s + pulses.survey.tail_s
    others = clear_packets(table) & ~(np.abs(lead_s) < length_s / 2)
    spikes = others & spike_packets(table, pulses.band)
    # What all channels of every shot have is a spike only if it comes before the pulse. Later it
    # is the pulse's ring-down or an echo off a wall. In a narrow fan it may be an earlier echo too.
    if found.earlier_echo is None:
        spikes |= others & common_packets(table) & (lead_s > 0)
    spikes &= ~((lead_s < 0) & (lead_s > -2 * length_s))
    kinds = [
        *_spikes(table, spikes, pulses.recorded, facing),
        *_early(table, others & ~spikes & (lead_s > 0) & strong, found, strong, facing),
    ]
    # Spikes ring outside the band too, and are not named twice.
    has_spikes = any(each.kind == "spikes" for each in kinds)
    for each in _out_of_band(arrivals, facing / _FILTERED_PEAK):
        if not (has_spikes and each.kind == "out_of_band"):
            kinds.append(each)
    large = [
        each
        for each in kinds
        if each.size > (_LARGE_OUT_OF_BAND if each.frequency_hz else _WORTH_A_NOTE)
    ]
    return sorted(large, key=lambda each: -each.size)


def notes_on(found: list[Interference], arrivals: Arrivals) -> list[str]:
    shots = len(set(arrivals.firing_order))
    return [
        f"set aside: {each.describe()}, {float(f'{each.size:.2g}'):g} times the pulse's height, "
        f"in {each.shots} of {shots} shots; {_ADVICE[each.kind]}"
        for each in found
    ] + [
        f"interference at {tone.frequency_hz / 1e6:.4g} MHz, {tone.over_noise_db:+.0f} dB against "
        "the noise, was subtracted"
        for tone in arrivals.tones
    ]


def _spikes(
    table: PacketTable, spikes: Mask, recorded: Mask, facing: float
) -> Iterator[Interference]:
    amplitude = np.max(table.amplitude * spikes, axis=0)
    is_hit = amplitude > _WORTH_A_NOTE * facing
    shots = is_hit.sum(1) > _SPIKED_SHARE * np.maximum(recorded.sum(1), 1)
    if shots.any():
        size = np.median(masked_median(amplitude[shots], is_hit[shots])) / facing
        yield Interference("spikes", float(size), int(shots.sum()))


def _early(
    table: PacketTable, early: Array, found: Association, strong: Mask, facing: float
) -> Iterator[Interference]:
    packets = table.chosen(best_slots(table.amplitude * early))
    present = packets.amplitude > _WORTH_A_NOTE / 2 * found.pulses.amplitude
    if present.sum() < _EARLY_SHARE * strong.sum():
        return
    size = float(np.quantile(packets.amplitude[present], _FACING_QUANTILE)) / facing
    shots = int(present.any(1).sum())
    if (echo := found.earlier_echo) is not None:
        yield Interference("earlier_echo", echo.size, shots, lead_s=echo.lead_s)
    else:
        yield Interference("stray_packets", size, shots)


def _out_of_band(arrivals: Arrivals, peak: float) -> Iterator[Interference]:
    assert arrivals.pulse is not None
    centre_hz = arrivals.pulse.band.centre_hz
    slow = [each for each in arrivals.out_of_band if each.frequency_hz < centre_hz]
    fast = [each for each in arrivals.out_of_band if each.frequency_hz >= centre_hz]
    dies_away = sum(each.dies_away for each in slow) > len(slow) / 2
    for kind, shots in (("recovery" if dies_away else "ripple", slow), ("out_of_band", fast)):
        if shots:
            size = float(np.median([each.amplitude for each in shots]) / peak)
            frequency_hz = float(np.median([each.frequency_hz for each in shots]))
            yield Interference(kind, size, len({each.transmitter for each in shots}), frequency_hz)


def contents(arrivals: Arrivals) -> str:
    """What the traces of a scan with no pulse do hold, judged on its liveliest shot."""
    shot = arrivals.examples
    traces = np.zeros((0, 2)) if shot is None else shot.traces.astype(float)
    traces = traces[np.isfinite(traces).all(1) & (np.ptp(traces, axis=1) > 0)]
    if shot is None or len(traces) == 0:
        return "every trace is constant or missing"
    at_limit = np.mean((traces == traces.max(1)[:, None]) | (traces == traces.min(1)[:, None]))
    # Noise of a code or two sits at its own limits as well.
    if at_limit > _MOSTLY_CLIPPED and len(np.unique(traces)) > _STANDS_OUT:
        return f"the traces are clipped for {at_limit:.0%} of the time"
    traces -= np.median(traces, axis=1, keepdims=True)
    # A running mean of a fiftieth of the record parts slow waves from bursts.
    width = max(traces.shape[1] // 50, 3) | 1
    padded = np.pad(traces, ((0, 0), (width // 2, width // 2)), "reflect", reflect_type="odd")
    slow = np.lib.stride_tricks.sliding_window_view(padded, width, axis=1).mean(2)
    fast = np.abs(traces - slow)
    noise = max(MEDIAN_TO_SIGMA * np.median(fast), _LEAST_NOISE * np.abs(traces).max())
    parts = ["noise"]
    common = np.median(fast, axis=0) / noise
    early, later = np.split(common, [len(common) // 5])
    if early.max() > _STANDS_OUT:
        parts.append(f"pick-up at the start ({early.max():.0f} times the noise)")
    if later.max() > _STANDS_OUT:
        parts.append(f"bursts in all channels at once ({later.max():.0f} times the noise)")
    elif (stray := np.median(fast[:, len(early) :].max(1)) / noise) > _STANDS_OUT:
        parts.append(f"bursts at scattered times ({stray:.0f} times the noise)")
    swing = np.median(np.ptp(slow[:, len(early) :], axis=1)) / 2 / noise
    line = 1 + np.sum(np.abs(np.fft.rfft(slow)[:, 1:]) ** 2, axis=0).argmax()
    if swing > max(_STANDS_OUT / 2, later.max() / 4):  # a burst leaks into the running mean too
        at = frequency_text(line / (traces.shape[1] * shot.interval_s))
        parts.append(f"a slow wave at about {at} ({swing:.0f} times the noise)")
    parts += [f"a tone at {frequency_text(tone.frequency_hz)}" for tone in arrivals.tones]
    *most, last = parts
    listed = f"{', '.join(most)} and {last}" if most else "only noise"
    return f"the traces hold {listed}"
