"""What the stored runs say about a result, and which of them must be kept for that.

Status is never updated as events happen. It is read from the runs each time, so it is the same
after a restart, a rollback, or a change of config and back.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice, takewhile

from ringtrue.client.findings import VerificationSummary
from ringtrue.daemon.record import RunHeader

# The run that measured the positions that a run holds or checked; None if that is not known.
Origin = Callable[[RunHeader], int | None]


@dataclass(frozen=True)
class Standing:
    """The newest run of each kind that bears on one result."""

    failed_calibration: RunHeader | None = None
    attempted_check: RunHeader | None = None  # a verification that was not cancelled
    finished_check: RunHeader | None = None  # one that reached a verdict

    @property
    def in_doubt(self) -> bool:
        return any(
            run and run.went_wrong for run in (self.failed_calibration, self.attempted_check)
        )

    @property
    def awaiting_confirmation(self) -> int | None:
        """The id of the run that casts the doubt, if nothing worse does."""
        run, check = self.failed_calibration, self.attempted_check
        if run and run.result and run.result.held and not (check and check.went_wrong):
            return run.id
        return None

    @property
    def verification(self) -> VerificationSummary | None:
        return None if self.finished_check is None else self.finished_check.verification


def standing_of(result: RunHeader, runs: Iterable[RunHeader], origin: Origin) -> Standing:
    """From the array's runs, newest first.

    A verification is of positions, so it counts for every result that repeats them.
    """
    measured_id = origin(result) or result.id
    later = list(takewhile(lambda run: run.id > measured_id, runs))
    failures = (run for run in later if not run.verify and run.went_wrong and run.id > result.id)
    checks = [
        run
        for run in later
        if run.verify
        and run.outcome != "cancelled"
        and (origin(run) == measured_id or (origin(run) is None and run.id > result.id))
    ]
    finished = (run for run in checks if run.verification)
    return Standing(next(failures, None), next(iter(checks), None), next(finished, None))


def expired_ids(
    runs: list[RunHeader], others: list[RunHeader], count: int, current_id: int, origin: Origin
) -> list[int]:
    """Of the array's runs, newest first. Each kind has its own count, so none displaces another.

    The `others` are results in other frames. They stay, and so must all that bears on them.
    """
    # A verification has no frame to tell by, but the result that it checked has.
    measured_elsewhere = set(map(origin, others))
    runs = [run for run in runs if run.result or origin(run) not in measured_elsewhere]
    published = (run for run in runs if run.was_published)
    held = (run for run in runs if run.result and run.result.held and not run.dry_run)
    kept = {run.id for run in (*runs[:count], *islice(published, count), *islice(held, count))}
    kept.add(current_id)
    results = [run for run in runs if run.result and run.id in kept]
    in_every_frame = [run for run in runs if not run.can_be_published]
    for some, later in ((results, runs), (others, in_every_frame)):
        for result in some:
            kept |= {run.id for run in vars(standing_of(result, later, origin)).values() if run}
    return [run.id for run in runs if run.id not in kept]
