"""Matrices and water shots drawn at random, for the tests and the benchmark of honesty."""

from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration import CalibrationSettings, InputError, Layout, calibrate, solve
from ringtrue.calibration.basics.water import temperature_at_c
from ringtrue.common.budget import budget_m, total_m
from ringtrue.config.settings import Settings
from ringtrue.drivers import SimulatedScanner
from ringtrue.pipeline.acquisition import acquire
from tests.support import scans
from tests.support.matrices import SPEED_M_S, aligned, ring_case
from tests.support.rings import centre_error_m, live_error_m, live_sigma_m, pick_scan


@dataclass
class MatrixTrial:
    ample: bool  # 24 elements or more, and 70 % of the fan
    accepted: bool
    wrong: bool  # some element is off by both 6 sigma and 0.1 % of the radius


def random_matrix(seed):
    random = np.random.default_rng([seed, 2])
    options = {
        "n": round(2 ** random.uniform(3, 7)),
        "fan_deg": random.uniform(50, 90),
        "missing": random.choice([random.uniform(0, 0.3), random.uniform(0.3, 0.85)]),
        "outliers": random.uniform(0, 0.1),
        "noise_s": 10 ** random.uniform(-8.7, -7.7),
        "spread_s": random.choice([0, 20e-9, 50e-9, 200e-9]),
        "uneven": random.random() < 0.2,
    }
    case = ring_case(seed=seed, **options)
    return case, case.nominal_m if random.random() < 0.5 else None, options


def try_matrix(seed):
    case, nominal_m, options = random_matrix(seed)
    ample = options["n"] >= 24 and options["missing"] <= 0.3
    try:
        result = solve(case.tof_s, sound_speed_m_s=SPEED_M_S, nominal_m=nominal_m)
    except InputError:
        return MatrixTrial(ample, False, False)
    live = np.isfinite(result.position_sigma_m)
    truth_m = case.truth_m[live]
    off_m = np.linalg.norm(aligned(result.positions_m[live], truth_m) - truth_m, axis=1)
    wrong = np.any((off_m > 6 * result.position_sigma_m[live]) & (off_m > 1e-4))
    return MatrixTrial(ample, result.accepted, bool(wrong))


@dataclass
class WaterShot:
    """Picked, with what the calibration may know and what it may not."""

    arrivals: object
    given: dict
    truth_m: np.ndarray  # as the gradient makes it seem
    normals: np.ndarray
    stepped: bool  # a lens or crosstalk moves the acoustic centre
    flaws: object
    faces_m: np.ndarray | None = None  # the true places, with no allowance for anything

    def calibrated(self):
        """The result, its error and its sigma."""
        result = calibrate(self.arrivals, **self.given)
        if not result.pairs_used:
            return result, np.inf, np.inf
        if self.stepped:
            return (
                result,
                centre_error_m(result, self.truth_m, self.normals)[0],
                live_sigma_m(result),
            )
        return result, live_error_m(result, self.truth_m), live_sigma_m(result)

    def offset_m(self, result):
        """The radial offset that `calibrated` took out, outward."""
        taken_out = self.stepped and result.pairs_used
        return -centre_error_m(result, self.truth_m, self.normals)[1] if taken_out else 0.0


def bent(positions_m, speed_slope):
    """Where elements seem to be, to first order, if the speed rises by this share a metre."""
    squared_m2 = np.sum(positions_m**2, axis=1, keepdims=True)
    return (
        positions_m
        - (positions_m @ speed_slope)[:, None] * positions_m
        + squared_m2 / 2 * speed_slope
    )


def simulated_shot(seed=0, **ring):
    settings = Settings.model_validate({"simulation": {"seed": seed, "noise_seed": seed, **ring}})
    scanner, ring = SimulatedScanner(settings.simulation), settings.simulation
    scan, truth = acquire(scanner, settings, None), scanner.truth
    slope = 1.95e-3 * ring.gradient_k / (2 * ring.radius_m) * np.eye(truth.normals.shape[1])[0]
    stepped = bool(ring.lens_m) or ring.crosstalk_db is not None
    truth_m = bent(truth.positions_m, slope)
    flaws = ring.model_dump(exclude_defaults=True)
    given = {"layout": scan.layout}
    return WaterShot(scan.arrivals, given, truth_m, truth.facing, stepped, flaws, truth.positions_m)


