"""Is a stored result of the array that the config describes?"""

import hashlib
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.geometry import same_shape
from ringtrue.common.errors import InputError
from ringtrue.config.rig import expand_relays
from ringtrue.config.settings import Settings
from ringtrue.daemon.record import RunHeader
from ringtrue.drivers.factory import build_scanner
from ringtrue.pipeline.acquisition import configured_layout


def drawing_digest(layout: Layout) -> str | None:
    drawn_m = layout.positions_m
    return None if drawn_m is None else hashlib.sha256(drawn_m.tobytes()).hexdigest()[:16]


@dataclass
class ConfiguredArray:
    """As much of it as is known without touching hardware."""

    settings: dict[str, Any]
    elements: int | None = None
    layout: Layout | None = None

    def __post_init__(self) -> None:
        self._shape_fits: dict[tuple[Any, ...], bool] = {}

    @classmethod
    def of(cls, settings: Settings) -> "ConfiguredArray":
        layout = configured_layout(settings)
        if layout is None and not settings.drives_instruments:
            # A scan to replay may not have been written yet.
            with suppress(InputError), closing(build_scanner(settings)) as scanner:
                layout = scanner.open().layout
        wired = len(expand_relays(settings.rig.switch.transmit)) if settings.rig else None
        return cls(settings.model_dump(mode="json"), len(layout) if layout else wired, layout)

    def learn(self, elements: int) -> None:
        """From a result that was just published: a plug-in's or a file's array can be exchanged."""
        if elements != self.elements:
            self.elements, self.layout = elements, None

    def why_not(self, run: RunHeader, positions_m: Callable[[], Any]) -> str | None:
        """None if the run's result belongs. Its positions are asked for only if they decide."""
        assert run.result is not None
        count = len(run.result.position_sigma_m)
        then, now = _scanner(run.settings), _scanner(self.settings)
        names = [each.get("ring", {}).get("name") for each in (run.settings, self.settings)]
        if run.result.simulated and then != now:
            return "is of a simulated ring"
        if not run.result.simulated and now in ("the simulator", "emulators"):
            return "is of a real array, and this one is simulated"
        if all(names) and names[0] != names[1]:
            return f"is of the array {names[0]!r}, not {names[1]!r}"
        if self.elements not in (None, count):
            return f"is of {count} elements, and this array has {self.elements}"
        if self.elements is None and then != now:
            return f"came from {then}, and no layout shows that {now} has the same array"
        if self.layout is None or drawing_digest(self.layout) in (None, run.drawing):
            return None
        key = (run.drawing, then, run.settings.get("ring", {}).get("nominal_file"))
        if key not in self._shape_fits:
            assert self.layout.nominal_m is not None
            self._shape_fits[key] = same_shape(np.array(positions_m()), self.layout.nominal_m)
        return (
            None if self._shape_fits[key] else "has another shape or size than this array's layout"
        )


def _scanner(settings: dict[str, Any]) -> str:
    if rig := settings.get("rig"):
        return "emulators" if rig.get("simulated") else "bench instruments"
    if plugin := settings.get("plugin"):
        return f"the plug-in {plugin.get('name')}"
    if replay := settings.get("replay"):
        return f"a replay of {replay.get('file')}"
    return "the simulator"
