"""New rigs with random wiring and electronics, for the tests and the benchmark of commissioning."""

import tomllib
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from ringtrue.config.simulation import SimulationSettings
from ringtrue.drivers import HardwareError
from ringtrue.drivers.emulators.bench import Electronics
from ringtrue.drivers.emulators.lab import EmulatedLab
from ringtrue.pipeline.commissioning.sides import match_the_sides
from ringtrue.pipeline.commissioning.trial import Trial

RATING_V = 5.0  # of an input of 50 Ω
_ELEMENTS = 10


@dataclass
class Matched:
    kinds: list[str]  # of the findings, or "stopped"
    is_mended: bool  # each place in the new map is one element on both sides
    highest_input_v: float


def trial_for(lab, **digitizer):
    """None takes a key out."""
    tables = tomllib.loads(lab.config_text(tuned=False))
    own = tables["rig"]["digitizer"] | digitizer
    tables["rig"]["digitizer"] = {key: value for key, value in own.items() if value is not None}
    return Trial(tables, "new.toml", lambda _: nullcontext(lambda _: None))


def matched(electronics, tx_order=None, spoil=lambda bench: None, **digitizer):
    ring = SimulationSettings(elements=_ELEMENTS, tx_order=tx_order, noise_seed=0)
    with EmulatedLab(
        ring, thermometer="none", channels=2, timeout_s=3.0, electronics=electronics
    ) as lab:
        trial, bench = trial_for(lab, **digitizer), lab.bench
        spoil(bench)
        try:
            kinds = [kind for kind, _ in match_the_sides(trial, lambda *_: None).findings]
        except HardwareError as error:
            assert "stopped" in str(error) and "not checked" in str(error)
            kinds = ["stopped"]
        assert bench.is_safe and bench.violations == []
        wiring = trial.channel_map
        is_mended = all(
            bench.transmit_relays[sender] == bench.receive_relays[listener][1]
            for relays in wiring.receive.values()
            for sender, listener in zip(wiring.transmit, relays, strict=True)
        )
        return Matched(kinds, is_mended, bench.highest_input_v)


def random_rig(seed, is_wrong=True, amplifier_gain=1.0):
    """Half have a preamplifier, mostly declared; half crosstalk; and a third a late start."""
    random, order = np.random.default_rng([seed, 11]), np.arange(_ELEMENTS)
    while is_wrong and np.array_equal(order, np.arange(_ELEMENTS)):
        first = random.integers(_ELEMENTS - 1)
        moved = [[first, first + 1], random.choice(_ELEMENTS, 2, replace=False), order.copy()][
            seed % 3
        ]
        order[moved] = random.permutation(order[moved])
    electronics = Electronics(
        sensitivity=10 ** random.uniform(-3.7, -2),
        noise_v=random.uniform(0.05e-3, 0.3e-3),
        amplifier_gain=amplifier_gain,
        preamplifier_gain=10 ** (random.uniform(10, 40) / 20) if random.random() < 0.5 else 1.0,
        crosstalk_db=random.uniform(-50, -30) if random.random() < 0.5 else None,
        blocked_v=0.6 if random.random() < 0.1 else 0.0,
    )
    digitizer = {"start_s": 20e-6 if random.random() < 1 / 3 else 0.0}
    if random.random() < 0.2:
        digitizer["preamplifier_gain"] = None
    return matched(electronics, order.tolist(), **digitizer)
