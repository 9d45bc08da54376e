"""What changed between two results?"""

import numpy as np

from ringtrue.calibration.judging.module_poses import moved_modules
from ringtrue.calibration.judging.movement import Change, compare
from ringtrue.client.messages import Movement, Result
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
    if before is None or not after.accepted:
        return None
    try:
        change = change_between(before, after)
    except InputError:  # another array altogether
        return None
    modules, alone = by_module(change, after)
    movers = [f"module {list_text(list(modules))}"] if modules else []
    movers += [f"element {list_text([after.labels[k] for k in alone])}"] if alone else []
    return Movement(
        since_id=before.id,
        moved=bool(change.moved),
        elements=change.moved,
        scale_change_ppm=change.scale_ppm,
        modules=list(modules),
        summary=f"{' and '.join(movers) or 'no element'} moved",
    )
