"""Corrects several scans, and each frame of each. One that fails does not stop the others."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ringtrue.calibration.correcting.responses import Responses
from ringtrue.calibration.preview import Preview
from ringtrue.common.errors import InputError
from ringtrue.config.settings import ScanFormat
from ringtrue.pipeline.correction import (
    CorrectionOptions,
    check_corrected_output,
    correct_scan_file,
    open_for_correction,
)


@dataclass(frozen=True)
class Outcome:
    """Of one scan, or of one frame of it: an output, or else an error."""

    scan: Path
    frame: int | None = None
    out: Path | None = None
    facts: dict[str, Any] | None = None
    preview: Preview | None = None
    error: InputError | None = None

    @property
    def name(self) -> str:
        return self.scan.name if self.frame is None else f"{self.scan.name}, frame {self.frame}"


def prepare_folder(folder: Path, scans: list[Path]) -> None:
    """Refuses, before any work, scans whose outputs would have one name."""
    stem, count = Counter(_stem(scan).casefold() for scan in scans).most_common(1)[0]
    if count > 1:
        alike = " and ".join(str(scan) for scan in scans if _stem(scan).casefold() == stem)
        raise InputError(f"{alike} would be written under one name; correct them into two folders")
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None


def correct_into_folder(
    scans: list[Path],
    responses: Responses,
    folder: Path,
    suffix: str,
    form: ScanFormat,
    options: CorrectionOptions,
    other_inputs: list[Path | None],
    on_progress: Callable[[str, int, int], None],
) -> Iterator[Outcome]:
    for number, scan in enumerate(scans, 1):
        try:
            frames = _frames(scan, responses, form, options)
        except InputError as error:
            yield Outcome(scan, error=error)
            continue
        for frame in frames:
            label = f"{number}/{len(scans)} {Outcome(scan, frame).name}"
            name = _stem(scan) if frame is None else f"{_stem(scan)}-frame-{frame:03d}"
            out = folder / f"{name}-corrected{suffix}"

            def show(step: str, done: int, total: int, label: str = label) -> None:
                on_progress(f"{label}: {step}", done, total)

            try:
                check_corrected_output(out, [*scans, *other_inputs])
                own_form = form.model_copy(update={"frame": frame})
                facts, preview = correct_scan_file(scan, responses, out, own_form, options, show)
            except InputError as error:
                yield Outcome(scan, frame, error=error)
            else:
                yield Outcome(scan, frame, out, facts, preview)


def _frames(
    scan: Path, responses: Responses, form: ScanFormat, options: CorrectionOptions
) -> list[int | None]:
    """The one that was asked for, or else all. None stands for a file's only frame."""
    if isinstance(form.frame, int):
        return [form.frame]
    with closing(open_for_correction(scan, responses, form, options)) as file:
        return list(range(file.frames)) if file.frames > 1 else [None]


def _stem(scan: Path) -> str:
    return scan.resolve().name if scan.is_dir() else scan.stem
