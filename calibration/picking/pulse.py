"""What the picker knows of the pulse, and the frequencies at which it keeps each spectrum."""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.numerics import Array, FloatArray
from ringtrue.calibration.picking.compression import Code
from ringtrue.calibration.picking.packets import Band

# Derived from physics or statistics.
_HALF_POWER_SIGMAS = 1.665  # the width of a Gaussian amplitude spectrum at half its power
_HIGHEST_TIMED = 0.47  # cycles a sample, just under the Nyquist frequency
_HIGHEST_KEPT = 0.48  # likewise
_WINDOW_OVER_PULSE = 1.3  # about the length of the tapered window

# Tuned on simulated scans with interference, gain and clipping.
_TIMED_SIGMAS = 1.8  # of the band; its skirts add nothing to the times, but shape the pulse
_LOWEST_TIMED = 0.35  # of the centre frequency
_NARROWEST_BAND = 0.02  # a sigma over the centre frequency
_LOWEST_KEPT = 0.2  # of the centre frequency

# These set the cost or the resolution.
_MAX_FREQUENCIES = 16

# Numerical guards.
_NARROWEST_GRID = 0.01  # of its lowest frequency


@dataclass(frozen=True)
class Pulse:
    """All of it was measured."""

    band: Band
    lead_s: float  # from its start to its envelope's peak
    tail_s: float  # and from there to its end
    blank_s: float  # traces are ignored up to this time on the scan's clock
    frequencies_hz: FloatArray  # (K,) where each packet's spectrum is kept
    gain_rate_hz: float  # of the logarithm of a time gain that the noise shows
    code: Code | None = None  # if there is one, all else is of the compressed pulse

    def timed(self, band: Band) -> Array:
        """Indices of the frequencies at which pulses of this band are timed; at least two."""
        frequencies_hz = self.frequencies_hz
        margin_hz = (frequencies_hz[1] - frequencies_hz[0]) / 2
        away_hz = np.abs(frequencies_hz - band.centre_hz)
        reach_hz = max(_TIMED_SIGMAS * band.sigma_hz + margin_hz, np.sort(away_hz)[1])
        return np.flatnonzero(away_hz <= reach_hz)


def half_power_band(frequencies_hz: FloatArray, power: FloatArray, peak: int) -> Band:
    """From a power spectrum on a fine, even grid, and the index of the pulse's peak in it.

    The outermost crossings count, since a close echo cuts notches into the band.
    """
    peak_hz = frequencies_hz[peak]
    step_hz = frequencies_hz[1] - frequencies_hz[0]
    near = (frequencies_hz > _LOWEST_TIMED * peak_hz) & (frequencies_hz < 2 * peak_hz)
    low_hz, high_hz = frequencies_hz[near & (power >= power[peak] / 2)][[0, -1]]
    centre_hz = float(low_hz + high_hz) / 2
    sigma_hz = float(high_hz - low_hz + step_hz) / _HALF_POWER_SIGMAS
    return Band(centre_hz, max(sigma_hz, _NARROWEST_BAND * centre_hz))


def spectrum_grid_hz(band: Band, length_s: float, interval_s: float) -> FloatArray:
    """About as close together as the window can resolve: over the band, and then its skirts."""
    low_hz = max(band.centre_hz - _TIMED_SIGMAS * band.sigma_hz, _LOWEST_TIMED * band.centre_hz)
    high_hz = min(band.centre_hz + _TIMED_SIGMAS * band.sigma_hz, _HIGHEST_TIMED / interval_s)
    count = int(
        np.clip(
            np.ceil((high_hz - low_hz) * _WINDOW_OVER_PULSE * length_s) + 1, 4, _MAX_FREQUENCIES
        )
    )
    step_hz = max(high_hz - low_hz, _NARROWEST_GRID * low_hz) / (count - 1)
    skirt = count // 4
    frequencies_hz = low_hz + step_hz * np.arange(-skirt, count + skirt)
    return frequencies_hz[
        (frequencies_hz > _LOWEST_KEPT * band.centre_hz)
        & (frequencies_hz < _HIGHEST_KEPT / interval_s)
    ]
