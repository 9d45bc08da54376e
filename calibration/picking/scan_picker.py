"""Reduces each shot to a few numbers per pair, so that no scan is ever whole in memory."""

import threading
from collections import deque
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ringtrue.calibration.array.layout import check_element_count
from ringtrue.calibration.basics.numerics import Array, phasor, spread_evenly
from ringtrue.calibration.basics.threads import one_blas_thread
from ringtrue.calibration.picking.arrivals import Arrivals, PacketTable
from ringtrue.calibration.picking.onsets import threshold_crossings
from ringtrue.calibration.picking.packets import (
    envelope_power,
    faint_packets,
    first_packets,
)
from ringtrue.calibration.picking.pulse_survey import (
    Pulse,
    blank_samples,
    conditioned,
    survey,
    survey_tones,
)
from ringtrue.calibration.picking.restoration import restored
from ringtrue.calibration.picking.shot import Shot
from ringtrue.calibration.picking.time_gain import applied_gain, before_gain

_SURVEY_SHOTS = 4
_SURVEY_TRACES = 200
_KEPT_SHOTS = 16
_CHUNK_SAMPLES = 1_100_000  # fits the cache, yet is long enough that threads seldom contend
_TAPER_FRACTION = 0.2
_EXAMPLE_TRACES = 4


