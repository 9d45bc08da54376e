"""Turns what was found into the messages that are stored and published."""

from dataclasses import asdict, fields
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from ringtrue.calibration import Calibration, Layout
from ringtrue.calibration.basics.choices import Choice
from ringtrue.calibration.correcting.responses import Responses
from ringtrue.calibration.judging.interference import Interference
from ringtrue.calibration.judging.result import Evidence, Margin, ModulePose
from ringtrue.calibration.verifying.verdict import Findings
from ringtrue.client.findings import SCHEMA, SPATIAL_SCHEMA, Result, Verification
from ringtrue.common.errors import InputError
from ringtrue.formats.calibration_file import read_calibration_file
from ringtrue.formats.files import read_text
from ringtrue.formats.layout import MAX_RESULT_BYTES
from ringtrue.formats.own_files import CALIBRATION_MARK, RESULT, expecting, names_in

_RECORDS: dict[str, Any] = {
    "modules": ModulePose,
    "margins": Margin,
    "interference": Interference,
    "choices": Choice,
}
_EXACT_ARRAYS = ("positions_m", "positions_xyz_m", "tx_delay_s", "rx_delay_s")
_ARRAYS_WITH_GAPS = ("position_sigma_m", "tx_gain", "rx_gain", "tx_phase_rad", "rx_phase_rad")


def as_result(calibration: Calibration, run_id: int = 0, dry_run: bool = False) -> Result:
    shared = Result.model_fields.keys() & vars(calibration).keys()
    values = {name: getattr(calibration, name) for name in shared}
    values = {name: v.tolist() if isinstance(v, np.ndarray) else v for name, v in values.items()}
    values |= {name: list(map(asdict, values[name])) for name in _RECORDS}
    for name in _ARRAYS_WITH_GAPS:
        values[name] = values[name] and [None if np.isnan(v) else v for v in values[name]]
    return Result(
        **values,
        schema=SPATIAL_SCHEMA if calibration.positions_m.shape[1] == 3 else SCHEMA,
        id=run_id,
        created=datetime.now(UTC),
        accepted=calibration.accepted,
        total_sigma_m=calibration.total_sigma_m,
        uncertainty_budget_m=calibration.uncertainty_budget_m,
        dry_run=dry_run,
    )


def as_calibration(result: Result, responses: Responses | None) -> Calibration:
    """The reverse of `as_result`. A result holds no picks, so the evidence is empty."""
    names = {each.name for each in fields(Calibration)}
    values = result.model_dump(include=names)
    for name in (*_EXACT_ARRAYS, *_ARRAYS_WITH_GAPS):
        if values[name] is not None:
            values[name] = np.array(values[name], float)
    for name, kind in _RECORDS.items():
        known = [each.name for each in fields(kind)]
        values[name] = [kind(**{key: each[key] for key in known}) for each in values[name]]
    layout = responses.layout if responses else Layout.undrawn(len(result.positions_m))
    missing = np.broadcast_to(np.nan, (len(layout), len(layout)))
    evidence = Evidence(missing, missing, np.zeros(missing.shape, bool), layout, is_left_out=True)
    return Calibration(**values, evidence=evidence, responses=responses)


def as_verification(findings: Findings, layout: Layout, **facts: Any) -> Verification:
    known = asdict(findings) | {"time": datetime.now(UTC), "element_label": layout.names}
    seen_m = [
        m for k, m in enumerate(findings.smallest_visible_m) if m and k not in findings.unjudged
    ]
    return Verification(**known | facts, smallest_sure_m=max(seen_m, default=None))


def read_result(path: Path) -> Result:
    """From JSON, or from a calibration file."""
    with expecting(path, "a result's id, or the file that `--out NAME.json` writes", RESULT):
        if CALIBRATION_MARK in names_in(path):
            return parsed_result(read_calibration_file(path)[0], path)
        return parsed_result(read_text(path, MAX_RESULT_BYTES), path)


def parsed_result(text: str | bytes, path: Path) -> Result:
    try:
        result = Result.model_validate_json(text)
    except ValidationError as error:
        first = error.errors()[0]
        why = f"{'.'.join(map(str, first['loc']))} {first['msg']}"
        raise InputError(f"{path}: not a result's JSON file ({why})") from None
    if result.schema_version > SPATIAL_SCHEMA:
        raise InputError(f"{path}: written by a newer ringtrue (format {result.schema_version})")
    return result
