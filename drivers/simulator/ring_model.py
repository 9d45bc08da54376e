"""The truth of a simulated ring: where its elements are, and how each one behaves."""

from dataclasses import dataclass

import numpy as np
import scipy

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.numerics import Array
from ringtrue.config.simulation import SimulationSettings
from ringtrue.drivers.simulator.array_shapes import Shape, draw

_WEAK_GAIN = 0.15
_MODULE_TURN_RAD = np.radians(0.3)


@dataclass(frozen=True)
class RingTruth:
    """Per channel: (N, D) or (N,) arrays. Only tests and demos may look.

    A position is the centre of a face's sensitivity. A lens moves the acoustic centre from there.
    """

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
    heights_m: Array  # of a flat array's elements, over its plane
    facing: Array  # the normals with each face's tilt
    across: Array  # along each face
    face_shape: Array  # (N, 2) slope and bulge of the sensitivity
    neighbours: Array  # (N, 2)
    crosstalk: Array  # (N, 2) how loudly they ring along
    layout: Layout  # what the calibration is told


def build_ring(settings: SimulationSettings) -> RingTruth:
    random = np.random.default_rng(settings.seed)
    count = settings.elements
    shape = draw(settings, random)
    nominal_m, normals, positions_m = (
        shape.nominal_m,
        shape.normals,
        _built(settings, shape, random),
    )
    positions_m[settings.misplaced] += 0.03 * settings.radius_m * normals[settings.misplaced]
    if settings.clockwise:
        mirror = [1, -1, 1][: nominal_m.shape[1]]
        nominal_m, positions_m, normals = (x * mirror for x in (nominal_m, positions_m, normals))
    wiring = np.arange(count)
    wiring[settings.swapped] = settings.swapped[::-1]

    tx_gain, rx_gain = np.exp(random.normal(0, settings.gain_spread, (2, count)))
    unlucky = random.permutation(count)[: 2 if count >= 64 else 0].tolist()
    dead = unlucky[:1] if settings.dead is None else settings.dead
    tx_gain[unlucky[1:] if settings.weak is None else settings.weak] *= _WEAK_GAIN
    tx_gain[dead + settings.tx_dead] = rx_gain[dead + settings.rx_dead] = 0
    told_m = settings.model_dump(include={"element_height_m", "elevation_focus_m"})
    told_m = told_m if settings.state_height and settings.element_height_m else {}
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
        **_workmanship(settings, positions_m[wiring], normals[wiring], wiring),
        layout=Layout(
            nominal_m,
            normals=None if settings.layout in ("circle", "band", "polygon") else normals,
            roles=shape.roles,
            banks=np.arange(count) // settings.bank_size if settings.name_banks else None,
            modules=None if settings.module_tolerance_m is None else shape.module,
            **told_m,
        ).wired(np.arange(count) % settings.sender_step == 0, np.ones(count, bool)),
    )


def _built(settings: SimulationSettings, shape: Shape, random: np.random.Generator) -> Array:
    """(N, D) where the workshop put the elements."""
    built_m, (count, dimensions) = shape.nominal_m.copy(), shape.nominal_m.shape
    per_axis_m, tolerance_m = (
        settings.position_error_m / np.sqrt(dimensions),
        settings.module_tolerance_m,
    )
    if settings.layout == "band":
        built_m -= settings.band_m * random.uniform(-0.5, 0.5, (count, 1)) * shape.normals
    if shape.module is not None:
        shift_m = 0.3 * settings.position_error_m if tolerance_m is None else per_axis_m
        built_m += random.normal(0, shift_m, (settings.modules, dimensions))[shape.module]
    if tolerance_m is not None:
        faces_m = built_m.reshape(settings.modules, -1, dimensions)
        for face_m in faces_m:
            turn = np.triu(random.normal(0, _MODULE_TURN_RAD, (dimensions, dimensions)), 1)
            face_m += (face_m - face_m.mean(0)) @ (
                scipy.linalg.expm(turn - turn.T) - np.eye(dimensions)
            )
    own_m = per_axis_m if tolerance_m is None else tolerance_m
    return built_m + random.normal(0, own_m, (count, dimensions))


def _workmanship(
    settings: SimulationSettings, positions_m: Array, normals: Array, place: Array
) -> dict[str, Array]:
    """From a stream of its own, so that a seed's ring is the same with and without these."""
    random, (count, dimensions) = np.random.default_rng([settings.seed, 1]), normals.shape
    heights_m = random.normal(0, settings.module_height_m, settings.modules) * (dimensions == 2)
    facing = normals + random.normal(0, np.radians(settings.tilt_deg), normals.shape)
    facing /= np.linalg.norm(facing, axis=1, keepdims=True)
    across = np.zeros_like(facing)
    across[:, :2] = facing[:, 1::-1] * [-1, 1]
    neighbours = np.argsort(place)[(place[:, None] + [-1, 1]) % count]
    apart_m = np.linalg.norm(positions_m[neighbours] - positions_m[:, None], axis=2)
    mean_db = -np.inf if settings.crosstalk_db is None else settings.crosstalk_db
    level_db = mean_db + random.normal(0, settings.crosstalk_spread_db, (count, 2))
    return {
        "heights_m": heights_m[place * settings.modules // count],
        "facing": facing,
        "across": across / np.maximum(np.linalg.norm(across, axis=1, keepdims=True), 1e-9),
        "face_shape": random.normal(0, settings.face_unevenness, (count, 2)),
        "neighbours": neighbours,
        "crosstalk": 10 ** (level_db / 20) * (apart_m < 3 * np.median(apart_m)),
    }
