"""Takes from a calibrated water shot the pulses that later scans are compared with."""

import numpy as np

from ringtrue.calibration.array.plans import spread_pairs
from ringtrue.calibration.basics.geometry import pair_distances
from ringtrue.calibration.correcting.reference import STORED_PAIRS_PER_ELEMENT, Reference
from ringtrue.calibration.judging.result import Calibration
from ringtrue.calibration.picking.arrivals import Arrivals, best_slots
from ringtrue.calibration.picking.credibility import ridge_lag_s, spiked_pairs
from ringtrue.calibration.refinement.beam import WIDEST_FAN_RAD

# Tuned on simulated later scans, with and without a body.
_LEAST_SNR = 8.0  # in amplitude, for a pair to be kept


def reference_from(
    arrivals: Arrivals,
    calibration: Calibration,
    per_element: int = STORED_PAIRS_PER_ELEMENT,
) -> Reference:
    """Of the pairs whose direct pulse is well above the noise."""
    assert arrivals.pulse is not None and calibration.rms_sigma_m is not None
    table = arrivals.candidates
    layout = calibration.evidence.layout
    measured = np.isfinite(calibration.position_sigma_m)
    positions_m = np.where(measured[:, None], calibration.positions_m, np.nan)
    model_s = (pair_distances(positions_m) + layout.climb_m()) / calibration.sound_speed_m_s
    due_s = model_s + calibration.tx_delay_s[:, None] + calibration.rx_delay_s - arrivals.origin_s
    late_s = table.peak_s - due_s.astype(np.float32)
    width_s = arrivals.pulse.band.half_width_s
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
        direct.amplitude[pairs].astype(float) / arrivals.scale,
        direct.noise[pairs].astype(float) / arrivals.scale,
        arrivals.spectra_of(slot, *pairs),
    )
