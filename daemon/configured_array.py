"""Is a stored run of the array that the config describes, and in its frame?"""

import hashlib
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.geometry import same_shape
from ringtrue.client.findings import Result
from ringtrue.common.errors import InputError
from ringtrue.common.wording import length_text
from ringtrue.config.settings import Settings
from ringtrue.daemon.record import RunHeader
from ringtrue.drivers.factory import build_scanner
from ringtrue.pipeline.acquisition import configured_layout
from ringtrue.pipeline.comparison import frame_shift_m, layout_rows

_SIMULATED = ("the simulator", "emulators")


def layout_digest(layout: Layout | None) -> str | None:
    if layout is None or layout.positions_m is None:
        return None
    return hashlib.sha256(layout.positions_m.tobytes()).hexdigest()[:16]


@dataclass(frozen=True)
class ConfiguredArray:
    """As much of it as is known without touching hardware."""

    settings: dict[str, Any]
    elements: int | None = None
    layout: Layout | None = None
    _misfits: dict[tuple[Any, ...], str | None] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, settings: Settings) -> "ConfiguredArray":
        layout = configured_layout(settings)
        # The newest scan in a watched folder may be a stray one, and says nothing of the array.
        is_watched = settings.replay is not None and settings.replay.watch
        if layout is None and not (settings.drives_instruments or is_watched):
            # A scan to replay may not have been written yet.
            with suppress(InputError), closing(build_scanner(settings)) as scanner:
                layout = scanner.open().layout
        switch = settings.rig.switch if settings.rig else None
        wired = len(switch.relays_in(switch.transmit)) if switch else None
        return cls(settings.model_dump(mode="json"), len(layout) if layout else wired, layout)

    def with_layout(self, layout: Layout) -> "ConfiguredArray":
        if (len(layout), layout_digest(layout)) == (self.elements, layout_digest(self.layout)):
            return self
        return ConfiguredArray(self.settings, len(layout), layout)

    def has_name_of(self, run: RunHeader) -> bool:
        """Whether the run was made under this array's name, or under none."""
        return _name(run.settings) in (None, _name(self.settings))

    def why_not(self, run: RunHeader, read: Callable[[], Result | None]) -> str | None:
        """None if the run belongs. Its whole result is read only if the positions decide."""
        if not run.settings:  # a run that was cut short, of which nothing is known
            return None
        then, now = _scanner(run.settings), _scanner(self.settings)
        simulated = run.result.simulated if run.result else then in _SIMULATED
        names = [_name(run.settings), _name(self.settings)]
        if simulated and then != now:
            return "is of a simulated ring"
        if not simulated and now in _SIMULATED:
            return "is of a real array, and this one is simulated"
        if all(names) and names[0] != names[1]:
            return f"is of the array {names[0]!r}, not {names[1]!r}"
        if run.result is None:
            return None
        if self.elements not in (None, count := run.result.elements):
            return f"is of {count} elements, and this array has {self.elements}"
        if self.elements is None and then != now:
            return f"came from {then}, and no layout shows that {now} has the same array"
        # A rejected result's positions say nothing about which array it is of.
        if layout_digest(self.layout) in (None, run.drawing) or not run.can_be_published:
            return None
        key = (run.drawing, then, run.settings.get("ring", {}).get("nominal_file"))
        if key not in self._misfits:
            self._misfits[key] = self._misfit(read())
        return self._misfits[key]

    def _misfit(self, result: Result | None) -> str | None:
        assert result and self.layout and self.layout.nominal_m is not None
        assert self.layout.positions_m is not None
        # Results without the map of channels were put in the frame of the layout as it stood.
        has_map = result.tx_channel_element or result.rx_channel_element
        rows = layout_rows(result) if has_map else slice(None)
        if not same_shape(np.array(result.positions_m), self.layout.nominal_m[rows]):
            return "has another shape or size than this array's layout"
        if shift_m := frame_shift_m(result, self.layout.positions_m[rows]):
            return (
                "is in another frame than this array's layout, which has been mirrored, turned or "
                f"shifted by {length_text(shift_m)} RMS"
            )
        return None


def _name(settings: dict[str, Any]) -> str | None:
    return settings.get("ring", {}).get("name")


def _scanner(settings: dict[str, Any]) -> str:
    if rig := settings.get("rig"):
        return "emulators" if rig.get("simulated") else "bench instruments"
    if plugin := settings.get("plugin"):
        return f"the plug-in {plugin.get('name')}"
    if replay := settings.get("replay"):
        return f"a replay of {replay.get('file')}"
    return "the simulator"
