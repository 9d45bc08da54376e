"""The reference file of a stored run: an NPZ of what `verify` and `correct` go by."""

from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.correcting.responses import Responses
from ringtrue.calibration.verifying.reference import Reference
from ringtrue.common.errors import InputError
from ringtrue.formats.containers.opening import open_container
from ringtrue.formats.responses import responses_arrays, responses_from, survey_arrays, survey_from
from ringtrue.formats.stored_layout import layout_arrays, stored_layout

REFERENCE_SCHEMA = 2  # 1 still serves for all but a coded pulse
NO_RESPONSES = (
    "lacks the elements' complex responses and the beam's shape, which earlier releases did not "
    "store: recalibrate once, or give its water shot as the reference"
)
_AS_THEY_ARE = ("positions_m", "peak_s", "amplitude", "noise")
_ENDS = {"sender": "transmitter", "receiver": "receiver"}  # the stored name, and the field
_NUMBERS = ("position_sigma_m", "speed_m_s")


def write_reference(path: Path, reference: Reference) -> None:
    pulse = reference.pulse
    arrays: dict[str, Any] = {name: getattr(reference, name) for name in _AS_THEY_ARE + _NUMBERS}
    arrays |= survey_arrays(pulse) | layout_arrays(reference.layout)
    arrays |= responses_arrays(reference.responses) if reference.responses else {}
    arrays |= {name: getattr(reference, end).astype(np.int16) for name, end in _ENDS.items()}
    # Only a spectrum's shape matters, and half precision keeps its phase to a milliradian.
    shapes = reference.spectra / np.abs(reference.spectra).max(0, initial=1e-30)
    arrays["spectra"] = np.array([shapes.real, shapes.imag], np.float16)
    np.savez(path, reference_schema=REFERENCE_SCHEMA if pulse.code else 1, **arrays)


def read_reference(path: Path) -> Reference:
    if (container := open_container(path)) is None:
        raise InputError(f"{path}: not a reference file")
    with closing(container):
        if container.read_number("reference_schema") not in range(1, REFERENCE_SCHEMA + 1):
            raise InputError(f"{path}: not a reference file of format 1 to {REFERENCE_SCHEMA}")
        layout = stored_layout(container)
        stored: dict[str, Any] = {name: container.read(name) for name in container.shapes}
    layout, pulse = layout or Layout.undrawn(len(stored["positions_m"])), survey_from(stored)
    real, imaginary = stored["spectra"].astype(np.float32)
    return Reference(
        layout=layout,
        pulse=pulse,
        responses=responses_from(stored, layout, pulse) if "response_schema" in stored else None,
        spectra=real + 1j * imaginary,
        **{end: stored[name].astype(int) for name, end in _ENDS.items()},
        **{name: stored[name][()] for name in _AS_THEY_ARE + _NUMBERS},
    )


def read_responses(path: Path) -> Responses:
    if (responses := read_reference(path).responses) is None:
        raise InputError(f"{path} {NO_RESPONSES}")
    return responses


def is_reference(path: Path) -> bool:
    if path.is_dir() or (container := open_container(path)) is None:
        return False
    with closing(container):
        return "reference_schema" in container.shapes
