"""One run, a calibration or a verification."""

import logging
import time
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.checkpoint import Cancelled, checkpoint, on_checkpoint
from ringtrue.calibration.correcting.reference import Reference
from ringtrue.calibration.from_traces import responses_of
from ringtrue.calibration.verifying.verdict import verify
from ringtrue.client.findings import Result
from ringtrue.client.messages import Progress
from ringtrue.client.requests import Recalibrate, RunRequest
from ringtrue.common.errors import InputError, error_text
from ringtrue.config.settings import ReplaySettings, Settings, WaterSettings
from ringtrue.daemon.archive import PICKS_FILE, REFERENCE_FILE, WAVEFORM_FILE
from ringtrue.daemon.configured_array import layout_digest
from ringtrue.daemon.job import Job
from ringtrue.daemon.record import RunRecord
from ringtrue.daemon.rig_guard import RigGuard
from ringtrue.daemon.store import Store, storage_problem
from ringtrue.daemon.watcher import check_landed
from ringtrue.drivers.factory import build_scanner
from ringtrue.drivers.plugin import PluginError
from ringtrue.drivers.scanner import HardwareError
from ringtrue.formats.picks import write_picks
from ringtrue.formats.reference import read_reference, reference_bytes
from ringtrue.formats.scans.matching import Stamp, newest_match, stamp_of
from ringtrue.formats.scans.origin import sha256_of
from ringtrue.pipeline.acquisition import Scan, acquire, configured_layout, solve_scan
from ringtrue.pipeline.comparison import movement_since
from ringtrue.pipeline.plausibility import held_against
from ringtrue.pipeline.results import as_result, as_verification

log = logging.getLogger(__name__)
_MOST_OF_A_SCAN = 0.5


def why_not_now(request: RunRequest, settings: Settings) -> str | None:
    """A timer fires at once when the clock is stepped past its time, whatever the hour."""
    now = datetime.now()
    if not request.unattended or settings.service.allows_unattended(now):
        return None
    return (
        f"it is {now:%H:%M}, and an unattended run may fire only in the config's "
        f"service.unattended_window, {settings.service.unattended_window}"
    )


