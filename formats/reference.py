"""The reference of a stored run: an NPZ of what `verify` and `correct` go by.

A calibration file, and a reply of the daemon, hold the same bytes.
"""

import io
import zipfile
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.correcting.reference import Reference
from ringtrue.calibration.correcting.responses import Responses
from ringtrue.common.errors import InputError, blaming
from ringtrue.formats.containers.opening import open_container
from ringtrue.formats.responses import responses_arrays, responses_from, survey_arrays, survey_from
from ringtrue.formats.stored_layout import layout_arrays, layout_from

REFERENCE_SCHEMA = 2  # 1 still serves for all but a coded pulse
NO_RESPONSES = (
    "lacks the elements' complex responses and the beam's shape, which earlier releases did not "
    "store: recalibrate once, or give its water shot as the reference"
)
_AS_THEY_ARE = ("positions_m", "peak_s", "amplitude", "noise")
_ENDS = {"sender": "transmitter", "receiver": "receiver"}  # the stored name, and the field
_NUMBERS = ("position_sigma_m", "speed_m_s")


def reference_bytes(responses: Responses) -> bytes:
    reference = responses.reference
    assert reference is not None
    arrays: dict[str, Any] = {name: getattr(reference, name) for name in _AS_THEY_ARE + _NUMBERS}
    arrays |= survey_arrays(reference.pulse) | layout_arrays(reference.layout)
    arrays |= responses_arrays(responses)
    arrays |= {name: getattr(reference, end).astype(np.int16) for name, end in _ENDS.items()}
    # Only a spectrum's shape matters, and half precision keeps its phase to a milliradian.
    shapes = reference.spectra / np.abs(reference.spectra).max(0, initial=1e-30)
    arrays["spectra"] = np.array([shapes.real, shapes.imag], np.float16)
    buffer = io.BytesIO()
    np.savez(buffer, reference_schema=REFERENCE_SCHEMA if reference.pulse.code else 1, **arrays)
    return buffer.getvalue()


def responses_in_bytes(data: bytes) -> Responses:
    """With their reference."""
    try:
        with np.load(io.BytesIO(data)) as archive:
            stored = dict(archive)
    except (ValueError, OSError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"its reference is damaged ({error})") from None
    if (responses := _contents(stored)[1]) is None:
        raise InputError(f"it {NO_RESPONSES}")
    return responses


def read_reference(path: Path) -> tuple[Reference, Responses | None]:
    """Earlier releases stored no responses."""
    if (container := open_container(path)) is None:
        raise InputError(f"{path}: not a reference file")
    with closing(container):
        names = container.shapes if "reference_schema" in container.shapes else ()
        stored = {name: container.read(name) for name in names}
    with blaming(path):
        return _contents(stored)


def _contents(stored: Mapping[str, Any]) -> tuple[Reference, Responses | None]:
    if np.ravel(stored.get("reference_schema", 0))[0] not in range(1, REFERENCE_SCHEMA + 1):
        raise InputError(f"not a reference file of format 1 to {REFERENCE_SCHEMA}")
    try:
        real, imaginary = stored["spectra"].astype(np.float32)
        reference = Reference(
            layout=layout_from(stored) or Layout.undrawn(len(stored["positions_m"])),
            pulse=survey_from(stored),
            spectra=real + 1j * imaginary,
            **{end: stored[name].astype(int) for name, end in _ENDS.items()},
            **{name: stored[name][()] for name in _AS_THEY_ARE + _NUMBERS},
        )
        if "response_schema" not in stored:
            return reference, None
        responses = responses_from(stored, reference.layout, reference.pulse)
    except KeyError as error:
        raise InputError(f"its reference is damaged: it lacks {error}") from None
    return reference, replace(responses, reference=reference)
