"""What changed between two results?"""

import numpy as np

from ringtrue.calibration.basics.numerics import Array, rms
from ringtrue.calibration.judging.module_poses import moved_modules
from ringtrue.calibration.judging.movement import Change, DelayChange, compare, compare_delays
from ringtrue.client.findings import Movement, Result
from ringtrue.common.errors import InputError
from ringtrue.common.wording import list_text


def change_between(before: Result, after: Result) -> Change:
    return compare(
        *(
            np.array(column, float)
            for each in (before, after)
            for column in (each.positions_m, each.position_sigma_m)
        )
    )


def working(result: Result) -> Array:
    """(2, N) whether each element was heard sending, and listening."""
    status = np.array(result.element_status)
    roles = np.array(result.element_role or ["both"] * len(status))
    return np.array(
        [
            ~np.isin(status, ["dead", f"{side}_dead"]) & np.isin(roles, ["both", side])
            for side in ("tx", "rx")
        ]
    )


def newly_silent(before: Result, after: Result) -> list[int]:
    return np.flatnonzero((working(before) & ~working(after)).any(0)).tolist()


def delay_change(before: Result, after: Result) -> DelayChange:
    old, new = before.arrays(), after.arrays()
    change_s = np.array([new.tx_delay_s - old.tx_delay_s, new.rx_delay_s - old.rx_delay_s])
    sigma_s = np.hypot(old.position_sigma_m, new.position_sigma_m) / after.sound_speed_m_s
    return compare_delays(np.where(working(before) & working(after), change_s, np.nan), sigma_s)


def by_module(change: Change, result: Result) -> tuple[dict[str, list[int]], list[int]]:
    """The modules that moved as a whole, with their elements; and the elements that moved alone."""
    names = [pose.module for pose in result.modules]
    of_element = result.element_module or [None] * len(result.positions_m)
    index = np.array([names.index(name) if name in names else -1 for name in of_element])
    moved, measured = np.isin(np.arange(len(index)), change.moved), np.isfinite(change.shift_m)
    whole = moved_modules(index, moved, measured)
    modules = {names[k]: np.flatnonzero((index == k) & measured).tolist() for k in whole}
    return modules, [k for k in change.moved if index[k] not in whole]


def movement_since(before: Result | None, after: Result) -> Movement | None:
    if before is None or not (after.accepted or after.held):
        return None
    try:
        change = change_between(before, after)
    except InputError:  # another array altogether
        return None
    modules, alone = by_module(change, after)
    delays, silent = delay_change(before, after), newly_silent(before, after)

    def named(elements: list[int]) -> str:
        return f"element {list_text([after.labels[k] for k in elements])}"

    movers = [f"module {list_text(list(modules))}"] * bool(modules) + [named(alone)] * bool(alone)
    findings = {
        "the whole array's scale changed": change.scale_changed,
        f"{' and '.join(movers)} moved": bool(movers),
        f"{named(silent)} fell silent": bool(silent),
        f"the delay of {named(delays.changed)} changed": bool(delays.changed),
        f"all delays changed by {1e9 * delays.common_s:+.0f} ns": delays.common_changed,
    }
    return Movement(
        since_id=before.id,
        moved=bool(change.moved),
        elements=change.moved,
        scale_change_ppm=change.scale_ppm,
        scale_changed=change.scale_changed,
        modules=list(modules),
        newly_silent=silent,
        delay_changed=delays.changed,
        common_delay_change_s=delays.common_s,
        rms_shift_m=rms(change.shift_m),
        summary="; ".join(text for text in findings if findings[text]) or "no element moved",
    )
