"""A quick look at a scan, before and after its correction. It is no reconstruction.

"Before" is the scan as recorded, with the layout's positions, the water shot's sound speed and one
delay for all pairs.
"""

from dataclasses import dataclass, field

import numpy as np

from ringtrue.calibration.basics.geometry import align, on_circle, pair_distances, rms_radius
from ringtrue.calibration.basics.numerics import TINY, Array, FloatArray, spread_evenly
from ringtrue.calibration.correcting.beamformer import echoes_at
from ringtrue.calibration.judging.water_image import departure_m_s
from ringtrue.calibration.picking.restoration import restored
from ringtrue.calibration.picking.shot import Shot
from ringtrue.calibration.scan_correction import ScanCorrection

# Derived from physics or statistics.
_NEAR_RADII = 1.0  # receivers within 60° of the transmitter hear the direct pulse before any echo

# These set the cost or the resolution.
_SHOTS = 32
_RECEIVERS = 48
_SHOWN_RADII = 0.6
_OVERVIEW_PIXELS = 141
_DETAIL_PIXELS = 81
_DETAIL_WAVELENGTHS = 3.0  # to each side of the brightest spot
_SPEED_PIXELS = 32


@dataclass(frozen=True)
class ImagePair:
    before: Array  # (pixels, pixels), y upward
    after: Array
    extent_m: FloatArray  # left, right, bottom, top


@dataclass(frozen=True)
class Preview:
    """Each is None if the scan lacks the pairs for it."""

    overview: ImagePair | None  # each shot's envelope, summed; its largest value is 1
    detail: ImagePair | None  # the coherent sum, over that of echoes that are all in phase
    speed_m_s: ImagePair | None


@dataclass
class _View:
    """A few shots, and what a beamformer is to assume of them."""

    positions_m: FloatArray
    speed_m_s: float
    shots: list[Shot] = field(default_factory=list)


