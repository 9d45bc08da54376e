"""Sets damaged files aside, and reports them for as long as they lie there."""

import logging
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

log = logging.getLogger(__name__)
_MAX_PROBLEMS = 20
_REASON_SUFFIX = ".why"


class Damage:
    def __init__(self, state_dir: Path) -> None:
        self.folder = state_dir / "damaged"
        self._problems: dict[Path, str] = {}
        for path in sorted(self.folder.glob("*")):
            if path.suffix != _REASON_SUFFIX:
                self._problems[path] = f"something damaged was set aside as {path}"
                with suppress(OSError, ValueError):
                    self._problems[path] = _reason_file(path).read_text("utf-8")

    @property
    def problems(self) -> list[str]:
        newest = list(self._problems.items())[-_MAX_PROBLEMS:]
        return [problem for path, problem in newest if path.exists()]

    def set_aside(self, path: Path, name: str, problem: str) -> None:
        target = self.folder / f"{name}-{datetime.now(UTC):%Y%m%dT%H%M%S.%f}"
        try:
            self.folder.mkdir(exist_ok=True)
            path.rename(target)
        except OSError as error:
            self.report(path, f"{problem}; it could not be set aside ({error.strerror})")
            return
        self.report(target, f"{problem}; set aside as {target}, and reported until that is removed")
        with suppress(OSError, ValueError):
            _reason_file(target).write_text(self._problems[target], "utf-8")

    def report(self, path: Path, problem: str) -> None:
        if self._problems.get(path) != problem:
            log.error("%s", problem)
            self._problems[path] = problem


def _reason_file(path: Path) -> Path:
    return path.with_name(path.name + _REASON_SUFFIX)