class ScanPicker:
    """Picks a scan one shot at a time. Add the shots in firing order, then call `finish`.

    Parameters
    ----------
    elements : int
        How many the array has.
    blank_s : float, optional
        Ignore each trace up to this time. By default the pick-up's end is found from the data.
    onsets : bool, optional
        Also keep threshold crossings, for `CalibrationSettings(picker="threshold")`.
    pulse : optional
        An earlier scan's, so that the two are picked alike. By default it is learnt.
    """

    def __init__(
        self,
        elements: int,
        blank_s: float | None = None,
        onsets: bool = False,
        *,
        pulse: Pulse | None = None,
    ) -> None:
        check_element_count(elements)
        square = (elements, elements)
        self._arrivals = Arrivals(
            recorded=np.zeros(square, bool),
            first=PacketTable.empty(elements),
            faint=PacketTable.empty(elements),
            outdone=np.zeros(square, bool),
            noise=np.zeros(square, np.float32),
            clipped=np.zeros(square, bool),
            temperature_c=np.full(elements, np.nan),
            onset_s=np.full(square, np.nan) if onsets else None,
            pulse=pulse,
        )
        self._blank_s, self._surveyed = blank_s, False
        self._waiting: list[Shot] = []
        self._unpicked: deque[Shot] = deque(maxlen=_KEPT_SHOTS)  # in which no pulse was found
        self._example_lock = threading.Lock()
        self._example_hits = -1

    def add(self, shot: Shot) -> None:
        """Pick one shot now."""
        self.prepare(shot)()

    def prepare(self, shot: Shot) -> Callable[[], None]:
        """Note a shot, and return the work of picking it, which any thread may do."""
        shot = shot.checked(len(self._arrivals.recorded))
        self._arrivals.firing_order.append(shot.transmitter)
        if shot.temperature_c is not None:
            self._arrivals.temperature_c[shot.transmitter] = shot.temperature_c
        if len(shot.receivers):
            self._waiting.append(shot)
        traces = sum(len(waiting.receivers) for waiting in self._waiting)
        surveyable = len(self._waiting) >= _SURVEY_SHOTS and traces >= _SURVEY_TRACES
        ready = self._release() if self._surveyed or surveyable else []

        def work() -> None:
            for each in ready:
                self._pick(each)

        return work

    def finish(self) -> Arrivals:
        """The result, once all prepared work is done."""
        for shot in self._release():
            self._pick(shot)
        for matrix in (
            self._arrivals.first.peak_s,
            self._arrivals.faint.peak_s,
            self._arrivals.onset_s,
        ):
            if matrix is not None:
                np.fill_diagonal(matrix, np.nan)
        np.fill_diagonal(self._arrivals.recorded, False)
        return self._arrivals

    def _release(self) -> list[Shot]:
        """The waiting shots that can be picked. Those that show no pulse get a second try."""
        arrivals = self._arrivals
        shots, self._waiting = self._waiting, []
        if not self._surveyed and shots:
            shots = [restored(shot) for shot in shots]
            arrivals.tones = survey_tones(shots)  # even with a known pulse, since they come and go
            if (pulse := arrivals.pulse or survey(shots, arrivals.tones, self._blank_s)) is None:
                for shot in shots:
                    arrivals.recorded[shot.transmitter, shot.receivers] = True
                self._keep_example(shots[0], np.zeros(len(shots[0].receivers), bool))
                self._unpicked += shots
                return []
            self._adopt(pulse)
            self._surveyed, shots = True, [*self._unpicked, *shots]
            self._unpicked.clear()
        return shots

    def _adopt(self, pulse: Pulse) -> None:
        arrivals = self._arrivals
        size = (len(arrivals.recorded), len(pulse.frequencies_hz))
        arrivals.pulse = pulse
        arrivals.first, arrivals.faint = PacketTable.empty(*size), PacketTable.empty(*size)

    @one_blas_thread()
    def _pick(self, shot: Shot) -> None:
        shot = restored(shot)
        count, samples = shot.traces.shape
        for rows in np.array_split(np.arange(count), -(-count * samples // _CHUNK_SAMPLES)):
            if len(rows):
                _pick_traces(self._arrivals, shot, slice(rows[0], rows[-1] + 1))
        self._keep_example(
            shot, np.isfinite(self._arrivals.first.peak_s[shot.transmitter, shot.receivers])
        )

    def _keep_example(self, shot: Shot, hits: Array) -> None:
        with self._example_lock:
            if hits.sum() > 1.5 * self._example_hits:
                self._example_hits = int(hits.sum())
                rows = np.flatnonzero(hits) if hits.any() else np.arange(len(hits))
                strongest = self._arrivals.first.amplitude[shot.transmitter, shot.receivers[rows]]
                rows = rows[strongest >= 0.2 * np.quantile(strongest, 0.8)]
                # Not the first, which is the transmitter's neighbour and outside the fan.
                rows = rows[spread_evenly(len(rows), _EXAMPLE_TRACES + 1)[-_EXAMPLE_TRACES:]]
                self._arrivals.examples = Shot(
                    shot.transmitter,
                    shot.receivers[rows],
                    shot.traces[rows],
                    shot.interval_s,
                    shot.starts_s[rows],
                )


def _pick_traces(arrivals: Arrivals, shot: Shot, rows: slice) -> None:
    pulse, interval_s = arrivals.pulse, shot.interval_s
    assert pulse is not None
    traces, starts_s = shot.traces[rows], shot.starts_s[rows]
    samples = traces.shape[1]
    blank = blank_samples(pulse.blank_s - starts_s.min(), interval_s, samples)
    centred = conditioned(traces, interval_s, blank, pulse, arrivals.tones)
    power, step_s = envelope_power(centred, interval_s, pulse.band)
    blank_s = blank * interval_s
    first = first_packets(power, step_s, pulse.band, blank_s)
    faint = faint_packets(power, step_s, first, pulse.lead_s, blank_s)

    # Packets are found as recorded, since a gain that is undone lifts the early noise.
    if (gain := applied_gain(shot, pulse.gain_rate_hz)) is not None:
        first, faint = (
            before_gain(each, gain, interval_s, pulse.band.sigma_hz) for each in (first, faint)
        )

    transmitter, receivers = shot.transmitter, shot.receivers[rows]
    arrivals.recorded[transmitter, receivers] = first.noise_power > 0
    arrivals.noise[transmitter, receivers] = np.sqrt(first.noise_power)
    arrivals.outdone[transmitter, receivers] = first.outdone
    if arrivals.onset_s is not None:
        crossing = blank + threshold_crossings(centred[:, blank:])
        arrivals.onset_s[transmitter, receivers] = starts_s + interval_s * crossing
    for table, packets in ((arrivals.first, first), (arrivals.faint, faint)):
        # A pulse cut by the blank or by the record's end has lost its phase.
        lead_s, tail_s = (
            (pulse.code.length_s / 2,) * 2 if pulse.code else (pulse.lead_s, pulse.tail_s)
        )
        whole = packets.found & (packets.time_s > blank_s + 0.6 * lead_s)
        kept = np.flatnonzero(whole & (packets.time_s < samples * interval_s - 0.4 * tail_s))
        if len(kept) == 0:
            continue
        windows, spectra = _spectra(centred, kept, packets.time_s[kept], pulse, interval_s, gain)
        table.peak_s[transmitter, receivers[kept]] = (starts_s + packets.time_s)[kept]
        table.amplitude[transmitter, receivers[kept]] = np.sqrt(packets.power[kept])
        table.spectra[:, transmitter, receivers[kept]] = spectra.T
        if table is arrivals.first:
            if pulse.code or arrivals.tones:  # then only the raw samples have flat tops
                start = np.rint(packets.time_s[kept] / interval_s - windows.shape[1] / 2)
                windows = _cut(traces.astype(np.float32), kept, start.astype(int), windows.shape[1])
            arrivals.clipped[transmitter, receivers[kept]] = _flat_topped(windows)


def _spectra(
    centred: Array, rows: Array, peak_s: Array, pulse: Pulse, interval_s: float, gain: Array | None
) -> tuple[Array, Array]:
    """(R, W) windows round the peaks, and (R, K) spectra before the gain, timed from the peak."""
    frequencies_hz = pulse.frequencies_hz
    before, transform = _transform(pulse.lead_s, pulse.tail_s, tuple(frequencies_hz), interval_s)
    centre = np.rint(peak_s / interval_s).astype(int)
    windows = _cut(centred, rows, centre - before, len(transform))
    levelled = windows
    if gain is not None:
        index = (centre - before)[:, None] + np.arange(len(transform))
        levelled = windows / gain.take(index, mode="clip")
    turn = phasor(np.outer(peak_s - centre * interval_s, 2 * np.pi * frequencies_hz))
    return windows, (levelled @ transform).view(np.complex64) * turn


@lru_cache(maxsize=4)
def _transform(
    lead_s: float, tail_s: float, frequencies_hz: tuple[float, ...], interval_s: float
) -> tuple[int, Array]:
    """Samples before the peak, and the (W, 2K) tapered Fourier matrix, real and imaginary."""
    taper_s = _TAPER_FRACTION * (lead_s + tail_s)
    before = int((lead_s + taper_s) / interval_s)
    time_s = interval_s * np.arange(-before, int((tail_s + taper_s) / interval_s) + 1)
    outside = np.maximum(np.maximum(-lead_s - time_s, time_s - tail_s), 0) / taper_s
    taper = np.cos(np.pi / 2 * outside) ** 2
    matrix = taper[:, None] * np.exp(-2j * np.pi * np.outer(time_s, frequencies_hz))
    return before, matrix.astype(np.complex64).view(np.float32)


def _cut(centred: Array, rows: Array, first: Array, length: int) -> Array:
    """(R, length) windows, zero where they overhang the record."""
    samples = centred.shape[1]
    if length > samples:
        centred = np.pad(centred, ((0, 0), (0, length - samples)))
    inside = np.clip(first, 0, centred.shape[1] - length)
    windows = sliding_window_view(centred, length, axis=1)[rows, inside]
    overhanging = np.flatnonzero(inside != first)
    index = first[overhanging, None] + np.arange(length)
    within = (index >= 0) & (index < samples)
    windows[overhanging] = within * centred[rows[overhanging, None], np.clip(index, 0, samples - 1)]
    return windows


def _flat_topped(windows: Array) -> Array:
    """(R,) windows that reach about the largest value seen, and stay on it."""
    top, bottom = windows.max(1, keepdims=True), windows.min(1, keepdims=True)
    swing = (top - bottom)[:, 0]
    tall = np.flatnonzero(swing > 0.8 * swing.max())
    at_limit = (windows[tall] == top[tall]) | (windows[tall] == bottom[tall])
    clipped = np.zeros(len(windows), bool)
    clipped[tall] = at_limit.sum(1) >= 4
    return clipped
