"""Makes a shot look as if identical elements with no delay had recorded it."""

from functools import cached_property

import numpy as np
import scipy

from ringtrue.calibration.basics.geometry import off_axis_rad, pair_distances
from ringtrue.calibration.basics.numerics import TINY, Array, FloatArray, IndexArray, phasor
from ringtrue.calibration.correcting.responses import BEAM_STEP_RAD, Responses
from ringtrue.calibration.correcting.scan_change import Drive, ScanChange
from ringtrue.calibration.picking.conditioning import blank_samples
from ringtrue.calibration.picking.restoration import restored
from ringtrue.calibration.picking.shot import Shot
from ringtrue.calibration.picking.time_gain import applied_gain
from ringtrue.calibration.refinement.near_field import near_field_lag_rad
from ringtrue.common.errors import InputError

# Derived from physics or statistics.
_HIGH_PASS = 0.12  # of the centre frequency: it leaves 97 % at a quarter of that frequency
_HIGHEST_CYCLES_A_SAMPLE = 0.45  # a tenth under the Nyquist frequency

# Tuned on simulated later scans, with and without a body.
_BAND_EDGE = 0.05  # of the pulse's peak; under it, a channel's own shape fades out of the filter
_LARGEST_GAIN = 2.0  # for a channel, and again for one of its frequencies
_LARGEST_BEAM_GAIN = 10.0  # more would only raise the noise
_HIGH_PASS_CYCLES = 8  # of the centre frequency, after which that filter's response has died away
_NYQUIST_TAPER = 0.2  # of the room between the band and half the sample rate
_TAIL_SHARE = 1 / 8  # of a record, far from the pick-up, whose mean is the offset
_HARMLESS_DELAY_SHARE = 0.1  # of the record

# These set the cost or the resolution.
_NEAR_FIELD_GRID = (0.1, 1.5, 96)  # from, to (in the array's widths), and points


