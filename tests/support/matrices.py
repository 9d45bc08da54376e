"""Time-of-flight matrices with known truth, and their Cramér-Rao bound. Uses no ringtrue code."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

SPEED_M_S = 1500.0


@dataclass
class Case:
    tof_s: np.ndarray
    truth_m: np.ndarray
    nominal_m: np.ndarray
    tx_s: np.ndarray
    rx_s: np.ndarray
    clean: np.ndarray  # measured pairs that are not outliers
    noise_s: float


def distances(points):
    return np.sqrt(sum(np.subtract.outer(axis, axis) ** 2 for axis in points.T))


def circle(angles, radius):
    return np.reshape(radius, (-1, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])


def ring_case(
    n=128,
    seed=0,
    radius_m=0.1,
    scatter=0.003,
    fan_deg=70,
    noise_s=20e-9,
    delay_s=3e-6,
    spread_s=0.0,
    missing=0.05,
    outliers=0.0,
    uneven=False,
):
    random = np.random.default_rng(seed)
    angles = np.sort(random.uniform(0, 2 * np.pi, n)) if uneven else 2 * np.pi * np.arange(n) / n
    nominal = circle(angles, radius_m)
    truth = nominal + random.normal(0, scatter * radius_m, (n, 2))
    tx, rx = delay_s + random.normal(0, spread_s, n), random.normal(0, spread_s, n)
    tof = distances(truth) / SPEED_M_S + tx[:, None] + rx + random.normal(0, noise_s, (n, n))
    measured = distances(nominal) >= 2 * radius_m * np.cos(np.radians(fan_deg)) * (1 - 1e-9)
    measured &= (random.random((n, n)) >= missing) & ~np.eye(n, dtype=bool)
    draw = random.random((n, n))
    tof[draw < outliers / 2] += 0.8e-6 * radius_m / 0.1  # a whole cycle late
    wild = (draw >= outliers / 2) & (draw < outliers)
    tof[wild] = random.uniform(0, 1.2 * tof.max(), wild.sum())
    clean = measured & (draw >= outliers)
    return Case(np.where(measured, tof, np.nan), truth, nominal, tx, rx, clean, noise_s)


def paper_case(n=200, seed=0, band_m=0.01, noise_m=0.6e-3, delay_s=0.0, closest_m=None):
    """The paper's experiment: elements at random in a band, in no order, 5 % missing."""
    random = np.random.default_rng(seed)
    radii = np.sqrt(random.uniform((0.1 - band_m / 2) ** 2, (0.1 + band_m / 2) ** 2, n))
    angles = random.uniform(0, 2 * np.pi, n)
    truth = circle(angles, radii)
    if closest_m is None:
        closest_m = 0.1 * np.sqrt(np.log(n) / n)
    measured = (distances(truth) > closest_m) & (random.random((n, n)) >= 0.05)
    tof = (distances(truth) + random.normal(0, noise_m, (n, n))) / SPEED_M_S + delay_s
    return Case(
        np.where(measured, tof, np.nan),
        truth,
        circle(angles, 0.1),
        np.full(n, delay_s),
        np.zeros(n),
        measured,
        noise_m / SPEED_M_S,
    )


def jacobian(points, tx, rx, delays):
    """Sparse derivatives of the ranges of pairs (tx, rx): positions first, then the delays."""
    (n, d), rows = points.shape, np.arange(len(tx))
    unit = points[tx] - points[rx]
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    one = np.ones(len(tx))
    entries = [(d * tx + k, unit[:, k]) for k in range(d)]
    entries += [(d * rx + k, -unit[:, k]) for k in range(d)]
    entries += {
        "none": [],
        "common": [(np.full(len(tx), d * n), one)],
        "element": [(d * n + tx, one), ((d + 1) * n + rx, one)],
    }[delays]
    columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
    width = {"none": d * n, "common": d * n + 1, "element": (d + 2) * n}[delays]
    return scipy.sparse.csr_array(
        (values, (np.tile(rows, len(entries)), columns)), (len(tx), width)
    )


def bound_sigmas_m(case, delays):
    """Each element's least possible RMS error, from the clean pairs."""
    matrix = jacobian(case.truth_m, *np.nonzero(case.clean), delays)
    covariance = np.linalg.pinv((matrix.T @ matrix).toarray(), rcond=1e-11, hermitian=True)
    variance = np.diag(covariance)[: case.truth_m.size].reshape(case.truth_m.shape).sum(1)
    return case.noise_s * SPEED_M_S * np.sqrt(variance)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def aligned(positions, truth):
    """After the best rotation, reflection and shift."""
    first, second = (np.array(x) - np.mean(x, axis=0) for x in (positions, truth))
    left, _, right = np.linalg.svd(first.T @ second)
    return first @ left @ right + np.mean(truth, axis=0)


def error_m(positions, truth):
    return rms(np.linalg.norm(aligned(positions, truth) - truth, axis=1))


def with_onset_bias(case, bias):
    """Adds `bias(angle)` metres at each end of every path, as picks on a pulse's onset do."""
    radius_m = np.linalg.norm(case.nominal_m, axis=1).mean()
    angle_rad = np.arccos(np.minimum(distances(case.nominal_m) / (2 * radius_m), 1))
    case.tof_s += 2 * bias(angle_rad) / SPEED_M_S
    return case
