"""The truth of a simulated ring: where its elements are, and how each one behaves."""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.geometry import on_circle
from ringtrue.calibration.basics.numerics import Array
from ringtrue.config.simulation import SimulationSettings

_WEAK_GAIN = 0.15
_MODULE_FILL = 0.929  # of a side; open-UST's 16 elements at 2.54 mm on a 110 mm apothem


@dataclass(frozen=True)
class RingTruth:
    """Per channel: (N, 2) or (N,) arrays. Only tests and demos may look."""

    nominal_m: Array
    positions_m: Array
    normals: Array
    resonance_hz: Array
    polarity: Array
    tx_gain: Array
    rx_gain: Array
    tx_delay_s: Array
    rx_delay_s: Array
    offset: Array
    pickup_gain: Array


def build_ring(settings: SimulationSettings) -> RingTruth:
    random = np.random.default_rng(settings.seed)
    count = settings.elements
    nominal_m, built_m, normals = _layout(settings, random)
    positions_m = built_m + random.normal(0, settings.position_error_m / np.sqrt(2), (count, 2))
    positions_m[settings.misplaced] += 0.03 * settings.radius_m * normals[settings.misplaced]
    if settings.clockwise:
        nominal_m, positions_m, normals = (x * [1, -1] for x in (nominal_m, positions_m, normals))
    wiring = np.arange(count)
    wiring[settings.swapped] = settings.swapped[::-1]

    tx_gain, rx_gain = np.exp(random.normal(0, settings.gain_spread, (2, count)))
    unlucky = random.permutation(count)[: 2 if count >= 64 else 0].tolist()
    dead = unlucky[:1] if settings.dead is None else settings.dead
    tx_gain[unlucky[1:] if settings.weak is None else settings.weak] *= _WEAK_GAIN
    tx_gain[dead + settings.tx_dead] = rx_gain[dead + settings.rx_dead] = 0
    return RingTruth(
        nominal_m=nominal_m,
        positions_m=positions_m[wiring],
        normals=normals[wiring],
        resonance_hz=settings.frequency_hz
        * np.exp(random.normal(0, settings.resonance_spread, count)),
        polarity=np.where(random.permutation(count) < settings.reversed_fraction * count, -1, 1),
        tx_gain=tx_gain,
        rx_gain=rx_gain,
        tx_delay_s=random.normal(settings.delay_s, settings.delay_spread_s, count),
        rx_delay_s=random.normal(0, settings.delay_spread_s, count),
        offset=random.normal(0, settings.offset, count),
        pickup_gain=settings.pickup * random.uniform(0.5, 1.5, count),
    )


def _layout(
    settings: SimulationSettings, random: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Nominal places, places as built but for each element's own error, and inward normals."""
    count, radius_m = settings.elements, settings.radius_m
    if settings.layout == "polygon":
        per_module = count // settings.modules
        module, slot = np.divmod(np.arange(count), per_module)
        outward = on_circle(2 * np.pi * module / settings.modules)
        side_m = 2 * radius_m * np.tan(np.pi / settings.modules)
        along_m = (slot - (per_module - 1) / 2) * _MODULE_FILL * side_m / per_module
        nominal_m = radius_m * outward + along_m[:, None] * outward @ [[0, 1], [-1, 0]]
        shift_m = random.normal(0, 0.3 * settings.position_error_m, (settings.modules, 2))
        return nominal_m, nominal_m + shift_m[module], -outward
    if settings.layout == "band":
        outward = on_circle(np.sort(random.uniform(0, 2 * np.pi, count)))
        radii_m = radius_m + settings.band_m * random.uniform(-0.5, 0.5, (count, 1))
        return radius_m * outward, radii_m * outward, -outward
    outward = on_circle(2 * np.pi * np.arange(count) / count)
    return radius_m * outward, radius_m * outward, -outward
