"""What a later scan is compared with: a water shot's pulses, and the positions found from it."""

from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.plans import balanced_pairs, spread_pairs
from ringtrue.calibration.basics.geometry import pair_distances
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.correcting.responses import Responses
from ringtrue.calibration.judging.result import Calibration
from ringtrue.calibration.picking.arrivals import Arrivals, best_slots
from ringtrue.calibration.picking.credibility import ridge_lag_s, spiked_pairs
from ringtrue.calibration.picking.pulse import Pulse
from ringtrue.calibration.refinement.beam import WIDEST_FAN_RAD

STORED_PAIRS_PER_ELEMENT = 96  # more add nothing that matters, and cost time and room
_LEAST_SNR = 8.0
_LOUD_SNR = 25.0


@dataclass(frozen=True)
class Reference:
    """P pairs of N elements."""

    layout: Layout
    positions_m: Array  # (N, D); NaN where not measured
    position_sigma_m: float  # RMS
    speed_m_s: float
    pulse: Pulse
    transmitter: Array  # (P,)
    receiver: Array
    peak_s: Array
    amplitude: Array
    noise: Array
    spectra: Array  # (K, P), with time counted from peak_s
    responses: Responses | None = None  # earlier releases stored none

    @property
    def wavelength_m(self) -> float:
        return self.speed_m_s / self.pulse.band.centre_hz

    def plan(self, pairs_per_element: int | None = None) -> Array:
        """(N, N) all of its pairs, or so many of the louder ones, over their whole fan."""
        snr = self.amplitude / np.maximum(self.noise, 1e-30)
        chosen = snr >= (min(_LOUD_SNR, np.median(snr)) if pairs_per_element else 0)
        plan = np.zeros((len(self.layout),) * 2, bool)
        plan[self.transmitter[chosen], self.receiver[chosen]] = True
        if pairs_per_element is None:
            return plan
        return balanced_pairs(plan, round(pairs_per_element * len(plan) / self.layout.sides[0]))


def reference_from(
    arrivals: Arrivals,
    calibration: Calibration,
    per_element: int = STORED_PAIRS_PER_ELEMENT,
    source: str = "",
) -> Reference:
    """Of the pairs whose direct pulse is well above the noise."""
    assert arrivals.pulse is not None and calibration.rms_sigma_m is not None
    table, layout = arrivals.candidates, calibration.evidence.layout
    measured = np.isfinite(calibration.position_sigma_m)
    positions_m = np.where(measured[:, None], calibration.positions_m, np.nan)
    model_s = (pair_distances(positions_m) + layout.climb_m()) / calibration.sound_speed_m_s
    due_s = model_s + calibration.tx_delay_s[:, None] + calibration.rx_delay_s - arrivals.origin_s
    late_s, width_s = table.peak_s - due_s.astype(np.float32), arrivals.pulse.band.half_width_s
    # The threshold picker's delays count from the pulse's start, and some models have none.
    if calibration.picker == "threshold" or calibration.delays == "none":
        late_s -= ridge_lag_s(late_s, table.amplitude, width_s)
    slot = best_slots(table.amplitude * (np.abs(late_s) < width_s))
    direct = table.chosen(slot)
    usable = direct.amplitude > _LEAST_SNR * direct.noise
    usable &= (layout.fan_rad(positions_m) < WIDEST_FAN_RAD) & ~spiked_pairs(
        table, slot, arrivals.pulse.band
    )
    pairs = np.nonzero(spread_pairs(usable, per_element * len(layout)))
    return Reference(
        layout,
        positions_m,
        calibration.rms_sigma_m,
        calibration.sound_speed_m_s,
        arrivals.pulse,
        pairs[0],
        pairs[1],
        direct.peak_s[pairs] + arrivals.origin_s,
        direct.amplitude[pairs],
        direct.noise[pairs],
        arrivals.spectra(slot)[:, pairs[0], pairs[1]],
        calibration.responses and replace(calibration.responses, source=source),
    )
