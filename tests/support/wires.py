"""How sharp are wires, and how true is the focusing sigma?"""

import tempfile

import numpy as np

import ringtrue
from examples.beamformer import delay_and_sum
from ringtrue.calibration import plan_pairs, sound_speed_m_s
from ringtrue.drivers import SimulatedScanner, SimulationSettings
from tests.support import arrays, scans
from tests.support.matrices import SPEED_M_S, aligned, ring_case, rms
from tests.support.outside import SHARED_DATA, mirror_probe

WIRES_M = np.array([[0.0, 0.0], [0.15, 0.1], [-0.1, 0.3]])  # in radii
IDEAL = {
    "gain_spread": 0.0,
    "resonance_spread": 0.0,
    "reversed_fraction": 0.0,
    "delay_spread_s": 0.0,
    "crosstalk_db": None,
    "face_unevenness": 0.0,
    "tilt_deg": 0.0,
    "trigger_error_s": 0.0,
    "bank_trigger_error_s": 0.0,
}


def peaks(traces, time_s, positions_m, speed_m_s, wires_m, delay_s=0.0, reach_m=1.5e-4):
    """Each wire's highest envelope nearby, over the number of traces that were summed."""
    ticks_m = np.linspace(-reach_m, reach_m, 11)
    patch_m = np.stack(np.meshgrid(ticks_m, ticks_m), axis=-1).reshape(-1, 2)
    points_m = (wires_m[:, None] + patch_m).reshape(-1, 2)
    image, _ = delay_and_sum(traces, time_s - delay_s, positions_m, speed_m_s, points_m)
    arm_m = positions_m - positions_m.mean(0)
    return image.reshape(len(wires_m), -1).max(1) / np.sum((arm_m @ arm_m.T > 0) & traces.any(2))


def recorded(**ring):
    scanner = SimulatedScanner(SimulationSettings(**ring))
    everyone = np.arange(len(scanner.truth.positions_m))
    return np.array([scanner.fire(k, everyone).traces for k in everyone], np.float32)


