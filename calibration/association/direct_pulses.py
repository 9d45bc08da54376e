"""Each pair's direct pulse, once a fit says when it is due."""

from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.association.earlier_echo import EarlierEcho
from ringtrue.calibration.basics.numerics import (
    MAJORITY,
    Array,
    ComplexArray,
    FloatArray,
    IndexArray,
    Mask,
    spread_evenly,
)
from ringtrue.calibration.picking.arrivals import Arrivals, PacketTable
from ringtrue.calibration.picking.packets import Band
from ringtrue.calibration.picking.pulse import Pulse, half_power_band

# Derived from physics or statistics.
_DROWNED = 0.3  # interference over amplitude, at which a phase is off by a twentieth of a cycle

# Tuned on simulated scans with echoes and interference.
_COMMON_TO_TYPICAL = 2.0  # the common level is that of the fainter channels
# Of a packet elsewhere in the window: the side lobes of a band cut at 1.8 sigma.
_WINDOW_LEAK = 0.03
_PILE_UP_QUANTILES = (0.2, 0.75)  # of a shot's times: the pulses between them come together
_LEVELLED_QUANTILE = 0.6  # louder pulses are scaled down to this one, so that none rules

# These set the cost or the resolution.
_BAND_PAIRS = 20_000
_FINE_STEPS = 16  # between two kept frequencies


@dataclass(frozen=True)
class DirectPulses:
    """Matrices are (N, N). A pair with no packet on time has its likeliest one, as evidence."""

    recorded: Mask  # a trace was there, and no interference drowned its pulse
    on_time: Mask
    peak_s: FloatArray  # after the scan's origin; NaN for none
    amplitude: FloatArray
    noise: FloatArray  # RMS of the trace, in the amplitudes' unit
    interference: FloatArray  # the amplitude of a spike or an earlier echo that overlaps the pulse
    clipped: Mask
    spectra: ComplexArray  # (K, N, N) at the frequencies of `survey`, with time counted from peak_s
    survey: Pulse  # by which the traces were picked
    band: Band  # of these pulses, over the whole scan

    def earlier_by(self, time_s: FloatArray | float) -> "DirectPulses":
        """With a known (N, N) time taken off. Spectra count from their peaks, so they stay."""
        return replace(self, peak_s=self.peak_s - time_s) if np.any(time_s) else self

    def among(self, pairs: Mask) -> "DirectPulses":
        """As if only these (N, N) pairs had been recorded."""
        return replace(
            self,
            recorded=self.recorded & pairs,
            on_time=self.on_time & pairs,
            peak_s=np.where(pairs, self.peak_s, np.nan),
        )


def direct_pulses(
    arrivals: Arrivals,
    candidates: PacketTable,
    receiver_of: IndexArray,
    slot: IndexArray,
    due_s: FloatArray,
    gate_s: float,
    echo: EarlierEcho | None,
) -> DirectPulses:
    """From the (N, N) chosen slots and modelled times. Columns are in the order `receiver_of`."""
    survey = arrivals.pulse
    assert survey is not None
    chosen = candidates.chosen(slot)
    on_time = np.abs(chosen.peak_s - due_s) < gate_s
    recorded = arrivals.recorded[:, receiver_of]

    # The common level near the time when a pulse is due, whether or not that pulse stood out.
    after_s = candidates.peak_s - due_s.astype(np.float32)
    common = np.max(candidates.common * _overlap(after_s, survey, gate_s), axis=0)
    interference = _COMMON_TO_TYPICAL * common * ~_is_pile_up(due_s, recorded, survey)
    if echo is not None:
        after_s = candidates.peak_s[:, echo.source] - (echo.lead_s + due_s).astype(np.float32)
        repeated = candidates.amplitude[:, echo.source] * _overlap(after_s, survey, gate_s)
        repeated = np.float32(echo.size) * repeated.max(0)
        # What falls on most pulses alike is a part of the pulse's own shape.
        if np.mean((repeated > _DROWNED * chosen.amplitude)[on_time]) < MAJORITY:
            interference = np.hypot(interference, repeated)
    drowned = interference > _DROWNED * chosen.amplitude * on_time

    spectra = arrivals.spectra(slot[:, np.argsort(receiver_of)])
    if np.any(np.diff(receiver_of) != 1):
        spectra = spectra[:, :, receiver_of]
    on_time &= ~drowned
    return DirectPulses(
        recorded & ~drowned,
        on_time,
        np.where(drowned, np.nan, chosen.peak_s),
        chosen.amplitude,
        chosen.noise,
        interference,
        chosen.clipped,
        spectra,
        survey,
        _band_of(spectra, chosen.amplitude * (on_time & (interference == 0)), survey),
    )


def _overlap(after_s: FloatArray, survey: Pulse, gate_s: float) -> Array:
    """The share of a packet that enters the phase of a pulse so much before it."""
    in_window = (after_s > -survey.lead_s - gate_s) & (after_s < survey.tail_s + gate_s)
    overlap = np.zeros(after_s.shape, np.float32)
    widths = after_s[in_window] / survey.band.half_width_s
    overlap[in_window] = np.maximum(np.exp2(-np.minimum(widths**2, 30)), _WINDOW_LEAK)
    return overlap


def _is_pile_up(due_s: FloatArray, recorded: Mask, survey: Pulse) -> Array:
    """(N, N) when the pulses themselves fill four fifths of a shot's channels at once."""
    known = recorded & np.isfinite(due_s)
    ordered_s = np.sort(np.where(known, due_s, np.inf), axis=1)
    early_s, late_s = (
        np.take_along_axis(ordered_s, (share * known.sum(1, keepdims=True)).astype(int), 1)
        for share in _PILE_UP_QUANTILES
    )
    reach_s = survey.lead_s + survey.tail_s
    return (due_s > late_s - reach_s) & (due_s < early_s + reach_s)


def _band_of(spectra: ComplexArray, amplitude: FloatArray, survey: Pulse) -> Band:
    """From the mean power spectrum of the louder half of the pulses."""
    if not amplitude.any():
        return survey.band
    tx, rx = np.nonzero(amplitude >= np.median(amplitude[amplitude > 0]))
    some = spread_evenly(len(tx), _BAND_PAIRS)
    tx = tx[some]
    rx = rx[some]
    level = np.maximum(amplitude[tx, rx], np.quantile(amplitude[tx, rx], _LEVELLED_QUANTILE))
    power = np.mean(np.abs(spectra[:, tx, rx] / level) ** 2, axis=1, dtype=float)
    kept_hz = survey.frequencies_hz
    fine_hz = np.linspace(kept_hz[0], kept_hz[-1], _FINE_STEPS * len(kept_hz))
    fine = np.interp(fine_hz, kept_hz, power)
    return half_power_band(fine_hz, fine, int(fine.argmax()))
