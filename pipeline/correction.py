"""Corrects a scan file, for the command and the library."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ringtrue.calibration import Layout
from ringtrue.calibration.basics.threads import one_blas_thread
from ringtrue.calibration.correcting.inverse_filter import InverseFilter
from ringtrue.calibration.correcting.responses import Responses
from ringtrue.calibration.picking.restoration import restored
from ringtrue.common.errors import InputError, blaming
from ringtrue.config.settings import ScanFormat
from ringtrue.formats.export import check_output
from ringtrue.formats.scans.corrected import (
    CORRECTED_SUFFIXES,
    CorrectedHeader,
    sidecar_of,
    writing_corrected,
)
from ringtrue.formats.scans.folder import shot_files
from ringtrue.formats.scans.scan_file import ScanFile
from ringtrue.pipeline.acquisition import check_same_array


def check_corrected_output(out: Path, inputs: list[Path | None]) -> None:
    folders = [each for each in inputs if each is not None and each.is_dir()]
    inputs = inputs + [file for folder in folders for file in shot_files(folder).values()]
    check_output(out, CORRECTED_SUFFIXES, inputs)
    if (sidecar := sidecar_of(out)) is not None:
        check_output(sidecar, (".json",), inputs)


@one_blas_thread()
def correct_scan_file(
    path: Path,
    responses: Responses,
    out: Path,
    form: ScanFormat,
    layout: Layout | None,
    transmission: bool,
    nominal_unit: str | None = None,
    on_progress: Callable[[str, int, int], None] = lambda *_: None,
) -> dict[str, Any]:
    """Returns what the file records of its correction. One shot is in memory at a time."""
    check_corrected_output(out, [path])
    everyone = np.arange(len(responses.layout))
    with closing(_opened(path, responses, form, layout, nominal_unit)) as scan:
        transmitters = sorted(scan.firing_order)
        first = scan.shot(transmitters[0], everyone)
        with blaming(path):
            starts_s = (float(scan.starts_s.min()), float(scan.starts_s.max()))
            inverse = InverseFilter(responses, first, starts_s, transmission)
        gain = None if transmission else restored(first, trim=False).time_gain
        header = CorrectedHeader(
            _calibrated_layout(responses, scan.layout, transmission),
            transmitters,
            responses.live & [scan.pairs.any(1), scan.pairs.any(0)],
            inverse.start_s,
            inverse.interval_s,
            inverse.samples,
            responses.survey.band.centre_hz,
            responses.speed_m_s,
            None if gain is None else np.pad(gain, (0, inverse.samples - len(gain)), "edge"),
            {
                "scan": path.name,
                "calibration": responses.source,
                "calibration_sound_speed_m_s": responses.speed_m_s,
                "simulated": responses.simulated or scan.simulated,
                "transmission": transmission,
                "software_version": version("ringtrue"),
                "notes": scan.notes + _notes(responses, scan),
            },
        )
        with writing_corrected(out, header) as add:
            for done, transmitter in enumerate(transmitters):
                on_progress("correcting", done, len(transmitters))
                shot = scan.shot(transmitter, everyone) if done else first
                traces = np.zeros((len(everyone), inverse.samples), np.float32)
                traces[shot.receivers] = inverse.corrected(shot)
                add(transmitter, traces)
    return header.facts()


def _opened(
    path: Path, responses: Responses, form: ScanFormat, layout: Layout | None, unit: str | None
) -> ScanFile:
    calibrated = responses.layout
    scan = ScanFile(path, form, layout or calibrated, unit)
    try:
        if scan.is_corrected:
            raise InputError(f"{path}: it is corrected already; give the scan as it was recorded")
        if calibrated.nominal_m is None:
            calibrated = Layout(responses.positions_m)
        with blaming(path):
            check_same_array(layout or scan.own_layout(unit) or calibrated, calibrated)
    except BaseException:
        scan.close()
        raise
    return scan


def _calibrated_layout(responses: Responses, scanned: Layout, transmission: bool) -> Layout:
    layout, positions_m = responses.layout, responses.positions_m
    positions_m = layout.plane.in_space(positions_m) if layout.plane else positions_m
    layout = replace(layout, positions_m=positions_m, roles=scanned.roles)
    # With the near field flattened too, the elements act as points.
    return (
        replace(layout, element_height_m=None, elevation_focus_m=None) if transmission else layout
    )


def _notes(responses: Responses, scan: ScanFile) -> list[str]:
    notes = []
    for side, live, axis in zip(("transmitter", "receiver"), responses.live, (1, 0), strict=True):
        if len(silent := np.flatnonzero(scan.pairs.any(axis) & ~live)):
            notes.append(
                f"dead in the calibration, so zero here: {side} {responses.layout.named(silent)}"
            )
    if responses.simulated and not scan.simulated:
        notes.append("the calibration is of a simulated ring, and suits no measured scan")
    return notes