def facing(water):
    """The median envelope of the pulses that cross the ring."""
    count = len(water)
    across = water[np.arange(count), (np.arange(count) + count // 2) % count, water.shape[2] // 3 :]
    spectra = np.fft.rfft(across[across.any(1)])
    spectra[:, 0] = 0
    return np.median(2 * 8 * np.abs(np.fft.ifft(spectra, 8 * across.shape[1])).max(1))


def _sharpness(water, wired, time_s, truth_m, speed_m_s, wires_m, layout, plan=None):
    """The corrected wires' peaks, in units of the corrected pulse that crosses the ring."""
    rate_hz, planned = (
        1 / (time_s[1] - time_s[0]),
        water if plan is None else water * plan[:, :, None],
    )
    result = ringtrue.calibrate_waveforms(
        planned, rate_hz, sound_speed_m_s=speed_m_s, start_s=time_s[0], layout=layout
    )
    fixed_water, fixed = (
        ringtrue.correct_waveforms(each, rate_hz, result, start_s=time_s[0])
        for each in (water, wired)
    )
    live, positions_m = np.isfinite(result.position_sigma_m), truth_m.copy()
    positions_m[live] = aligned(result.positions_m[live], truth_m[live])
    found = peaks(fixed.waveforms, fixed.time_s, positions_m, speed_m_s, wires_m)
    return found / facing(fixed_water.waveforms)


def ideal_sharpness(water, wired, time_s, truth_m, speed_m_s, wires_m):
    """Of identical elements, by their true places and their one delay, with no ringtrue code."""
    count, step_s = len(water), time_s[1] - time_s[0]
    opposite = (np.arange(count) + count // 2) % count
    late = water.shape[2] // 3
    spectra = np.fft.rfft(water[np.arange(count), opposite, late:])
    spectra[:, 0] = 0
    peak_s = time_s[late] + step_s / 32 * np.abs(
        np.fft.ifft(spectra, 32 * (water.shape[2] - late))
    ).argmax(1)
    delay_s = np.median(peak_s - np.linalg.norm(truth_m - truth_m[opposite], axis=1) / speed_m_s)
    return peaks(wired, time_s, truth_m, speed_m_s, wires_m, delay_s) / facing(water)


def simulated_wires(seed, pairs_per_element=None, **ring):
    """Each wire's peak over an ideal ring's. A third of the receivers alone are reversed."""
    ring = {
        "elements": 64,
        "radius_m": 0.06,
        "resonance_spread": 0.06,
        "weak": [],
        "dead": [],
    } | ring
    ring |= {"seed": seed, "drift_k": 0.0, "full_scale": 4.0, "echo": 0.0, "wire_echo": 0.2}
    truth, wires_m = SimulatedScanner(SimulationSettings(**ring)).truth, ring["radius_m"] * WIRES_M
    signs = np.where(np.random.default_rng(seed).random((ring["elements"], 1)) < 1 / 3, -1, 1)
    with_wires = {"noise_seed": seed + 1, "wires_m": wires_m.tolist()}
    water, wired = (
        signs.astype(np.float32) * recorded(**ring | more)
        for more in ({"noise_seed": seed}, with_wires)
    )
    given = (np.arange(water.shape[2]) / 12.5e6, truth.positions_m, sound_speed_m_s(22.0), wires_m)
    plan = pairs_per_element and plan_pairs(
        len(water), fan_deg=60, pairs=pairs_per_element * len(water)
    )
    ideal = [recorded(**ring | IDEAL | more) for more in ({"noise_seed": seed}, with_wires)]
    return _sharpness(water, wired, *given, truth.layout, plan) / ideal_sharpness(*ideal, *given)


def second_model_wires(seed, count=48, **options):
    wires_m, random = 0.06 * WIRES_M, np.random.default_rng(seed)
    gains = random.uniform(0.7, 1.3, (2, count)) * [
        np.ones(count),
        random.choice([-1, 1, 1], count),
    ]
    flawed = {"pitch_spread": 0.06, "polarity": gains}
    ideal = {"skew_s": 0.0, "polarity": np.ones((2, count))}
    water, wired, *ideals = (
        scans.make_scan(count, seed, echo=0, snr_db=50, **options, **ring, **more)
        for ring in (flawed, ideal)
        for more in ({}, {"wires_m": wires_m, "noise_seed": 1})
    )
    given = (water.time_s, water.truth_m, scans.SPEED_M_S, wires_m)
    found = _sharpness(water.traces, wired.traces, *given, ringtrue.Layout(water.nominal_m))
    return found / ideal_sharpness(*(each.traces for each in ideals), *given)


def pin_coherences():
    """Of the two measured pins, before and after the correction by the copper block's file."""
    with np.load(SHARED_DATA / "mirror-probe/pins.npz") as pins:
        traces, time_s = pins["rf"], pins["time"]
    with tempfile.TemporaryDirectory() as folder:
        ringtrue.save_result(mirror_probe()[0], f"{folder}/probe.npz")
        calibration = ringtrue.load_calibration(f"{folder}/probe.npz")
    fixed = ringtrue.correct_waveforms(traces, 50e6, calibration, start_s=time_s[0])
    assert not fixed.checked
    probe_m = np.column_stack([1e-3 * (np.arange(32) - 15.5), np.zeros(32)])
    ticks_m = np.linspace(-6e-4, 6e-4, 25)
    patch_m = np.stack(np.meshgrid(ticks_m, ticks_m), axis=-1).reshape(-1, 2)
    coherences = []
    for waveforms, axis_s in ((traces, time_s), (fixed.waveforms, fixed.time_s)):
        for pin_m in ([10.7e-3, 38.2e-3], [-9.6e-3, 43.2e-3]):
            image, sizes = delay_and_sum(
                waveforms, axis_s, probe_m, 1480, pin_m + patch_m, all_pairs=True
            )
            coherences.append((image / sizes)[image.argmax()])
    return np.reshape(coherences, (2, 2))


def focusing_error_m(result, case, speed_m_s):
    """By the definition of `focus_sigma_m`, on points drawn at random."""
    live = np.isfinite(result.position_sigma_m)
    truth_m = case.truth_m[live]
    found_m, centre_m = aligned(result.positions_m[live], truth_m), truth_m.mean(0)
    points = np.random.default_rng(0).uniform(-1, 1, (600, truth_m.shape[1]))
    points_m = (
        centre_m
        + points[np.linalg.norm(points, axis=1) < 1]
        * rms(np.linalg.norm(truth_m - centre_m, axis=1))
        / 2
    )
    error_m = np.subtract(
        *(np.linalg.norm(each - points_m[:, None], axis=2) for each in (found_m, truth_m))
    )
    sides = ((result.tx_delay_s - case.tx_s, 1), (result.rx_delay_s - case.rx_s, 0))
    used = result.evidence.used
    return np.sqrt(
        np.mean(
            [
                (error_m + speed_m_s * late_s[live])[:, used.any(axis)[live]].var(1)
                for late_s, axis in sides
            ]
        )
    )


def focusing_over_sigma(drawing, fan_deg, seeds):
    """On matrices of this array, or of a ring of 128. Then the focusing and the position sigma."""
    runs = []
    for seed in seeds:
        if drawing is None:
            case = ring_case(seed=seed, fan_deg=fan_deg, spread_s=6e-8)
            result = ringtrue.solve(case.tof_s, sound_speed_m_s=SPEED_M_S, nominal_m=case.nominal_m)
        else:
            case = arrays.array_case(drawing, seed, fan_deg=fan_deg)
            result = arrays.solved(drawing, case)
        runs.append(
            (focusing_error_m(result, case, SPEED_M_S), result.focus_sigma_m, result.rms_sigma_m)
        )
    error_m, sigma_m, position_m = map(rms, np.transpose(runs))
    return error_m / sigma_m, sigma_m, position_m
