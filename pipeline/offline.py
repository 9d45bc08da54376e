"""Calibrates or verifies a scan file with no daemon, for the command and the library."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from ringtrue.calibration import Calibration, CalibrationSettings, Layout, Limits
from ringtrue.calibration.basics.water import speed_from_either
from ringtrue.calibration.correcting.responses import Responses
from ringtrue.calibration.verifying.reference import reference_from
from ringtrue.calibration.verifying.verdict import verify
from ringtrue.client.findings import Verification, VerificationSummary
from ringtrue.common.errors import InputError, blaming
from ringtrue.common.summary import verdict_text
from ringtrue.common.temperature import celsius
from ringtrue.common.wording import list_text
from ringtrue.config.settings import PlanSettings, RingSettings, ScanFormat, Settings, WaterSettings
from ringtrue.drivers.replay import ReplayScanner
from ringtrue.formats.own_files import expecting
from ringtrue.formats.reference import is_reference, read_reference, read_responses
from ringtrue.formats.scans.origin import sha256_of
from ringtrue.formats.scans.scan_file import ScanFile
from ringtrue.pipeline.acquisition import Scan, acquire, solve_scan
from ringtrue.pipeline.results import as_verification


def offline_settings(
    speed_m_s: float | None,
    temperature_c: float | str | None,
    calibration: CalibrationSettings | None,
    limits: Limits | None,
    ring: RingSettings | None = None,
) -> Settings:
    """Every pair in a file is looked at."""
    temperature_c = None if temperature_c is None else celsius(temperature_c)
    if (speed_m_s, temperature_c) != (None, None):
        speed_from_either(speed_m_s, temperature_c)
    return Settings(
        ring=ring or RingSettings(),
        calibration=calibration or CalibrationSettings(),
        limits=limits or Limits(),
        water=WaterSettings(
            temperature_c=temperature_c, sound_speed_m_s=speed_m_s and float(speed_m_s)
        ),
        plan=PlanSettings(fan_deg=90.0),
    )


def calibrate_scan_file(
    path: Path,
    form: ScanFormat,
    layout: Layout | None,
    settings: Settings,
    on_progress: Callable[[str, int, int], None] = lambda *_: None,
) -> Calibration:
    scanner = ReplayScanner(path, form, layout, settings.ring.nominal_unit)
    scan = acquire(scanner, settings, None, lambda *done: on_progress("picking", *done))
    on_progress("solving", 1, 1)
    with blaming(path):
        return solve_scan(scan, settings)


def verify_scan_file(
    path: Path,
    reference_path: Path,
    form: ScanFormat,
    layout: Layout | None,
    settings: Settings,
    on_progress: Callable[[str, int, int], None] = lambda *_: None,
    own: ScanFormat | None = None,
) -> Verification:
    """The reference is a run's reference file, or a water shot in the settings' water.

    `own` holds what is said of the reference alone.
    """
    unit = settings.ring.nominal_unit
    if not _is_stored(reference_path, settings):
        water = _water_shot(reference_path, form, own, layout, unit)
        shot, calibration = _calibrated(water, reference_path, settings, on_progress)
        # With all of its pairs, since a later scan may have only a few.
        reference = reference_from(shot.arrivals, calibration, len(shot.layout))
    else:
        reference = read_reference(reference_path)
        layout = layout or reference.layout

    def verified(frame: int | str | None) -> Verification:
        later = ReplayScanner(path, form.model_copy(update={"frame": frame}), layout, unit)
        scan = acquire(later, settings, None, partial(on_progress, "the scan"), reference=reference)
        with blaming(path):
            found = verify(reference, scan.arrivals, settings.limits)
        return as_verification(
            found, reference.layout, time=scan.ring.measured, simulated=scan.ring.simulated
        )

    if form.frame != "all":
        return verified(form.frame)
    with closing(ScanFile(path, form, layout, unit)) as file:
        count = file.frames
    return _over_frames([verified(frame) for frame in range(count)])


def _over_frames(each: list[Verification]) -> Verification:
    """A body moves between frames, so each is judged alone. The one that tells most is shown."""

    def weight(found: Verification) -> tuple[bool, bool, int, int]:
        return (
            found.sound_speed_m_s is not None,
            not found.holds,
            len(found.moved),
            -len(found.unjudged),
        )

    shown = max(range(len(each)), key=lambda frame: weight(each[frame]))
    frames = [VerificationSummary.model_validate(found.model_dump()) for found in each]
    verdicts: dict[str, list[int]] = {}
    for frame, found in enumerate(each):
        verdicts.setdefault(verdict_text(found).lower(), []).append(frame)
    tally = "; ".join(
        f"{verdict} in frame {list_text(among)}" for verdict, among in verdicts.items()
    )
    notes = [f"the figures are those of frame {shown}. The calibration {tally}"]
    return each[shown].model_copy(
        update={"frames": frames, "warnings": notes + each[shown].warnings}
    )


def responses_of_reference(
    path: Path,
    form: ScanFormat,
    layout: Layout | None,
    settings: Settings,
    on_progress: Callable[[str, int, int], None] = lambda *_: None,
    own: ScanFormat | None = None,
) -> Responses:
    """The reference is as for `verify_scan_file`."""
    if _is_stored(path, settings):
        return read_responses(path)
    water = _water_shot(path, form, own, layout, settings.ring.nominal_unit)
    responses = _calibrated(water, path, settings, on_progress)[1].responses
    assert responses is not None
    return replace(responses, source=f"the water shot {path.name}, SHA-256 {sha256_of(path)}")


def _water_shot(
    path: Path, form: ScanFormat, own: ScanFormat | None, layout: Layout | None, unit: str | None
) -> ReplayScanner:
    """It never takes the scan's frame, and takes its variable and axes only if they suit it."""
    stated = {"frame": None} | (own.model_dump(exclude_none=True) if own else {})
    forms = [
        form.model_copy(update=dict.fromkeys(dropped) | stated)
        for dropped in ((), ("variable",), ("variable", "axes"))
    ]
    for each in forms if forms[0] != forms[-1] else ():
        with suppress(InputError):
            ScanFile(path, each, layout, unit).close()
            return ReplayScanner(path, each, layout, unit)
    return ReplayScanner(path, forms[0], layout, unit)


def _is_stored(reference_path: Path, settings: Settings) -> bool:
    stored = is_reference(reference_path)
    if stored and settings.water.given:
        raise InputError(f"{reference_path} knows its water: give no temperature or sound speed")
    return stored


def _calibrated(
    water: ReplayScanner,
    path: Path,
    settings: Settings,
    on_progress: Callable[[str, int, int], None],
) -> tuple[Scan, Calibration]:
    with expecting(path, "the water shot itself as the reference, or a run's reference.npz"):
        scan = acquire(water, settings, None, partial(on_progress, "the reference"))
    with blaming(path):
        calibration = solve_scan(scan, settings)
        if not calibration.accepted:
            raise InputError(f"it is no reference, as it is rejected: {calibration.reasons[0]}")
    return scan, calibration
