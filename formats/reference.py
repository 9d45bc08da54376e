"""The reference file of a stored run: an NPZ of what `ringtrue verify` compares a scan with."""

from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.picking.compression import Code
from ringtrue.calibration.picking.packets import Band
from ringtrue.calibration.picking.pulse_survey import Pulse
from ringtrue.calibration.verifying.reference import Reference
from ringtrue.common.errors import InputError
from ringtrue.formats.containers.opening import open_container
from ringtrue.formats.stored_layout import layout_arrays, stored_layout

REFERENCE_SCHEMA = 2  # 1 still serves for all but a coded pulse
_AS_THEY_ARE = ("positions_m", "sender", "receiver", "peak_s", "amplitude", "noise")
_NUMBERS = ("position_sigma_m", "speed_m_s")
_PULSE_NUMBERS = ("lead_s", "tail_s", "blank_s", "gain_rate_hz")


def write_reference(path: Path, reference: Reference) -> None:
    pulse = reference.pulse
    arrays: dict[str, Any] = {name: getattr(reference, name) for name in _AS_THEY_ARE + _NUMBERS}
    arrays |= {name: getattr(pulse, name) for name in (*_PULSE_NUMBERS, "frequencies_hz")}
    arrays |= vars(pulse.band) | layout_arrays(reference.layout)
    arrays |= {name: arrays[name].astype(np.int16) for name in ("sender", "receiver")}
    # Only a spectrum's shape matters, and half precision keeps its phase to a milliradian.
    shapes = reference.spectra / np.abs(reference.spectra).max(0, initial=1e-30)
    arrays["spectra"] = np.array([shapes.real, shapes.imag], np.float16)
    if pulse.code is not None:
        arrays |= {f"code_{name}": value for name, value in vars(pulse.code).items()}
    np.savez(path, reference_schema=REFERENCE_SCHEMA if pulse.code else 1, **arrays)


def read_reference(path: Path) -> Reference:
    if (container := open_container(path)) is None:
        raise InputError(f"{path}: not a reference file")
    with closing(container):
        if container.read_number("reference_schema") not in range(1, REFERENCE_SCHEMA + 1):
            raise InputError(f"{path}: not a reference file of format 1 to {REFERENCE_SCHEMA}")
        layout = stored_layout(container)
        stored: dict[str, Any] = {name: container.read(name) for name in container.shapes}
    stored |= {name: stored[name].astype(int) for name in ("sender", "receiver")}
    band = Band(float(stored["centre_hz"]), float(stored["sigma_hz"]))
    numbers = {name: float(stored[name]) for name in _PULSE_NUMBERS}
    code = None
    if "code_taps" in stored:
        code = Code(
            stored["code_taps"], float(stored["code_interval_s"]), float(stored["code_length_s"])
        )
    real, imaginary = stored["spectra"].astype(np.float32)
    return Reference(
        layout=layout or Layout.undrawn(len(stored["positions_m"])),
        pulse=Pulse(band, frequencies_hz=stored["frequencies_hz"], code=code, **numbers),
        spectra=real + 1j * imaginary,
        **{name: stored[name][()] for name in _AS_THEY_ARE + _NUMBERS},
    )


def is_reference(path: Path) -> bool:
    if path.is_dir() or (container := open_container(path)) is None:
        return False
    with closing(container):
        return "reference_schema" in container.shapes
