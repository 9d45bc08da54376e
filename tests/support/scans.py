"""Water shots from a second, unrelated model, so that the picker is not tuned to the simulator.

Pulses are built in the time domain from point sources across each element's face, which gives
near-field effects too. The echo is off the far wall and ignores the beam. A lens is traced by
Snell's law, and crosstalk is between cables. Uses no ringtrue code.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from tests.support.matrices import circle

SPEED_M_S = 1490.0


@dataclass
class Scan:
    traces: np.ndarray  # [transmitter, receiver, sample]
    time_s: np.ndarray
    truth_m: np.ndarray
    nominal_m: np.ndarray
    normals: np.ndarray


@dataclass(frozen=True)
class Flaws:
    """Sigmas, unless they are plainly sizes."""

    sides: int = 0  # of a polygon
    tilt_rad: float = 0.0
    heights_m: float = 0.0  # of each eighth of the ring
    lens_m: float = 0.0
    crosstalk: float = 0.0
    patchiness: float = 0.0  # of the sensitivity at each point of a face
    bank_jitter_s: float = 0.0  # of each quarter of the receivers
    time_gain_db: float = 0.0
    ring_down: float = 0.0
    gradient: float = 0.0  # of the speed, from side to side
    height_m: float = 0.0
    focus_m: float = np.inf
    code: str = ""  # "chirp" or "barker"
    tone: float = 0.0  # the amplitude of two steady ones


@dataclass(frozen=True)
class Body:
    """A disc that slows or hastens sound, dims it, and throws it about at its rim."""

    centre_m: tuple = (0.01, -0.005)
    radius_m: float = 0.025
    speed_m_s: float = 1540.0
    transmission: float = 0.6

    def crossing(self, start_m, ends_m, speed_m_s, wavelength_m):
        """Each path's extra time and what is left of it."""
        path_m, to_centre_m = ends_m - start_m, np.array(self.centre_m) - start_m
        length_m = np.linalg.norm(path_m, axis=1) + 1e-12
        miss_m = np.abs(path_m[:, 0] * to_centre_m[1] - path_m[:, 1] * to_centre_m[0]) / length_m
        chord_m = 2 * np.sqrt(np.maximum(self.radius_m**2 - miss_m**2, 0))
        # Paths that graze it feel it too, out to about a Fresnel zone.
        clear = (miss_m - self.radius_m) / np.sqrt(wavelength_m * length_m / 4)
        fringe = np.exp(-2 * np.maximum(clear, 0)) * np.cos(np.pi * clear**2) * (clear > 0)
        extra_s = chord_m * (1 / self.speed_m_s - 1 / speed_m_s)
        extra_s += 0.03 * fringe * wavelength_m / speed_m_s
        return extra_s, np.where(chord_m > 0, self.transmission, 1 - 0.3 * fringe)


def gaussian(cycles):
    return np.exp(-0.5 * np.minimum((cycles / 0.9) ** 2, 100)) * np.cos(2 * np.pi * cycles)


def ringing(cycles):
    late = np.maximum(cycles + 2, 0)
    return (late / 2) ** 2 * np.exp(2 - late) * np.sin(2 * np.pi * late)


def ricker(cycles):
    return (1 - 2 * (np.pi * cycles) ** 2) * np.exp(-((np.pi * cycles) ** 2))


def burst(cycles):
    return np.cos(np.pi * np.clip(cycles / 10, -0.5, 0.5)) ** 2 * np.sin(2 * np.pi * cycles)


