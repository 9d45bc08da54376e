"""Opens a calibration that was kept: a calibration file, or the reference of a stored run."""

from dataclasses import replace
from pathlib import Path

from ringtrue.calibration import Calibration
from ringtrue.calibration.correcting.reference import Reference
from ringtrue.calibration.correcting.responses import Responses
from ringtrue.calibration.from_traces import responses_of
from ringtrue.common.errors import InputError, blaming
from ringtrue.formats.calibration_file import read_calibration_file
from ringtrue.formats.own_files import CALIBRATION_MARK, EXPORT, REFERENCE, kind_of, names_in
from ringtrue.formats.reference import NO_RESPONSES, read_reference
from ringtrue.formats.scans.origin import sha256_of
from ringtrue.pipeline.results import as_calibration, parsed_result

_EXPORT_AGAIN = (
    "Write it again with `calibrate --out NAME.npz` or `positions --out NAME.npz`, or give its "
    "water shot as the reference"
)


def is_stored(path: Path) -> bool:
    """As against a water shot, which is still to be calibrated."""
    return kind_of(path) in (EXPORT, REFERENCE)


def read_calibration(path: Path) -> Calibration:
    names = names_in(path)
    if kind_of(path) == EXPORT and CALIBRATION_MARK not in names:
        lacking = "the water shot's pulses"
        if "tx_response" not in names:
            lacking += " and the elements' responses"
        raise InputError(
            f"{path} is {EXPORT}, but no calibration file: it lacks {lacking}. {_EXPORT_AGAIN}"
        )
    text, responses = read_calibration_file(path)
    result = parsed_result(text, path)
    if responses is not None:
        source = f"the calibration file {path.name}, SHA-256 {sha256_of(path)}"
        if result.id:
            source += f", of result {result.id}"
        responses = replace(responses, source=source)
    return as_calibration(result, responses)


def stored_responses(path: Path) -> Responses:
    """With their reference."""
    if kind_of(path) == REFERENCE:
        if (responses := read_reference(path)[1]) is None:
            raise InputError(f"{path} {NO_RESPONSES}")
        return responses
    calibration = read_calibration(path)
    if calibration.accepted and calibration.picker and calibration.responses is None:
        raise InputError(
            f"{path} lacks the water shot's pulses and the elements' responses. {_EXPORT_AGAIN}"
        )
    with blaming(path):
        return responses_of(calibration)


def stored_reference(path: Path) -> Reference:
    if kind_of(path) == REFERENCE:
        return read_reference(path)[0]
    reference = stored_responses(path).reference
    assert reference is not None
    return reference