class InverseFilter:
    """For traces of one length and rate, which start between these two times.

    With `transmission` it also flattens the beam, which is right only for direct rays.
    """

    def __init__(
        self,
        responses: Responses,
        change: ScanChange,
        like: Shot,
        starts_s: tuple[float, float],
        transmission: bool,
    ) -> None:
        self._responses = responses
        self._change = change
        self._transmission = transmission
        like = restored(like, trim=False)
        survey = responses.survey
        self.interval_s = like.interval_s
        self.live = responses.live & ~change.masked
        self._pulse = change.drive.pulse if change.drive else survey
        self.samples = like.traces.shape[1] + round((starts_s[1] - starts_s[0]) / self.interval_s)
        delays_s = [
            each[live] for each, live in zip(responses.delays_s, responses.live, strict=True)
        ]
        low_s, high_s = (float(sum(map(pick, delays_s))) for pick in (np.min, np.max))
        moved_s = self._move_of_the_axis_s((low_s + high_s) / 2)
        moved_s += self._move_of_the_axis_s(change.delay_s)
        self.start_s = float(starts_s[0] - moved_s)
        spare_s = max(abs(each_s + change.delay_s - moved_s) for each_s in (low_s, high_s))
        spare_s += self._pulse.lead_s + self._pulse.tail_s
        spare_s += _HIGH_PASS_CYCLES / survey.band.centre_hz
        spare_s += 2 * self._pulse.code.length_s if self._pulse.code else 0
        self._length = scipy.fft.next_fast_len(
            self.samples + int(spare_s / self.interval_s), real=True
        )
        self._frequencies_hz = scipy.fft.rfftfreq(self._length, self.interval_s)
        self._transmit = self._inverse(0)
        self._receive = self._inverse(1)
        self._transmit *= self._common()

    def corrected(self, shot: Shot) -> Array:
        """(R, samples) from `start_s`. A silent channel's traces, and spoilt ones, are zero."""
        shot = restored(shot, trim=False)
        traces = self._levelled(shot)
        if self._transmission:
            self._undo_time_gain(traces, shot)
        if (curve := self._change.gain) is not None:
            # The beam was measured with the water shot's TGC, so only it needs the whole curve.
            curve = curve if self._transmission else curve.rising_part()
            time_s = self._one_if_alike(shot.starts_s)[:, None]
            time_s = time_s + shot.interval_s * np.arange(traces.shape[1])
            traces *= np.exp(-curve.at(time_s)).astype(np.float32)
        spectra = scipy.fft.rfft(traces, self._length)
        spectra *= self._receive[shot.receivers]
        late_s = self._one_if_alike(shot.starts_s) - self.start_s - self._change.delay_s
        spectra *= self._transmit[shot.transmitter] * self._delay(late_s)
        if self._transmission:
            spectra *= self._flattening(shot.transmitter, shot.receivers)
        return scipy.fft.irfft(spectra, self._length, overwrite_x=True)[:, : self.samples]

    def flat_to_rad(self) -> float:
        """The angle from an element's axis up to which `transmission` flattens the beam."""
        two_way = np.abs(self._responses.beam[np.abs(self._responses.pulse).argmax()]) ** 2
        steps = np.argmax(np.append(two_way < 1 / _LARGEST_BEAM_GAIN, True))
        return min(float(steps * BEAM_STEP_RAD), self._responses.half_angle_rad)

    def _move_of_the_axis_s(self, delay_s: float) -> float:
        """The scan's own time axis is kept, unless a delay would move the pulses off it."""
        samples = round(delay_s / self.interval_s)
        return (
            samples * self.interval_s
            if abs(samples) > _HARMLESS_DELAY_SHARE * self.samples
            else 0.0
        )

    @staticmethod
    def _one_if_alike(times_s: FloatArray) -> Array:
        return times_s if np.ptp(times_s) else times_s[:1]

    def _levelled(self, shot: Shot) -> Array:
        """Without offset, and fading over a cycle at each end, where a step would ring."""
        traces = shot.traces.astype(np.float32)
        tail = traces[:, -max(int(_TAIL_SHARE * traces.shape[1]), 1) :]
        with np.errstate(invalid="ignore", over="ignore"):
            traces -= tail.mean(1, keepdims=True)
            if shot.traces.dtype.kind == "f":
                traces[~np.isfinite(np.einsum("ij->i", traces))] = 0
        cycle = min(round(1 / (self._pulse.band.centre_hz * shot.interval_s)), tail.shape[1])
        fade = np.sin(np.pi / 2 * (np.arange(cycle, dtype=np.float32) + 0.5) / cycle) ** 2
        traces[:, :cycle] *= fade
        traces[:, -cycle:] *= fade[::-1]
        return traces

    def _delay(self, late_s: FloatArray) -> Array:
        turns = np.outer(late_s, self._frequencies_hz)
        return phasor(-2 * np.pi * (turns - np.rint(turns)))

    @cached_property
    def _spline(self) -> Array:
        """(K, F) interpolates within the pulse's band, and keeps the last value beyond it."""
        known_hz = self._responses.survey.frequencies_hz
        band = self._responses.band
        spline = scipy.interpolate.CubicSpline(known_hz[band], np.eye(len(known_hz))[band])
        return spline(np.clip(self._frequencies_hz, *known_hz[band][[0, -1]])).T.astype(np.float32)

    @cached_property
    def _in_band(self) -> Array:
        """(F,) from 0 to 1. Where the water shot had no energy, a response is only noise."""
        known_hz = self._responses.survey.frequencies_hz[self._responses.band]
        power = np.abs(self._responses.pulse) ** 2 @ self._spline
        outside_hz = np.maximum(
            known_hz[0] - self._frequencies_hz, self._frequencies_hz - known_hz[-1]
        )
        fade = np.cos(np.pi / 2 * np.clip(outside_hz / (known_hz[1] - known_hz[0]), 0, 1)) ** 2
        return (fade * power**2 / (power**2 + _BAND_EDGE**4)).astype(np.float32)

    def _inverse(self, side: int) -> Array:
        """(N, F) of one side's channels."""
        responses = self._responses
        flat = self._responses.over_the_band[side]
        gain = np.abs(flat) + TINY
        shape = (responses.elements[side] / (flat + TINY)).T.astype(np.complex64) @ self._spline
        # Raising a weak channel would only raise its noise. It is put in phase, and left weak.
        level = np.minimum(1 / gain, np.maximum(_LARGEST_GAIN**3 * gain**2, 1))[:, None]
        size = level * np.minimum(1 / (np.abs(shape) + TINY), _LARGEST_GAIN)
        size = np.minimum(
            size, np.maximum((_LARGEST_GAIN * gain) ** 4 * _LARGEST_GAIN**2, 1)[:, None]
        )
        size = self._in_band * size + (1 - self._in_band) * np.minimum(level, 1)
        phase_rad = np.angle(flat)[:, None] + np.angle(shape)
        # A difference in delay that is short beside the pulse may be only the response's shape, and
        # is then no more known outside the band than that is.
        delay_s = responses.delays_s[side]
        band = responses.survey.band
        own_s = delay_s - np.median(delay_s[responses.live[side]])
        unsure_s = own_s / (1 + (own_s / band.half_width_s) ** 2)
        edges_hz = responses.survey.frequencies_hz[responses.band][[0, -1]]
        beyond_hz = self._frequencies_hz - np.clip(self._frequencies_hz, *edges_hz)
        phase_rad += 2 * np.pi * np.outer(unsure_s, beyond_hz)
        inverse = size.astype(np.float32) * phasor(-phase_rad) * self._delay(-delay_s)
        return inverse * self.live[side][:, None]

    def _common(self) -> Array:
        """(F,) gives the pulse zero phase, and the water shot's spectrum."""
        common = phasor(-np.unwrap(np.angle(self._responses.pulse)) @ self._spline)
        if (code := self._pulse.code) is not None:
            common = common * code.response(self._frequencies_hz)
        if self._change.drive is not None:
            common = common * self._equaliser(self._change.drive)
        return (common * self._smooth_ends()).astype(np.complex64)

    def _smooth_ends(self) -> Array:
        """(F,) falls smoothly to 0 at both ends of the spectrum.

        A phase that is not 0 there is a jump, whose response dies away only as 1 / time. That would
        spread the transmit pick-up over the whole record.
        """
        frequencies_hz = self._frequencies_hz
        survey = self._responses.survey
        high_pass = np.expm1(-((frequencies_hz / (_HIGH_PASS * survey.band.centre_hz)) ** 2)) ** 2
        nyquist_hz = 0.5 / self.interval_s
        taper_hz = _NYQUIST_TAPER * (nyquist_hz - survey.band.centre_hz)
        below = np.clip((nyquist_hz - frequencies_hz) / taper_hz, 0, 1)
        return high_pass * np.sin(np.pi / 2 * below) ** 2

    def _equaliser(self, drive: Drive) -> Array:
        """(F,) a Wiener filter from the scan's drive to the water shot's, for an equal peak."""
        known_hz = drive.pulse.frequencies_hz
        within_hz = np.clip(self._frequencies_hz, known_hz[0], known_hz[-1])
        ratio = scipy.interpolate.CubicSpline(known_hz, drive.ratio)(within_hz)
        outside = np.abs(self._frequencies_hz - within_hz) / (known_hz[1] - known_hz[0])
        fade = np.cos(np.pi / 2 * np.clip(outside, 0, 1)) ** 2
        pulse = np.abs(np.abs(self._responses.pulse) @ self._spline) * self._in_band
        typical = np.abs(ratio[np.argmax(pulse * np.abs(ratio) * fade)])
        floor = (typical / (2 * _LARGEST_GAIN)) ** 2
        equaliser = fade * ratio.conj() / (np.abs(ratio) ** 2 + floor)
        return equaliser * pulse.sum() / (pulse @ (equaliser * ratio).real)

    def _undo_time_gain(self, traces: Array, shot: Shot) -> None:
        """In place, and without the pick-up, which undoing it would raise."""
        pulse = self._pulse
        if (gain := applied_gain(shot, pulse.gain_rate_hz, pulse.blank_s)) is not None:
            blank_s = pulse.blank_s - shot.starts_s.min()
            traces[:, : blank_samples(blank_s, shot.interval_s, len(gain))] = 0
            traces /= gain

    def _flattening(self, transmitter: int, receivers: IndexArray) -> Array:
        """(R, F) the inverse of the two-way beam and the near field, for each direct ray."""
        beam, angle_rad, near = self._beam_tables
        two_way = np.ones((len(receivers), len(beam)), np.complex64)
        for each_rad in (angle_rad[transmitter, receivers], angle_rad[receivers, transmitter]):
            # Beyond the main lobe there is too little to restore, so its edge's gain is used.
            at = np.minimum(each_rad, self._responses.half_angle_rad) / BEAM_STEP_RAD - 0.5
            two_way *= np.array([np.interp(at, np.arange(len(row)), row) for row in beam]).T
        if near is not None:
            positions_m = self._responses.positions_m
            (grid_m, lag_rad) = near
            distance_m = pair_distances(positions_m[[transmitter]], positions_m[receivers])[0]
            two_way *= phasor(-np.array([np.interp(distance_m, grid_m, row) for row in lag_rad]).T)
        two_way = two_way @ self._spline
        size = np.minimum(1 / (np.abs(two_way) + TINY), _LARGEST_BEAM_GAIN)
        return (1 + self._in_band * (size - 1)) * phasor(-self._in_band * np.angle(two_way))

    @cached_property
    def _beam_tables(self) -> tuple[Array, Array, tuple[Array, Array] | None]:
        responses = self._responses
        layout = self._responses.layout
        near = None
        if layout.element_height_m:
            grid_m = np.ptp(responses.positions_m, axis=0).max() * np.geomspace(*_NEAR_FIELD_GRID)
            wavenumbers = 2 * np.pi * responses.survey.frequencies_hz / responses.speed_m_s
            sizes_m = (layout.element_height_m, layout.elevation_focus_m)
            near = grid_m, near_field_lag_rad(wavenumbers, grid_m, *sizes_m)
        normals = layout.normals_at(responses.positions_m)
        return responses.beam, off_axis_rad(responses.positions_m, normals), near


def check_sample_rate(responses: Responses, shot: Shot) -> None:
    interval_s = restored(shot, trim=False).interval_s
    centre_hz = responses.survey.band.centre_hz
    if centre_hz * interval_s > _HIGHEST_CYCLES_A_SAMPLE:
        raise InputError(
            f"a sample rate of {1 / interval_s:.4g} Hz cannot hold the calibrated pulse "
            f"of {centre_hz:.4g} Hz; check the rate, or give the centre frequency"
        )
