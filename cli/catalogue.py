"""How the help and the manual arrange the commands and their options."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Entry:
    """`usual` are the options that stand first on its page."""

    usual: str
    examples: tuple[str, ...]


def _entry(usual: str, *examples: str) -> Entry:
    return Entry(usual, examples)


COMMANDS: dict[str, dict[str, Entry]] = {
    "With your own files": {
        "samples": _entry("", "tour"),
        "calibrate": _entry(
            "--temperature --layout --element-height --out --report",
            "water.mat --temperature 22.5 --out ring.npz",
            "rf.h5 --axes tx,rx,sample --sample-rate 8MHz --temperature 22",
        ),
        "correct": _entry(
            "--reference --out --transmission --report",
            "patient.mat --reference ring.npz --out corrected.mat",
            "a.mat b.mat --reference ring.npz --out day --format hdf5",
        ),
        "verify": _entry("--reference", "patient.mat --reference ring.npz", ""),
        "solve": _entry(
            "--temperature --unit --layout --out --report",
            "tof.csv --unit us --temperature 22.5 --out positions.csv",
        ),
        "pick": _entry("--channel", "trace.csv --channel CH2"),
    },
    "For a technician, beside the daemon": {
        "recalibrate": _entry("--temperature --operator --note", "--note 'fresh water'"),
        "status": _entry("", ""),
        "cancel": _entry("", ""),
        "trace": _entry("", "5 40"),
        "history": _entry("--limit", "--limit 5"),
        "diff": _entry("", "", "3 7"),
        "report": _entry("--out", "--out report.html"),
        "confirm": _entry("--operator --note", "4"),
        "rollback": _entry("--operator --note", "1 --note 'the thermometer was dry'"),
    },
    "For imaging software": {
        "positions": _entry("--out", "--out ring.mat --out ring.csv"),
        "watch": _entry("--count", "--json"),
        "schema": _entry("", ""),
    },
    "For building a rig": {
        "plan": _entry(
            "--layout --timing-noise --fan --target --config",
            "--layout ring.csv --timing-noise 2ns --target 20um",
        ),
        "commission": _entry("--config --out", "--config new.toml --out rig.toml"),
        "check": _entry("--config --identify --fire", "--config rig.toml --fire 0 16"),
        "safe": _entry("--config", "--config rig.toml"),
        "emulate": _entry("--out --new-ring", "--new-ring --out new.toml"),
    },
    "For running the service": {
        "serve": _entry("--config", "", "--config rig.toml"),
        "keygen": _entry("", "server"),
    },
}
ENTRIES = {name: entry for group in COMMANDS.values() for name, entry in group.items()}

SUBJECTS = {
    "The water": "--temperature --temperatures --sound-speed --scan-temperature",
    "The array": "--layout --layout-unit --layout-variable --module-tolerance --element-height "
    "--elevation-focus",
    "Reading the file": "--variable --axes --unit --sample-rate --start-time --frame "
    "--centre-frequency --time-gain --decimal --encoding",
    "The order of channels and shots": "--channel-map --firing-order --receiver-order "
    "--first-receiver",
    "A water shot as the reference": "--reference-frame --reference-variable",
    "The method and its limits": "--method --delays --picker --config",
    "The scan to plan": "--pairs --focus-target --delay-spread",
    "The run": "--dry-run --keep-waveforms --accept-change --no-wait --unattended "
    "--operator --note",
    "The instruments": "--scope --generator --switch --thermometer --channels --link --fault-rate",
    "The signals": "--elements --sensitivity --noise --preamplifier",
    "Output": "--out --format --tof-out --report --picture --truth --heartbeats --json --verbose",
    "Reaching the daemon": "--control --publish --timeout --server-key --client-key --state-dir",
}
# Where a name means something else, it is listed among the other options.
ODD_ONES = {("emulate", "--timeout"), ("emulate", "--config"), ("serve", "--state-dir")}
ODD_ONES |= {("serve", "--control"), ("serve", "--publish")}
