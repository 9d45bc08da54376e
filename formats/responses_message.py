"""Responses as the daemon sends them."""

import base64
import binascii
from collections.abc import Mapping
from typing import Any

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.correcting.responses import Responses
from ringtrue.common.errors import InputError
from ringtrue.formats.reference import reference_bytes, responses_in_bytes
from ringtrue.formats.responses import (
    COMPLEX_PARTS,
    responses_arrays,
    responses_from,
    survey_arrays,
    survey_from,
)
from ringtrue.formats.stored_layout import layout_values

_REFERENCE = "reference_npz_base64"


def responses_message(responses: Responses, with_reference: bool = False) -> dict[str, Any]:
    arrays = survey_arrays(responses.survey) | responses_arrays(responses)
    for name in COMPLEX_PARTS:  # single precision's last digits would only lengthen the text
        arrays[f"response_{name}"] = arrays[f"response_{name}"].astype(float).round(5)
    message = {name: np.asarray(each).tolist() for name, each in arrays.items()}
    message["layout"] = layout_values(responses.layout)
    if with_reference:
        message[_REFERENCE] = base64.b64encode(reference_bytes(responses)).decode()
    return message


def responses_in_message(message: Mapping[str, Any]) -> Responses:
    try:
        if _REFERENCE in message:
            return responses_in_bytes(base64.b64decode(message[_REFERENCE]))
        return responses_from(message, Layout(**message["layout"]), survey_from(message))
    except (KeyError, TypeError, IndexError, binascii.Error) as error:
        raise InputError(f"this is no message of responses ({error!r})") from None
