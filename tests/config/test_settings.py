from importlib.resources import files
from pathlib import Path

import pytest

from ringtrue.common.errors import InputError
from ringtrue.config.switch import expand_relays
from ringtrue.daemon.preflight import preflight
from ringtrue.formats.settings_file import load_settings

EXAMPLES = {
    each.name: each
    for each in files("ringtrue.config.examples").iterdir()
    if each.name.endswith(".toml")
}


def load(text, encoding="utf-8"):
    Path("config.toml").write_bytes(text.encode(encoding))
    return load_settings(Path("config.toml"))


@pytest.mark.parametrize("name", sorted(EXAMPLES))
def test_every_example_is_valid(name):
    """Preflight opens no connection, so the examples' addresses are never used."""
    size = preflight(load_settings(Path(str(EXAMPLES[name]))))
    assert size is None if name == "replay.toml" else size.pairs > 6 * size.elements


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_configs_as_editors_save_them(encoding, folder):
    settings = load(
        '# 22 °C\r\n[water]\r\ntemperature_c = 22\r\n[ring]\r\nnominal_file = "bäd.csv"\r\n',
        encoding,
    )
    assert (settings.water.temperature_c, settings.ring.nominal_file) == (
        22,
        str(folder / "bäd.csv"),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "[simulation]\nelemnts = 9",
            r"unknown key simulation.elemnts \(did you mean elements\?\)",
        ),
        ('[simulation]\nelements = "64"', "simulation.elements: Input should be a valid integer"),
        ("[simulation]\ndead = [128]", "there is no element 128"),
        ("[limits]\nmax_sigma_m = nan", "limits.max_sigma_m"),
        ("[water\n", r"not valid TOML.*line 1"),
        ('[simulation]\n[replay]\nfile = "a"', "keep one"),
        ('[access]\nserver_key_file = "k"', "only work together"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.mark.parametrize(
    ("example", "old", "new", "message"),
    [
        (
            "keysight",
            "amplifier_gain = 10",
            "amplifier_gain = 20",
            "can reach 80 V, above max_voltage_v = 50",
        ),
        ("tektronix", "pulser_voltage_v = 100", "pulser_voltage_v = 300", "can reach 300 V"),
        ("keysight", '"1201..1216"', '"1101..1116"', "relay 1101 is listed twice"),
        ("rigol", '"2 0..15"', '"00 00..15"', "relay 0 0 is listed twice"),
        ("keysight", '"1201..1216"', '"1201..1215"', "lists 31 elements"),
        ("keysight", '"1201..1216"', '"1901..1916"', "internal DMM"),
        ("keysight", '"1201..1216"', '"1201);OUTP 1"', "is not a relay"),
        ("tektronix", 'trigger = "4"', 'trigger = "1"', "both the sync and a signal"),
        ("keysight", "channel = 2", "chanel = 2", "did you mean channel"),
    ],
)
def test_unsafe_rigs_are_refused(example, old, new, message):
    text = EXAMPLES[f"{example}.toml"].read_text()
    with pytest.raises(InputError, match=message):
        load(text.replace(old, new))


def test_relay_runs():
    assert expand_relays(["0 2..0", "- x2", "1 7"]) == ["0 2", "0 1", "0 0", None, None, "1 7"]
