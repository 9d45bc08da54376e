"""Reduces each shot to a few numbers per pair, so that no scan is ever whole in memory."""

import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ringtrue.calibration.array.layout import Layout, check_element_count
from ringtrue.calibration.basics.numerics import Array, spread_evenly
from ringtrue.calibration.basics.threads import one_blas_thread
from ringtrue.calibration.picking.arrivals import Arrivals, PacketTable
from ringtrue.calibration.picking.packets import DETECTION_SNR
from ringtrue.calibration.picking.pulse import Pulse
from ringtrue.calibration.picking.pulse_survey import survey
from ringtrue.calibration.picking.restoration import restored
from ringtrue.calibration.picking.shot import Shot
from ringtrue.calibration.picking.shot_packets import pick_shot
from ringtrue.common.arguments import checking_arguments

# Tuned on simulated scans with interference, gain and clipping.
# The first shots are held until they agree on the pulse. It is sought when so many are in hand,
# and again with twice as many. The last try takes whatever most of them show.
_FIRST_SURVEY_SHOTS = 7
_LAST_SURVEY_SHOTS = 20
_SURVEY_TRACES = 200

# These set the cost or the resolution.
_EXAMPLE_TRACES = 64
_HASHED_SAMPLES = 256
_EXAMPLE_SAMPLES = 131_072

# Numerical guards.
# Powers are kept in single precision. Samples within this factor of 1 leave them ample range.
_SAFE_RANGE = 2.0**16