def make_scan(
    n=48,
    seed=0,
    pulse=gaussian,
    radius_m=0.06,
    frequency_hz=1e6,
    samples_per_cycle=8,
    width_wavelengths=0.8,
    snr_db=40,
    echo=0.3,
    precursor=0.0,
    start_s=-5e-6,
    flaws=None,
    body=None,
    speed_m_s=SPEED_M_S,
    pushed_m=0.0,
    noise_seed=None,
    skew_s=5e-8,
    angles=None,
    wires_m=(),
    pitch_spread=0.03,
    polarity=None,
):
    """`pushed_m` moves each element outward. A `noise_seed` repeats the ring with other noise.

    With no `skew_s`, every element sends just as it listens. `polarity` is (2, n) signs or gains,
    for transmit and receive. With `wires_m`, their echoes replace the direct pulses.
    """
    flaws, random, workshop = flaws or Flaws(), *map(np.random.default_rng, (seed, seed + 10**6))
    shots = np.random.default_rng([seed, noise_seed or 0, 1])
    angles = facing = 2 * np.pi * np.arange(n) / n if angles is None else angles
    nominal = circle(angles, radius_m)
    if flaws.sides:
        facing = angles.reshape(flaws.sides, -1).mean(1).repeat(n // flaws.sides)
        nominal = circle(facing, radius_m) + circle(
            facing + np.pi / 2, radius_m * (angles - facing)
        )
    truth = nominal + random.normal(0, 2e-4, (n, 2)) + circle(facing, pushed_m)
    tilted = facing + workshop.normal(0, flaws.tilt_rad, n)
    sensitivity = np.exp(workshop.normal(0, flaws.patchiness, (n, 5)))
    sensitivity /= sensitivity.sum(1, keepdims=True)
    across_m = np.linspace(-0.4, 0.4, 5) * width_wavelengths * SPEED_M_S / frequency_hz
    across_m = across_m - (sensitivity @ across_m)[:, None]
    faces = truth[:, None] + across_m[:, :, None] * circle(tilted + np.pi / 2, 1)[:, None]
    heights_m = workshop.normal(0, flaws.heights_m, 8)[np.arange(n) * 8 // n]
    end_s = 2.9 * radius_m / SPEED_M_S + (20 + 26 * bool(flaws.code)) / frequency_hz
    time_s = np.arange(start_s, end_s, 1 / (frequency_hz * samples_per_cycle))
    tx_s, rx_s = 6 / frequency_hz + random.normal(0, skew_s, n), random.normal(0, skew_s, n)
    signs = random.choice([-1, 1], n) * random.uniform(0.7, 1.3, n)
    pitch_hz = frequency_hz * random.normal(1, pitch_spread * bool(skew_s), n)
    tx_gain, rx_gain = (signs, signs) if polarity is None else polarity
    traces = np.zeros((n, n, len(time_s)), np.float32)

    def wave(cycles):
        return pulse(cycles.astype(np.float32))  # good to 1e-6 of a cycle, and much quicker

    for i in range(n):
        paths = np.linalg.norm(faces[i][None, :, None] - faces[:, None], axis=-1).reshape(n, -1)
        paths = np.hypot(paths, (heights_m - heights_m[i])[:, None])
        middle = paths.mean(1, keepdims=True)
        speeds = speed_m_s * (1 + flaws.gradient * (truth[:, 1:] + truth[i, 1]) / (4 * radius_m))
        heading = np.arctan2(*(truth - truth[i]).T[::-1])
        late_s = rx_s + sum(
            _lens_s(flaws.lens_m, heading - each, speed_m_s) for each in (tilted[i], tilted)
        )
        late_s += shots.normal(0, flaws.bank_jitter_s, 4)[np.arange(n) * 4 // n]
        spreading = np.sqrt(2 * radius_m / np.maximum(middle, 0.05 * radius_m))
        if body is not None:
            extra_s, left = body.crossing(truth[i], truth, speed_m_s, speed_m_s / frequency_hz)
            late_s, spreading = late_s + extra_s, spreading * left[:, None]
        first = np.searchsorted(time_s, middle / speed_m_s + tx_s[i] - 7 / frequency_hz)
        window = first + np.arange(22 * samples_per_cycle)
        delays = paths / speeds + tx_s[i] + late_s[:, None]
        shares = (
            (sensitivity[i][:, None] * sensitivity[:, None]).reshape(n, 1, -1).astype(np.float32)
        )
        direct = shares @ wave(pitch_hz[i] * (time_s[window][:, None] - delays[:, :, None]))
        np.put_along_axis(traces[i], window, direct[:, 0] * spreading, axis=1)
        if flaws.height_m:
            traces[i] = _between_tall_faces(traces[i], middle[:, 0], flaws, time_s, frequency_hz)
        wall_s = (2.5 * radius_m + 0.15 * middle) / speed_m_s + tx_s[i]
        traces[i] += echo * wave(frequency_hz * (time_s - wall_s))
        if precursor:
            traces[i] += precursor * np.roll(traces[i], -9 * samples_per_cycle, axis=1)
        if len(wires_m):
            out_m = np.linalg.norm(faces[:, None] - np.array(wires_m)[:, None], axis=-1)
            traces[i] = 0
            for legs_m in out_m.swapaxes(0, 1):
                ways_s = (legs_m[i][:, None] + legs_m[:, None]).reshape(n, -1) / speed_m_s
                ways_s += tx_s[i] + rx_s[:, None]
                first = np.searchsorted(time_s, ways_s.mean(1, keepdims=True) - 7 / frequency_hz)
                window = first + np.arange(16 * samples_per_cycle)
                heard = shares @ wave(pitch_hz[i] * (time_s[window][:, None] - ways_s[:, :, None]))
                traces[i, np.arange(n)[:, None], window] += 0.1 * heard[:, 0]
        traces[i] *= tx_gain[i] * rx_gain[:, None]
    for repeat in (1, 2, 3) if flaws.ring_down else ():
        traces += flaws.ring_down / repeat * np.roll(traces, 2 * repeat * samples_per_cycle, axis=2)
    for axis in (0, 1) if flaws.crosstalk else ():
        beside = np.roll(traces, 1, axis) + np.roll(traces, -1, axis)
        traces += flaws.crosstalk * np.roll(beside, samples_per_cycle // 3, axis=2)
    random = random if noise_seed is None else shots
    cycles = np.maximum(time_s, 0) * frequency_hz
    traces += random.normal(0, 2, (n, n, 1)) * np.exp(-cycles / 1.2) * np.sin(11 * cycles)
    if flaws.code:
        traces = _coded(traces, flaws.code, pulse, samples_per_cycle)
    for pitch in (0.87, 1.31) if flaws.tone else ():
        phase = shots.uniform(0, 7, (n, 1, 1)) + 2 * np.pi * pitch * frequency_hz * time_s
        traces += flaws.tone * workshop.uniform(0.3, 1, (1, n, 1)) * np.sin(phase)
    traces += random.normal(0, 0.2, (1, n, 1)) + random.normal(
        0, 10 ** (-snr_db / 20), traces.shape
    )
    traces *= 10 ** (flaws.time_gain_db / 20 * time_s / end_s)
    return Scan(traces, time_s, truth, nominal, -circle(tilted, 1))


def _lens_s(thickness_m, angle_rad, speed_m_s, lens_m_s=1050.0):
    """The refracted ray's time in the layer, less that saved in the water by its sideways step."""
    outside = np.abs(np.sin(angle_rad))
    inside_rad = np.arcsin(outside * lens_m_s / speed_m_s)
    sideways_m = thickness_m * np.tan(inside_rad)
    return thickness_m / np.cos(inside_rad) / lens_m_s - sideways_m * outside / speed_m_s


def _between_tall_faces(traces, distances_m, flaws, time_s, frequency_hz):
    """Each trace, convolved with the spread of path lengths between points on two curved faces."""
    z_m = flaws.height_m * (np.arange(16) - 7.5) / 16
    bulge_m = z_m**2 / (2 * flaws.focus_m)
    extra_m = np.hypot(distances_m[:, None, None], z_m[:, None] - z_m) - bulge_m[:, None] - bulge_m
    extra_m = (extra_m - distances_m[:, None, None]).reshape(len(traces), -1)
    coarse_hz = np.linspace(0, 3 * frequency_hz, 25)
    kernels = np.exp(-2j * np.pi * extra_m[:, :, None] * coarse_hz / SPEED_M_S).mean(1)
    kernels /= np.abs(kernels[distances_m.argmax(), 8])
    fine_hz = np.fft.rfftfreq(len(time_s), time_s[1] - time_s[0])
    kernels = [np.interp(fine_hz, coarse_hz, each) for each in kernels]
    return np.fft.irfft(np.fft.rfft(traces) * kernels, len(time_s))


def _coded(traces, code, pulse, per_cycle):
    """Driven by a downward chirp of 24 cycles or by Barker's 13, pick-up included."""
    cycles = np.arange(24 * per_cycle) / per_cycle
    drive = np.sin(2 * np.pi * (1.4 * cycles - cycles**2 / 60))
    if code == "barker":
        drive = np.kron([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1], np.eye(2 * per_cycle)[0])
    drive = drive / np.abs(np.convolve(drive, pulse(cycles - 8))).max()
    return scipy.signal.fftconvolve(traces, drive[None, None].astype(np.float32), axes=2)[
        :, :, : traces.shape[2]
    ]
