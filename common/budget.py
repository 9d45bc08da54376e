"""The uncertainty budget of a result, as in the GUM (JCGM 100:2008).

It is worked out from the result's other keys, so a result from an earlier release has one too.
"""

import math
from typing import Any

_REMEDIES = {
    "fit": "measure more pairs over a wider fan, or average more shots",
    "thermometer": "use a better thermometer, and state it in calibration.temperature_sigma_k",
    "uneven_temperature": "stir the water, let it settle, and set calibration.temperature_spread_k",
    "element_height": "give the elements' height, with --element-height",
}
_MODEL_ERROR_REMEDY = "it is mostly model error, which averaging will not shrink"


def budget_m(result: Any) -> dict[str, float]:
    """Each part's standard uncertainty of a position, RMS over the live elements."""
    live = [
        position_m
        for position_m, sigma_m in zip(result.positions_m, result.position_sigma_m, strict=True)
        if sigma_m is not None and sigma_m >= 0
    ]
    if not live:
        return {}
    centre_m = [sum(axis) / len(live) for axis in zip(*live, strict=True)]
    radius_m = _rms([math.dist(position_m, centre_m) for position_m in live])
    return {
        "fit": result.rms_sigma_m,
        "thermometer": 1e-6 * (result.scale_sigma_ppm or 0) * radius_m,
        "uneven_temperature": result.gradient_sigma_m or 0.0,
        # The error is of one sign and is not corrected, so it counts with its whole size.
        "element_height": _rms(result.height_offsets_m or [0.0]),
    }


def total_m(parts_m: dict[str, float]) -> float | None:
    return math.hypot(*parts_m.values()) if parts_m else None


def remedy(result: Any, part: str) -> str:
    """What would shrink this part."""
    if part == "fit" and (result.shared_sigma_m or 0) > 0.7 * result.rms_sigma_m:
        return _MODEL_ERROR_REMEDY
    return f"to shrink it, {_REMEDIES[part]}"


def _rms(values: list[float]) -> float:
    return math.hypot(*values) / math.sqrt(len(values))
