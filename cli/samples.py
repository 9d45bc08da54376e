"""The command that writes the sample scans of the manual's tour."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from ringtrue.cli import output
from ringtrue.common.errors import InputError

_RING = {
    "elements": 64,
    "radius_m": 0.06,
    "frequency_hz": 0.8e6,
    "sample_rate_hz": 6.25e6,
    "snr_db": 50.0,
    "drift_k": 0.0,
    "seed": 7,
}
_SCANS: dict[str, dict[str, Any]] = {
    "water.mat": {},
    "wires.mat": {"wires_m": [[0.0, 0.0], [3e-3, 1e-3], [-2e-3, 3e-3]]},
    "next-week.mat": {"temperature_c": 23.5, "misplaced": [40], "object": {"x_m": 0.005}},
}
_LAYOUT = "ring.csv"


def samples(
    folder: Annotated[Path, Argument(metavar="[FOLDER]", help="Where to write them.")] = Path(),
) -> None:
    """Write simulated scans to try the other commands on.

    They are a layout, a water shot at 22 °C, a scan of three wires, and a later scan with a body.
    No file that is there already is replaced.
    """
    import numpy as np
    import scipy.io

    from ringtrue.drivers import SimulatedScanner, SimulationSettings
    from ringtrue.formats.files import writing_output

    for name in (_LAYOUT, *_SCANS):
        if (folder / name).exists():
            raise InputError(f"{folder / name} is there already; remove it, or name another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write into {folder}: {error.strerror}") from error
    for noise_seed, (name, changes) in enumerate(_SCANS.items()):
        settings = SimulationSettings.model_validate(_RING | changes | {"noise_seed": noise_seed})
        ring = SimulatedScanner(settings)
        everyone = np.arange(settings.elements)
        traces = np.array([ring.fire(k, everyone).traces for k in range(settings.elements)])
        time_s = np.arange(traces.shape[2]) / settings.sample_rate_hz
        arrays = {"full_dataset": traces.T, "time": time_s, "scan_schema": 1, "simulated": 1}
        with writing_output(folder / name) as draft:
            scipy.io.savemat(draft, arrays)
    with writing_output(folder / _LAYOUT) as draft:
        nominal_mm = 1e3 * ring.truth.nominal_m
        np.savetxt(
            draft, nominal_mm, "%.4f", ",", header="x (mm),y (mm)", comments="", encoding="utf-8"
        )
    output.say(f"Wrote {', '.join(str(folder / name) for name in (_LAYOUT, *_SCANS))}")
