"""What changed between two results?"""

import numpy as np

from ringtrue.calibration.basics.geometry import align, rms_radius
from ringtrue.calibration.basics.numerics import Array, rms
from ringtrue.calibration.judging.module_poses import moved_modules
from ringtrue.calibration.judging.movement import Change, DelayChange, compare, compare_delays
from ringtrue.client.findings import Movement, Result
from ringtrue.common.channels import live_channels
from ringtrue.common.errors import InputError
from ringtrue.common.wording import length_text, list_text

# A frame is a best fit to elements that are built to a few thousandths of the radius, so it shifts
# by less than this when an element dies or one row of the layout is corrected.
_SAME_FRAME_RADII = 1e-3


def change_between(before: Result, after: Result) -> Change:
    return compare(
        *(
            np.array(column, float)
            for each in (before, after)
            for column in (each.positions_m, each.position_sigma_m)
        )
    )


def layout_rows(result: Result) -> Array:
    """(N,) the row of the layout at whose place each channel is."""
    own = np.arange(len(result.positions_m))
    rows = own.copy()
    for first, second in result.swapped_cables:  # all that earlier releases stored
        rows[[first, second]] = second, first
    for side in filter(None, (result.rx_channel_element, result.tx_channel_element)):
        rows = np.where(side != own, side, rows)
    return rows


def working(result: Result) -> Array:
    """(2, N) whether each element was heard sending, and listening."""
    return np.array(live_channels(result.element_status, result.element_role))


def newly_silent(before: Result, after: Result) -> list[int]:
    return np.flatnonzero((working(before) & ~working(after)).any(0)).tolist()


def delay_change(before: Result, after: Result) -> DelayChange:
    old, new = before.arrays(), after.arrays()
    change_s = np.array([new.tx_delay_s - old.tx_delay_s, new.rx_delay_s - old.rx_delay_s])
    sigma_s = np.hypot(old.position_sigma_m, new.position_sigma_m) / after.sound_speed_m_s
    change_s = np.where(working(before) & working(after), change_s, np.nan)
    return compare_delays(change_s, sigma_s, np.fmin(_gains(before), _gains(after)))


def _gains(result: Result) -> Array:
    """(2, N) of each transmitter and receiver; NaN where unknown."""
    unknown = [None] * len(result.positions_m)
    return np.array([result.tx_gain or unknown, result.rx_gain or unknown], float)


def frame_shift_m(result: Result, reference_m: Array) -> float:
    """How far the result's elements move, RMS, when they are put in these positions' frame.

    It is 0 for a shift that is too small to mean another frame.
    """
    own_m, live = _in_space(result), np.isfinite(result.arrays().position_sigma_m)
    reference_m = np.pad(reference_m, ((0, 0), (0, 3 - reference_m.shape[1])))
    shift_m = rms(np.linalg.norm(align(own_m, reference_m, live) - own_m, axis=1))
    return shift_m if shift_m > _SAME_FRAME_RADII * rms_radius(own_m) else 0.0


def frame_change_m(before: Result, after: Result) -> float:
    return frame_shift_m(before, _in_space(after))


def _in_space(result: Result) -> Array:
    """(N, 3) in the layout's own frame."""
    positions_m = np.array(result.positions_xyz_m or result.positions_m)
    return np.pad(positions_m, ((0, 0), (0, 3 - positions_m.shape[1])))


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

    movers = [f"module {list_text(list(modules))}"] if modules else []
    if alone:
        movers.append(named(alone))
    frame_m = frame_change_m(before, after)
    findings = {
        f"the frame changed, which shifts the positions by {length_text(frame_m)}": frame_m > 0,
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
        frame_shift_m=frame_m,
        summary="; ".join(text for text in findings if findings[text]) or "no element moved",
    )
