"""Remembers on disk that the rig may be live, so that it is made safe even after a crash.

Without the mark the instruments are left alone: between runs they belong to the scanner.
"""

from pathlib import Path

from ringtrue.config.settings import Settings
from ringtrue.drivers.factory import build_scanner
from ringtrue.formats.files import sync


class RigGuard:
    def __init__(self, state_dir: Path, settings: Settings) -> None:
        self._mark, self._settings = state_dir / "rig-live", settings

    @property
    def may_be_live(self) -> bool:
        return self._settings.drives_instruments and self._mark.exists()

    def mark_live(self) -> None:
        if self._settings.drives_instruments:
            self._mark.touch()
            sync(self._mark.parent)

    def mark_safe(self) -> None:
        if self._settings.drives_instruments:
            self._mark.unlink(missing_ok=True)

    def make_safe(self) -> None:
        """Output off and relays open. Raises HardwareError, and keeps the mark, if it cannot."""
        build_scanner(self._settings).close()
        self.mark_safe()
