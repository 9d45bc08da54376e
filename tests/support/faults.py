"""Water shots and matrices with one fault each, and the causes that their results name."""

import re

import numpy as np

from ringtrue.calibration import InputError, Layout, calibrate, solve
from tests.support import trials
from tests.support.matrices import SPEED_M_S, ring_case

CAUSES = {
    "object": "take any object out|whatever blocks them",
    "empty tank": "fill the tank",
    "wiring": "WIRING|wired in different orders",
    "banks": "as banks with their own triggers",
    "temperature": "would explain it: check the water temperature",
    "unit": "check the unit|look like (ms|µs|ns)|already in seconds",
    "round trip": "twice too long",
    "differences": "look like differences",
    "tone": "interference at",
    "drift": "drifted by",
    "heights": "out of one plane",
    "dead elements": "elements are dead|dead, so not measured",
    "noise": "average more shots",
    "too few pairs": "too few pairs:",
}
# What a fault brings with it, and is as true.
_FOLLOWS = {
    "noise": {"dead elements", "too few pairs", "empty tank"},
    "too few pairs": {"dead elements", "noise"},
}


def _miswired(random, count):
    order, size = np.arange(count), int(random.choice([1, 4, 8, 16]))
    first, second = size * random.choice(count // size, 2, replace=False)
    kind = random.choice(["swap", "reverse", "shuffle"], p=[0.5, 0.35, 0.15])
    if kind == "shuffle":
        return random.permutation(count).tolist()
    if kind == "swap" or size == 1:
        order[first : first + size] += second - first
        order[second : second + size] -= second - first
    else:
        order[first : first + size] = order[first : first + size][::-1].copy()
    return order.tolist()


def _faulty_shot(cause, seed, random):
    ring = {
        "elements": (count := int(random.choice([48, 64, 96]))),
        "layout": str(random.choice(["circle", "polygon"])),
        "element_width_m": random.uniform(0.8e-3, 1.3e-3),
        "snr_db": random.uniform(40, 52),
        "drift_k": 0.0,
        "dead": [],
        "weak": [],
    }
    order = _miswired(random, count)
    x_m, y_m = random.uniform(-0.04, 0.04, 2).tolist()
    disc = {"x_m": x_m, "y_m": y_m, "radius_m": random.uniform(0.01, 0.03)}
    disc |= {"sound_speed_m_s": float(random.choice([1440, 1520, 1560]))}
    ring |= {
        "object": {"object": disc | {"transmission": float(random.choice([1, 0.6, 0.05]))}},
        "empty tank": {"empty": True},
        "wiring": [
            {"tx_order": order},
            {"rx_order": order},
            {"tx_order": order, "rx_order": order},
        ][random.integers(3)],
        "banks": {"bank_trigger_error_s": random.uniform(5e-9, 25e-9), "bank_size": 16},
        "tone": {"tone_db": random.uniform(-35, -10), "tone_hz": random.uniform(0.7e6, 1.8e6)},
        "drift": {"drift_k": random.uniform(0.3, 0.8)},
        "heights": {"module_height_m": random.uniform(0.5e-3, 0.9e-3)},
        "dead elements": {"dead": list(range(5, 5 + count // 4))},
        "noise": {"snr_db": random.uniform(8, 12)},
    }.get(cause, {})
    shot = trials.simulated_shot(seed, **ring)
    given_c = {"temperature": random.choice([10.0, 34.0, 45.0]), "drift": 22.3}.get(cause)
    return calibrate(shot.arrivals, temperature_c=given_c, **shot.given)


def _faulty_matrix(cause, seed, random):
    case = ring_case(int(random.choice([24, 48, 96])), seed, spread_s=5e-8, outliers=0.02)
    if cause == "too few pairs":
        case = ring_case(32, seed, spread_s=2e-6, missing=0.84)
    tof_s, nominal_m = case.tof_s, case.nominal_m
    if cause == "unit":
        tof_s, nominal_m = [(1e6 * tof_s, nominal_m), (tof_s, 1e3 * nominal_m)][random.integers(2)]
    if cause == "differences":
        tof_s = tof_s - ring_case(len(tof_s), seed, noise_s=0, spread_s=5e-8).tof_s
    scale = 2 if cause == "round trip" else 1
    return solve(scale * tof_s, sound_speed_m_s=SPEED_M_S, layout=Layout(nominal_m))


def try_fault(seed):
    """The fault, whether it was named, the false causes named, and all that was said."""
    cause, random = list(CAUSES)[seed % len(CAUSES)], np.random.default_rng([seed, 4])
    of_matrix = cause in ("unit", "round trip", "differences", "too few pairs")
    try:
        result = (_faulty_matrix if of_matrix else _faulty_shot)(cause, seed, random)
        said = " | ".join(result.reasons + result.warnings)
    except InputError as error:
        said = str(error)
    named = {name for name, pattern in CAUSES.items() if re.search(pattern, said)}
    return cause, cause in named, named - {cause} - _FOLLOWS.get(cause, set()), said
