import numpy as np
import pytest

from ringtrue.drivers import SimulatedScanner, SimulationSettings

QUIET = {"pickup": 0.0, "offset": 0.0, "echo": 0.0, "gain_spread": 0.0, "resonance_spread": 0.0}


def traces(receivers, **ring):
    return (
        SimulatedScanner(SimulationSettings(elements=32, **ring))
        .fire(0, np.array(receivers))
        .traces.astype(float)
    )


def test_the_ring_is_fixed_and_the_noise_is_fresh_unless_seeded():
    assert np.array_equal(traces([16], noise_seed=1), traces([16], noise_seed=1))
    assert 0 < np.std(traces([16]) - traces([16])) < 25


def test_the_snr_is_that_of_a_pulse_across_the_ring():
    (trace,) = traces([16], noise_seed=0, **QUIET)
    assert np.abs(trace).max() / trace[:1500].std() == pytest.approx(100, rel=0.08)


def test_oblique_pulses_are_weaker_and_lower():
    power = np.abs(np.fft.rfft(traces([16, 6], snr_db=90.0, bits=16, **QUIET))) ** 2
    facing, oblique = power @ np.arange(power.shape[1]) / power.sum(1)
    assert power[1].sum() < 0.05 * power[0].sum() and oblique < 0.95 * facing


def test_the_imperfections_are_on_by_default():
    shot = traces(range(1, 32), noise_seed=0)
    assert shot[:, :100].max() == 2047  # the pick-up clips
    assert np.median(shot, axis=1).std() > 50  # offsets
    assert np.ptp(shot[15, 2050:]) > 0.3 * 1280  # the echo
