"""Calibrates or verifies a scan file with no daemon, for the command and the library."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

from ringtrue.calibration import Calibration, CalibrationSettings, Layout, Limits
from ringtrue.calibration.basics.water import speed_from_either
from ringtrue.calibration.correcting.reference import Reference
from ringtrue.calibration.correcting.responses import Responses
from ringtrue.calibration.from_traces import responses_of
from ringtrue.calibration.verifying.later_scan import pick_like
from ringtrue.calibration.verifying.reference import reference_from
from ringtrue.calibration.verifying.verdict import compared
from ringtrue.client.findings import Verification, VerificationSummary
from ringtrue.common.errors import InputError, blaming
from ringtrue.common.summary import verdict_text
from ringtrue.common.temperature import celsius
from ringtrue.common.wording import list_text
from ringtrue.config.settings import PlanSettings, RingSettings, ScanFormat, Settings, WaterSettings
from ringtrue.drivers.replay import ReplayScanner
from ringtrue.formats.own_files import expecting
from ringtrue.formats.scans.origin import sha256_of, written_at
from ringtrue.formats.scans.scan_file import ScanFile
from ringtrue.pipeline.acquisition import acquire, solve_scan
from ringtrue.pipeline.later_scan_file import as_later_scan, open_later_scan
from ringtrue.pipeline.results import as_verification
from ringtrue.pipeline.stored_calibration import is_stored, stored_reference, stored_responses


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
    on_progress("solving", 0, 0)
    with blaming(path):
        return solve_scan(scan, settings)


def verify_scan_file(
    path: Path,
    given: Path | Reference,
    form: ScanFormat,
    layout: Layout | None,
    settings: Settings,
    on_progress: Callable[[str, int, int], None] = lambda *_: None,
    own: ScanFormat | None = None,
) -> Verification:
    """The reference is a calibration file, a run's reference, or a shot in the settings' water.

    `own` holds what is said of the reference alone.
    """
    unit = settings.ring.nominal_unit
    if isinstance(given, Reference):
        if settings.water.given:
            raise InputError("a calibration knows its water: give no temperature or sound speed")
        reference = given
    elif _is_stored(given, settings):
        reference = stored_reference(given)
    else:
        water = _water_shot(given, [path], form, own, layout, unit)
        reference, _ = _calibrated(water, given, settings, on_progress)

    def verified(frame: int | str | None) -> Verification:
        own_form = form.model_copy(update={"frame": frame})
        with closing(open_later_scan(path, own_form, layout, reference.layout, unit)) as scan:
            later = as_later_scan(scan, partial(on_progress, "the scan"))
            with blaming(path):
                found = compared(pick_like(reference, later), settings.limits).findings
        return as_verification(
            found, reference.layout, time=written_at(path), simulated=scan.simulated
        )

    if form.frame != "all":
        return verified(form.frame)
    with closing(open_later_scan(path, form, layout, reference.layout, unit)) as file:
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
    scans: list[Path],
    form: ScanFormat,
    layout: Layout | None,
    settings: Settings,
    on_progress: Callable[[str, int, int], None] = lambda *_: None,
    own: ScanFormat | None = None,
) -> Responses:
    """The reference is as for `verify_scan_file`."""
    if _is_stored(path, settings):
        return stored_responses(path)
    water = _water_shot(path, scans, form, own, layout, settings.ring.nominal_unit)
    reference, calibration = _calibrated(water, path, settings, on_progress)
    source = f"the water shot {path.name}, SHA-256 {sha256_of(path)}"
    return replace(responses_of(calibration), source=source, reference=reference)


def _water_shot(
    path: Path,
    scans: list[Path],
    form: ScanFormat,
    own: ScanFormat | None,
    layout: Layout | None,
    unit: str | None,
) -> ReplayScanner:
    """The scan's options only fill in what the water shot does not state.

    It never takes the scan's frame or TGC, and takes its variable and axes only if they suit it.
    """
    stated = {"frame": None} | (own.model_dump(exclude_none=True) if own else {})
    if [path.resolve()] == [scan.resolve() for scan in scans]:
        stated |= form.model_dump(include={"sample_rate_hz", "start_s", "time_gain_file"})
    stated = {"start_s": None, "time_gain_file": None} | stated
    for unsuitable, rate in product(
        ((), ("variable",), ("variable", "axes")), (None, form.sample_rate_hz)
    ):
        tried = form.model_copy(
            update=dict.fromkeys(unsuitable) | {"sample_rate_hz": rate} | stated
        )
        with suppress(InputError), closing(ScanFile(path, tried, layout, unit)) as file:
            if not file.states_start:
                tried = tried.model_copy(update={"start_s": form.start_s})
            return ReplayScanner(path, tried, layout, unit)
    return ReplayScanner(path, form.model_copy(update=stated), layout, unit)  # to say what is wrong


def _is_stored(reference_path: Path, settings: Settings) -> bool:
    stored = is_stored(reference_path)
    if stored and settings.water.given:
        stored_reference(reference_path)  # if it cannot serve at all, that is the better message
        raise InputError(
            f"{reference_path} knows its water: give no temperature or sound speed. That of the "
            "scan is measured, or `correct` takes it as --scan-temperature"
        )
    return stored


def _calibrated(
    water: ReplayScanner,
    path: Path,
    settings: Settings,
    on_progress: Callable[[str, int, int], None],
) -> tuple[Reference, Calibration]:
    with expecting(path, "a calibration file as the reference, or the water shot itself"):
        scan = acquire(water, settings, None, partial(on_progress, "the reference"))
    on_progress("solving", 0, 0)
    with blaming(path):
        calibration = solve_scan(scan, settings)
        if not calibration.accepted:
            raise InputError(f"it is no reference, as it is rejected: {calibration.reasons[0]}")
    # With all of its pairs, since a later scan may have only a few.
    return reference_from(scan.arrivals, calibration, len(scan.layout)), calibration
