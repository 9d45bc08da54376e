"""The library's functions that read and write files."""

import logging
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ringtrue.calibration import Calibration, CalibrationSettings, Layout, Limits
from ringtrue.calibration.array.layout import layout_from_either
from ringtrue.calibration.array_scan import ArrayScan
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.correcting.responses import Responses
from ringtrue.calibration.from_traces import reference_of, responses_of
from ringtrue.calibration.verifying.later_scan import pick_like
from ringtrue.calibration.verifying.verdict import compared
from ringtrue.client import Result, Verification
from ringtrue.common.arguments import check_argument, checking_arguments
from ringtrue.common.temperature import celsius
from ringtrue.config.settings import RingSettings, ScanFormat
from ringtrue.formats import export
from ringtrue.formats.files import text_encoding
from ringtrue.formats.layout import read_layout
from ringtrue.formats.matrix import read_tof
from ringtrue.formats.responses_message import responses_in_message
from ringtrue.formats.settings_file import validated
from ringtrue.pipeline.correction import CorrectionOptions, correct_scan_file
from ringtrue.pipeline.offline import calibrate_scan_file, offline_settings, verify_scan_file
from ringtrue.pipeline.results import as_result, as_verification, read_result
from ringtrue.pipeline.stored_calibration import read_calibration, stored_responses

log = logging.getLogger(__name__)
AnyPath = str | PathLike[str]


@checking_arguments
def calibrate_file(
    path: AnyPath,
    temperature_c: float | str | None = None,
    *,
    sound_speed_m_s: float | None = None,
    layout: Layout | AnyPath | None = None,
    settings: CalibrationSettings | None = None,
    limits: Limits | None = None,
    element_height_m: float | None = None,
    elevation_focus_m: float | None = None,
    **scan_format: Any,
) -> Calibration:
    """Calibrate from a file of waveforms, as `ringtrue calibrate` does.

    Parameters
    ----------
    path : str or path-like
        A MAT, HDF5, zea, NPZ or NPY scan, or a folder with one file for each transmitter.
    temperature_c, sound_speed_m_s : float, optional
        One of the two, unless the scan has its own temperature readings.
    layout : Layout, str or path-like, optional
        In place of any positions that the file holds.
    settings, limits : optional
        As for `solve`.
    element_height_m, elevation_focus_m : float, optional
        As for a `Layout`, and also for the file's own.
    **scan_format
        What the file does not say of itself, by the keys of the config's `[replay]` table, such
        as `axes`, `sample_rate_hz` and `frame`.

    Returns
    -------
    Calibration

    Examples
    --------
    >>> result = ringtrue.calibrate_file("water.mat", 22.5)  # doctest: +SKIP
    """
    sizes_m = {"element_height_m": element_height_m, "elevation_focus_m": elevation_focus_m}
    ring = validated(RingSettings, sizes_m, "the elements")
    chosen = offline_settings(sound_speed_m_s, temperature_c, settings, limits, ring)
    return calibrate_scan_file(Path(path), _form(scan_format), _layout(layout), chosen)


@checking_arguments
def verify_file(
    path: AnyPath,
    reference: Calibration | Responses | AnyPath,
    temperature_c: float | str | None = None,
    *,
    sound_speed_m_s: float | None = None,
    layout: Layout | AnyPath | None = None,
    limits: Limits | None = None,
    reference_frame: int | str | None = None,
    reference_variable: str | None = None,
    **scan_format: Any,
) -> Verification:
    """Say whether a calibration still holds, as `ringtrue verify` does.

    Parameters
    ----------
    path : str or path-like
        A later scan, which may have a body in it.
    reference : Calibration, str or path-like
        A calibration, its file, a stored run's reference.npz, or the water shot itself.
    temperature_c, sound_speed_m_s : float, optional
        Of the water shot, if that is the reference.
    layout, limits, **scan_format : optional
        As for `calibrate_file`, and of the scan. A water shot takes from them only what it does
        not state itself. With `frame="all"` each frame is judged.
    reference_frame, reference_variable : optional
        The water shot's own.

    Returns
    -------
    Verification
        With `holds`, `moved`, `unjudged`, `sound_speed_m_s` and more.
    """
    chosen = offline_settings(sound_speed_m_s, temperature_c, None, limits)
    own = _form({"frame": reference_frame, "variable": reference_variable})
    given = (
        Path(reference)
        if isinstance(reference, str | PathLike)
        else reference_of(responses_of(reference))
    )
    return verify_scan_file(Path(path), given, _form(scan_format), _layout(layout), chosen, own=own)


