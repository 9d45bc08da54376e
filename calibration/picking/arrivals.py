"""A scan after picking. Matrices are (N, N), [transmitter, receiver]."""

from dataclasses import dataclass, field, fields

import numpy as np

from ringtrue.calibration.basics.numerics import Array, ComplexArray, FloatArray, IndexArray, Mask
from ringtrue.calibration.picking.conditioning import OutOfBand
from ringtrue.calibration.picking.packet_spectra import PackedSpectra
from ringtrue.calibration.picking.packets import SLOTS
from ringtrue.calibration.picking.pulse import Pulse
from ringtrue.calibration.picking.shot import Shot
from ringtrue.calibration.picking.tones import Tone

NO_SLOT = -1


@dataclass(frozen=True)
class PacketTable:
    """Packets by pair: (SLOTS, N, N) candidates, or (N, N) once one is chosen for each pair.

    Amplitudes are of the filtered envelope, as it was before any time gain.
    """

    peak_s: FloatArray  # after the scan's origin; NaN for none
    amplitude: FloatArray  # 0 for none
    noise: FloatArray  # RMS; known for every recorded trace, even with no packet
    common: Array  # the amplitude that nearly all channels have at about that instant
    clipped: Mask

    @classmethod
    def empty(cls, elements: int) -> "PacketTable":
        shape = (SLOTS, elements, elements)
        amplitude, noise, common = (np.zeros(shape, np.float32) for _ in range(3))
        peak_s = np.full(shape, np.nan, np.float32)
        return cls(peak_s, amplitude, noise, common, np.zeros(shape, bool))

    def chosen(self, slot: IndexArray) -> "PacketTable":
        """The (N, N) packets in these slots."""
        found = slot != NO_SLOT
        index = np.maximum(slot, 0) * slot.size + np.arange(slot.size).reshape(slot.shape)
        peak_s, amplitude, noise, common, clipped = (
            getattr(self, each.name).take(index) for each in fields(self)
        )
        peak_s = np.where(found, peak_s.astype(float), np.nan)
        return PacketTable(peak_s, amplitude * found, noise, common * found, clipped & found)

    def with_receivers(self, order: IndexArray) -> "PacketTable":
        """With column k taken from receiver `order[k]`."""
        if np.array_equal(order, np.arange(len(order))):
            return self
        return PacketTable(
            *(getattr(self, each.name).take(order, axis=-1) for each in fields(self))
        )


@dataclass
class Arrivals:
    """What is kept of the waveforms: a few candidate packets of each trace."""

    recorded: Mask  # a trace was there, with or without a packet
    candidates: PacketTable
    temperature_c: FloatArray  # (N,) the reading at each transmitter; NaN for none
    origin_s: float = 0.0  # on the scan's clock. Times count from it, so no step sees that clock.
    scale: float = 1.0  # by which the samples were multiplied before they were picked
    packed_spectra: list[PackedSpectra] = field(default_factory=list)
    firing_order: list[int] = field(default_factory=list)
    onset_s: FloatArray | None = None  # threshold crossings, if they were asked for
    fingerprint: IndexArray | None = None  # one number for each trace, which only a copy shares
    pulse: Pulse | None = None  # None if no shot held an arrival
    tones: tuple[Tone, ...] = ()  # that were subtracted
    out_of_band: list[OutOfBand] = field(default_factory=list)  # that was filtered out
    examples: Shot | None = None  # whole traces of one shot, for people to look at

    def spectra(self, slot: IndexArray) -> ComplexArray:
        """(K, N, N) of the packets in these (N, N) slots, with time counted from their peaks."""
        assert self.pulse is not None
        spectra = np.zeros((len(self.pulse.frequencies_hz), *slot.shape), np.complex64)
        for packed in self.packed_spectra:
            chosen = slot[packed.transmitter, packed.receiver] == packed.slot
            spectra[:, packed.transmitter, packed.receiver[chosen]] = packed.unpacked(chosen).T
        return spectra

    def spectra_of(self, slot: IndexArray, transmitter: IndexArray, receiver: IndexArray) -> Array:
        """(K, P) the same, of these pairs alone."""
        assert self.pulse is not None
        column = np.full(slot.shape, -1, np.int32)
        column[transmitter, receiver] = np.arange(len(transmitter))
        spectra = np.zeros((len(self.pulse.frequencies_hz), len(transmitter)), np.complex64)
        for packed in self.packed_spectra:
            pairs = packed.transmitter, packed.receiver
            chosen = (slot[pairs] == packed.slot) & (column[pairs] >= 0)
            spectra[:, column[pairs][chosen]] = packed.unpacked(chosen).T
        return spectra


def best_slots(merit: FloatArray) -> Array:
    """(N, N) from the (SLOTS, N, N) merit of each candidate. One with no merit is never chosen."""
    best = merit.max(0)
    slot = np.full(merit.shape[1:], NO_SLOT)
    for each in reversed(range(len(merit))):  # quicker than argmax along a short axis
        slot[(merit[each] == best) & (best > 0)] = each
    return slot
