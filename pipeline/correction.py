"""Corrects a scan file, for the command and the library."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ringtrue.calibration import Layout, Limits
from ringtrue.calibration.basics.threads import one_blas_thread
from ringtrue.calibration.basics.water import temperature_at_c
from ringtrue.calibration.correcting.responses import Responses
from ringtrue.calibration.picking.restoration import restored
from ringtrue.calibration.preview import Preview, Previewer
from ringtrue.calibration.scan_correction import ScanCorrection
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
from ringtrue.pipeline.later_scan_file import as_later_scan, open_later_scan

_SPEED_SOURCES = {
    "clear rays": "measured on the scan's clear rays",
    "temperature": "from the scan's temperature",
    "calibration": "assumed to be as in the water shot",
}


@dataclass(frozen=True)
class CorrectionOptions:
    layout: Layout | None = None
    nominal_unit: str | None = None
    transmission: bool = False
    scan_temperature_c: float | None = None
    limits: Limits = field(default_factory=Limits)
    with_preview: bool = False


def check_corrected_output(out: Path, inputs: list[Path | None]) -> None:
    folders = [each for each in inputs if each is not None and each.is_dir()]
    inputs = inputs + [file for folder in folders for file in shot_files(folder).values()]
    check_output(out, CORRECTED_SUFFIXES, inputs)
    if (sidecar := sidecar_of(out)) is not None:
        check_output(sidecar, (".json",), inputs)


def open_for_correction(
    path: Path, responses: Responses, form: ScanFormat, options: CorrectionOptions
) -> ScanFile:
    calibrated = responses.layout
    if calibrated.nominal_m is None:
        calibrated = Layout(responses.positions_m, roles=calibrated.roles)
    return open_later_scan(path, form, options.layout, calibrated, options.nominal_unit)


@one_blas_thread()
def correct_scan_file(
    path: Path,
    responses: Responses,
    out: Path,
    form: ScanFormat,
    options: CorrectionOptions,
    on_progress: Callable[[str, int, int], None] = lambda *_: None,
) -> tuple[dict[str, Any], Preview | None]:
    """Returns what the file records of its correction. One shot is in memory at a time."""
    check_corrected_output(out, [path])
    everyone = np.arange(len(responses.layout))
    with closing(open_for_correction(path, responses, form, options)) as scan:
        if scan.is_corrected:
            raise InputError(f"{path}: it is corrected already; give the scan as it was recorded")
        with blaming(path):
            correction = ScanCorrection(
                responses,
                as_later_scan(scan, partial(on_progress, "checking")),
                (float(scan.starts_s.min()), float(scan.starts_s.max())),
                options.transmission,
                options.scan_temperature_c,
                options.limits,
            )
        header = _header(path, scan, correction, options.transmission)
        previewer = Previewer(correction) if options.with_preview else None
        with writing_corrected(out, header) as add:
            for done, transmitter in enumerate(header.transmitters):
                on_progress("correcting", done, len(header.transmitters))
                shot = scan.shot(transmitter, everyone)
                corrected = correction.corrected(shot)
                if previewer is not None:
                    previewer.add(shot, corrected)
                traces = corrected
                if not np.array_equal(shot.receivers, everyone):
                    traces = np.zeros((len(everyone), header.samples), np.float32)
                    traces[shot.receivers] = corrected
                add(transmitter, traces)
            header.notes.extend(correction.finish())
    return header.facts(), None if previewer is None else previewer.finish()


def summary_rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    """For people, from what a file records of its correction."""
    water = f"{facts['sound_speed_m_s']:.2f} m/s"
    if (temperature_c := temperature_at_c(facts["sound_speed_m_s"])) is not None:
        water += f" ({temperature_c:.1f} °C)"
    rows = [
        ("corrected by", facts["calibration"]),
        ("water", f"{water}, {_SPEED_SOURCES[facts['sound_speed_source']]}"),
    ]
    if facts["transmission"]:
        fan_deg = facts["transmission_fan_deg"]
        rows.append(("beam", f"flat to {fan_deg:.0f}° from each element's axis, and low beyond"))
    return rows + [("note", note) for note in facts["notes"]]


def _header(
    path: Path, scan: ScanFile, correction: ScanCorrection, transmission: bool
) -> CorrectedHeader:
    responses, change, inverse = correction.responses, correction.change, correction.filter
    gain = None if transmission else restored(correction.first_shot, trim=False).time_gain
    if gain is not None:
        gain = np.pad(gain, (0, inverse.samples - len(gain)), "edge")
    notes = list(scan.notes)
    if responses.simulated and not scan.simulated:
        notes.append("the calibration is of a simulated ring, and suits no measured scan")
    provenance = {
        "scan": path.name,
        "calibration": responses.source,
        "calibration_sound_speed_m_s": responses.speed_m_s,
        "checked": change.checked,
        "sound_speed_source": change.speed_source,
        "common_delay_s": change.delay_s,
        "drive_changed": change.drive is not None,
        "masked": np.flatnonzero(change.masked.any(0)).tolist(),
        "simulated": responses.simulated or scan.simulated,
        "transmission": transmission,
        "transmission_fan_deg": float(np.degrees(inverse.flat_to_rad())) if transmission else None,
        "software_version": version("ringtrue"),
    }
    return CorrectedHeader(
        _calibrated_layout(responses, scan.layout, transmission),
        sorted(scan.firing_order),
        inverse.start_s,
        inverse.interval_s,
        inverse.samples,
        responses.survey.band.centre_hz,
        change.speed_m_s,
        gain,
        provenance,
        correction.live,
        correction.clipped,
        notes,
    )


def _calibrated_layout(responses: Responses, scanned: Layout, transmission: bool) -> Layout:
    layout, positions_m = responses.layout, responses.positions_m
    positions_m = layout.plane.in_space(positions_m) if layout.plane else positions_m
    layout = replace(layout, positions_m=positions_m, roles=scanned.roles)
    if transmission:  # with the near field flattened too, the elements act as points
        return replace(layout, element_height_m=None, elevation_focus_m=None)
    return layout