@checking_arguments
def correct_file(
    path: AnyPath,
    calibration: Calibration | Responses | AnyPath,
    out: AnyPath,
    *,
    transmission: bool = False,
    scan_temperature_c: float | str | None = None,
    limits: Limits | None = None,
    layout: Layout | AnyPath | None = None,
    **scan_format: Any,
) -> dict[str, Any]:
    """Write a scan as identical elements with no delay would have recorded it.

    Parameters
    ----------
    path : str or path-like
        Any scan that `calibrate_file` reads, of the array that was calibrated.
    calibration : Calibration, Responses, str or path-like
        An accepted one from waveforms, its calibration file, or what `load_responses` returns.
    out : str or path-like
        Ending in .mat for WaveformInversionUST, .hdf5 for zea, or .npy.
    transmission, scan_temperature_c, limits : optional
        As for `correct_waveforms`.
    layout, **scan_format : optional
        As for `calibrate_file`.

    Returns
    -------
    dict
        What the file records of its correction, with the scan's own `sound_speed_m_s`.

    Raises
    ------
    OtherArrayError
        For a scan of another array or another wiring. Nothing is written.
    """
    options = CorrectionOptions(
        _layout(layout),
        transmission=transmission,
        scan_temperature_c=None if scan_temperature_c is None else celsius(scan_temperature_c),
        limits=limits or Limits(),
    )
    responses = _responses(calibration)
    return correct_scan_file(Path(path), responses, Path(out), _form(scan_format), options)[0]


@checking_arguments
def verify_waveforms(
    waveforms: ArrayLike,
    sample_rate_hz: float,
    calibration: Calibration | Responses | AnyPath,
    *,
    start_s: float = 0.0,
    centre_frequency_hz: float | None = None,
    time_gain: ArrayLike | None = None,
    limits: Limits | None = None,
) -> Verification:
    """Say whether a calibration still holds, by a later scan that is one array.

    Parameters
    ----------
    waveforms, sample_rate_hz, calibration, start_s, centre_frequency_hz, time_gain, limits
        As for `correct_waveforms`. The calibration may also be its file.

    Returns
    -------
    Verification
        As from `verify_file`.
    """
    reference = reference_of(_responses(calibration))
    scan = ArrayScan.of_calibrated(
        waveforms, reference.layout, sample_rate_hz, start_s, centre_frequency_hz, time_gain
    )
    found = compared(pick_like(reference, scan.later()), limits or Limits()).findings
    return as_verification(found, reference.layout)


@checking_arguments
def load_calibration(path: AnyPath) -> Calibration:
    """Read a calibration file, as `save_result`, `calibrate --out` and `positions --out` write it.

    Parameters
    ----------
    path : str or path-like
        Ending in .npz or .mat.

    Returns
    -------
    Calibration
        With all that `correct_waveforms` and `verify_waveforms` need. It has no picks.
    """
    return read_calibration(Path(path))


def _responses(calibration: Calibration | Responses | AnyPath) -> Responses:
    if isinstance(calibration, str | PathLike):
        return stored_responses(Path(calibration))
    return responses_of(calibration)


def load_responses(source: AnyPath | Mapping[str, Any]) -> Responses:
    """Get what `correct_waveforms` and `correct_file` need, from the daemon or its store.

    Parameters
    ----------
    source : str, path-like or dict
        A calibration file, a stored run's reference.npz, or what `Subscriber.responses` or
        `Client.responses` returns.

    Returns
    -------
    Responses
    """
    if not isinstance(source, Mapping):
        check_argument("source", source, AnyPath)
    return (
        responses_in_message(source)
        if isinstance(source, Mapping)
        else stored_responses(Path(source))
    )


def _layout(layout: Layout | AnyPath | None) -> Layout | None:
    if isinstance(layout, str | PathLike):
        return read_layout(Path(layout))
    return layout_from_either(layout, None)


