"""A scan after picking. Matrices are (N, N), [transmitter, receiver]."""

from dataclasses import dataclass, field, replace

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.picking.interference import Tone
from ringtrue.calibration.picking.pulse_survey import Pulse
from ringtrue.calibration.picking.shot import Shot


@dataclass
class PacketTable:
    """At most one packet for each pair."""

    peak_s: Array  # time of the envelope's peak; NaN for none
    amplitude: Array
    spectra: Array  # (K, N, N), with time counted from peak_s

    @classmethod
    def empty(cls, elements: int, frequencies: int = 0) -> "PacketTable":
        square = (elements, elements)
        return cls(
            np.full(square, np.nan),
            np.zeros(square, np.float32),
            np.zeros((frequencies, *square), np.complex64),
        )

    def replaced(self, where: Array, other: "PacketTable") -> "PacketTable":
        if not where.any():
            return self
        return PacketTable(
            np.where(where, other.peak_s, self.peak_s),
            np.where(where, other.amplitude, self.amplitude),
            np.where(where, other.spectra, self.spectra),
        )


@dataclass
class Arrivals:
    """What is kept of the waveforms."""

    recorded: Array  # a trace was there, with or without an arrival
    first: PacketTable  # the first arrival
    faint: PacketTable  # a lesser packet before it, in case that arrival was an echo
    outdone: Array  # a packet stronger than the first follows it
    noise: Array  # RMS of the filtered trace, in the amplitudes' unit
    clipped: Array
    temperature_c: Array  # (N,) the reading at each transmitter; NaN for none
    firing_order: list[int] = field(default_factory=list)
    onset_s: Array | None = None  # threshold crossings, if they were asked for
    pulse: Pulse | None = None  # None if no shot held an arrival
    tones: tuple[Tone, ...] = ()  # that were subtracted
    examples: Shot | None = None  # a few whole traces, for people to look at

    def earlier_by(self, time_s: Array | float) -> "Arrivals":
        """With a known (N, N) time taken off. Spectra count from their peaks, so they stay."""
        if not np.any(time_s):
            return self
        first, faint = (replace(t, peak_s=t.peak_s - time_s) for t in (self.first, self.faint))
        onset_s = None if self.onset_s is None else self.onset_s - time_s
        return replace(self, first=first, faint=faint, onset_s=onset_s)

    def with_receivers(self, order: Array) -> "Arrivals":
        """With column k taken from receiver `order[k]`."""
        first, faint = (
            PacketTable(t.peak_s[:, order], t.amplitude[:, order], t.spectra[:, :, order])
            for t in (self.first, self.faint)
        )
        matrices = {
            name: getattr(self, name)
            for name in ("recorded", "outdone", "noise", "clipped", "onset_s")
        }
        moved = {name: each[:, order] for name, each in matrices.items() if each is not None}
        return replace(self, first=first, faint=faint, **moved)

    def among(self, pairs: Array) -> "Arrivals":
        """As if only these (N, N) pairs had been recorded."""
        first, faint = (
            replace(t, peak_s=np.where(pairs, t.peak_s, np.nan)) for t in (self.first, self.faint)
        )
        return replace(self, recorded=self.recorded & pairs, first=first, faint=faint)
