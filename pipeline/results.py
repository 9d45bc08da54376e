"""Turns a calibration into the message that is stored and published."""

from dataclasses import asdict
from datetime import UTC, datetime

import numpy as np

from ringtrue.calibration import Calibration
from ringtrue.client.messages import SCHEMA, SPATIAL_SCHEMA, Result
from ringtrue.config.calibration import CalibrationSettings


def as_result(
    calibration: Calibration,
    settings: CalibrationSettings,
    run_id: int,
    simulated: bool,
    dry_run: bool = False,
) -> Result:
    shared = Result.model_fields.keys() & vars(calibration).keys()
    values = {name: getattr(calibration, name) for name in shared}
    values = {name: v.tolist() if isinstance(v, np.ndarray) else v for name, v in values.items()}
    values |= {name: list(map(asdict, values[name])) for name in ("modules", "margins")}
    values["position_sigma_m"] = [None if np.isnan(v) else v for v in values["position_sigma_m"]]
    return Result(
        **values,
        schema=SPATIAL_SCHEMA if calibration.positions_m.shape[1] == 3 else SCHEMA,
        id=run_id,
        created=datetime.now(UTC),
        accepted=calibration.accepted,
        simulated=simulated,
        method=settings.method,
        picker=settings.picker if calibration.frequency_hz else None,
        delays=settings.delay_model,
        dry_run=dry_run,
    )
