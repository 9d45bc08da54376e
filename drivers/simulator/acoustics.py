"""The analogue signals of a simulated ring, built in the frequency domain.

A pair's spectrum is drive × two resonators × two beam factors × spreading × delay. Signals are in
units of the peak that a typical pair across the ring receives.
"""

import numpy as np
import scipy

from ringtrue.calibration.basics.numerics import Array, phasor
from ringtrue.calibration.basics.water import sound_speed_m_s
from ringtrue.config.simulation import SimulationSettings
from ringtrue.drivers.simulator.element_face import beam_factor, elevation_factor, lens_delay_s
from ringtrue.drivers.simulator.ring_model import RingTruth, build_ring

_FLOOR_DEPTH_RADII = 0.5
_TOP_FREQUENCY = 2.4  # times the resonance: the receiver's low-pass


class Tank:
    """A ring in water, which can be sampled on any time grid."""

    def __init__(self, settings: SimulationSettings) -> None:
        self.settings = settings
        self.truth: RingTruth = build_ring(settings)
        self.noise_rms = 10 ** (-settings.snr_db / 20)
        self._burst = self._usual_burst = (settings.frequency_hz, settings.drive_cycles)
        self._grid: tuple[float, int] | None = None

    @property
    def pulse_length_s(self) -> float:
        settings, (drive_hz, cycles) = self.settings, self._burst
        ringing_s = 4 / settings.bandwidth_fraction / settings.frequency_hz
        ringing_s += 4 * settings.ring_down_s * bool(settings.ring_down)
        return cycles / drive_hz + settings.chirp_s + ringing_s

    def drive_with(self, burst: tuple[float, int] | None) -> None:
        """A frequency and a number of cycles. With None, those of the settings."""
        if (burst := burst or self._usual_burst) != self._burst:
            self._burst, self._grid = burst, None

    def drive_voltage(self, start_s: float, interval_s: float, samples: int) -> Array:
        """(samples,) on the transmitter itself, with a peak of 1."""
        drive_hz, cycles = self._burst
        turns = drive_hz * (start_s + interval_s * np.arange(samples) - self.settings.delay_s)
        return np.sin(2 * np.pi * np.clip(turns, 0, cycles))

    def latest_echo_s(self) -> float:
        settings = self.settings
        reach_m = np.linalg.norm(self.truth.nominal_m, axis=1).max()
        across_m = max(1.03 * settings.radius_m, reach_m)
        path_m = 2 * np.hypot(across_m, _FLOOR_DEPTH_RADII * settings.radius_m) + settings.band_m
        speed_m_s = sound_speed_m_s(settings.temperature_c)
        late_s = settings.delay_s + 2 * settings.lens_m / settings.lens_speed_m_s
        return float(path_m / speed_m_s + late_s + self.pulse_length_s)

    def time_gain(self, start_s: float, interval_s: float, samples: int) -> Array:
        """(samples,) of the receivers, which is 1 when a pulse has just crossed the ring."""
        crossing_s = 2 * self.settings.radius_m / sound_speed_m_s(self.settings.temperature_c)
        share = (start_s + interval_s * np.arange(samples, dtype=np.float32)) / crossing_s
        return 10 ** (self.settings.time_gain_db / 20 * (np.clip(share, 0, 1.1) - 1))

    def noise(
        self, random: np.random.Generator, traces: int, interval_s: float, samples: int
    ) -> Array:
        """(traces, samples) white noise, and any tone, whose phase no trigger resets."""
        noise = self.noise_rms * random.standard_normal((traces, samples), np.float32)
        if (level_db := self.settings.tone_db) is not None:
            angle_rad = 2 * np.pi * self.settings.tone_hz * interval_s * np.arange(samples)
            heard = 10 ** (level_db / 20) * random.uniform(0.5, 1.5, (traces, 1))
            noise += heard * np.sin(angle_rad + random.uniform(0, 2 * np.pi, (traces, 1)))
        return noise

    def signals(
        self,
        transmitter: int,
        receivers: Array,
        temperature_c: float,
        start_s: float,
        interval_s: float,
        samples: int,
        late_s: Array | float = 0.0,
    ) -> Array:
        """(R, samples) noise-free signals with pick-up and offset, the pulses (R,) `late_s`."""
        truth, rx_order = self.truth, self.settings.rx_order
        channels = np.array(rx_order)[receivers] if rx_order else receivers
        time_s = start_s + interval_s * np.arange(samples) - self.settings.delay_s
        cycles = np.maximum(time_s, 0) * self.settings.frequency_hz
        pickup = (np.exp(-cycles / 1.5) * np.sin(2 * np.pi * 0.9 * cycles)).astype(np.float32)
        signals = np.outer(truth.pickup_gain[channels].astype(np.float32), pickup)
        signals += truth.offset[channels, None].astype(np.float32)
        signals += self.sound(
            transmitter, receivers, temperature_c, start_s, interval_s, samples, late_s
        )
        return signals

    def sound(
        self,
        transmitter: int,
        receivers: Array,
        temperature_c: float,
        start_s: float,
        interval_s: float,
        samples: int,
        late_s: Array | float = 0.0,
    ) -> Array:
        """(R, samples) the part of the signals that came through the water."""
        if self.settings.empty:
            return np.zeros((len(receivers), samples), np.float32)
        self._prepare(interval_s, samples)
        tx_order, rx_order = self.settings.tx_order, self.settings.rx_order
        transmitter = tx_order[transmitter] if tx_order else transmitter
        receivers = np.array(rx_order)[receivers] if rx_order else receivers
        window_s = (start_s, start_s + samples * interval_s)
        spectra = self._spectra(transmitter, receivers, temperature_c, window_s, late_s)
        return scipy.fft.irfft(spectra, self._fft_length)[:, :samples]

    def _prepare(self, interval_s: float, samples: int) -> None:
        """Tabulate the drive and the resonators for this sampling."""
        if self._grid == (interval_s, samples):
            return
        self._grid = (interval_s, samples)
        settings = self.settings
        spare = int(2 * self.pulse_length_s / interval_s)
        self._fft_length = scipy.fft.next_fast_len(samples + spare, real=True)
        frequency_hz = scipy.fft.rfftfreq(self._fft_length, interval_s)
        top_hz = min(_TOP_FREQUENCY * settings.frequency_hz, frequency_hz[-1])
        frequency_hz = frequency_hz[frequency_hz < top_hz]
        self._frequency_hz = frequency_hz.astype(np.float32)

        def resonator(resonance_hz: Array) -> Array:
            ratio = frequency_hz / resonance_hz[:, None]
            damping = 1j * ratio * settings.bandwidth_fraction
            return damping / (1 - ratio**2 + damping)

        def drive_of(drive_hz: float, cycles: int) -> Array:
            ratio = frequency_hz / drive_hz
            burst = np.sinc(cycles * (ratio - 1)) - np.sinc(cycles * (ratio + 1))
            drive = -1j * burst * np.exp(-1j * np.pi * cycles * ratio)
            drive *= cycles / settings.drive_cycles * settings.frequency_hz / drive_hz
            if settings.chirp_s:
                time_s = np.arange(0, settings.chirp_s, interval_s / 4)
                turns = settings.frequency_hz * time_s * (1 + time_s / settings.chirp_s)
                drive = scipy.fft.rfft(np.sin(np.pi * turns), 4 * self._fft_length)[: len(ratio)]
            return drive * np.sin(np.pi / 2 * np.clip(4 * (1 - frequency_hz / top_hz), 0, 1)) ** 2

        drive = drive_of(*self._burst)
        typical = (
            drive_of(*self._usual_burst) * resonator(np.array([settings.frequency_hz]))[0] ** 2
        )
        peak = 2 * np.abs(scipy.fft.ifft(typical, self._fft_length)).max()
        if settings.ring_down:
            # A weakly damped mode that the pulse sets ringing, scaled to its share of the peak.
            mode = 1 / (
                1 + 2j * np.pi * (frequency_hz - settings.frequency_hz) * settings.ring_down_s
            )
            height = 2 * np.abs(scipy.fft.ifft(typical * mode, self._fft_length)).max()
            drive *= 1 + settings.ring_down * peak / height * mode
        self._drive = (drive / max(peak, 1e-30)).astype(np.complex64)
        if settings.element_height_m:
            # Even steps of 1 / distance, from across the ring and beyond to a tenth of that.
            self._nearness = np.linspace(0.8, 10, 400) / (2 * settings.radius_m)
            speed_m_s = sound_speed_m_s(settings.temperature_c)
            factor = elevation_factor(settings, 1 / self._nearness, frequency_hz, speed_m_s)
            across = np.abs(factor[9, np.abs(frequency_hz - settings.frequency_hz).argmin()])
            self._elevation = (factor / across).astype(np.complex64)
        polarity = self.truth.polarity[:, None]
        self._response = (polarity * resonator(self.truth.resonance_hz)).astype(np.complex64)

    def _spectra(
        self,
        transmitter: int,
        receivers: Array,
        temperature_c: float,
        window_s: tuple[float, float],
        trigger_s: Array | float,
    ) -> Array:
        """(R, F) spectra of the direct pulse and of its echo from the floor."""
        settings, truth = self.settings, self.truth
        speed_m_s, here_m = sound_speed_m_s(temperature_c), truth.positions_m[transmitter]
        there_m = truth.positions_m[receivers]
        level_m = np.maximum(np.linalg.norm(there_m - here_m, axis=1), 1e-4 * settings.radius_m)
        unit = (there_m - here_m) / level_m[:, None]
        direct_m = np.hypot(level_m, truth.heights_m[receivers] - truth.heights_m[transmitter])
        extra_s, transmission = self._through_object(transmitter, unit, direct_m, speed_m_s)
        # The mean temperature along a straight path is that of its middle.
        warmer_k = settings.gradient_k * (here_m[0] + there_m[:, 0]) / (4 * settings.radius_m)
        slowing = speed_m_s / sound_speed_m_s(temperature_c + 1e-3) - 1
        extra_s = extra_s + direct_m / speed_m_s * slowing * warmer_k / 1e-3
        delay_s = truth.tx_delay_s[transmitter] + truth.rx_delay_s[receivers] - window_s[0]
        for facing in (truth.facing[transmitter], truth.facing[receivers]):
            delay_s += lens_delay_s(settings, np.sum(unit * facing, axis=1), speed_m_s)
        delay_s += trigger_s
        echo_m = np.hypot(direct_m, 2 * _FLOOR_DEPTH_RADII * settings.radius_m)
        gain = truth.tx_gain[transmitter] * truth.rx_gain[receivers] * (receivers != transmitter)

        spectra = np.zeros((len(receivers), len(self._frequency_hz)), np.complex64)
        for length_m, late_s, strength in (
            (direct_m, extra_s, transmission),
            (echo_m, 0.0, -settings.echo),
        ):
            arrival_s = length_m / speed_m_s + late_s + delay_s
            visible = (arrival_s > -self.pulse_length_s) & (arrival_s < window_s[1] - window_s[0])
            amplitude = visible * strength * gain * np.sqrt(2 * settings.radius_m / length_m)
            spectra += amplitude[:, None].astype(np.float32) * self._delay(arrival_s)
        repeated = np.full(len(receivers), transmitter)
        for elements, others in ((repeated, receivers), (receivers, repeated)):
            spectra *= beam_factor(
                settings, truth, elements, truth.positions_m[others], self._frequency_hz, speed_m_s
            )
        if settings.element_height_m:
            last = len(self._nearness) - 1.001
            at = np.minimum(
                np.interp(1 / level_m, self._nearness, range(len(self._nearness))), last
            )
            below, share = at.astype(int), (at % 1).astype(np.float32)[:, None]
            spectra *= (1 - share) * self._elevation[below] + share * self._elevation[below + 1]
        for wire_m in settings.wires_m:
            late_s = truth.tx_delay_s[transmitter] + truth.rx_delay_s[receivers] + trigger_s
            spectra += self._off_wire(
                transmitter, receivers, np.array(wire_m), speed_m_s, late_s - window_s[0]
            )
        spectra *= self._response[receivers]
        spectra *= self._drive * self._response[transmitter]
        return spectra

    def _off_wire(
        self, transmitter: int, receivers: Array, wire_m: Array, speed_m_s: float, late_s: Array
    ) -> Array:
        """(R, F) of a point scatterer, which is too weak to cast a shadow."""
        settings, truth = self.settings, self.truth
        echo = settings.wire_echo * truth.tx_gain[transmitter] * truth.rx_gain[receivers, None]
        for elements in (np.array([transmitter]), receivers):
            path_m = wire_m - truth.positions_m[elements]
            length_m = np.linalg.norm(path_m, axis=1)
            cosine = np.sum(path_m * truth.facing[elements], axis=1) / length_m
            late_s = late_s + length_m / speed_m_s + lens_delay_s(settings, cosine, speed_m_s)
            towards_m = np.broadcast_to(wire_m, path_m.shape)
            beam = beam_factor(settings, truth, elements, towards_m, self._frequency_hz, speed_m_s)
            echo = echo * beam * np.sqrt(settings.radius_m / length_m)[:, None]
        assert self._grid is not None
        recorded = (late_s > -self.pulse_length_s) & (late_s < self._grid[0] * self._grid[1])
        return echo * recorded[:, None] * self._delay(late_s)

    def _delay(self, arrival_s: Array) -> Array:
        """(R, F) exp(-iωt). Whole turns are dropped in double precision, then single will do."""
        assert self._grid is not None
        step_hz = 1 / (self._fft_length * self._grid[0])
        turns = np.outer(arrival_s * step_hz, np.arange(len(self._frequency_hz)))
        return phasor(-2 * np.pi * (turns - np.rint(turns)))

    def _through_object(
        self, transmitter: int, unit: Array, direct_m: Array, speed_m_s: float
    ) -> tuple[Array | float, Array | float]:
        """Each straight path's extra time and remaining amplitude."""
        disc = self.settings.object
        if disc is None:
            return 0.0, 1.0
        centre_m = np.array([disc.x_m, disc.y_m, disc.z_m])[: unit.shape[1]]
        centre_m = centre_m - self.truth.positions_m[transmitter]
        along_m = unit @ centre_m
        half_m = np.sqrt(np.maximum(disc.radius_m**2 - centre_m @ centre_m + along_m**2, 0))
        inside_m = np.clip(along_m + half_m, 0, direct_m) - np.clip(along_m - half_m, 0, direct_m)
        extra_s = inside_m * (1 / disc.sound_speed_m_s - 1 / speed_m_s)
        return extra_s, np.where(inside_m > 0, disc.transmission, 1.0)
