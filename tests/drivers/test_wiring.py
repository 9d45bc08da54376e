"""Relay maps that would short the pulser to the digitizer."""

from contextlib import closing
from pathlib import Path

import pytest

from ringtrue.calibration import InputError
from ringtrue.config.rig import RigSettings
from ringtrue.drivers.instruments.wiring import check_wiring
from tests.support.labs import scanner_for, small_lab
from tests.support.processes import ROOT, complaint, ringtrue


def rig(transmit, receive, probe_channel=None, peak_v=5.0, **switch):
    nowhere = {"resource": "TCPIP::127.0.0.1::9::SOCKET"}
    kind = (
        {"model": "cytec", "port": "none"} if " " in transmit[0] else {"model": "34980a", **nowhere}
    )
    probe = {"model": "scpi", "resource": "TCPIP0::127.0.0.1::INSTR", "channel": probe_channel}
    return RigSettings.model_validate(
        {
            "max_voltage_v": 500.0,
            "digitizer": {"model": "infiniivision", "range_v": 1.0, "duration_s": 1e-4, **nowhere},
            "generator": {
                "frequency_hz": 1e6,
                "amplitude_vpp": 1.0,
                "amplifier_gain": peak_v,
                **nowhere,
            },
            "switch": {
                "transmit": transmit,
                "receive": [{"channel": 1, "relays": receive}],
                **kind,
                **switch,
            },
            "thermometer": probe if probe_channel else None,
        }
    )


@pytest.mark.parametrize(
    ("settings", "reported"),
    [
        (rig(["1101..1116"], ["1201..1216"]), None),
        (rig(["1101..1108", "1501..1508"], ["1201..1208", "1601..1608"]), {"1": "34931A"}),
        (rig([f"1{row}01" for row in range(1, 9)], [f"1{row}02" for row in range(1, 9)]), None),
        (rig(["1001..1008"], ["1021..1028"]), {"1": "34921A"}),
        (rig(["1001..1008"], ["1009..1016"]), {"1": "34937A"}),
        (rig(["1101..1132"], ["1301..1332"]), {"1": "34934A"}),
        (rig(["1101..1132"], ["1133..1164"], modules={"1": "34934A-4x32"}), None),
        (rig(["1001..1008"], ["2001..2008"], peak_v=10.0), {"1": "34925A-1W"}),
        (rig(["1001..1032"], ["2001..2032"], probe_channel=3001), None),
        (rig(["0 0..7"], ["1 0..7"], modules={"0": "matrix", "1": "matrix"}), None),
    ],
)
def test_sound_maps_pass_without_a_word(settings, reported):
    assert check_wiring(settings, reported) == []


@pytest.mark.parametrize(
    ("settings", "reported", "said"),
    [
        (rig(["1101..1116"], ["1216..1201"]), None, "share a column.*the pulser to digitizer"),
        (rig(["1101..1108"], ["1109..1116"]), None, "share a row"),
        (rig(["1001..1008"], ["1021..1028"]), {"1": "34922A"}, "share a common"),
        (rig(["1001..1008"], ["2001..2008"], probe_channel=1001), None, "also an element's relay"),
        (rig(["1001..1008"], ["2001..2008"], probe_channel=1012), {"1": "34921A"}, "multimeter"),
        (rig(["1001..1008"], ["2001..2008"]), {"2": "0"}, "slot 2 is empty"),
        (rig(["1001..1008"], ["2001..2008"]), {"1": "34941A"}, "cannot open"),
        (rig(["1001..1008"], ["2001..2008"]), {"1": "34932A"}, "has no relay 1001"),
        (rig(["1001..1008"], ["2001..2008"], peak_v=100.0), {"1": "34925A"}, "rated for 80 V"),
        (rig(["1101..1132"], ["1133..1164"]), {"1": "34934A-4x128"}, "share a row"),
        (rig(["1101..1132"], ["1133..1164"], modules={"1": "34934A-4x64"}), None, "share a row"),
        (rig(["1101..1108"], ["1301..1308"], peak_v=120.0), {"1": "34934A"}, "rated for 100 V"),
        (rig(["1001..1008"], ["2001..2008"], peak_v=20.0), {"1": "34925A"}, "1e\\+07 volt-hertz"),
        (rig(["1101..1108"], ["1201..1208"], peak_v=120.0), None, "at 1 MHz is 100 V"),
        (rig(["0 0..7"], ["0 8..15"], modules={"0": "multiplexer"}), None, "share a common"),
        (
            rig(["0 0..7"], ["1 7..0"], modules={"0": "matrix", "1": "matrix"}),
            None,
            "share a column",
        ),
        (rig(["0 0..7"], ["1 0..7"], modules={"0": "mux"}), None, "'mux' is none of"),
    ],
)
def test_shorts_and_misfits_are_refused(settings, reported, said):
    with pytest.raises(InputError, match=said):
        check_wiring(settings, reported)


@pytest.mark.parametrize("relays", [(["1001..1008"], ["1009..1016"]), (["0 0..7"], ["0 8..15"])])
def test_a_short_that_depends_on_an_unknown_module_is_a_warning(relays):
    assert "the pulser to digitizer input 1" in check_wiring(rig(*relays))[0]


def test_the_switchs_own_word_stops_a_run_before_anything_is_closed():
    one_bank = {"transmit": ["1001..1008"], "receive": [{"channel": 1, "relays": ["1009..1016"]}]}
    with small_lab() as lab, closing(scanner_for(lab, switch=one_bank)) as scanner:
        with pytest.raises(InputError, match=r"slot 1 \(34922A\)"):
            scanner.open()
        assert lab.bench.is_safe


@pytest.mark.slow
def test_check_refuses_swapped_slots():
    example = ROOT / "config/examples/keysight.toml"
    text = example.read_text().replace("ring32.csv", str(example.with_name("ring32.csv")))
    Path("rig.toml").write_text(text)
    assert "400 pairs" in ringtrue("check", "--config", "rig.toml").stdout
    Path("rig.toml").write_text(
        text.replace('"1201..1216", "2201..2216"', '"2201..2216", "1201..1216"')
    )
    assert "share a column" in complaint("check", "--config", "rig.toml")