class Run(Job):
    """When `finished`, its record is in the store."""

    def __init__(
        self,
        requested: RunRecord,
        request: RunRequest,
        settings: Settings,
        store: Store,
        guard: RigGuard,
        at_start_up: bool = False,
        landed: Stamp | None = None,
    ) -> None:
        """`landed` is the scan that a watcher found, if that is what starts the run."""
        self._requested, self._landed = requested, landed
        self._scan_sha256: str | None = None
        if not isinstance(request, Recalibrate):
            request = Recalibrate(unattended=request.unattended)
        self.progress = Progress(
            id=requested.id,
            phase="connecting",
            done=0,
            total=0,
            dry_run=request.dry_run,
            at_start_up=at_start_up,
        )
        self._request, self._store, self._guard = request, store, guard
        self._settings = _with_given_temperature(settings, request.temperature_c)
        self._identities: dict[str, str] = {}
        self._close_failure: HardwareError | None = None
        self._first_shot_s = 0.0
        super().__init__(requested.id)

    def _report(self, **changes: Any) -> None:
        self.progress = self.progress.model_copy(update=changes)

    def _report_shots(self, done: int, total: int) -> None:
        if done < total and (why := why_not_now(self._request, self._settings)):
            raise InputError(f"it was stopped: {why}")
        now_s = time.monotonic()
        self._first_shot_s = self._first_shot_s if done else now_s
        remaining_s = (now_s - self._first_shot_s) * (total - done) / done if done else None
        self._report(phase="acquiring", done=done, total=total, remaining_s=remaining_s)

    def _work(self) -> None:
        work, cause = self._verify if self._requested.verify else self._calibrate, None
        try:
            with on_checkpoint(self._check_in):
                work()
            return
        except Cancelled as cancelled:
            record = self._record("cancelled", str(cancelled))
        except (HardwareError, InputError) as error:
            record = self._record("failed", error_text(error))
        except OSError as error:
            record, cause = self._record("failed", storage_problem(error)), error
        except BaseException as error:
            log.exception("run %d met an unexpected error", self.id)
            record = self._record(
                "failed", f"unexpected {type(error).__name__}: {error_text(error)}"
            )
        self._store.commit_failure(record, cause)

    def _acquire(self, reference: Reference | None = None) -> Scan:
        settings, draft = self._settings, self._store.draft_folder(self.id)
        keep_waveforms = self._request.keep_waveforms or settings.service.keep_waveforms
        layout = configured_layout(settings)
        replayed = None
        if (replay := settings.replay) is not None:
            replayed = self._scan_to_replay(replay, layout)
            chosen = replay.model_copy(update={"file": replayed.path})
            settings = settings.model_copy(update={"replay": chosen})
        scanner = build_scanner(settings, layout)
        with self._guard.driving() as note_closed:

            def on_closed(failure: HardwareError | None) -> None:
                self._close_failure = failure
                note_closed(failure)

            waveform_path = draft / WAVEFORM_FILE if keep_waveforms else None
            scan = acquire(
                scanner, settings, layout, self._report_shots, waveform_path, on_closed, reference
            )
        if replayed is not None:
            self._scan_sha256 = sha256_of(Path(replayed.path))
            if _stamp_of(Path(replayed.path)) != replayed:
                raise InputError(f"{replayed.path} changed while it was being read")
        self._identities = scan.ring.identities
        self._report(phase="solving", remaining_s=None)
        return scan

    def _scan_to_replay(self, replay: ReplaySettings, layout: Layout | None) -> Stamp:
        if self._landed is None:
            return _stamp_of(newest_match(replay.file))
        current = self._store.current_result
        elements = len(current.positions_m) if current and layout is None else None
        unit = self._settings.ring.nominal_unit
        check_landed(Path(self._landed.path), replay, layout, unit, elements)
        return self._landed

    def _calibrate(self) -> None:
        store, scan = self._store, self._acquire()
        draft = store.draft_folder(self.id)
        calibration = solve_scan(scan, self._settings)
        result = self._dated(as_result(calibration, self.id, self._request.dry_run), scan)
        result = held_against(
            store.current_result, result, self._settings, self._request.accept_change
        )
        checkpoint()
        self._report(phase="storing")
        write_picks(draft / PICKS_FILE, calibration.evidence, result.simulated)
        if calibration.accepted:
            source = f"result {result.id}, created {result.created.isoformat()}"
            responses = replace(responses_of(calibration), source=source)
            (draft / REFERENCE_FILE).write_bytes(reference_bytes(responses))
        if isinstance(self._close_failure, PluginError):
            raise self._close_failure
        if scan.failure and not calibration.accepted and scan.fired_share < _MOST_OF_A_SCAN:
            raise scan.failure
        record = self._record(
            "accepted" if result.accepted else "rejected", "; ".join(result.reasons)
        )
        movement = movement_since(store.current_result, result)
        found: dict[str, Any] = {
            "result": result,
            "movement": movement,
            "drawing": layout_digest(scan.layout),
        }
        if result.unchanged_since and (current := store.current) and current.result:
            repeats = current.result.positions_m == result.positions_m
            found["origin_id"] = store.origin_of(current) if repeats else None
        store.commit(record.model_copy(update=found), scan.layout)

    def _verify(self) -> None:
        current, replay = self._store.current_result, self._settings.replay
        assert current is not None
        reference, _ = read_reference(self._store.folder(current.id) / REFERENCE_FILE)
        scan = self._acquire(reference)
        if failure := scan.failure or (
            isinstance(self._close_failure, PluginError) and self._close_failure
        ):
            raise failure
        findings = verify(reference, scan.arrivals, self._settings.limits)
        facts: dict[str, Any] = {
            "id": self.id,
            "result_id": current.id,
            "simulated": scan.ring.simulated,
        }
        facts |= {
            "time": scan.ring.measured or datetime.now(UTC),
            "warnings": findings.warnings + scan.warnings,
        }
        if replay is not None and self._scan_sha256 == current.scan_sha256:
            facts["time"] = current.measured
            facts["warnings"].append(
                "the scan file is the reference itself: nothing new was measured"
            )
        checkpoint()
        record = self._record(
            "accepted" if findings.holds else "rejected", "; ".join(findings.reasons)
        )
        found = as_verification(findings, reference.layout, **facts)
        self._store.commit(record.model_copy(update={"verification": found}))

    def _dated(self, result: Result, scan: Scan) -> Result:
        """A replayed file is as old as its first reading, however often it is copied or read."""
        facts: dict[str, Any] = {"measured": scan.ring.measured}
        current, replay = self._store.current_result, self._settings.replay
        if replay is not None:
            facts["scan_sha256"] = self._scan_sha256
            if current is not None and current.scan_sha256 == facts["scan_sha256"]:
                first_id = current.unchanged_since or current.id
                note = (
                    f"the scan file is unchanged since result {first_id}: nothing new was measured"
                )
                facts |= {"measured": current.measured, "unchanged_since": first_id}
                facts["warnings"] = [note, *result.warnings]
        return result.model_copy(update=facts)

    def _record(self, outcome: Any, detail: str) -> RunRecord:
        facts = {
            "finished": datetime.now(UTC),
            "outcome": outcome,
            "detail": detail,
            "rig_problem": str(self._close_failure) if self._close_failure else None,
            "identities": self._identities,
            "settings": self._settings.model_dump(mode="json", exclude={"access"}),
        }
        return self._requested.model_copy(update=facts)


def _stamp_of(path: Path) -> Stamp:
    try:
        return stamp_of(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def _with_given_temperature(settings: Settings, temperature_c: float | None) -> Settings:
    """A technician's temperature stands in for the thermometer, which may be the broken part."""
    if temperature_c is None:
        return settings
    rig = settings.rig and settings.rig.model_copy(update={"thermometer": None})
    return settings.model_copy(
        update={"water": WaterSettings(temperature_c=temperature_c), "rig": rig}
    )
