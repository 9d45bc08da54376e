"""Interference for any array of traces. It shares no code, and no shapes, with the simulator's."""

from dataclasses import dataclass, replace

import numpy as np

from ringtrue.calibration import Layout
from tests.support import scans, trials
from tests.support.rings import pick_scan

KINDS = ("spikes", "ripple", "recovery", "earlier_echo")


def with_spikes(traces, time_s, size, hz, per_shot=1.0, seed=0, shots=None):
    """Short bursts at one instant in all channels, which pick them up with either sign."""
    random, traces = np.random.default_rng([seed, 11]), traces.astype(np.float32)
    gain = random.choice([-1, 1, 1], (traces.shape[1], 1)) * random.uniform(
        0.6, 1.4, (traces.shape[1], 1)
    )
    for shot in range(len(traces)) if shots is None else shots:
        count = random.poisson(per_shot) if shots is None else 1
        for at_s in random.uniform(time_s[0], time_s[-1], count):
            cycles = (time_s - at_s) * hz
            traces[shot] += size * gain * np.exp(-np.abs(cycles) / 0.7) * np.cos(2 * np.pi * cycles)
    return traces


def with_strays(traces, time_s, size, hz, seed=0):
    """A burst of a few cycles in every trace, each at a time of its own."""
    at_s = np.random.default_rng([seed, 12]).uniform(time_s[0], time_s[-1], (*traces.shape[:2], 1))
    return traces + size * scans.gaussian((time_s - at_s) * hz / 2) * np.cos(
        np.pi * (time_s - at_s) * hz
    )


def with_ripple(traces, time_s, size, hz, seed=0):
    """With some third harmonic, and a phase of its own in each shot."""
    angle = (
        2 * np.pi * (hz * time_s + np.random.default_rng([seed, 13]).random((len(traces), 1, 1)))
    )
    return traces + (size * (np.sin(angle) + 0.1 * np.sin(3 * angle))).astype(np.float32)


def with_recovery(traces, time_s, size, hz, dies_in_s, seed=0):
    after_s = time_s - time_s[0]
    own = np.random.default_rng([seed, 14]).normal(1, 0.3, (*traces.shape[:2], 1))
    swing = np.exp(-after_s / dies_in_s) * np.cos(2 * np.pi * hz * after_s)
    return traces + (size * own * swing).astype(np.float32)


def with_earlier_echo(traces, time_s, size, lead_s, shots_back=1, clean=None):
    """The traces of an earlier shot, or of their `clean` twin, so much ahead."""
    lead, traces = round(lead_s / (time_s[1] - time_s[0])), traces.astype(np.float32)
    source = traces if clean is None else clean
    source = np.roll(source - np.median(source, axis=2, keepdims=True), shots_back, axis=0)
    traces[:, :, :-lead] += size * source[:, :, lead:]
    return traces


def dirtied(scan, seed=0, spikes=0.0, ripple=0.0, recovery=0.0, earlier_echo=0.0):
    """A scan of the second model. Sizes are against its facing pulse, which is about 1."""
    random, traces, time_s = np.random.default_rng([seed, 15]), scan.traces, scan.time_s
    lead_s, spike_hz, per_shot = random.uniform([8e-6, 0.6e6, 0.3], [45e-6, 2.5e6, 2])
    ripple_hz, recovery_hz, dies_in_s = random.uniform([5e3, 0, 15e-6], [60e3, 60e3, 80e-6])
    if earlier_echo:
        traces = with_earlier_echo(traces, time_s, earlier_echo, lead_s, int(random.random() < 0.7))
    if spikes:
        traces = with_spikes(traces, time_s, spikes, spike_hz, per_shot, seed)
    if ripple:
        traces = with_ripple(traces, time_s, ripple, ripple_hz, seed)
    if recovery:
        traces = with_recovery(traces, time_s, recovery, recovery_hz, dies_in_s, seed)
    return replace(scan, traces=traces)


def simulator_settings(seed=0, spikes=0.0, ripple=0.0, recovery=0.0, earlier_echo=0.0):
    random = np.random.default_rng([seed, 16])
    return {
        "spike": spikes or 1.0,
        "spikes_per_shot": random.uniform(0.3, 2) * bool(spikes),
        "spike_hz": random.uniform(0.7e6, 3e6),
        "ripple": ripple,
        "ripple_hz": random.uniform(5e3, 100e3),
        "recovery": recovery,
        "recovery_hz": random.uniform(0, 60e3),
        "recovery_s": random.uniform(15e-6, 80e-6),
        "earlier_echo": earlier_echo,
        "earlier_echo_lead_s": random.uniform(8e-6, 60e-6),
    }


def random_sizes(seed):
    """Each kind is there in six shots of ten, and at least one always is."""
    random = np.random.default_rng([seed, 17])
    sizes = random.uniform([0.3, 0.5, 1, 0.1], [2, 5, 8, 0.5])
    present = (random.random(4) < 0.6) | (np.arange(4) == random.integers(4))
    return dict(zip(KINDS, (sizes * present).tolist(), strict=True))


@dataclass
class Twins:
    clean: trials.WaterShot
    dirty: trials.WaterShot


def twins(seed, sizes=None, with_object=False):
    """One ring and its noise, without and with interference.

    Even seeds are of the simulator, and odd ones of the second model. Half of each have no layout.
    """
    random, sizes = np.random.default_rng([seed, 18]), sizes or random_sizes(seed)
    count, snr_db = int(random.choice([48, 64, 80, 96])), random.uniform(38, 52)
    if seed % 2 == 0:
        ring = {
            "elements": count,
            "snr_db": snr_db,
            "layout": str(random.choice(["circle", "polygon"])),
            "frequency_hz": random.uniform(0.9e6, 1.4e6),
            "element_width_m": random.uniform(0.7e-3, 1.2e-3),
            # Room for the interference, since no picker can restore a clipped pulse.
            "full_scale": 3 + 1.5 * (sizes.get("ripple", 0) + sizes.get("recovery", 0)),
            "bits": 16,
            "object": {"radius_m": 0.025} if with_object else None,
        }
        dirt = simulator_settings(seed, **sizes)
        shots = [trials.simulated_shot(seed, **ring, **each) for each in ({}, dirt)]
        given = {} if seed % 4 else shots[0].given
        return Twins(*(replace(shot, given=given) for shot in shots))
    pulse = random.choice([scans.gaussian, scans.ringing, scans.ricker, scans.burst])
    options = {"width_wavelengths": random.uniform(0.5, 1.0), "snr_db": snr_db}
    body = scans.Body(radius_m=0.015) if with_object else None
    scan = scans.make_scan(count, seed, pulse, body=body, **options)
    layout = Layout(scan.nominal_m) if seed % 4 == 1 else None
    given = {"sound_speed_m_s": scans.SPEED_M_S, "layout": layout}
    return Twins(
        *(
            trials.WaterShot(pick_scan(each), given, scan.truth_m, scan.normals, False, sizes)
            for each in (scan, dirtied(scan, seed, **sizes))
        )
    )
