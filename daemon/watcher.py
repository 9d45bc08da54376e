"""Notices when a new scan has landed whole. It polls, because a network share sends no events."""

import json
import logging
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

from ringtrue.calibration.array.layout import Layout
from ringtrue.common.errors import InputError
from ringtrue.config.settings import ReplaySettings
from ringtrue.formats.files import replacing
from ringtrue.formats.scans.matching import Stamp, matches
from ringtrue.formats.scans.scan_file import ScanFile

log = logging.getLogger(__name__)
SEEN_FILE = "seen-scans"
_SEEN_SCHEMA = 1
_LOOKS_TO_SETTLE = 4
_LONGEST_PAUSE_S = 2.0


class Watcher:
    """It has a thread of its own, since a share that is lost can block a look for minutes.

    The scans that were dealt with are kept in a file. So a restart takes up one that landed in the
    meantime, and does not undo a rollback by calibrating an old one again.
    """

    def __init__(self, replay: ReplaySettings, state_dir: Path, takes_present: bool) -> None:
        """`takes_present` is for the first start: whether a scan that is there already is new."""
        self.problems: list[str] = []
        self._replay, self._seen_file = replay, state_dir / SEEN_FILE
        self._seen = _read_seen(self._seen_file)
        if self._seen is None and takes_present:
            self._seen = set()
        self._settled: list[Stamp] = []
        self._passed_over: str | None = None
        self._lock = threading.Lock()
        threading.Thread(target=self._work, name="watcher", daemon=True).start()

    @property
    def landed(self) -> Stamp | None:
        """The newest scan, if it has settled and is new."""
        with self._lock:
            newest = self._settled[-1] if self._settled else None
            return None if self._seen is None or newest in self._seen else newest

    def mark_seen(self, scan: Stamp) -> None:
        """The older ones too, so that none of them counts as new once this one is removed."""
        with self._lock:
            self._passed_over = None
            self._remember({scan, *(each for each in self._settled if each < scan)})

    def _remember(self, scans: set[Stamp]) -> None:
        # One that is absent is remembered too, since a share may be away for a while.
        names = {each.path for each in scans}
        self._seen = scans | {each for each in self._seen or () if each.path not in names}
        try:
            with replacing(self._seen_file) as draft:
                stored = {"schema": _SEEN_SCHEMA, "scans": sorted(self._seen)}
                draft.write_text(json.dumps(stored), encoding="utf-8")
        except OSError as error:
            log.error("cannot write %s: %s", self._seen_file, error.strerror)

    def _work(self) -> None:
        since_s: dict[Stamp, float] = {}
        while True:
            try:
                found = matches(self._replay.file)
            except OSError as error:
                self.problems = [f"cannot look for {self._replay.file}: {error.strerror}"]
            else:
                # Only this machine's clock is used, as the share's may differ.
                now_s = time.monotonic()
                since_s = {each: since_s.get(each, now_s) for each in found}
                settled = [each for each in found if now_s - since_s[each] >= self._replay.settle_s]
                self._take_in(found, settled)
                self.problems = [*filter(None, (self._passed_over, _unreadable(self._replay.file)))]
            time.sleep(min(self._replay.settle_s / _LOOKS_TO_SETTLE, _LONGEST_PAUSE_S))

    def _take_in(self, found: list[Stamp], settled: list[Stamp]) -> None:
        with self._lock:
            if self._seen is None:
                self._remember(set(found))
            assert self._seen is not None
            self._settled = settled if settled[-1:] == found[-1:] else []
            late = set(self._settled) - self._seen
            if late and found[-1] in self._seen:
                self._passed_over = (
                    f"{Path(max(late).path).name} was passed over, because "
                    f"{Path(found[-1].path).name} has a later date"
                )
                log.warning("%s", self._passed_over)
                self._remember(late)


def _unreadable(pattern: str) -> str | None:
    """A pattern matches nothing, in silence, in a folder that cannot be read."""
    folder = next(each for each in Path(pattern).parents if not set("*?[") & set(str(each)))
    try:
        next(folder.iterdir(), None)
    except OSError as error:
        return f"cannot watch {folder}: {error.strerror}"
    return None


def _read_seen(path: Path) -> set[Stamp] | None:
    with suppress(OSError, ValueError, TypeError, KeyError):
        stored = json.loads(path.read_bytes())
        if stored["schema"] <= _SEEN_SCHEMA:
            return {Stamp(*each) for each in stored["scans"]}
    return None


def check_landed(
    path: Path,
    replay: ReplaySettings,
    layout: Layout | None,
    unit: str | None,
    elements: int | None,
) -> None:
    """Refuses what a person would not have handed over. `elements` are the current result's."""
    with closing(ScanFile(path, replay, layout, unit)) as scan:
        if scan.is_corrected:
            raise InputError(f"{path} is a corrected scan, and no water shot")
        if elements not in (None, len(scan.layout)):
            raise InputError(
                f"{path} is of {len(scan.layout)} elements, and the current result of {elements}. "
                "If the array has changed, run `ringtrue recalibrate`"
            )
        # Windows gives a copy its full size at once, and fills it with zeros.
        if not scan.traces(len(scan.starts_s) - 1).any():
            raise InputError(f"{path} ends in a shot of zeros, as a file that is half written does")