class ScanPicker:
    """Picks a scan one shot at a time. Add the shots in firing order, then call `finish`.

    Parameters
    ----------
    elements : int or Layout
        How many the array has in all. Shots name them by their rows in the layout.
    blank_s : float, optional
        Ignore each trace up to this time. By default the pick-up's end is found from the data.
    onsets : bool, optional
        Also keep threshold crossings, for `CalibrationSettings(picker="threshold")`.
    pulse : optional
        An earlier scan's, so that the two are picked alike. By default it is learnt.
    """

    @checking_arguments
    def __init__(
        self,
        elements: int | Layout,
        blank_s: float | None = None,
        onsets: bool = False,
        *,
        pulse: Pulse | None = None,
    ) -> None:
        elements = len(elements) if isinstance(elements, Layout) else elements
        check_element_count(elements)
        square = (elements, elements)
        self._arrivals = Arrivals(
            recorded=np.zeros(square, bool),
            candidates=PacketTable.empty(elements),
            temperature_c=np.full(elements, np.nan),
            onset_s=np.full(square, np.nan) if onsets else None,
            fingerprint=np.zeros(square, np.uint32),
            pulse=pulse,
        )
        self._blank_s = blank_s
        self._scale: float | None = None
        self._held: list[Shot] = []
        self._next_survey_shots = _FIRST_SURVEY_SHOTS
        self._is_surveyed = False
        self._example_lock = threading.Lock()
        self._example_rank = (-1, 0)

    @checking_arguments
    def add(self, shot: Shot) -> None:
        """Pick one shot now."""
        self.prepare(shot)()

    def prepare(self, shot: Shot) -> Callable[[], None]:
        """Note a shot, and return the work of picking it, which any thread may do."""
        shot = shot.checked(len(self._arrivals.recorded))
        self._arrivals.firing_order.append(shot.transmitter)
        if shot.temperature_c is not None:
            self._arrivals.temperature_c[shot.transmitter] = shot.temperature_c
        ready = [shot] if len(shot.receivers) else []
        if ready and not self._is_surveyed:
            # A copy, since the caller may fill the same array with its next shot.
            self._held.append(replace(shot, traces=shot.traces.copy()))
            traces = sum(len(held.receivers) for held in self._held)
            is_due = len(self._held) >= self._next_survey_shots and traces >= _SURVEY_TRACES
            ready = self._survey(len(self._held) >= _LAST_SURVEY_SHOTS) if is_due else []

        def work() -> None:
            for each in ready:
                self._pick(each)

        return work

    def finish(self) -> Arrivals:
        """The result, once all prepared work is done."""
        arrivals = self._arrivals
        for shot in self._survey(is_final=True) if self._held else []:
            self._pick(shot)
        own = np.arange(len(arrivals.recorded))
        arrivals.recorded[own, own] = False
        arrivals.candidates.peak_s[:, own, own] = np.nan
        arrivals.candidates.amplitude[:, own, own] = 0
        if arrivals.onset_s is not None:
            arrivals.onset_s[own, own] = np.nan
        return arrivals

    @one_blas_thread()
    def _survey(self, is_final: bool) -> list[Shot]:
        """The held shots, once they can be picked."""
        arrivals = self._arrivals
        held = self._held
        self._scale = _scale_for(held)
        arrivals.scale = self._scale or 1.0
        shots = [restored(self._scaled(shot)) for shot in held]
        found = survey(shots, self._blank_s, is_final, arrivals.pulse)
        arrivals.tones = found.tones
        if found.pulse is None and not is_final:
            self._next_survey_shots = min(2 * len(held), _LAST_SURVEY_SHOTS)
            return []
        self._held = []
        self._next_survey_shots = _FIRST_SURVEY_SHOTS
        if found.pulse is None:
            for shot in shots:
                arrivals.recorded[shot.transmitter, shot.receivers] = True
            self._keep_example(max(shots, key=lambda shot: np.nan_to_num(shot.traces).std()))
            return []
        arrivals.pulse = found.pulse
        self._is_surveyed = True
        arrivals.origin_s = min(float(shot.starts_s.min()) for shot in shots)
        return held

    def _scaled(self, shot: Shot) -> Shot:
        return shot if self._scale is None else replace(shot, traces=shot.traces * self._scale)

    @one_blas_thread()
    def _pick(self, shot: Shot) -> None:
        assert self._arrivals.fingerprint is not None
        self._arrivals.fingerprint[shot.transmitter, shot.receivers] = _fingerprints(shot.traces)
        shot = restored(self._scaled(shot))
        pick_shot(self._arrivals, shot)
        self._keep_example(shot)

    def _keep_example(self, shot: Shot) -> None:
        """Of the shot with the most clear packets, since that shows any interference too."""
        table = self._arrivals.candidates
        row = shot.transmitter
        packets = np.sum(table.amplitude[:, row] > np.sqrt(DETECTION_SNR) * table.noise[:, row])
        rank = (int(packets), -row)
        with self._example_lock:
            if rank > self._example_rank:
                self._example_rank = rank
                count = np.clip(_EXAMPLE_SAMPLES // shot.traces.shape[1], 4, _EXAMPLE_TRACES)
                rows = spread_evenly(len(shot.receivers), count)
                self._arrivals.examples = Shot(
                    row,
                    shot.receivers[rows],
                    shot.traces[rows],
                    shot.interval_s,
                    shot.starts_s[rows],
                )


def _fingerprints(traces: Array) -> Array:
    """(R,) a hash of samples from all along each trace."""
    some = traces.real[:, :: max(traces.shape[1] // _HASHED_SAMPLES, 1)]
    bits = some.astype(np.float32).view(np.uint32).astype(np.uint64)
    factors = np.random.default_rng(0).integers(2**63, size=bits.shape[1], dtype=np.uint64) | 1
    return (bits @ factors >> 32).astype(np.uint32)


def _scale_for(shots: list[Shot]) -> float | None:
    """A power of two that brings samples in an extreme unit near 1. It changes no digit."""
    if all(shot.traces.dtype.kind in "iu" and shot.traces.itemsize <= 2 for shot in shots):
        return None
    sizes = np.concatenate([np.abs(shot.traces).max(1, initial=0) for shot in shots]).astype(float)
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    if len(sizes) == 0 or 1 / _SAFE_RANGE < (size := np.median(sizes)) < _SAFE_RANGE:
        return None
    return 2.0 ** -round(np.log2(size))
