"""Verasonics workspaces, encoded transmits, and other shapes in which scanners save a scan."""

import tracemalloc
from contextlib import closing
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

import ringtrue
from ringtrue.config.settings import ScanFormat
from ringtrue.formats.scans.scan_file import ScanFile
from tests.support import scans
from tests.support.files import save_arrays, save_zea
from tests.support.matrices import error_m
from tests.support.workspaces import MODES, recorded_ring, save_workspace, workspace

COUNT = 32
WATER = {"sound_speed_m_s": scans.SPEED_M_S}


@cache
def water_shot():
    return scans.make_scan(COUNT, snr_db=50)


@cache
def ring(mode="NS200BW"):
    return recorded_ring(water_shot(), mode)


@cache
def plain_result(mode="NS200BW"):
    traces, start_s, _ = ring(mode)
    return ringtrue.calibrate_waveforms(traces, 12e6, start_s=start_s, **WATER)


def assert_as_plain(result, mode="NS200BW"):
    plain = plain_result(mode)
    assert result.accepted and error_m(result.positions_m, plain.positions_m) < 3e-6
    assert np.abs(result.tx_delay_s - plain.tx_delay_s).max() < 20e-9
    assert result.reversed_polarity == plain.reversed_polarity


def calibrated(variables, version="7"):
    return ringtrue.calibrate_file(save_workspace("w.mat", variables, version), **WATER)


def first_shot(variables, version="7", **form):
    return first_shot_of(save_workspace("w.mat", variables, version), **form)


def first_shot_of(path, **form):
    with closing(ScanFile(path, ScanFormat(**form))) as scan:
        return scan.shot(scan.firing_order[0], np.arange(COUNT))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.slow
def test_each_sample_mode_calibrates_as_its_plain_array(mode):
    result = calibrated(workspace(*ring(mode), mode))
    assert_as_plain(result, mode)
    assert "Trans.Connector(i)" in " ".join(result.warnings)


