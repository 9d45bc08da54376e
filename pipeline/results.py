"""Turns what was found into the messages that are stored and published."""

from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from ringtrue.calibration import Calibration, Layout
from ringtrue.calibration.verifying.verdict import Findings
from ringtrue.client.findings import SCHEMA, SPATIAL_SCHEMA, Result, Verification
from ringtrue.common.errors import InputError
from ringtrue.formats.files import read_text
from ringtrue.formats.layout import MAX_RESULT_BYTES
from ringtrue.formats.own_files import RESULT, expecting


def as_result(calibration: Calibration, run_id: int = 0, dry_run: bool = False) -> Result:
    shared = Result.model_fields.keys() & vars(calibration).keys()
    values = {name: getattr(calibration, name) for name in shared}
    values = {name: v.tolist() if isinstance(v, np.ndarray) else v for name, v in values.items()}
    values |= {
        name: list(map(asdict, values[name]))
        for name in ("modules", "margins", "interference", "choices")
    }
    for name in ("position_sigma_m", "tx_gain", "rx_gain", "tx_phase_rad", "rx_phase_rad"):
        values[name] = values[name] and [None if np.isnan(v) else v for v in values[name]]
    return Result(
        **values,
        schema=SPATIAL_SCHEMA if calibration.positions_m.shape[1] == 3 else SCHEMA,
        id=run_id,
        created=datetime.now(UTC),
        accepted=calibration.accepted,
        dry_run=dry_run,
    )


def as_verification(findings: Findings, layout: Layout, **facts: Any) -> Verification:
    known = asdict(findings) | {"time": datetime.now(UTC), "element_label": layout.names}
    seen_m = [
        m for k, m in enumerate(findings.smallest_visible_m) if m and k not in findings.unjudged
    ]
    return Verification(**known | facts, smallest_sure_m=max(seen_m, default=None))


def read_result(path: Path) -> Result:
    with expecting(path, "a result's id, or the file that `--out NAME.json` writes", RESULT):
        try:
            result = Result.model_validate_json(read_text(path, MAX_RESULT_BYTES))
        except ValidationError as error:
            first = error.errors()[0]
            why = f"{'.'.join(map(str, first['loc']))} {first['msg']}"
            raise InputError(f"{path}: not a result's JSON file ({why})") from None
    if result.schema_version > SPATIAL_SCHEMA:
        raise InputError(f"{path}: written by a newer ringtrue (format {result.schema_version})")
    return result
