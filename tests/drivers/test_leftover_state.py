"""An instrument keeps what its last user left."""

from contextlib import closing
from random import Random

import numpy as np
import pytest

from ringtrue.drivers import HardwareError
from tests.support.labs import RECEIVERS, SCOPES, scanner_for, small_lab

BENCHES = [(scope, "siglent-sdg" if scope == "siglent-sds" else "keysight") for scope in SCOPES]
# No trace depends on these: they belong to a mode that is not used, or to an unused trigger source.
UNUSED = {"high", "low", "width", "trigger_out", "verbose", "channel_level"}


def shot_and_state(lab, **changes):
    with closing(scanner_for(lab, **changes)) as scanner:
        scanner.open()
        shot = scanner.fire(0, RECEIVERS[-3:])
    scope, generator = (lab.servers[role].device.state(1) for role in ("digitizer", "generator"))
    assert lab.bench.violations == []
    return shot, scope, generator


def misfit(shot, clean):
    """Over the pulse's height. A Tektronix starts each record at another part of a sample."""
    steps = np.fft.rfftfreq(shot.traces.shape[1]) * (shot.starts_s - clean.starts_s)[:, None]
    spectra = np.fft.rfft(shot.traces) * np.exp(-2j * np.pi * steps / shot.interval_s)
    late = slice(shot.traces.shape[1] // 4, -50)
    apart = (np.fft.irfft(spectra, shot.traces.shape[1]) - clean.traces)[:, late]
    return np.abs(apart).max() / np.abs(clean.traces[:, late]).max()


@pytest.mark.parametrize(("scope", "generator"), BENCHES)
def test_traces_and_settings_do_not_depend_on_what_was_left(scope, generator):
    with small_lab(scope=scope, generator=generator, timeout_s=3.0) as lab:
        clean, *clean_states = shot_and_state(lab)
        for seed in range(4):
            for role in ("digitizer", "generator"):
                lab.servers[role].device.leave_in_random_state(Random(seed))
            shot, *states = shot_and_state(lab)
            assert misfit(shot, clean) < 0.15
            for state, clean_state in zip(states, clean_states, strict=True):
                assert {name for name in state if state[name] != clean_state[name]} <= UNUSED


@pytest.mark.parametrize("scope", SCOPES)
def test_a_setting_that_is_dropped_with_no_error_is_caught(scope):
    with small_lab(scope=scope) as lab:
        lab.scope.values["invert", 2] = 1
        lab.scope.on("CH#:INVert" if "tek" in scope else "CHANnel#:INVert", lambda *_: None)
        with pytest.raises(HardwareError, match=r"2:INV (0|OFF) as '1'"):
            shot_and_state(lab, retries=0)


@pytest.mark.parametrize("scope", SCOPES)
def test_the_bandwidth_limit_halves_the_noise(scope):
    with small_lab(scope=scope, timeout_s=3.0) as lab:
        shots = [shot_and_state(lab, digitizer=own)[0] for own in ({}, {"bandwidth_limit": False})]
    quiet = slice(int(30e-6 / shots[0].interval_s), int(90e-6 / shots[0].interval_s))
    limited_v, full_v = (shot.traces[:, quiet].std(1).mean() for shot in shots)
    assert full_v > 1.7 * limited_v


@pytest.mark.parametrize("quirk", ["header_counts_samples", "gives_largest_code", "order"])
@pytest.mark.parametrize("link", ["socket", "vxi11"])
def test_siglent_firmware_that_differs(quirk, link):
    with small_lab(scope="siglent-sds", link=link, timeout_s=3.0) as lab:
        clean = shot_and_state(lab)[0]
        setattr(lab.scope, quirk, True)
        if quirk == "order":  # it is left on MSB, and has no command to change that
            lab.scope.values["order", 1] = "MSB"
            lab.scope.on("WAVeform:BYTeorder", lambda *_: lab.scope.errors.append((-113, "")))
        assert misfit(shot_and_state(lab, retries=0)[0], clean) < 0.15


def test_a_siglent_with_one_channel_of_each_pair_takes_the_doubled_depth():
    with small_lab(scope="siglent-sds", channels=1, timeout_s=3.0) as lab:
        lab.scope.values["display", 2] = 1
        shot, state, _ = shot_and_state(lab)
    assert shot.interval_s == pytest.approx(5e-4 / 20_000) and state["level"] == 1


@pytest.mark.parametrize("model", ["SDS1202X", "SDS2304X", "SDS1204CFL", "SDS1104X-E"])
def test_a_siglent_with_the_old_commands_is_refused(model):
    with small_lab(scope="siglent-sds") as lab:
        lab.scope.identity = f"SIGLENT,{model},EMULATED,1.0"
        with pytest.raises(HardwareError, match="not the configured model"):
            shot_and_state(lab, retries=0)