@pytest.mark.parametrize("version", ["6", "7.3"])
@pytest.mark.slow
def test_a_multiplexer_in_each_kind_of_file(version):
    result = calibrated(workspace(*ring(), channels=COUNT // 2), version)
    assert_as_plain(result)
    assert "Trans.HVMux.ApertureES" in " ".join(result.warnings)


def test_a_wrong_channel_map_is_caught_by_the_check_of_the_wiring():
    variables = workspace(*ring())
    del variables["Trans"]["Connector"]
    result = calibrated(variables)
    assert not result.accepted and "wired in different orders" in result.reasons[0]


CODES = {
    "pulse inversion": np.kron(np.eye(COUNT), [[1], [-1]]),
    "hadamard": scipy.linalg.hadamard(COUNT).astype(float),
    "neighbours": np.eye(COUNT) + np.eye(COUNT, k=1) / 2,
}


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("kind", ["workspace", "zea"])
def test_a_code_of_full_rank_is_decoded(code, kind):
    weights, (traces, start_s, nominal_m) = CODES[code], ring()
    if kind == "workspace":
        assert_as_plain(calibrated(workspace(*ring(), weights=weights)))
        return
    raw = np.tensordot(weights, traces[..., ::3], 1).mT[None, ..., None].astype(np.float32)
    scan = {"sampling_frequency": 4e6, "initial_times": np.full(len(weights), start_s)}
    path = save_zea("z.hdf5", raw, nominal_m, tx_apodizations=weights, **scan)
    assert_as_plain(ringtrue.calibrate_file(path, **WATER))


@pytest.mark.slow
def test_pulse_inversion_by_two_waveforms():
    variables = workspace(*ring(), weights=CODES["pulse inversion"])
    for transmit in variables["TX"][1::2]:
        transmit |= {"Apod": -transmit["Apod"], "waveform": 2}
    with pytest.raises(ringtrue.InputError, match="several waveforms"):
        calibrated(variables)
    variables["TW"] = [{"Parameters": np.array([1, 0.67, 2, sign])} for sign in (1, -1)]
    assert_as_plain(calibrated(variables))


def with_frames(variables, levels, newest):
    """Each frame is the first one times its level."""
    shots, events = variables["Receive"], variables["Event"]
    variables["RcvData"] = (np.int16(variables["RcvData"][0][..., None] * np.array(levels)),)
    variables["Receive"] = [
        each | {"framenum": k + 1} for k in range(len(levels)) for each in shots
    ]
    variables["Event"] = [
        each | {"rcv": each["rcv"] and each["rcv"] + k * len(shots)}
        for k in range(len(levels))
        for each in events
    ]
    variables["Resource"]["RcvBuffer"]["lastFrame"] = newest
    return variables


@pytest.mark.parametrize("version", ["7", "7.3"])
@pytest.mark.slow
def test_frames_count_in_time_and_the_newest_is_the_usual_one(version):
    full = np.ptp(first_shot(workspace(*ring())).traces)
    wrapped = with_frames(workspace(*ring()), [0.6, 0.8, 0.2, 0.4], newest=2)
    path = save_workspace("wrapped.mat", wrapped, version)
    for frame, level in ((None, 0.8), (0, 0.2), ("all", 0.5)):
        seen = np.ptp(first_shot_of(path, frame=frame).traces)
        assert seen / full == pytest.approx(level, abs=0.01)
    with pytest.raises(ringtrue.InputError, match="frames 0 to 1, and no frame 2"):
        first_shot(with_frames(workspace(*ring()), [1, 1, 0], newest=2), frame=2)


def test_the_tgc_is_read_on_the_clock_of_the_transmit():
    variables = workspace(*ring())
    variables["TGC"] = {"Waveform": np.minimum(20.0 * np.arange(512), 1023)}
    shot = first_shot(variables)
    start_s = 2e-6 * variables["Receive"][0]["startDepth"] / 0.9
    counts = np.clip(20 * (start_s + 0.25e-6 * np.arange(len(shot.time_gain))) / 0.8e-6, 0, 1023)
    assert np.allclose(20 * np.log10(shot.time_gain), 40 * (counts - counts[0]) / 1023, atol=0.2)


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_spare_rows_take_no_memory(version):
    variables = workspace(*ring())
    variables["RcvData"] = (np.pad(variables["RcvData"][0], [(0, 500_000), (0, 0)]),)
    path = save_workspace("w.mat", variables, version)
    tracemalloc.start()
    with closing(ScanFile(path, ScanFormat())) as scan:
        assert scan.shot(0, np.arange(COUNT)).traces.any()
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < variables["RcvData"][0].nbytes / 4


def test_dummy_positions_and_unsaved_transmits_are_done_without():
    variables = workspace(*ring(), weights=np.eye(COUNT))
    for transmit, receive in zip(variables.pop("TX"), variables["Receive"], strict=True):
        receive["startDepth"] -= transmit["Delay"].max() / 2
    del variables["Event"]
    variables["Trans"]["ElementPos"] = np.ones((COUNT, 5))
    result = calibrated(variables)
    assert_as_plain(result)
    assert "shot k was taken to be element k's" in " ".join(result.warnings)


def each(name, **fields):
    return lambda variables: variables.update({name: [one | fields for one in variables[name]]})


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda variables: variables.pop("RcvData"), "a Verasonics set-up that never ran"),
        (each("Receive", startSample=[]), "never ran: it has no Receive.startSample"),
        (each("Receive", sampleMode="NS200BWI"), r"Receive\(1\).sampleMode is NS200BWI"),
        (each("Receive", samplesPerWave=8), "disagree on its sample rate"),
        (each("Receive", mode=2), "mode is 2"),
        (each("Receive", endSample=1e9), "endSample is 1e\\+09, and must be from 1 to"),
        (each("TX", Apod=np.ones(COUNT), Delay=np.arange(COUNT)), "plane waves"),
        (each("TX", Apod=np.ones(COUNT), Delay=np.zeros(COUNT)), "plane waves"),
        (each("TX", Apod=np.ones(5)), "Apod has 5 values"),
        (each("Event", tx=99), "tx is 99"),
    ],
)
def test_what_cannot_be_confirmed_is_refused_by_name(spoil, said):
    variables = workspace(*ring())
    spoil(variables)
    with pytest.raises(ringtrue.InputError, match=f"^w.mat: .*{said}"):
        calibrated(variables)


def test_a_code_that_lacks_a_shot_is_refused():
    with pytest.raises(ringtrue.InputError, match="rank 31 for 32 elements"):
        calibrated(workspace(*ring(), weights=CODES["hadamard"][1:]))


def test_a_stated_firing_order_and_one_dataset_for_each_shot():
    traces, start_s, _ = ring()
    order, clock = np.roll(np.arange(COUNT), -8), {"fs": np.array(12e6), "t0": np.array(start_s)}
    save_arrays("h5", run={"data": traces[order], "tx_elements": order + 1}, **clock)
    assert_as_plain(ringtrue.calibrate_file("arrays.h5", axes="tx,rx,sample", **WATER))
    save_arrays("h5", shots={f"shot{k}": shot.T for k, shot in enumerate(traces)}, **clock)
    assert_as_plain(ringtrue.calibrate_file("arrays.h5", **WATER))


def test_shapes_that_are_not_read_are_named_with_a_way_out():
    traces, start_s, _ = ring()
    samples = traces.shape[2]
    time_s = start_s + np.arange(samples)[None] / 12e6
    flat = traces.reshape(-1, samples).T
    advice = rf"reshape\(rf, {samples}, \[\], shots\).*--axes sample,rx,tx"
    with pytest.raises(ringtrue.InputError, match=advice):
        ringtrue.calibrate_file(save_arrays("mat5", rf=flat, t=time_s), **WATER)
    path = save_arrays("mat5", rf=flat.reshape(samples, -1, COUNT, order="F"), t=time_s)
    assert_as_plain(ringtrue.calibrate_file(path, axes="sample,rx,tx", **WATER))
    Path("scan.bin").write_bytes(np.int16(1e4 * traces / traces.max()).tobytes())
    with pytest.raises(ringtrue.InputError, match=r"no header.*numpy.fromfile"):
        ringtrue.calibrate_file("scan.bin", **WATER)
