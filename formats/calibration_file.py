"""What makes an export a calibration file: the whole result, and its reference.

Both are held as bytes, so that their names cannot clash with the export's own arrays.
"""

import json
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ringtrue.calibration.correcting.responses import Responses
from ringtrue.common.errors import InputError, blaming
from ringtrue.formats.containers.opening import open_container
from ringtrue.formats.own_files import CALIBRATION_MARK
from ringtrue.formats.reference import reference_bytes, responses_in_bytes

CALIBRATION_SCHEMA = 1
_RESULT = "result_json"
_REFERENCE = "reference_npz"


def calibration_arrays(result: Mapping[str, Any], responses: Responses | None) -> dict[str, Any]:
    parts = {_RESULT: json.dumps(result).encode()}
    if responses is not None and responses.reference is not None:
        parts[_REFERENCE] = reference_bytes(responses)
    arrays = {name: np.frombuffer(data, np.uint8) for name, data in parts.items()}
    return {CALIBRATION_MARK: CALIBRATION_SCHEMA, **arrays}


def read_calibration_file(path: Path) -> tuple[bytes, Responses | None]:
    """The result as JSON, and the responses with their reference if the file has them."""
    if (container := open_container(path)) is None:
        raise InputError(f"{path}: not a calibration file; write one with `--out NAME.npz`")
    with closing(container):
        if (schema := container.read_number(CALIBRATION_MARK)) is None:
            raise InputError(f"{path}: not a calibration file; write one with `--out NAME.npz`")
        if schema > CALIBRATION_SCHEMA:
            raise InputError(f"{path}: written by a newer ringtrue (format {schema:g})")
        if _RESULT not in container.shapes:
            raise InputError(f"{path}: the calibration file is damaged: it lacks {_RESULT}")
        result = container.read(_RESULT).tobytes()
        if _REFERENCE not in container.shapes:
            return result, None
        reference = container.read(_REFERENCE).tobytes()
    with blaming(path):
        return result, responses_in_bytes(reference)