class Previewer:
    """Keeps the near traces of a few shots while a scan is corrected."""

    def __init__(self, correction: ScanCorrection) -> None:
        self._correction = correction
        responses = correction.responses
        self._band = responses.survey.band
        live = np.flatnonzero(correction.live[0])
        self._transmitters = live[spread_evenly(len(live), _SHOTS)]
        self._centre_m = responses.positions_m.mean(0)
        self._radius_m = rms_radius(responses.positions_m)
        nominal_m = responses.layout.nominal_m
        if nominal_m is None:
            angles_rad = np.linspace(0, 2 * np.pi, len(responses.layout), endpoint=False)
            nominal_m = align(self._radius_m * on_circle(angles_rad), responses.positions_m)
        self._usual_delay_s = sum(
            float(np.median(delays_s[alive]))
            for delays_s, alive in zip(responses.delays_s, responses.live, strict=True)
        )
        self._before = _View(nominal_m, responses.speed_m_s)
        self._after = _View(responses.positions_m, correction.change.speed_m_s)

    def add(self, shot: Shot, corrected: Array) -> None:
        if shot.transmitter not in self._transmitters:
            return
        positions_m = self._after.positions_m
        inverse = self._correction.filter
        apart_m = np.linalg.norm(
            positions_m[shot.receivers] - positions_m[shot.transmitter], axis=1
        )
        near = np.flatnonzero(
            (apart_m < _NEAR_RADII * self._radius_m) & self._correction.live[1, shot.receivers]
        )
        near = near[np.argsort(apart_m[near])[:_RECEIVERS]]
        if len(near) == 0:
            return
        raw = restored(shot, trim=False)
        ends = (shot.transmitter, shot.receivers[near])
        start_s = float(raw.starts_s.min()) - self._usual_delay_s
        recorded = np.nan_to_num(raw.traces[near].astype(np.float32), posinf=0, neginf=0)
        self._before.shots.append(Shot(*ends, recorded, raw.interval_s, start_s))
        self._after.shots.append(Shot(*ends, corrected[near], inverse.interval_s, inverse.start_s))

    def finish(self) -> Preview:
        if not self._after.shots:
            return Preview(None, None, self._speed())
        half_width_m = _SHOWN_RADII * self._radius_m
        points_m, extent_m = _square(self._centre_m, half_width_m, _OVERVIEW_PIXELS)
        views = (self._before, self._after)
        before, after = (self._sums(view, points_m)[1] for view in views)
        overview = _pair(
            before / before.max(initial=TINY), after / after.max(initial=TINY), extent_m
        )

        half_width_m = _DETAIL_WAVELENGTHS * self._after.speed_m_s / self._band.centre_hz
        points_m, extent_m = _square(points_m[after.argmax()], half_width_m, _DETAIL_PIXELS)
        sums = [self._sums(view, points_m) for view in views]
        before, after = (coherent / sizes.max(initial=TINY) for coherent, _, sizes in sums)
        return Preview(overview, _pair(before, after, extent_m), self._speed())

    def _sums(self, view: _View, points_m: FloatArray) -> tuple[Array, Array, Array]:
        """(P,) the coherent sum, the sum of each shot's envelope, and that of each trace's."""
        coherent = np.zeros(len(points_m), complex)
        compounded, sizes = np.zeros((2, len(points_m)))
        for shot in view.shots:
            ends_m = view.positions_m[np.r_[shot.transmitter, shot.receivers]]
            flight_s = pair_distances(ends_m, points_m) / view.speed_m_s
            due_s = flight_s[0] + flight_s[1:]
            time_s = shot.start_s + shot.interval_s * np.arange(shot.traces.shape[1])
            terms = echoes_at(shot.traces, time_s, due_s, self._band.centre_hz / 8)
            # Until the direct pulse and the pick-up have passed, a trace shows nothing else.
            survey = self._correction.responses.survey
            direct_s = pair_distances(ends_m[1:], ends_m[:1]) / view.speed_m_s
            terms *= due_s > np.maximum(direct_s + 2 * survey.tail_s, survey.blank_s)
            coherent += terms.sum(0)
            compounded += np.abs(terms.sum(0))
            sizes += np.abs(terms).sum(0)
        return np.abs(coherent), compounded, sizes

    def _speed(self) -> ImagePair | None:
        """By straight rays, from the lags that the check has measured."""
        checked = self._correction.checked
        layout = self._correction.responses.layout
        if checked.comparison is None or layout.dimensions != 2:
            return None
        rays = checked.comparison.rays
        reference = self._correction.responses
        ends = rays.transmitter, rays.receiver
        lag_s = rays.lag_m / reference.speed_m_s
        lag_s[~(self._correction.live[0, ends[0]] & self._correction.live[1, ends[1]])] = np.nan
        if not np.isfinite(lag_s).any():
            return None
        recorded_s = rays.time_s + lag_s - self._usual_delay_s
        corrected_s = rays.length_m / reference.speed_m_s + lag_s - checked.change.delay_s
        images = []
        for view, times_s in ((self._before, recorded_s), (self._after, corrected_s)):
            tof_s = np.full((len(layout),) * 2, np.nan)
            tof_s[ends] = times_s
            pixels = min(len(layout) // 2, _SPEED_PIXELS)
            images.append(
                view.speed_m_s + departure_m_s(view.positions_m, tof_s, view.speed_m_s, pixels)
            )
        half_width_m = np.abs(self._after.positions_m - self._centre_m).max()
        return ImagePair(images[0], images[1], _square(self._centre_m, half_width_m, 2)[1])


def _square(centre_m: FloatArray, half_width_m: float, pixels: int) -> tuple[Array, Array]:
    """(P, D) points, row by row, and their extent. In space, the square is level."""
    ticks_m = np.linspace(-half_width_m, half_width_m, pixels)
    points_m = np.tile(centre_m, (pixels**2, 1))
    points_m[:, :2] += np.stack(np.meshgrid(ticks_m, ticks_m), axis=-1).reshape(-1, 2)
    return points_m, np.add.outer(centre_m[:2], ticks_m[[0, -1]]).ravel()


def _pair(before: Array, after: Array, extent_m: FloatArray) -> ImagePair:
    pixels = round(len(after) ** 0.5)
    return ImagePair(before.reshape(pixels, pixels), after.reshape(pixels, pixels), extent_m)