def random_water_shot(seed, with_lens=True, state_height=True, **fixed):
    """Each flaw is there in half of them. Every third is from the second model."""
    random = np.random.default_rng([seed, 3])

    def maybe(low, high):
        return random.uniform(low, high) * (random.random() < 0.5)

    if seed % 3 == 2 and not fixed:
        return _second_model_shot(seed, random, maybe, with_lens, state_height)
    ring = {
        "elements": int(random.choice([64, 96, 128])),
        "layout": str(random.choice(["circle", "polygon"])),
        "element_width_m": random.uniform(0.7e-3, 1.7e-3),
        "snr_db": random.uniform(38, 56),
        "tilt_deg": maybe(0.5, 3),
        "module_height_m": maybe(0.1e-3, 0.6e-3),
        "lens_m": maybe(0.3e-3, 1.2e-3) * with_lens,
        "state_height": state_height,
        "crosstalk_db": maybe(-45, -20) or None,
        "face_unevenness": maybe(0.03, 0.2),
        "trigger_error_s": maybe(2e-9, 20e-9),
        "bank_trigger_error_s": maybe(2e-9, 20e-9),
        "bank_size": int(random.choice([16, 32])),
        "name_banks": random.random() < 0.5,
        "time_gain_db": maybe(6, 24),
        "ring_down": maybe(0.05, 0.15),
        "gradient_k": maybe(0.01, 0.1),
        "chirp_s": maybe(8e-6, 25e-6),
        "tone_db": maybe(-40, -15) or None,
        "tone_hz": random.uniform(0.6e6, 2e6),
        "element_height_m": maybe(0.008, 0.02),
    }
    if ring["element_height_m"] > 0.014:
        ring["elevation_focus_m"] = random.uniform(0.07, 0.13)
    return simulated_shot(seed, **ring | fixed)


def _second_model_shot(seed, random, maybe, with_lens, state_height):
    flaws = scans.Flaws(
        sides=int(random.choice([0, 16])),
        tilt_rad=maybe(0.01, 0.05),
        heights_m=maybe(0.1e-3, 0.4e-3),
        lens_m=maybe(0.3e-3, 1e-3) * with_lens,
        crosstalk=maybe(0.005, 0.08),
        patchiness=maybe(0.05, 0.2),
        bank_jitter_s=maybe(2e-9, 15e-9),
        time_gain_db=maybe(6, 24),
        ring_down=maybe(0.05, 0.15),
        gradient=maybe(2e-5, 2e-4),
        code=str(random.choice(["", "", "chirp", "barker"])),
        tone=maybe(0.01, 0.2),
        height_m=maybe(0.006, 0.012),
        focus_m=random.choice([np.inf, 0.06]),
    )
    pulse = random.choice([scans.gaussian, scans.ringing, scans.ricker, scans.burst])
    options = {"width_wavelengths": random.uniform(0.5, 1.4), "snr_db": random.uniform(38, 56)}
    scan = scans.make_scan(64, seed, pulse, flaws=flaws, **options)
    banks = np.arange(64) // 16 if random.random() < 0.5 else None
    layout = Layout(scan.nominal_m if random.random() < 0.7 else None, roles=[""] * 64, banks=banks)
    if flaws.height_m and state_height:
        focus_m = flaws.focus_m if flaws.focus_m < np.inf else None
        layout = layout.with_sizes(element_height_m=flaws.height_m, elevation_focus_m=focus_m)
    truth_m = bent(scan.truth_m, np.array([0, flaws.gradient / 0.12]))
    given = {"sound_speed_m_s": scans.SPEED_M_S, "layout": layout}
    # Here the near field moves the acoustic centre too.
    about = (flaws, pulse, options)
    return WaterShot(pick_scan(scan), given, truth_m, scan.normals, True, about, scan.truth_m)


@dataclass
class TotalTrial:
    accepted: bool
    height_given: bool
    error_m: float  # against the true faces, with no offset taken out
    total_sigma_m: float


def try_total(seed):
    """A random water shot with no lens, and a thermometer that is as wrong as is stated."""
    random = np.random.default_rng([seed, 4])
    height_given = random.random() < 0.5
    shot = random_water_shot(seed, with_lens=False, state_height=height_given)
    # With poor thermometers alone, this would test little but a normal distribution.
    sigma_k = random.choice([0.01, 0.03, 0.1])
    wrong_k, arrivals, layout = random.normal(0, sigma_k), shot.arrivals, shot.given["layout"]
    if height_given and layout.element_height_m is None:
        layout = layout.with_sizes(element_height_m=0.0)
    options = {"layout": layout, "settings": CalibrationSettings(temperature_sigma_k=sigma_k)}
    if "sound_speed_m_s" in shot.given:
        options["temperature_c"] = temperature_at_c(shot.given["sound_speed_m_s"]) + wrong_k
    else:
        arrivals = replace(arrivals, temperature_c=arrivals.temperature_c + wrong_k)
    result = calibrate(arrivals, **options)
    if not result.accepted:
        return TotalTrial(False, height_given, np.inf, np.inf)
    error_m = live_error_m(result, shot.faces_m)
    return TotalTrial(True, height_given, error_m, total_m(budget_m(result)))
