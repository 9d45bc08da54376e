import numpy as np
import pytest

from ringtrue.calibration import InputError, pick_first_arrival
from tests.support.outside import rigol_residuals_s
from tests.support.scans import gaussian

INTERVAL_S = 5e-8
CYCLES = np.arange(2000) / 20
EDGE_S = 1e-6 * (50 - 0.9 * np.sqrt(2 * np.log(2)))  # half height of a pulse centred on cycle 50


def noisy(signal):
    return signal + 0.4 + np.random.default_rng(0).normal(0, 0.005, len(signal))


@pytest.mark.parametrize(
    "trace",
    [
        gaussian(CYCLES - 50),
        noisy(-gaussian(CYCLES - 50)),
        noisy(gaussian(CYCLES - 50)) * (CYCLES > 30),
        noisy(gaussian(CYCLES - 50) + 0.12 * gaussian(CYCLES - 42)),
        noisy(gaussian(CYCLES - 50) + 3 * gaussian(CYCLES - 58)),
        noisy(gaussian(CYCLES - 50) + 0.1 * gaussian(CYCLES - 40) + 2 * gaussian(CYCLES - 70))
        * (CYCLES > 9),
    ],
    ids=["clean", "reversed", "leading zeros", "precursor", "strong echo", "all at once"],
)
def test_the_first_real_packet_is_picked(trace):
    assert pick_first_arrival(trace, INTERVAL_S, 1e-6).time_s == pytest.approx(
        1e-6 + EDGE_S, abs=2e-8
    )


def test_the_threshold_picker_fires_on_the_rising_front():
    time_s = pick_first_arrival(noisy(gaussian(CYCLES - 50)), INTERVAL_S, picker="threshold").time_s
    assert 47.8e-6 < time_s < EDGE_S


@pytest.mark.parametrize(
    "trace", [noisy(0 * CYCLES), noisy(0 * CYCLES) * (CYCLES > 60), 0 * CYCLES, 0 * CYCLES + 3]
)
def test_no_pulse_gives_no_pick(trace):
    assert pick_first_arrival(trace, INTERVAL_S) is None


@pytest.mark.parametrize("noise_codes", [0.2, 0.7, 2.0])
def test_digitized_noise_is_no_pulse_but_a_faint_pulse_in_it_is(noise_codes):
    random = np.random.default_rng(1)
    noise = random.normal(random.random((100, 1)), noise_codes, (100, len(CYCLES)))
    pulse = 8 * max(noise_codes, 0.5) * gaussian(CYCLES - 50)
    false, true = (
        sum(pick_first_arrival(np.rint(trace), INTERVAL_S) is not None for trace in traces)
        for traces in (noise, noise + pulse)
    )
    assert false <= 1 and true == 100


def test_a_trace_with_a_gap_is_refused():
    with pytest.raises(InputError, match="finite"):
        pick_first_arrival(np.where(CYCLES == 3, np.nan, CYCLES), INTERVAL_S)


@pytest.mark.parametrize("zeros", [0, 700])
def test_measured_arrivals_lie_on_a_line_in_slowness(shared_data, zeros):
    residuals_s = rigol_residuals_s(zeros)
    assert len(residuals_s) == 10 and np.std(residuals_s) < 7e-9
