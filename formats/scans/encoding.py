"""Turns shots that are weighted sums of elements into one shot for each element.

Sound adds linearly, so shots = weights × single-element shots. The pseudo-inverse of the weights
undoes any code of full rank, such as Hadamard's. Pulse inversion is the weights +1 and -1.
"""

from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration.basics.checkpoint import checkpoint
from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.formats.scans.recording import Recording

_SAME_INSTANT_SAMPLES = 1e-3
_RANK_TOLERANCE = 1e-6
_HELD_SAMPLES = 64_000_000  # decoded at once, as float32
_SHOTS_AT_ONCE = 16


@dataclass(frozen=True)
class Transmits:
    """How S shots were fired by N elements."""

    weights: Array  # (S, N) with their signs; 0 for an element that did not fire
    delays_s: Array  # (S, N) after the trigger
    apertures: Array | None = None  # (S, anything) equal rows for shots with the same receivers


@dataclass(frozen=True)
class _Code:
    """Decoded shot k is that of `elements[k]`, and is `inverse[k]` times the recorded `rows`."""

    rows: Array
    elements: Array
    inverse: Array


def decoded(path: object, recording: Recording, transmits: Transmits) -> Recording:
    """With its `transmitters`, and with starts that count from the firing.

    Shots that belong to no code, such as plane waves among single-element shots, are passed over.
    """
    weights, (shots, channels, samples) = transmits.weights, recording.shape
    if not (np.isfinite(weights).all() and np.isfinite(transmits.delays_s[weights != 0]).all()):
        raise InputError(f"{path}: its transmit weights or delays are not all numbers")
    fired_s = np.where(weights != 0, transmits.delays_s, np.inf).min(1)
    last_s = np.where(weights != 0, transmits.delays_s, -np.inf).max(1)
    instant_s = _SAME_INSTANT_SAMPLES * float(np.min(recording.intervals_s))
    is_together = weights.any(1) & (last_s - fired_s < instant_s)
    fired_s = np.where(is_together, fired_s, 0)
    starts_s = recording.starts_s
    if fired_s.any():
        starts_s = (0.0 if starts_s is None else starts_s) - fired_s[:, None]

    codes = _codes(weights, is_together, _receive_groups(starts_s, instant_s, transmits))
    if not codes:
        raise InputError(f"{path}: {_why_undecodable(weights, is_together)}")
    places = [(number, k) for number, code in enumerate(codes) for k in range(len(code.elements))]
    like = [int(codes[number].rows[0]) for number, _ in places]  # a recorded shot for each new one
    notes = []
    if passed_over := shots - sum(len(code.rows) for code in codes):
        notes.append(
            f"{passed_over} of {shots} shots were passed over, since they were not fired by one "
            "element alone"
        )
    if coded := sum(len(code.rows) for code in codes if len(code.rows) > 1):
        notes.append(f"{coded} encoded shots were decoded by their stated transmit weights")
    decoder = _Decoder(recording, codes)

    def of_each(values: Array | None) -> Array | None:
        return values if values is None or np.shape(values)[:1] != (shots,) else values[like]

    return replace(
        recording,
        shape=(len(places), channels, samples),
        read=lambda shot, frame: decoder.read(*places[shot], frame),
        starts_s=of_each(starts_s),
        transmitters=np.concatenate([code.elements for code in codes]),
        receivers=of_each(recording.receivers),
        temperatures_c=of_each(recording.temperatures_c),
        notes=recording.notes + notes,
    )


def _receive_groups(starts_s: Array | None, instant_s: float, transmits: Transmits) -> Array:
    """(S,) equal numbers for shots that can be added sample by sample."""
    shots = len(transmits.weights)
    columns = [np.broadcast_to(0 if starts_s is None else starts_s // instant_s, (shots, 1))]
    if transmits.apertures is not None:
        columns.append(transmits.apertures)
    return np.unique(np.hstack(columns), axis=0, return_inverse=True)[1].ravel()


def _codes(weights: Array, is_together: Array, group: Array) -> list[_Code]:
    """In the order of firing. A shot of one element stands alone, unless a code needs it."""
    codes, is_single = [], np.count_nonzero(weights, axis=1) == 1
    for number in np.unique(group[is_together]):
        rows = np.flatnonzero(is_together & (group == number))
        singles = rows[is_single[rows]]
        alone = weights[singles].any(0)
        if (weights[rows].any(0) & ~alone).any():
            inverse = np.linalg.pinv(weights[rows], _RANK_TOLERANCE)
            is_resolved = np.einsum("es,se->e", inverse, weights[rows]) > 1 - _RANK_TOLERANCE
            if (is_resolved & ~alone).any():
                codes.append(_Code(rows, np.flatnonzero(is_resolved), inverse[is_resolved]))
                continue
        for row in singles:
            element = np.flatnonzero(weights[row])
            codes.append(_Code(np.array([row]), element, 1 / weights[row, element][None]))
    return sorted(codes, key=lambda code: code.rows[0])


def _why_undecodable(weights: Array, is_together: Array) -> str:
    needed = "no shot is fired by one element alone, as a calibration needs"
    if not weights.any():
        return f"{needed}: no element fires at all"
    rank = np.linalg.matrix_rank(weights[is_together]) if is_together.any() else 0
    if rank <= 1:
        return f"{needed}: its shots are plane waves or focused beams"
    if rank < (fired := int(weights.any(0).sum())):
        return f"{needed}, and its code cannot be undone: it has rank {rank} for {fired} elements"
    return f"{needed}, and its code cannot be undone, as its shots differ in start or in receivers"


class _Decoder:
    """Each pass over a code's shots decodes as many elements as memory allows."""

    def __init__(self, recording: Recording, codes: list[_Code]) -> None:
        self._recording, self._codes = recording, codes
        long_codes = max(sum(len(code.rows) > 1 for code in codes), 1)
        _, channels, samples = recording.shape
        self._block_size = max(_HELD_SAMPLES // (long_codes * channels * samples), 1)
        self._blocks: dict[tuple[int, int], tuple[int, Array]] = {}

    def read(self, number: int, index: int, frame: int) -> Array:
        code = self._codes[number]
        if len(code.rows) == 1:
            traces, factor = self._recording.read(int(code.rows[0]), frame), code.inverse.item()
            return traces if factor == 1 else traces * np.float32(factor)
        first = index - index % self._block_size
        if self._blocks.get((number, frame), (None,))[0] != first:
            self._blocks.pop((number, frame), None)
            inverse = code.inverse[first : first + self._block_size].astype(np.float32)
            self._blocks[number, frame] = (first, self._combined(code.rows, inverse, frame))
        return self._blocks[number, frame][1][index - first]

    def _combined(self, rows: Array, inverse: Array, frame: int) -> Array:
        """(K, R, samples) from the (K, rows) part of an inverse."""
        total = None
        for start in range(0, len(rows), _SHOTS_AT_ONCE):
            checkpoint()
            some = slice(start, start + _SHOTS_AT_ONCE)
            shots = np.array([self._recording.read(int(row), frame) for row in rows[some]])
            part = np.tensordot(inverse[:, some], shots, 1)
            total = part if total is None else np.add(total, part, out=total)
        assert total is not None
        return total