def _form(scan_format: dict[str, Any]) -> ScanFormat:
    given = {k: str(v) if isinstance(v, PathLike) else v for k, v in scan_format.items()}
    return validated(ScanFormat, given, "the scan's format")


@checking_arguments
def load_times(
    path: AnyPath,
    *,
    unit: str | None = None,
    sample_rate_hz: float | None = None,
    variable: str | None = None,
    layout: Layout | AnyPath | None = None,
    encoding: str | None = None,
) -> tuple[Array, Layout]:
    """Read times of flight: a matrix, or a list of pairs.

    Parameters
    ----------
    path : str or path-like
        Text, a workbook, MAT, HDF5, NPZ or NPY.
    unit : {"s", "ms", "us", "ns"}, optional
        By default the one that the file states, or else seconds.
    sample_rate_hz : float, optional
        For times that are counted in samples.
    variable : str, optional
        The array or sheet to read, if there are several.
    layout : Layout, str or path-like, optional
        Labelled rows and columns are placed by its labels.
    encoding : str, optional
        Of text that is not Unicode, such as "cp1251".

    Returns
    -------
    tof_s : ndarray of shape (N, N)
        [transmitter, receiver], with NaN for missing. A list of distances comes back in metres,
        to be solved with a sound speed of 1.
    layout : Layout
        With the file's own labels. Pass both to `solve`.
    """
    with text_encoding(encoding):
        found = read_tof(Path(path), unit, variable, None, _layout(layout), sample_rate_hz)
    for note in found.notes:
        log.warning("%s: %s", path, note)
    return found.tof_s, found.layout


@checking_arguments
def load_layout(
    path: AnyPath,
    *,
    unit: str | None = None,
    variable: str | None = None,
    encoding: str | None = None,
) -> Layout:
    """Read a layout file.

    Parameters
    ----------
    path : str or path-like
        A table with a row for each element, an array of positions, or an exported result.
    unit : {"m", "cm", "mm", "um"}, optional
        By default the one that the file states, or else metres.
    variable : str, optional
        The array or sheet to read, if there are several.
    encoding : str, optional
        Of text that is not Unicode, such as "cp1251".

    Returns
    -------
    Layout
    """
    with text_encoding(encoding):
        return read_layout(Path(path), unit, variable)


@checking_arguments
def save_result(result: Calibration | Result | AnyPath, path: AnyPath) -> None:
    """Write a result, with its verdict.

    Parameters
    ----------
    result : Calibration, Result, str or path-like
        From the library, or from the daemon.
    path : str or path-like
        Its ending chooses the format: .json, .csv, .npz or .mat. Of a Calibration, the last two
        are calibration files.
    """
    result = _loaded(result)
    responses = result.responses if isinstance(result, Calibration) else None
    export.write_result(Path(path), _as_message(result).model_dump(mode="json"), responses)


@checking_arguments
def load_result(path: AnyPath) -> Result:
    """Read a result that was saved as JSON, or as a calibration file.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    Result
        As a subscriber gets it. Its method `arrays` gives NumPy arrays.
    """
    return read_result(Path(path))


@checking_arguments
def write_report(result: Calibration | Result | AnyPath, path: AnyPath) -> None:
    """Write one self-contained HTML page about a result.

    Parameters
    ----------
    result : Calibration, Result, str or path-like
        Only a Calibration has the picks, and so their pictures.
    path : str or path-like
        Ending in .html.
    """
    from ringtrue.report import page

    export.check_output(Path(path), (".html", ".htm"), [])
    result = _loaded(result)
    evidence = None
    if isinstance(result, Calibration) and not result.evidence.is_left_out:
        evidence = result.evidence
    page.write_report(Path(path), _as_message(result), evidence)


def _loaded(result: Calibration | Result | AnyPath) -> Calibration | Result:
    if not isinstance(result, str | PathLike):
        return result
    is_json = Path(result).suffix.lower() == ".json"
    return read_result(Path(result)) if is_json else read_calibration(Path(result))


def _as_message(result: Calibration | Result) -> Result:
    return as_result(result) if isinstance(result, Calibration) else result
